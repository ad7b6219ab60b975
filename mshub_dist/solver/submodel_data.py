"""A submodel as the searches need it: its tree, its hub costs, and which nodes route alike."""

import math
from dataclasses import dataclass

import numpy as np

from mshub_dist.executor.tasks import Context
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.submodel import Submodel
from mshub_dist.solver.blocks import blocks_of


@dataclass(frozen=True, eq=False)
class WeightedScenarios:
    """A scenario set as a submodel weighs it. Its `nodes` have equal routing costs for equal hubs."""

    scenarios: Ints
    weights: Floats
    nodes: tuple[int, ...] = ()

    def expected(self, costs: Floats) -> Floats:
        """Weigh `costs`, by [scenario, anything]. What is impossible stays so at probability 0."""
        if self.weights.all():
            return (self.weights[:, None] * costs).sum(axis=0)
        impossible = np.isinf(costs)
        return np.where(impossible.any(axis=0), np.inf, self.weights @ np.where(impossible, 0, costs))


def weigh(weight: float, costs: Floats) -> Floats:
    """An impossible branch stays impossible at probability 0."""
    return weight * costs if weight else np.where(np.isinf(costs), np.inf, 0.0)


class SubmodelData:
    """A *node* is a position in the submodel's tree. Hub costs are [node, network node], and weighted."""

    def __init__(self, context: Context, submodel: Submodel) -> None:
        instance, nodes = context.instance, submodel.nodes
        self.submodel, self.instance, self.blocks = submodel, instance, blocks_of(instance)
        rows = np.array([node.tree_node for node in nodes])
        self.parent = [node.parent for node in nodes]
        self.children: list[list[int]] = [[] for _ in nodes]
        for position, parent in enumerate(self.parent[1:], 1):
            self.children[parent].append(position)
        self.weight = np.array([node.weight for node in nodes])
        self.build, self.initial, self.extra, self.maintenance = (
            self.weight[:, None] * costs[rows]
            for costs in (
                instance.build_cost, instance.initial_module_cost, instance.extra_module_cost,
                instance.maintenance_cost,
            )
        )  # fmt: skip
        self.max_hubs = [instance.max_hubs_at(row) for row in rows]
        keys = [
            (int(self.blocks.first_scenario[n.tree_node]), n.scenarios, n.scenario_weights) for n in nodes
        ]
        members: dict[tuple[int, tuple[int, ...], tuple[float, ...]], list[int]] = {}
        for position, key in enumerate(keys):
            members.setdefault(key, []).append(position)
        distinct = {
            key: WeightedScenarios(key[0] + np.array(key[1]), np.array(key[2]), tuple(own))
            for key, own in members.items()
        }
        self.scenario_sets = list(distinct.values())
        self.scenario_set_at = [distinct[key] for key in keys]

        self.fewest = context.limits.fewest[rows]
        self.before = np.array(submodel.before.modules)
        # No hub handles more than the whole demand. To get there it may have to skip the expansion sizes that
        # it has used, which are at most one for each earlier stage.
        enough = np.maximum(
            np.maximum(self.before, self.fewest.max(axis=0)), math.ceil(min(self.blocks.flow.max(), 1e9)) or 1
        )
        enough += 0 if instance.repeat_expansions else instance.tree.stages - 1
        self.most = np.minimum(np.minimum(context.limits.most[rows], instance.max_modules), enough)
        own = {each: self.blocks.own_modules[each.scenarios].max(axis=0) for each in self.scenario_sets}
        self.fewest_if_open = np.array([own[each] for each in self.scenario_set_at])
        self.most[self.fewest_if_open > self.most] = 0
        for position in range(len(nodes) - 1, 0, -1):  # what is built stays
            self.most[self.parent[position]] = np.minimum(
                self.most[self.parent[position]], self.most[position]
            )
        self.existing_hubs = tuple(np.flatnonzero(self.before).tolist())
        self.others = np.flatnonzero(self.most.any(axis=0) & (self.before == 0)).tolist()
        self.hubs = np.array(
            sorted([*self.existing_hubs, *self.others]), dtype=np.int64
        )  # all that can be open
        self.most_modules = max(1, int(self.most.max()), int(self.before.max()))
        stage = instance.tree.stage[rows]
        self.layers = [np.flatnonzero(stage == each).tolist() for each in range(stage[0], stage.max() + 1)]
        self.stages = len(self.layers)

    def __len__(self) -> int:
        return len(self.parent)

    def maintenance_cost(self, nodes: list[int], modules: Ints) -> Floats:
        """By [entry of `modules`, node, network node]; infinite where the limits forbid that many."""
        counts = modules[:, None, None]
        allowed = (self.fewest[nodes] <= counts) & (counts <= self.most[nodes])
        allowed &= (counts == 0) | (counts >= self.fewest_if_open[nodes])
        return np.where(allowed, counts * self.maintenance[nodes], np.inf)

    def opening_cost(self, nodes: list[int]) -> Floats:
        """By [modules - 1, node, network node]."""
        return self.build[nodes] + np.arange(1, self.most_modules + 1)[:, None, None] * self.initial[nodes]

    def allows(self, modules: Ints) -> bool:
        return bool(((self.fewest <= modules) & (modules <= self.most)).all())

    def repeats_expansion(self, modules: Ints) -> bool:
        """Whether a schedule expands a hub twice by the same size on one path, where that is forbidden."""
        used = {
            -1: {(hub, size) for hub, sizes in enumerate(self.submodel.before.expansions) for size in sizes}
        }
        for node, parent in enumerate([] if self.instance.repeat_expansions else self.parent):
            old, new = self.before if parent < 0 else modules[parent], modules[node]
            grown = {
                (hub, int(new[hub] - old[hub])) for hub in np.flatnonzero((old > 0) & (new > old)).tolist()
            }
            if grown & used[parent]:
                return True
            used[node] = used[parent] | grown
        return False

    def hub_cost(self, modules: Ints) -> float:
        """The investment and maintenance of a schedule of modules by [node, network node]."""
        earlier = np.vstack([self.before, modules[self.parent[1:]]])
        added, opened = modules - earlier, (earlier == 0) & (modules > 0)
        investment = np.where(opened, self.build + added * self.initial, added * self.extra)
        return float((investment + modules * self.maintenance).sum())
