"""The hubs' side of a pass: steps 6 to 8 of the relaxation in docs/method.md.

Given every scenario's cut, the edges choose their copy and each hub plans alone, which gives a bound. A *hub*
is an entry of `SubmodelData.hubs` here, and a *node* a tree node of the submodel.
"""

import math
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import STATE, Part, parts_of
from mshub_dist.problem.aliases import Arrays, Floats, Ints, Singles
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.kernel_data import ROUNDING
from mshub_dist.solver.relaxation.branching import root_limits
from mshub_dist.solver.relaxation.coupling import Coupling, NodeWeights
from mshub_dist.solver.relaxation.edges import EdgeRelaxation
from mshub_dist.solver.relaxation.scenario_data import Candidates, money_unit
from mshub_dist.solver.schedules.planner import HubPlanner
from mshub_dist.solver.submodel_data import SubmodelData, weigh


class MasterMultipliers(NamedTuple):
    """Those that belong to no scenario, or a direction for them. They are stored under these names."""

    edges: Floats  # as `EdgeRelaxation` lays them out
    coupling: Floats  # as `Coupling` does


class MasterSolution(NamedTuple):
    bound: float
    schedule: Ints  # [node, hub]: the modules that each hub chose
    costs: Floats  # [node, hub, modules]: what the hubs planned against, weighted
    weights: NodeWeights


class ShardScenario(NamedTuple):
    """The scenario of one shard."""

    scenario_set: int  # among the submodel's
    position: int  # in that set
    scenario: int  # its number in `Blocks`
    chance: float  # within the set


class Master:
    """Scenarios of weight 0 add nothing to the bound, and get no shard."""

    def __init__(self, data: SubmodelData, limits: HubLimits) -> None:
        self.data = data
        self.limits = limits
        self.planner = HubPlanner(data)
        allowed = limits.allows(data.most_modules)
        self.upkeep = np.where(allowed, data.upkeep_table(data.hubs), np.inf)  # [node, hub, modules]

        self.shards = _shard_scenarios(data)
        self.set_of_shard = np.array([shard.scenario_set for shard in self.shards])
        self.first_shards = np.flatnonzero(np.diff(self.set_of_shard, prepend=-1))  # of each set that has any
        self.set_of_node = np.array([data.scenario_sets.index(each) for each in data.scenario_set_at])
        self.chances = np.array([shard.chance for shard in self.shards])
        scenarios = [shard.scenario for shard in self.shards]
        self.units = np.array([money_unit(data.blocks, scenario, data.hubs) for scenario in scenarios])

        money_scale = self._expected(self.units * data.blocks.flow[scenarios])
        self.edges = EdgeRelaxation(data, limits.most > 0, money_scale)
        self.coupling = Coupling(data, money_scale)

    def first_frequency(self, open_hubs: tuple[int, ...]) -> Floats:
        """By [node, hub, modules]: one module everywhere at these network nodes, and none at the others."""
        modules = np.where(np.isin(self.data.hubs, open_hubs), 1, 0)
        return np.broadcast_to(modules[:, None] == self.data.module_counts, self.upkeep.shape) * 1.0

    def first_centre(self) -> MasterMultipliers:
        return MasterMultipliers(np.zeros(self.edges.step_scale.shape), self.coupling.first_centre())

    def first_solution(self) -> MasterSolution:
        """What stands in before the first pass: every hub is closed, and nothing is proven."""
        closed = np.zeros(self.upkeep.shape[:2], np.int64)
        return MasterSolution(-math.inf, closed, self.upkeep, NodeWeights(self.data.weight, self.data.weight))

    def moved(
        self, centre: MasterMultipliers, direction: MasterMultipliers, step: float
    ) -> MasterMultipliers:
        """The trial point."""
        return MasterMultipliers(
            self.edges.moved(centre.edges, direction.edges, step),
            self.coupling.moved(centre.coupling, direction.coupling, step),
        )

    def solve(
        self, cuts: list[Floats], multipliers: MasterMultipliers
    ) -> tuple[MasterSolution, MasterMultipliers]:
        """The solution against the shards' cuts, and the subgradient there.

        `cuts` has the expected constant and income, in money, of each scenario set that has shards.

        bound = the sum over the nodes of weight x (the cuts' expected constant + the edges' constant)
              + the sum over the hubs of the least of (own costs + the edges' charge while open - income)
              - the budgets' refund
        """
        data = self.data
        weights = self.coupling.weights(multipliers.coupling)
        edges = self.edges.solve(multipliers.edges)
        constants, incomes = cuts
        constant = self._by_node(constants) + edges.constant  # [node]
        income = self._by_node(incomes)  # [node, hub, modules]
        net_upkeep = self.upkeep + edges.charge[:, :, None] * (data.module_counts > 0) - income
        costs = weigh(weights.costs, net_upkeep)
        hub_cost, schedule = self.planner.best_schedule(data.hubs, costs, weights.investment, data.budget)
        bound = float(hub_cost + weights.costs @ constant - weights.refund * (1 + ROUNDING))

        if self.coupling.is_used and bound < math.inf:
            coupling_slope = self._coupling_subgradient(schedule, constant, net_upkeep)
        else:
            coupling_slope = np.zeros(len(multipliers.coupling))
        subgradient = MasterMultipliers(self.edges.subgradient(schedule > 0, edges), coupling_slope)
        return MasterSolution(bound, schedule, costs, weights), subgradient

    def _coupling_subgradient(self, schedule: Ints, constant: Floats, net_upkeep: Floats) -> Floats:
        invested = self.data.investment(self.data.schedule_of(schedule)).sum(axis=1)
        upkeep = np.take_along_axis(net_upkeep, schedule[:, :, None], axis=2).sum(axis=(1, 2))
        return self.coupling.subgradient(invested, constant + invested + upkeep)

    def conditional_bounds(self, solution: MasterSolution) -> Floats:
        """By [node, hub, modules]: a bound on the plans that make that choice."""
        data = self.data
        reduced_costs = np.zeros(self.upkeep.shape)
        self.planner.best_schedule(
            data.hubs, solution.costs, solution.weights.investment, data.budget, reduced_costs
        )
        return solution.bound + reduced_costs

    def shares(self, solution: MasterSolution) -> list[Singles]:
        """For each shard, by [hub, modules]: the share of its nodes, by weight, that chose those."""
        weights = solution.weights.costs
        set_weight = np.bincount(self.set_of_node, weights)
        share = weights / np.maximum(set_weight[self.set_of_node], 1e-300)  # [node]
        by_set = np.zeros((len(self.data.scenario_sets), *self.upkeep.shape[1:]), np.float32)
        hubs = np.arange(len(self.data.hubs))
        np.add.at(by_set, (self.set_of_node[:, None], hubs, solution.schedule), share[:, None])
        rows = list(by_set)  # one object for all the shards of a set, so that it is sent once
        return [rows[number] for number in self.set_of_shard.tolist()]

    def shard_arguments(
        self, guesses: tuple[Floats, ...], frequency: Floats, start: Arrays
    ) -> list[tuple[int, Candidates, Floats, Part]]:
        """For each shard, the arguments of `ScenarioRelaxation`. `start` is an earlier result, or empty."""
        data = self.data
        open_frequency = frequency[:, :, 1:].sum(axis=2)
        candidates = []  # by scenario set
        for each in data.scenario_sets:
            nodes = list(each.nodes)
            candidates.append(
                Candidates(
                    nodes=data.hubs,
                    may_open=self.limits.most[nodes].max(axis=0) > 0,
                    must_open=self.limits.fewest[nodes].min(axis=0) > 0,
                    frequency=open_frequency[nodes].mean(axis=0),
                    most_modules=data.most_modules,
                )
            )
        arguments = []
        for shard, part in zip(self.shards, parts_of(start, len(self.shards)), strict=True):
            guess = guesses[shard.scenario_set][shard.position, data.hubs]
            arguments.append((shard.scenario, candidates[shard.scenario_set], guess, part))
        return arguments

    def description(self, bound: float) -> Arrays:
        """What the multipliers belong to, so that they can be rechecked. Empty unless that is all plans."""
        if not self._covers_all_plans():
            return {}
        blocks = [
            (node, shard.position, number)
            for number, shard in enumerate(self.shards)
            for node in self.data.scenario_sets[shard.scenario_set].nodes
        ]
        described = {"bound": bound, "hubs": self.data.hubs, "blocks": blocks, "units": self.units}
        return {STATE + name: np.array(value) for name, value in described.items()}

    def _covers_all_plans(self) -> bool:
        """Whether the submodel is the whole instance, and the limits are those of the root."""
        instance = self.data.instance
        nodes = self.data.submodel.nodes
        if len(nodes) < len(instance.tree):
            return False
        if any(len(node.scenarios) != len(instance.scenarios_at(node.tree_node)) for node in nodes):
            return False
        root = root_limits(self.data)
        if root is None:
            return False
        return np.array_equal(root.fewest, self.limits.fewest) and np.array_equal(root.most, self.limits.most)

    def _expected(self, by_shard: Floats) -> Floats:
        """By node, over its scenarios."""
        return self._by_node(np.add.reduceat((by_shard.T * self.chances).T, self.first_shards))

    def _by_node(self, sums: Floats) -> Floats:
        """`sums` is by scenario set that has shards."""
        by_set = np.zeros((len(self.data.scenario_sets), *sums.shape[1:]))
        by_set[self.set_of_shard[self.first_shards]] = sums
        return by_set[self.set_of_node]


def _shard_scenarios(data: SubmodelData) -> list[ShardScenario]:
    shards = []
    for number, each in enumerate(data.scenario_sets):
        weights = each.weights * data.weight[list(each.nodes)].sum()
        for position in np.flatnonzero(weights).tolist():
            scenario = int(each.scenarios[position])
            shards.append(ShardScenario(number, position, scenario, each.weights[position]))
    return shards
