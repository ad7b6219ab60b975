"""A submodel as the searches need it: its tree, its hub costs, and which nodes route alike."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import Context
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.submodel import Submodel
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.objective import Objective

BUDGET_TOLERANCE = 1e-9  # so that a sum that meets a budget exactly is not lost to rounding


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


class Prices(NamedTuple):
    """Of changing a hub, by [node, network node], and not weighted. What is not allowed is infinite."""

    build: Floats
    initial: Floats  # for each module, as are `extra` and `removal`
    extra: Floats
    closing: Floats
    removal: Floats

    def of_change(self, before: Ints, after: Ints) -> Floats:
        added = after - before
        growing = np.where(before > 0, added * self.extra, self.build * (added > 0) + added * self.initial)
        return np.where(
            added >= 0, growing, np.where(after > 0, self.removal * np.maximum(-added, 1), self.closing)
        )


def weigh(weights: Floats, costs: Floats) -> Floats:
    """`weights` is along the first axis. An impossible branch stays impossible at probability 0."""
    return np.multiply(costs.T, weights, out=costs.T.copy(order="K"), where=np.inf > costs.T).T


class SubmodelData:
    """A *node* is a position in the submodel's tree. Hub costs are by [node, network node]."""

    def __init__(self, context: Context, submodel: Submodel) -> None:
        instance, nodes = context.instance, submodel.nodes
        self.submodel, self.instance, self.blocks = submodel, instance, blocks_of(instance)
        rows = np.array([node.tree_node for node in nodes])
        self.parent = [node.parent for node in nodes]
        self.children: list[list[int]] = [[] for _ in nodes]
        for position, parent in enumerate(self.parent[1:], 1):
            self.children[parent].append(position)
        self.weight = np.array([node.weight for node in nodes])
        prices = (
            instance.build_cost, instance.initial_module_cost, instance.extra_module_cost,
            instance.closing_cost, instance.removal_cost,
        )  # fmt: skip
        self.prices = Prices._make(each[rows] for each in prices)
        self.upkeep = (
            instance.running_cost[rows],
            instance.maintenance_cost[rows],
        )  # for being open, and by module
        # These four are weighted.
        self.build, self.initial, self.extra, self.maintenance = (
            self.weight[:, None] * costs for costs in (*self.prices[:3], instance.maintenance_cost[rows])
        )
        self.budget = instance.max_investment[instance.tree.stage[rows] - 1] * (1 + BUDGET_TOLERANCE)
        # Of the modules at a node's parent, up to this many must stay.
        self.staying = np.where(
            self.prices.closing < np.inf, 0, np.where(self.prices.removal < np.inf, 1, 1 << 62)
        )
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
        enough = np.maximum(np.maximum(self.before, self.fewest.max(axis=0)), self.blocks.enough_modules)
        enough += 0 if instance.repeat_expansions else instance.tree.stages - 1
        self.most = np.minimum(np.minimum(context.limits.most[rows], instance.max_modules), enough)
        own = {each: self.blocks.own_modules[each.scenarios].max(axis=0) for each in self.scenario_sets}
        self.fewest_if_open = np.array([own[each] for each in self.scenario_set_at])
        self.most[self.fewest_if_open > self.most] = 0
        for position in range(len(nodes) - 1, 0, -1):
            above, own = self.most[self.parent[position]], self.most[position]
            np.minimum(above, own, out=above, where=self.staying[position] > own)
        self.existing_hubs = tuple(np.flatnonzero(self.before).tolist())
        self.others = np.flatnonzero(self.most.any(axis=0) & (self.before == 0)).tolist()
        # All that can be open, at least.
        self.hubs = np.array(sorted({*self.existing_hubs, *self.others, *context.also_covered}), np.int64)
        self.most_modules = max(1, int(self.most.max()), int(self.before.max()))
        stage = instance.tree.stage[rows]
        self.layers = [np.flatnonzero(stage == each).tolist() for each in range(stage[0], stage.max() + 1)]
        self.stages, self.objective = len(self.layers), Objective(submodel, self.layers)
        self.can_shrink = bool((self.staying[:, self.hubs] <= 1).any())

    def __len__(self) -> int:
        return len(self.parent)

    def upkeep_cost(self, nodes: list[int], modules: Ints) -> Floats:
        """Not weighted, by [node, network node, entry of `modules`]; infinite where forbidden."""
        fewest, most, if_open, running, maintenance = (
            each[nodes, :, None] for each in (self.fewest, self.most, self.fewest_if_open, *self.upkeep)
        )
        allowed = (fewest <= modules) & (modules <= most) & ((modules == 0) | (modules >= if_open))
        return np.where(allowed, (modules > 0) * running + modules * maintenance, np.inf)

    def maintenance_cost(self, nodes: list[int], modules: Ints) -> Floats:
        """The same, weighted, and by [entry of `modules`, node, network node]."""
        return weigh(self.weight[nodes], self.upkeep_cost(nodes, modules)).transpose(2, 0, 1).copy()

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

    def investment(self, modules: Ints) -> Floats:
        """Of a schedule, both by [node, network node]."""
        return self.prices.of_change(np.vstack([self.before, modules[self.parent[1:]]]), modules)

    def hub_costs(self, modules: Ints) -> Floats:
        """Of a schedule, by node and not weighted. They are infinite where it breaks the budget."""
        invested, (running, maintenance) = self.investment(modules).sum(axis=1), self.upkeep
        standing = (running * (modules > 0) + maintenance * modules).sum(axis=1)
        return np.where(invested <= self.budget, invested + standing, np.inf)
