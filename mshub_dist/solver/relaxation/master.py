"""The hubs' side of a pass: steps 6 to 8 of the relaxation in docs/method.md.

Given every scenario's cut, the edges choose their copy and each hub plans alone, which gives a bound. A *hub*
is an entry of `SubmodelData.hubs` here, and a *node* a tree node of the submodel.
"""

import math
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import STATE
from mshub_dist.problem.aliases import Arrays, Floats, Ints, Singles
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.kernel_data import ROUNDING
from mshub_dist.solver.relaxation.coupling import Coupling, NodeWeights
from mshub_dist.solver.relaxation.edges import EdgeRelaxation
from mshub_dist.solver.relaxation.shards import weighted_scenarios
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


def stored_multipliers(state: Arrays) -> tuple[MasterMultipliers, MasterMultipliers] | None:
    """The centre and the direction, if the working state has them."""
    if STATE + "edges" not in state:
        return None
    centres, directions = zip(*(state[STATE + name] for name in MasterMultipliers._fields))
    return MasterMultipliers(*centres), MasterMultipliers(*directions)


class Master:
    """What it is told of the scenarios is in money, and by scenario set, leaving out those of weight 0."""

    def __init__(self, data: SubmodelData, limits: HubLimits, money_scale: Floats, forced: Floats) -> None:
        """`money_scale` is about what routing costs, and `forced` the edges' set-ups, by [hub, hub]."""
        self.data = data
        self.planner = HubPlanner(data)
        allowed = limits.allows(data.most_modules)
        self.upkeep = np.where(allowed, data.upkeep_table(data.hubs), np.inf)  # [node, hub, modules]

        place = {each: number for number, each in enumerate(data.scenario_sets)}
        self.set_of_node = np.array([place[each] for each in data.scenario_set_at])
        self.weighted_sets = np.unique([each.scenario_set for each in weighted_scenarios(data)])
        money_scale = self._by_node(money_scale)
        self.edges = EdgeRelaxation(data, limits.most > 0, money_scale, self._by_node(forced))
        self.coupling = Coupling(data, money_scale)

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

        `cuts` has the expected constants, and then the incomes.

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
        """For each scenario set, by [hub, modules]: the share of its nodes, by weight, that chose those."""
        weights = solution.weights.costs
        set_weight = np.bincount(self.set_of_node, weights)
        share = weights / np.maximum(set_weight[self.set_of_node], 1e-300)  # [node]
        by_set = np.zeros((len(self.data.scenario_sets), *self.upkeep.shape[1:]), np.float32)
        hubs = np.arange(len(self.data.hubs))
        np.add.at(by_set, (self.set_of_node[:, None], hubs, solution.schedule), share[:, None])
        return list(by_set)

    def _by_node(self, sums: Floats) -> Floats:
        by_set = np.zeros((len(self.data.scenario_sets), *sums.shape[1:]))
        by_set[self.weighted_sets] = sums
        return by_set[self.set_of_node]
