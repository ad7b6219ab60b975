"""A plan taken apart by tree node, scenario and hub: the figures behind every table and picture."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.compact.packed_routes import Place
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Plan
from mshub_dist.report.figures.cash import Cash
from mshub_dist.verifier.costs import added_up, closing, investment, modules_before
from mshub_dist.verifier.sums import BlockSums, sums_by_block


@dataclass(frozen=True)
class Standing:
    """One hub at one tree node, where it is open or closes."""

    node: int
    modules: int
    added: int  # here, whether by opening or by expanding; negative by closing or shrinking
    opened: bool
    investment: float  # present value
    closing: float  # present value of the cost of closing or shrinking
    leased: bool  # it opens, changes and closes at no cost, so only its rent is paid

    @property
    def action(self) -> str:
        if self.opened:
            return "lease" if self.leased else "build"
        if self.added < 0:
            return "shrink" if self.modules else "close"
        return "expand" if self.added else "keep"


class Utilisation(NamedTuple):
    """The share of a hub's working capacity that is in use, over the scenarios of one tree node."""

    mean: float
    peak: float


@dataclass(frozen=True, eq=False)
class LinkFlows:
    """Flow between pairs of nodes, both directions together."""

    a: Ints  # [link], one end
    b: Ints  # [link], the other end
    flow: Floats  # [link]

    def where(self, kept: Bools) -> "LinkFlows":
        return LinkFlows(self.a[kept], self.b[kept], self.flow[kept])


@dataclass(frozen=True, eq=False)
class Breakdown:
    instance: Instance
    plan: Plan

    @cached_property
    def sums(self) -> Mapping[Place, BlockSums]:
        """All that is needed of the routes, but for maps and the tables that list them."""
        return sums_by_block(self.instance, self.plan.routes)

    @cached_property
    def costs(self) -> Floats:
        """Present values by [tree node, kind of cost], given that the tree node is reached."""
        by_block = {place: sums.costs for place, sums in self.sums.items()}
        return added_up(self.instance, self.plan.modules, by_block)

    @cached_property
    def cash(self) -> Cash:
        return Cash(self.instance, self.costs)

    @cached_property
    def path_costs(self) -> dict[int, Floats]:
        """For each leaf, the costs by kind summed from the root down."""
        tree = self.instance.tree
        return {n: self.costs[tree.path(n)].sum(axis=0) for n in range(len(tree)) if not tree.children[n]}

    @cached_property
    def hubs(self) -> list[int]:
        """The nodes that are a hub somewhere in the tree, the earliest first."""
        is_open = (self.plan.modules > 0) | (self._before > 0)
        return sorted(np.flatnonzero(is_open.any(axis=0)).tolist(), key=lambda hub: is_open[:, hub].argmax())

    @cached_property
    def decisions(self) -> list[list[Standing]]:
        """By tree node, the open hubs and those that close there."""
        return [self.decisions_at(n) for n in range(len(self.instance.tree))]

    def decisions_at(self, n: int) -> list[Standing]:
        return [
            self._standing(n, hub) for hub in self.hubs if self.plan.modules[n, hub] or self._before[n, hub]
        ]

    @cached_property
    def standing(self) -> list[list[Standing]]:
        """By tree node, the open hubs."""
        return [[hub for hub in hubs if hub.modules] for hubs in self.decisions]

    @cached_property
    def loads(self) -> list[Floats]:
        """By tree node, the flow through each [scenario, node]. A route loads each of its hubs once."""
        loads = [
            np.zeros((len(self.instance.scenarios_at(n)), len(self.instance.nodes)))
            for n in range(len(self.instance.tree))
        ]
        for (tree_node, scenario), sums in self.sums.items():
            loads[tree_node][scenario] = sums.loads
        return loads

    @cached_property
    def largest_capacity(self) -> float:
        """The capacity of the largest hub anywhere in the tree, to which maps scale the others."""
        return float((self.plan.modules * self.instance.capacity).max())

    def capacity(self, hub: Standing) -> float:
        return hub.modules * float(self.instance.capacity[hub.node])

    def used(self, tree_node: int, hub: Standing) -> Floats:
        """By scenario, the share of the working capacity that is in use; 0 where none works."""
        working = self.capacity(hub) * self._availability[tree_node][:, hub.node]
        return self.loads[tree_node][:, hub.node] / np.where(working > 0, working, np.inf)

    def utilisation(self, tree_node: int, hub: Standing) -> Utilisation:
        used = self.used(tree_node, hub)
        chances = [scenario.probability for scenario in self.instance.scenarios_at(tree_node)]
        return Utilisation(float(used @ chances), float(used.max()))

    def links(self, tree_node: int, scenario: int) -> dict[str, LinkFlows]:
        """The flows to draw, from the bottom layer up: nonstop, spokes (to and from hubs) and trunks."""
        routes = self.plan.routes[tree_node, scenario]
        direct, through = routes.nonstop, routes.through_hubs
        origin, destination = routes.origin[through], routes.destination[through]
        first, last = routes.first_hub[through], routes.last_hub[through]
        flow = routes.flow[through]
        return {
            "nonstop": self._summed(routes.origin[direct], routes.destination[direct], routes.flow[direct]),
            "spokes": self._summed(np.r_[origin, last], np.r_[first, destination], np.r_[flow, flow]),
            "trunks": self._summed(first, last, flow),
        }

    def _summed(self, tail: Ints, head: Ints, flow: Floats) -> LinkFlows:
        size = len(self.instance.nodes)
        pair = np.minimum(tail, head) * size + np.maximum(tail, head)
        totals = np.bincount(pair, np.where(tail != head, flow, 0))
        pairs = np.flatnonzero(totals > 0)
        return LinkFlows(pairs // size, pairs % size, totals[pairs].astype(np.float64))

    def _standing(self, n: int, hub: int) -> Standing:
        before = int(self._before[n, hub])
        modules = int(self.plan.modules[n, hub])
        return Standing(
            node=hub,
            modules=modules,
            added=modules - before,
            opened=before == 0,
            investment=float(self._investment[n, hub]),
            closing=float(self._closing[n, hub]),
            leased=bool(self._leased[n, hub]),
        )

    @cached_property
    def _before(self) -> Ints:
        return modules_before(self.instance, self.plan.modules)

    @cached_property
    def _investment(self) -> Floats:
        return investment(self.instance, self.plan.modules)

    @cached_property
    def _closing(self) -> Floats:
        return closing(self.instance, self.plan.modules)

    @cached_property
    def _leased(self) -> Bools:
        return leased(self.instance)

    @cached_property
    def _availability(self) -> list[Floats]:
        """By tree node, the working share of each [scenario, node]."""
        by_set = [
            np.array([s.availability for s in group.scenarios]) for group in self.instance.scenario_sets
        ]
        return [by_set[number] for number in self.instance.tree.scenario_set]


def leased(instance: Instance) -> Bools:
    """By [tree node, node]: where a hub opens, changes and closes at no cost."""
    fixed = instance.build_cost + instance.initial_module_cost + instance.extra_module_cost
    return fixed + instance.closing_cost == 0
