"""A Lagrangian bound that covers every hub set at once.

A pair pays a toll for each hub that it uses, and hubs earn those tolls when open. Pairs then route alone
and hubs plan alone. The tolls are improved by the volume algorithm of Barahona and Anbil.
"""

from dataclasses import replace

import numpy as np

from mshub_dist.arrays import Arrays, Floats, Ints
from mshub_dist.decompose.blocks import Blocks
from mshub_dist.decompose.hub_schedules import HubPlanner
from mshub_dist.decompose.outline import Group, Outline
from mshub_dist.decompose.screen import Tariff
from mshub_dist.large.tolls import CaseTolls
from mshub_dist.model.submodel import HubLimits, Submodel
from mshub_dist.work import Clock, Context

FIRST_STEP, GROWTH, SHRINK, PATIENCE = 0.1, 1.1, 0.7, 20
FIRST_BLEND, LAST_BLEND = 0.06, 0.01  # the weight of the latest solution in the running averages
PLACE_STEP = 0.05  # for the price of a place among the allowed hubs, relative to the tolls' step


def relax(
    context: Context, submodel: Submodel, limits: HubLimits, tariffs: tuple[Tariff, ...], iterations: int,
    enough: float,
) -> Arrays:  # fmt: skip
    """A bound on the plans within `limits`, and the fractional hubs and modules that go with it."""
    outline = Outline(replace(context, limits=limits), submodel)
    relaxation = Relaxation(outline, tariffs)
    ceiling = _ceiling(outline)
    relaxation.improve(iterations, min(enough, ceiling), context.clock)
    bound = np.inf if relaxation.bound >= ceiling else relaxation.bound
    return {"bound": np.array([bound]), "is_open": relaxation.is_open, "modules": relaxation.modules}


class Relaxation:
    def __init__(self, outline: Outline, tariffs: tuple[Tariff, ...]) -> None:
        self.outline, self.planner, blocks = outline, HubPlanner(outline), outline.blocks
        self.hubs = hubs = np.array(sorted([*outline.standing, *outline.others]), dtype=np.int64)
        self.most = outline.instance.max_modules[hubs].astype(float)
        self.groups: list[tuple[Group, list[int], list[CaseTolls]]] = []
        self.edges = np.zeros((len(outline), blocks.width + 1))  # by node and number of hubs
        self.count_scale = np.zeros(len(outline))
        for group, tariff in zip(outline.groups, tariffs):
            if outline.weight[nodes := list(group.nodes)].any():
                cases = [
                    CaseTolls(blocks, case, hubs, own[hubs]) for case, own in zip(group.cases, tariff.prices)
                ]
                self.groups.append((group, nodes, cases))
                self.edges[nodes] = _least_edge_costs(blocks, group, hubs)
                self.count_scale[nodes] = (
                    group.weights @ [case.scale.sum() for case in cases] / blocks.width**2
                )
        self.counts = np.arange(blocks.width + 1)
        self.too_many = self.counts > np.array(outline.max_hubs)[:, None]
        self.place_prices = self.trial_place_prices = np.zeros(len(outline))  # paid by each open hub
        self.excess = np.zeros(len(outline))
        self.is_open, self.modules = np.zeros((2, *outline.build.shape))  # averages of the hubs' choices
        self.bound = -np.inf

    def improve(self, iterations: int, enough: float, clock: Clock) -> None:
        step, failures = FIRST_STEP, 0
        for number in range(iterations):
            blend = max(1 / (number + 1), FIRST_BLEND * (LAST_BLEND / FIRST_BLEND) ** (number / iterations))
            value = self._evaluate(step, blend)
            if value > self.bound:
                self.bound, self.place_prices, failures = value, self.trial_place_prices, 0
                step *= GROWTH
                for _, _, cases in self.groups:
                    for case in cases:
                        case.accept()
            elif (failures := failures + 1) >= PATIENCE:
                step, failures = step * SHRINK, 0
            if self.bound >= enough or step < 1e-6 or not clock.remaining():
                return

    def _evaluate(self, step: float, blend: float) -> float:
        outline, planner, hubs = self.outline, self.planner, self.hubs
        value, (income, rent) = 0.0, np.zeros((2, *outline.build.shape))
        for group, nodes, cases in self.groups:
            weights = outline.weight[nodes]
            is_open, modules = (
                weights @ each[nodes][:, hubs] / weights.sum() for each in (self.is_open, self.modules)
            )
            paid, earned = zip(*(case.route(is_open, modules, self.most, step, blend) for case in cases))
            value += weights.sum() * (group.weights @ paid)
            income[np.array(nodes)[:, None], hubs] = group.weights @ np.array(earned)
            rent[np.array(nodes)[:, None], hubs] = group.weights @ np.array(
                [case.trial_prices for case in cases]
            )

        self.trial_place_prices = price = np.maximum(
            self.place_prices + step * PLACE_STEP * self.count_scale * self.excess, 0
        )
        by_count = np.where(self.too_many, np.inf, self.edges - price[:, None] * self.counts)
        weight = outline.weight[:, None]
        values = planner.values(
            planner.rents(weight * rent) + (weight * (price[:, None] - income))[:, None, :]
        )
        cost, opened = planner.openings(values)
        value += cost + outline.weight @ by_count.min(axis=1)

        self.excess += blend * (opened.sum(axis=1) - by_count.argmin(axis=1) - self.excess)
        self.is_open += blend * (opened - self.is_open)
        self.modules += blend * (planner.schedule(values, opened) - self.modules)
        for _, nodes, cases in self.groups:
            share = outline.weight[nodes] @ opened[nodes][:, hubs] / outline.weight[nodes].sum()
            for case in cases:
                case.allocated += blend * (case.wanted * share - case.allocated)
        return float(value)


def _ceiling(outline: Outline) -> float:
    """No plan costs this much."""
    by_module = outline.initial + outline.extra + outline.upkeep
    routing = [group.weights @ outline.blocks.ceiling[group.cases] for group in outline.group]
    return float((outline.build + outline.most_modules * by_module).sum() + outline.weight @ routing)


def _least_edge_costs(blocks: Blocks, group: Group, hubs: Ints) -> Floats:
    """For each number of hubs, a bound on the expected cost of the edges that they are forced to pay."""
    expected = np.zeros((len(hubs), len(hubs)))
    for s, weight in zip(blocks.scenario[group.cases], group.weights):
        demand = blocks.demand[s][np.ix_(hubs, hubs)]
        expected += weight * blocks.edge_setup[s][np.ix_(hubs, hubs)] * (demand + demand.T > 0)
    np.fill_diagonal(expected, 0)
    # Among h hubs, each pays half of at least its h - 1 cheapest edges. The diagonal sorts first.
    halves = np.sort(np.cumsum(np.sort(expected, axis=1), axis=1), axis=0) / 2
    return np.array([halves[:count, min(count, len(hubs)) - 1].sum() for count in range(blocks.width + 1)])
