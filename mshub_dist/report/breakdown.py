"""A plan taken apart by tree node, scenario and hub: the figures behind every table and picture."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import NONSTOP, Plan
from mshub_dist.verifier.costs import investment, tree_node_costs


@dataclass(frozen=True)
class Standing:
    """One open hub at one tree node."""

    node: int
    modules: int
    added: int  # here, whether by opening or by expanding
    opened: bool
    investment: float

    @property
    def action(self) -> str:
        return "build" if self.opened else "expand" if self.added else "keep"


@dataclass(frozen=True, eq=False)
class Links:
    """Flow between pairs of nodes, both directions together."""

    a: Ints
    b: Ints
    flow: Floats


@dataclass(frozen=True, eq=False)
class Breakdown:
    instance: Instance
    plan: Plan

    @cached_property
    def costs(self) -> Floats:
        """[tree node, kind of cost], given that the tree node is reached."""
        return tree_node_costs(self.instance, self.plan)

    @cached_property
    def path_costs(self) -> dict[int, Floats]:
        """For each leaf, the costs by kind summed from the root down."""
        tree = self.instance.tree
        return {n: self.costs[tree.path(n)].sum(axis=0) for n in range(len(tree)) if not tree.children[n]}

    @cached_property
    def hubs(self) -> list[int]:
        """The nodes that are a hub somewhere in the tree, the earliest first."""
        is_open = self.plan.modules > 0
        return sorted(np.flatnonzero(is_open.any(axis=0)).tolist(), key=lambda hub: is_open[:, hub].argmax())

    @cached_property
    def standing(self) -> list[list[Standing]]:
        """By tree node."""
        return [
            [self._standing(n, hub) for hub in self.hubs if modules[hub]]
            for n, modules in enumerate(self.plan.modules)
        ]

    @cached_property
    def loads(self) -> list[Floats]:
        """By tree node, the flow through each [scenario, node]. A route loads each of its hubs once."""
        loads = [
            np.zeros((len(self.instance.scenarios_at(n)), len(self.instance.nodes)))
            for n in range(len(self.instance.tree))
        ]
        for (tree_node, scenario), routes in self.plan.routes.items():
            collected, transferred = routes.first_hub != NONSTOP, routes.first_hub != routes.last_hub
            np.add.at(loads[tree_node][scenario], routes.first_hub[collected], routes.flow[collected])
            np.add.at(loads[tree_node][scenario], routes.last_hub[transferred], routes.flow[transferred])
        return loads

    def capacity(self, hub: Standing) -> float:
        return hub.modules * self.instance.module_capacity

    def utilisation(self, tree_node: int, hub: Standing) -> tuple[float, float]:
        """The share of capacity in use: the mean over the scenarios, and the highest."""
        used = self.loads[tree_node][:, hub.node] / self.capacity(hub)
        chances = [scenario.probability for scenario in self.instance.scenarios_at(tree_node)]
        return float(used @ chances), float(used.max())

    def links(self, tree_node: int, scenario: int) -> dict[str, Links]:
        """The flows to draw, from the bottom layer up: nonstop, spokes (to and from hubs) and trunks."""
        routes = self.plan.routes[tree_node, scenario]
        direct = routes.first_hub == NONSTOP
        origin, destination = routes.origin[~direct], routes.destination[~direct]
        first, last, flow = routes.first_hub[~direct], routes.last_hub[~direct], routes.flow[~direct]
        return {
            "nonstop": self._summed(routes.origin[direct], routes.destination[direct], routes.flow[direct]),
            "spokes": self._summed(np.r_[origin, last], np.r_[first, destination], np.r_[flow, flow]),
            "trunks": self._summed(first, last, flow),
        }

    def _summed(self, tail: Ints, head: Ints, flow: Floats) -> Links:
        size = len(self.instance.nodes)
        totals = np.bincount(np.minimum(tail, head) * size + np.maximum(tail, head), flow * (tail != head))
        pairs = np.flatnonzero(totals > 0)
        return Links(pairs // size, pairs % size, totals[pairs].astype(np.float64))

    def _standing(self, n: int, hub: int) -> Standing:
        instance = self.instance
        before = self.plan.modules[instance.tree.parent[n], hub] if n else instance.existing_modules[hub]
        modules = int(self.plan.modules[n, hub])
        return Standing(hub, modules, int(modules - before), not before, float(self._investment[n, hub]))

    @cached_property
    def _investment(self) -> Floats:
        return investment(self.instance, self.plan.modules)
