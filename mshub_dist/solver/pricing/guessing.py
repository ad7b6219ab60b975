"""Guesses multipliers that suit every hub set. Any multipliers give a valid bound, good ones a tight one.

At an optimum, a hub's expected capacity multiplier is close to the marginal cost of keeping one more module.
So that cost is split over the scenarios, on one reference set of hubs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import Context, Pool, Task
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.solver.blocks import MOST_OPEN, NO_HUB, blocks_of
from mshub_dist.solver.kernel_data import UNREACHABLE
from mshub_dist.solver.pricing.price import PricingRows, price_blocks, split_into_tasks
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios


@dataclass(frozen=True)
class GuessTuning:
    sample: int = 6  # scenarios on which the reference hubs are chosen
    sample_work: float = 1e8  # scenarios x routes x candidates; a large network gets a smaller sample
    chain_steps: int = 4  # of pricing, in choosing the reference hubs
    few_hubs: int = 10  # beyond so many, a reference hub must pay for itself
    # The multipliers at which loads are measured, in units of the routing cost of a module of flow.
    grid: tuple[float, ...] = (0.0, *np.geomspace(0.004, 2, 11).tolist())
    grid_steps: int = 6  # of pricing, at each of them
    highest_multiplier: float = 1000  # times the least transport cost of a module of flow
    hub_range: tuple[float, float] = (0.2, 5)  # of a hub's multiplier, in units of the reference hubs' mean
    origins_steps: int = 15  # of pricing, for the multipliers on the origins limit


GUESSING = GuessTuning()


@dataclass(frozen=True, eq=False)
class MultiplierGuess:
    """For one scenario set."""

    capacity: Floats  # [scenario, network node]
    origins: Floats  # [scenario, number of hubs]
    slope: Floats  # [network node]: the expected capacity multiplier
    modules: float  # of all hubs together, at which these multipliers are right


class Guesses(NamedTuple):
    by_set: dict[WeightedScenarios, MultiplierGuess]
    chain: Ints  # the growing hub sets on which they were fitted: row h holds h greedy hubs


def guess_multipliers(pool: Pool, data: SubmodelData, chain: Ints | None = None) -> Guesses:
    """`chain` may be that of a similar submodel."""
    if chain is None:
        chain = _reference_chain(pool, data)
    module_costs = _module_costs(data)
    tasks = []
    for each in data.scenario_sets:
        nodes = list(each.nodes)
        hubs = chain[min(data.max_hubs[nodes[0]], len(chain) - 1)]
        target = module_costs[nodes].sum(axis=0) / (data.weight[nodes].sum() or 1)
        tasks.append(Task("guess multipliers", _guess, (each, chain, hubs, target), data.blocks.compiled))
    guesses = {}
    for each, found in zip(data.scenario_sets, pool.map(tasks)):
        slope = each.weights @ found["capacity"]
        guesses[each] = MultiplierGuess(found["capacity"], found["origins"], slope, float(found["modules"]))
    return Guesses(guesses, chain)


def module_earnings(data: SubmodelData, guesses: dict[WeightedScenarios, MultiplierGuess]) -> Floats:
    """By [node, network node], and weighted: what one module earns at the guessed multipliers."""
    return data.weight[:, None] * np.array([guesses[each].slope for each in data.scenario_set_at])


def screen_sets(
    context: Context, jobs: tuple[tuple[WeightedScenarios, MultiplierGuess, Ints], ...], steps: int
) -> Arrays:
    """A task: `_bound_at_guess` for the hub sets of one job after another."""
    return {"values": np.concatenate([_bound_at_guess(context, *job, steps) for job in jobs])}


def _bound_at_guess(
    context: Context, scenario_set: WeightedScenarios, guess: MultiplierGuess, sets: Ints, steps: int
) -> Floats:
    """By set: a value v such that routing is expected to cost at least v - guess.slope . m, or infinity.

    Pricing may raise pi above the guess g; since m <= most, a scenario's v = constant - (pi - g) . most.
    """
    if sets.shape[1] == 0:
        sets = np.full((len(sets), 1), NO_HUB)
    is_open = sets != NO_HUB
    rows = _rows_at_most_modules(context, scenario_set.scenarios, sets.astype(np.int64))
    rows.capacity_multipliers[:] = (guess.capacity[:, sets] * is_open).reshape(rows.hubs.shape)
    rows.origins_multipliers[:] = guess.origins[:, is_open.sum(axis=1)].reshape(-1, 1)

    at_most = _price_upwards(context, rows, steps)["bound"]
    values = at_most + (rows.capacity_multipliers * rows.modules).sum(axis=1)
    values[at_most >= blocks_of(context.instance).ceiling[rows.scenario]] = np.inf
    return scenario_set.expected(values.reshape(-1, len(sets)))


def _price_upwards(context: Context, rows: PricingRows, steps: int) -> Arrays:
    """What `price_blocks` gives if pi may only rise, and with it the `bound` at the rows' modules."""
    found = price_blocks(context, rows, steps, only_upwards=True)
    return {**found, "bound": found["constant"] - (found["capacity"] * rows.modules).sum(axis=1)}


def _rows_at_most_modules(context: Context, scenarios: Ints, sets: Ints) -> PricingRows:
    """Every scenario with every hub set, the sets changing fastest, and with multipliers of 0."""
    hubs = np.tile(sets, (len(scenarios), 1))
    most = context.instance.max_modules[hubs].astype(float)
    capacity, origins = np.zeros((2, *hubs.shape))
    return PricingRows(np.repeat(scenarios, len(sets)), hubs, most, capacity, origins)


def _reference_chain(pool: Pool, data: SubmodelData) -> Ints:
    """Row h holds h hubs, padded: the existing ones, then greedily the best for routing."""
    blocks = data.blocks
    scenarios = _sample(data)
    chosen = list(data.existing_hubs[: blocks.width])
    cost = np.inf

    def padded(hubs: list[int]) -> tuple[int, ...]:
        return blocks.pad(tuple(sorted(hubs)), NO_HUB)

    while len(chosen) < min(blocks.width, MOST_OPEN):
        others = [hub for hub in data.others if hub not in chosen]
        if not others:
            break
        trials = np.array([padded([*chosen, hub]) for hub in others])
        parts = split_into_tasks(blocks, trials, len(scenarios), GUESSING.chain_steps)
        tasks = [Task("guess hubs", _try_hubs, (scenarios, part), blocks.compiled) for part in parts]
        costs = np.concatenate([found["costs"] for found in pool.map(tasks)]) * data.weight.sum()
        best = int(costs.argmin())
        # A generous max_hubs is no reason to go on once hubs stop paying for themselves.
        can_route = cost < blocks.ceiling[scenarios].min() * data.weight.sum()
        gain = cost - costs[best]
        if len(chosen) >= GUESSING.few_hubs and can_route and gain < data.build[0, others[best]]:
            break
        chosen.append(others[best])
        cost = costs[best]
    return np.array([padded(chosen[:count]) for count in range(len(chosen) + 1)])


def _sample(data: SubmodelData) -> Ints:
    """A few of the submodel's scenarios, evenly spaced."""
    scenarios = np.concatenate([each.scenarios for each in data.scenario_sets])
    work = data.blocks.size**2 * data.blocks.width**2 * max(len(data.others), 1)
    count = int(np.clip(GUESSING.sample_work / work, 2, GUESSING.sample))
    return scenarios[np.unique(np.linspace(0, len(scenarios) - 1, count).astype(int))]


def _try_hubs(context: Context, scenarios: Ints, trials: Ints) -> Arrays:
    """The mean bound of each hub set in `trials`."""
    found = _price_upwards(context, _rows_at_most_modules(context, scenarios, trials), GUESSING.chain_steps)
    return {"costs": found["bound"].reshape(len(scenarios), -1).mean(axis=0)}


def _module_costs(data: SubmodelData) -> Floats:
    """What one more module costs at each node: maintenance, and the loss from not buying it a stage later."""
    module_costs = data.maintenance.copy()
    worth = data.extra.copy()
    worth[0] = np.where(data.before > 0, worth[0], np.minimum(worth[0], data.initial[0]))
    for node, children in enumerate(data.children):
        later = worth[children].sum(axis=0)
        # A module is never worth more later than it costs to buy now and keep.
        share = np.minimum(later, worth[node] + data.maintenance[node]) / np.where(later > 0, later, 1)
        worth[children] *= share
        module_costs[node] += worth[node] - later * share
    return np.maximum(module_costs, 0)


def _guess(
    context: Context, scenario_set: WeightedScenarios, chain: Ints, hubs: Ints, target: Floats
) -> Arrays:
    """`hubs` are the reference hubs, padded, and `target` is what one more module costs, by network node."""
    usual = 0.0 if hubs[0] == NO_HUB else target[hubs[hubs != NO_HUB]].mean()
    by_scenario, modules = _split_over_scenarios(context, scenario_set, hubs, usual)
    by_hub = np.ones(len(target))
    if usual > 0:
        lowest, highest = GUESSING.hub_range
        by_hub = np.clip(target, lowest * usual, highest * usual) / usual
    capacity = by_scenario[:, None] * by_hub
    origins = _guess_origins(context, scenario_set.scenarios, chain, capacity)
    return {"capacity": capacity, "origins": origins, "modules": np.array(modules)}


def _guess_origins(context: Context, scenarios: Ints, chain: Ints, capacity: Floats) -> Floats:
    """By [scenario, number of hubs]: the mean multiplier on the origins limit, over so many of the chain."""
    blocks = blocks_of(context.instance)
    if blocks.origins_limit[scenarios[0]] >= blocks.size:
        return np.zeros((len(scenarios), blocks.width + 1))
    rows = _rows_at_most_modules(context, scenarios, chain)
    rows.capacity_multipliers[:] = capacity[:, chain].reshape(rows.hubs.shape)
    found = _price_upwards(context, rows, GUESSING.origins_steps)
    mean = found["origins"].sum(axis=1) / np.maximum((rows.hubs != NO_HUB).sum(axis=1), 1)
    return mean.reshape(-1, len(chain))[:, np.minimum(np.arange(blocks.width + 1), len(chain) - 1)]


def _split_over_scenarios(
    context: Context, scenario_set: WeightedScenarios, hubs: Ints, target: float
) -> tuple[Floats, float]:
    """Multipliers by scenario that average to `target`, and the load that all those above 0 then have."""
    blocks = blocks_of(context.instance)
    scenarios = scenario_set.scenarios
    flow = blocks.flow[scenarios]
    cost = _price_upwards(context, _rows_at_most_modules(context, scenarios, hubs[None]), steps=1)["bound"]
    if not flow.any() or hubs[0] == NO_HUB or not 0 < cost.max() < UNREACHABLE:
        return np.zeros(len(scenarios)), float(flow.max())
    # Multipliers are added to routing and taken off the hubs, so a huge one would round the true costs away.
    highest = GUESSING.highest_multiplier * blocks.least_transport[scenarios] / np.maximum(flow, 1)
    target = min(target, highest.max())
    unit = max(min(cost.sum() / max(flow.sum(), 1e-9), highest.max()), target)
    grid = np.array(GUESSING.grid) * unit
    loads = _loads_on_grid(context, scenarios, hubs, grid)

    capacity = context.instance.max_modules[hubs[hubs != NO_HUB]].sum()
    levels = np.unique(np.minimum(loads, capacity))[::-1]
    multipliers = np.array([np.interp(-levels, -own, grid) for own in loads])  # [scenario, level], rising
    expected = scenario_set.weights @ multipliers
    split = np.array([np.interp(target, expected, own) for own in multipliers])
    return np.minimum(split, highest), float(np.interp(target, expected, levels))


def _loads_on_grid(context: Context, scenarios: Ints, hubs: Ints, grid: Floats) -> Floats:
    """By [scenario, multiplier in `grid`]: the hubs' total load, made to fall strictly for interpolation."""
    most_flow = blocks_of(context.instance).flow[scenarios].max()
    rows = _rows_at_most_modules(context, scenarios, np.tile(hubs, (len(grid), 1)))
    rows.modules[:] = 2 * most_flow  # so that no capacity binds
    rows.capacity_multipliers[:] = np.tile(grid, len(scenarios))[:, None]
    loads = _price_upwards(context, rows, GUESSING.grid_steps)["loads"].sum(axis=1)
    loads = np.minimum.accumulate(loads.reshape(len(scenarios), -1), axis=1)
    return loads - np.arange(len(grid)) * 1e-6 * most_flow
