"""Guesses capacity prices that suit every hub set. Any prices give a valid bound, good ones a tight one."""

import numpy as np

from mshub_dist.arrays import Arrays, Floats, Ints
from mshub_dist.decompose.blocks import MOST_OPEN, NO_HUB, UNREACHABLE, blocks_of
from mshub_dist.decompose.outline import Group, Outline
from mshub_dist.decompose.pricing import price_blocks
from mshub_dist.model.submodel import Submodel
from mshub_dist.work import Context

PRICE_GRID = np.concatenate([[0], np.geomspace(0.004, 2, 11)])  # times the routing cost of a module of flow
HIGHEST_RENT = 1000  # in the same unit
FEW_HUBS = 10
SAMPLE = 6  # cases on which the reference hubs are chosen


def guess_prices(context: Context, submodel: Submodel) -> Arrays:
    """`prices` by [case, network node] and `fees` by [case, hub count], for the groups' cases in turn."""
    outline = Outline(context, submodel)
    chain, rents = _reference_chain(context, outline), _rents(outline)
    prices, fees, levels = [], [], []
    for group in outline.groups:
        hubs = chain[min(outline.max_hubs[group.nodes[0]], len(chain) - 1)]
        weights = outline.weight[list(group.nodes)].sum()
        rent = rents[list(group.nodes)].sum(axis=0) / (weights or 1)
        usual = rent[hubs[hubs != NO_HUB]].mean() if hubs[0] != NO_HUB else 0.0
        split, level = _split_rent(context, group, hubs, usual)
        levels.append(level)
        prices.append(split[:, None] * (np.clip(rent / usual, 0.2, 5) if usual else np.ones(len(rent))))
        rows = np.tile(chain, (len(group.cases), 1))
        floor = np.take_along_axis(np.repeat(prices[-1], len(chain), axis=0), rows, axis=1)
        found = _price(context, np.repeat(group.cases, len(chain)), rows, floor, 15)["fees"]
        mean = (found.sum(axis=1) / np.maximum((rows != NO_HUB).sum(axis=1), 1)).reshape(-1, len(chain))
        fees.append(mean[:, np.minimum(np.arange(outline.blocks.width + 1), len(chain) - 1)])
    return {
        "prices": np.concatenate(prices),
        "fees": np.concatenate(fees),
        "chain": chain,
        "modules": np.array(levels),
    }


def _price(
    context: Context, cases: Ints, hubs: Ints, floor: Floats, steps: int, modules: float = 0
) -> Arrays:
    most = np.full(hubs.shape, modules) if modules else context.instance.max_modules[hubs].astype(float)
    found = price_blocks(context, cases, hubs, most, floor, np.zeros(hubs.shape), floor, steps)
    return {**found, "bound": found["constant"] - (found["prices"] * most).sum(axis=1)}


def _reference_chain(context: Context, outline: Outline) -> Ints:
    """Row h holds h hubs, padded: the standing ones, then greedily the best for routing."""
    blocks, cases = outline.blocks, np.concatenate([group.cases for group in outline.groups])
    cases = cases[np.unique(np.linspace(0, len(cases) - 1, SAMPLE).astype(int))]
    order = list(outline.standing[: blocks.width])
    cost, most = np.inf, min(blocks.width, MOST_OPEN)
    while len(order) < most and (others := [hub for hub in outline.others if hub not in order]):
        trials = np.array([blocks.pad(tuple(sorted([*order, hub])), NO_HUB) for hub in others])
        rows = np.repeat(trials, len(cases), axis=0)
        bounds = _price(context, np.tile(cases, len(others)), rows, np.zeros(rows.shape), 4)["bound"]
        costs = bounds.reshape(len(others), -1).mean(axis=1) * outline.weight.sum()
        # A generous max_hubs is no reason to go on once hubs stop paying for themselves.
        best = int(costs.argmin())
        works = cost < blocks.ceiling[cases].min() * outline.weight.sum()
        if len(order) >= FEW_HUBS and works and cost - costs[best] < outline.build[0, others[best]]:
            break
        order.append(others[best])
        cost = costs[best]
    return np.array([blocks.pad(tuple(sorted(order[:count])), NO_HUB) for count in range(len(order) + 1)])


def _rents(outline: Outline) -> Floats:
    """What one more module costs at each node: upkeep, and the loss from not buying it a stage later."""
    worth, rents = outline.extra.copy(), outline.upkeep.copy()
    worth[0] = np.where(outline.before > 0, worth[0], np.minimum(worth[0], outline.initial[0]))
    for node, children in enumerate(outline.children):
        later = worth[children].sum(axis=0)
        # A module is never worth more later than it costs to buy now and keep.
        share = np.minimum(1, (worth[node] + outline.upkeep[node]) / np.where(later > 0, later, 1))
        worth[children] *= share
        rents[node] += worth[node] - later * share
    return np.maximum(rents, 0)


def _split_rent(context: Context, group: Group, hubs: Ints, rent: float) -> tuple[Floats, float]:
    """Prices by case that average to `rent` and leave the priced cases with equal loads on these hubs."""
    count, blocks = len(group.cases), blocks_of(context.instance)
    flow = blocks.flow[group.cases]
    rows = np.tile(hubs, (count, 1))
    cost = _price(context, group.cases, rows, np.zeros(rows.shape), 1)["bound"]
    if not flow.any() or hubs[0] == NO_HUB or not 0 < cost.max() < UNREACHABLE:
        return np.zeros(count), float(flow.max())
    # Rents are added to routing and taken off the hubs, so a huge one would round the true costs away.
    rent = min(rent, HIGHEST_RENT * cost.sum() / flow.sum())
    grid = PRICE_GRID * max(cost.sum() / flow.sum(), rent)
    rows = np.tile(hubs, (count * len(grid), 1))
    floor = np.tile(grid, count)[:, None] * np.ones(len(hubs))
    loads = _price(context, np.repeat(group.cases, len(grid)), rows, floor, 6, 2 * flow.max())["loads"]
    loads = np.minimum.accumulate(loads.sum(axis=1).reshape(count, -1), axis=1)
    loads -= np.arange(len(grid)) * 1e-6 * flow.max()  # strictly falling, for interpolation

    capacity = context.instance.max_modules[hubs[hubs != NO_HUB]].sum()
    levels = np.unique(np.minimum(loads, capacity))[::-1]
    prices = np.array([np.interp(-levels, -own, grid) for own in loads])  # [case, level], rising
    expected = group.weights @ prices
    return np.array([np.interp(rent, expected, own) for own in prices]), float(
        np.interp(rent, expected, levels)
    )
