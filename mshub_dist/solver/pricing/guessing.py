"""Guesses multipliers that suit every hub set. Any multipliers give a valid bound, good ones a tight one.

At an optimum, a hub's expected capacity multiplier is close to the marginal cost of keeping one more module.
So that cost is split over the scenarios, on one reference set of hubs.
"""

import math
from dataclasses import dataclass

import numpy as np

from mshub_dist.executor.tasks import Context, Pool, Task
from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.solver.blocks import MOST_OPEN, NO_HUB, UNREACHABLE, blocks_of
from mshub_dist.solver.pricing.price import PricingRows, price_blocks, rows_per_task
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios

GRID = np.concatenate([[0], np.geomspace(0.004, 2, 11)])  # times the routing cost of a module of flow
HIGHEST_MULTIPLIER = 1000  # times the least transport cost of a module of flow
FEW_HUBS, CHAIN_STEPS = 10, 4
SAMPLE, SAMPLE_WORK = 6, 1e8  # scenarios on which the reference hubs are chosen; fewer on a large network


@dataclass(frozen=True, eq=False)
class MultiplierGuess:
    """For one scenario set."""

    capacity: Floats  # [scenario, network node]
    origins: Floats  # [scenario, number of hubs]
    slope: Floats  # the expected capacity multiplier, by network node
    modules: float  # of all hubs together, at which these multipliers are right


def guess_multipliers(
    pool: Pool, data: SubmodelData
) -> tuple[dict[WeightedScenarios, MultiplierGuess], Ints]:
    """The guesses, and the chain of growing hub sets on which they were fitted."""
    chain, module_costs, tasks = _reference_chain(pool, data), _module_costs(data), []
    for each in data.scenario_sets:
        hubs = chain[min(data.max_hubs[each.nodes[0]], len(chain) - 1)]
        target = module_costs[list(each.nodes)].sum(axis=0) / (data.weight[list(each.nodes)].sum() or 1)
        tasks.append(Task("guess multipliers", _guess, (each, chain, hubs, target), data.blocks.compiled))
    return {
        each: MultiplierGuess(
            found["capacity"], found["origins"], each.weights @ found["capacity"], float(found["modules"])
        )
        for each, found in zip(data.scenario_sets, pool.map(tasks))
    }, chain


def bound_at_guess(
    context: Context, scenario_set: WeightedScenarios, guess: MultiplierGuess, sets: Ints, steps: int
) -> tuple[Floats, Bools]:
    """By [scenario, set]: a value v such that routing costs at least v - guess.capacity . m, and whether no
    routing exists. Pricing may raise pi above the guess g; since m <= most, v = constant - (pi - g) . most.
    """
    count, width = sets.shape
    row = np.repeat(np.arange(len(scenario_set.scenarios)), count)
    hubs = np.resize(sets if width else NO_HUB, (len(row), width or 1)).astype(np.int64)
    guessed = guess.capacity[row[:, None], hubs] * (hubs != NO_HUB)
    most = context.instance.max_modules[hubs].astype(float)
    origins = np.broadcast_to(guess.origins[row, (hubs != NO_HUB).sum(axis=1), None], hubs.shape)
    rows = PricingRows(scenario_set.scenarios[row], hubs, most, guessed, origins)
    found = price_blocks(context, rows, steps, only_upwards=True)
    at_most = found["constant"] - (found["capacity"] * most).sum(axis=1)
    impossible = at_most >= blocks_of(context.instance).ceiling[rows.scenario]
    return (at_most + (guessed * most).sum(axis=1)).reshape(-1, count), impossible.reshape(-1, count)


def _guess(
    context: Context, scenario_set: WeightedScenarios, chain: Ints, hubs: Ints, target: Floats
) -> Arrays:
    """`target` is what one more module costs, by network node."""
    blocks, scenarios = blocks_of(context.instance), scenario_set.scenarios
    usual = target[hubs[hubs != NO_HUB]].mean() if hubs[0] != NO_HUB else 0.0
    split, level = _split_over_scenarios(context, scenario_set, hubs, usual)
    capacity = split[:, None] * (
        np.clip(target, 0.2 * usual, 5 * usual) / usual if usual else np.ones(len(target))
    )
    rows = np.tile(chain, (len(scenarios), 1))
    found = np.zeros(rows.shape)
    if blocks.origins_limit[scenarios[0]] < blocks.size:
        floor = np.take_along_axis(np.repeat(capacity, len(chain), axis=0), rows, axis=1)
        found = _price(context, np.repeat(scenarios, len(chain)), rows, floor, 15)["origins"]
    mean = (found.sum(axis=1) / np.maximum((rows != NO_HUB).sum(axis=1), 1)).reshape(-1, len(chain))
    origins = mean[:, np.minimum(np.arange(blocks.width + 1), len(chain) - 1)]
    return {"capacity": capacity, "origins": origins, "modules": np.array(level)}


def _try_hubs(context: Context, scenarios: Ints, trials: Ints) -> Arrays:
    rows = np.repeat(trials, len(scenarios), axis=0)
    bounds = _price(context, np.tile(scenarios, len(trials)), rows, np.zeros(rows.shape), CHAIN_STEPS)[
        "bound"
    ]
    return {"costs": bounds.reshape(len(trials), -1).mean(axis=1)}


def _price(
    context: Context, scenarios: Ints, hubs: Ints, floor: Floats, steps: int, modules: float = 0
) -> Arrays:
    most = np.full(hubs.shape, modules) if modules else context.instance.max_modules[hubs].astype(float)
    rows = PricingRows(scenarios, hubs, most, floor, np.zeros(hubs.shape))
    found = price_blocks(context, rows, steps, only_upwards=True)
    return {**found, "bound": found["constant"] - (found["capacity"] * most).sum(axis=1)}


def _reference_chain(pool: Pool, data: SubmodelData) -> Ints:
    """Row h holds h hubs, padded: the existing ones, then greedily the best for routing."""
    blocks, scenarios = data.blocks, np.concatenate([each.scenarios for each in data.scenario_sets])
    sample = int(
        np.clip(SAMPLE_WORK / (blocks.size**2 * blocks.width**2 * max(len(data.others), 1)), 2, SAMPLE)
    )
    scenarios = scenarios[np.unique(np.linspace(0, len(scenarios) - 1, sample).astype(int))]
    order = list(data.existing_hubs[: blocks.width])
    cost, most = np.inf, min(blocks.width, MOST_OPEN)
    while len(order) < most and (others := [hub for hub in data.others if hub not in order]):
        trials = np.array([blocks.pad(tuple(sorted([*order, hub])), NO_HUB) for hub in others])
        count = min(len(trials), math.ceil(len(trials) * len(scenarios) / rows_per_task(blocks, CHAIN_STEPS)))
        tasks = [
            Task("guess hubs", _try_hubs, (scenarios, part), blocks.compiled)
            for part in np.array_split(trials, count)
        ]
        costs = np.concatenate([found["costs"] for found in pool.map(tasks)]) * data.weight.sum()
        # A generous max_hubs is no reason to go on once hubs stop paying for themselves.
        best = int(costs.argmin())
        works = cost < blocks.ceiling[scenarios].min() * data.weight.sum()
        if len(order) >= FEW_HUBS and works and cost - costs[best] < data.build[0, others[best]]:
            break
        order.append(others[best])
        cost = costs[best]
    return np.array([blocks.pad(tuple(sorted(order[:count])), NO_HUB) for count in range(len(order) + 1)])


def _module_costs(data: SubmodelData) -> Floats:
    """What one more module costs at each node: maintenance, and the loss from not buying it a stage later."""
    worth, module_costs = data.extra.copy(), data.maintenance.copy()
    worth[0] = np.where(data.before > 0, worth[0], np.minimum(worth[0], data.initial[0]))
    for node, children in enumerate(data.children):
        later = worth[children].sum(axis=0)
        # A module is never worth more later than it costs to buy now and keep.
        share = np.minimum(later, worth[node] + data.maintenance[node]) / np.where(later > 0, later, 1)
        worth[children] *= share
        module_costs[node] += worth[node] - later * share
    return np.maximum(module_costs, 0)


def _split_over_scenarios(
    context: Context, scenario_set: WeightedScenarios, hubs: Ints, target: float
) -> tuple[Floats, float]:
    """Multipliers by scenario that average to `target`, and leave those that are above 0 with equal loads."""
    count, blocks = len(scenario_set.scenarios), blocks_of(context.instance)
    flow = blocks.flow[scenario_set.scenarios]
    rows = np.tile(hubs, (count, 1))
    cost = _price(context, scenario_set.scenarios, rows, np.zeros(rows.shape), 1)["bound"]
    if not flow.any() or hubs[0] == NO_HUB or not 0 < cost.max() < UNREACHABLE:
        return np.zeros(count), float(flow.max())
    # Multipliers are added to routing and taken off the hubs, so a huge one would round the true costs away.
    highest = HIGHEST_MULTIPLIER * blocks.least_transport[scenario_set.scenarios] / np.maximum(flow, 1)
    target = min(target, highest.max())
    grid = GRID * max(min(cost.sum() / max(flow.sum(), 1e-9), highest.max()), target)
    rows = np.tile(hubs, (count * len(grid), 1))
    floor = np.tile(grid, count)[:, None] * np.ones(len(hubs))
    found = _price(context, np.repeat(scenario_set.scenarios, len(grid)), rows, floor, 6, 2 * flow.max())
    loads = np.minimum.accumulate(found["loads"].sum(axis=1).reshape(count, -1), axis=1)
    loads -= np.arange(len(grid)) * 1e-6 * flow.max()  # strictly falling, for interpolation

    capacity = context.instance.max_modules[hubs[hubs != NO_HUB]].sum()
    levels = np.unique(np.minimum(loads, capacity))[::-1]
    multipliers = np.array([np.interp(-levels, -own, grid) for own in loads])  # [scenario, level], rising
    expected = scenario_set.weights @ multipliers
    split = np.array([np.interp(target, expected, own) for own in multipliers])
    return np.minimum(split, highest), float(np.interp(target, expected, levels))
