"""A Lagrangian bound that covers every hub set at once.

A pair pays a link multiplier for each hub that it uses, and hubs earn these when open. Pairs then route
alone and hubs plan alone. The multipliers are improved by the volume algorithm of Barahona and Anbil.
"""

from dataclasses import replace

import numpy as np

from mshub_dist.executor.tasks import Clock, Context
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.submodel import HubLimits, Submodel
from mshub_dist.solver.blocks import Blocks
from mshub_dist.solver.relaxation.multipliers import ScenarioMultipliers
from mshub_dist.solver.routing.guessing import MultiplierGuess
from mshub_dist.solver.schedules.planner import HubPlanner
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios

FIRST_STEP, GROWTH, SHRINK, PATIENCE = 0.1, 1.1, 0.7, 20
FIRST_BLEND, LAST_BLEND = 0.06, 0.01  # the weight of the latest solution in the running averages
COUNT_STEP = 0.05  # for the multiplier of the number of hubs, relative to the others' step


def relax(
    context: Context, submodel: Submodel, limits: HubLimits, guesses: tuple[MultiplierGuess, ...],
    iterations: int, enough: float,
) -> Arrays:  # fmt: skip
    """A bound on the plans within `limits`, and the fractional hubs and modules that go with it."""
    data = SubmodelData(replace(context, limits=limits), submodel)
    relaxation = Relaxation(data, guesses)
    ceiling = _ceiling(data)
    relaxation.improve(iterations, min(enough, ceiling), context.clock)
    bound = np.inf if relaxation.bound >= ceiling else relaxation.bound
    return {"bound": np.array([bound]), "is_open": relaxation.is_open, "modules": relaxation.modules}


class Relaxation:
    def __init__(self, data: SubmodelData, guesses: tuple[MultiplierGuess, ...]) -> None:
        self.data, self.planner, blocks = data, HubPlanner(data), data.blocks
        self.hubs = hubs = np.array(sorted([*data.existing_hubs, *data.others]), dtype=np.int64)
        self.most = data.instance.max_modules[hubs].astype(float)
        self.scenario_sets: list[tuple[WeightedScenarios, list[int], list[ScenarioMultipliers]]] = []
        self.edges = np.zeros((len(data), blocks.width + 1))  # by node and number of hubs
        self.count_scale = np.zeros(len(data))
        for scenario_set, guess in zip(data.scenario_sets, guesses):
            if data.weight[nodes := list(scenario_set.nodes)].any():
                scenarios = [
                    ScenarioMultipliers(blocks, scenario, hubs, own[hubs])
                    for scenario, own in zip(scenario_set.scenarios, guess.capacity)
                ]
                self.scenario_sets.append((scenario_set, nodes, scenarios))
                self.edges[nodes] = _least_edge_costs(blocks, scenario_set, hubs)
                self.count_scale[nodes] = (
                    scenario_set.weights @ [scenario.scale.sum() for scenario in scenarios] / blocks.width**2
                )
        self.counts = np.arange(blocks.width + 1)
        self.too_many = self.counts > np.array(data.max_hubs)[:, None]
        self.count_multipliers = self.trial_count_multipliers = np.zeros(len(data))  # paid by each open hub
        self.excess = np.zeros(len(data))
        self.is_open, self.modules = np.zeros((2, *data.build.shape))  # averages of the hubs' choices
        self.bound = -np.inf

    def improve(self, iterations: int, enough: float, clock: Clock) -> None:
        step, failures = FIRST_STEP, 0
        for number in range(iterations):
            blend = max(1 / (number + 1), FIRST_BLEND * (LAST_BLEND / FIRST_BLEND) ** (number / iterations))
            value = self._evaluate(step, blend)
            if value > self.bound:
                self.bound, self.count_multipliers, failures = value, self.trial_count_multipliers, 0
                step *= GROWTH
                for _, _, scenarios in self.scenario_sets:
                    for scenario in scenarios:
                        scenario.accept()
            elif (failures := failures + 1) >= PATIENCE:
                step, failures = step * SHRINK, 0
            if self.bound >= enough or step < 1e-6 or not clock.remaining():
                return

    def _evaluate(self, step: float, blend: float) -> float:
        data, planner, hubs = self.data, self.planner, self.hubs
        value, (income, per_module) = 0.0, np.zeros((2, *data.build.shape))
        for scenario_set, nodes, scenarios in self.scenario_sets:
            weights = data.weight[nodes]
            is_open, modules = (
                weights @ each[nodes][:, hubs] / weights.sum() for each in (self.is_open, self.modules)
            )
            paid, earned = zip(
                *(scenario.route(is_open, modules, self.most, step, blend) for scenario in scenarios)
            )
            value += weights.sum() * (scenario_set.weights @ paid)
            income[np.array(nodes)[:, None], hubs] = scenario_set.weights @ np.array(earned)
            per_module[np.array(nodes)[:, None], hubs] = scenario_set.weights @ np.array(
                [scenario.trial_capacity for scenario in scenarios]
            )

        self.trial_count_multipliers = price = np.maximum(
            self.count_multipliers + step * COUNT_STEP * self.count_scale * self.excess, 0
        )
        by_count = np.where(self.too_many, np.inf, self.edges - price[:, None] * self.counts)
        weight = data.weight[:, None]
        values = planner.values(
            planner.capacity_income(weight * per_module) + (weight * (price[:, None] - income))[:, None, :]
        )
        cost, opened = planner.openings(values)
        value += cost + data.weight @ by_count.min(axis=1)

        self.excess += blend * (opened.sum(axis=1) - by_count.argmin(axis=1) - self.excess)
        self.is_open += blend * (opened - self.is_open)
        self.modules += blend * (planner.schedule(values, opened) - self.modules)
        for _, nodes, scenarios in self.scenario_sets:
            share = data.weight[nodes] @ opened[nodes][:, hubs] / data.weight[nodes].sum()
            for scenario in scenarios:
                scenario.allocated += blend * (scenario.wanted * share - scenario.allocated)
        return float(value)


def _ceiling(data: SubmodelData) -> float:
    """No plan costs this much."""
    by_module = data.initial + data.extra + data.maintenance
    routing = [
        scenario_set.weights @ data.blocks.ceiling[scenario_set.scenarios]
        for scenario_set in data.scenario_set_at
    ]
    return float((data.build + data.most_modules * by_module).sum() + data.weight @ routing)


def _least_edge_costs(blocks: Blocks, scenario_set: WeightedScenarios, hubs: Ints) -> Floats:
    """For each number of hubs, a bound on the expected cost of the edges that they are forced to pay."""
    expected = np.zeros((len(hubs), len(hubs)))
    for s, weight in zip(blocks.data_row[scenario_set.scenarios], scenario_set.weights):
        demand = blocks.demand[s][np.ix_(hubs, hubs)]
        expected += weight * blocks.edge_setup[s][np.ix_(hubs, hubs)] * (demand + demand.T > 0)
    np.fill_diagonal(expected, 0)
    # Among h hubs, each pays half of at least its h - 1 cheapest edges. The diagonal sorts first.
    halves = np.sort(np.cumsum(np.sort(expected, axis=1), axis=1), axis=0) / 2
    return np.array([halves[:count, min(count, len(hubs)) - 1].sum() for count in range(blocks.width + 1)])
