"""A block with its capacities and origins limit priced. It then splits by origin."""

from typing import NamedTuple

import numpy as np

from mshub_dist.arrays import Floats, Ints
from mshub_dist.decompose.blocks import ABSENT, MOST_OPEN, NO_HUB, Blocks
from mshub_dist.errors import InputError


class Priced(NamedTuple):
    value: Floats  # by row: transport and allocation set-ups, with prices and fees paid
    loads: Floats  # [row, hub], in modules
    chosen: Ints  # [row, origin]: bit k is set if the origin uses the row's k-th hub first


def route_by_origin(blocks: Blocks, cases: Ints, hubs: Ints, prices: Floats, fees: Floats) -> Priced:
    """For each row, let every origin choose its best subset of the hubs.

    `prices` are paid on each module of load and `fees` on each allocation. Edge set-ups are left out.
    Among more than ten hubs the value is a lower bound on the best choice.
    """
    if hubs.shape[1] > MOST_OPEN:
        raise InputError(
            f"{hubs.shape[1]} hubs are open at once, and only --method dem takes more than {MOST_OPEN}"
        )
    if not blocks.compiled:
        return _with_numpy(blocks, blocks.scenario[cases], hubs, prices, fees)
    from mshub_dist.decompose.origins_kernel import route_rows

    result = Priced(np.empty(len(cases)), np.zeros(hubs.shape), np.empty((len(cases), blocks.size), np.int64))
    # Copies, because numba would compile again for arrays that are read-only or strided.
    hubs, prices, fees = hubs.copy(), prices.copy(), fees.copy()
    route_rows(
        blocks.demand, blocks.collect, blocks.transfer, blocks.distribute, blocks.nonstop,
        blocks.allocation_setup, blocks.scenario[cases], hubs, prices, fees, *result,
    )  # fmt: skip
    return result


def _with_numpy(blocks: Blocks, scenarios: Ints, hubs: Ints, prices: Floats, fees: Floats) -> Priced:
    rows, width = hubs.shape
    s, slots = scenarios[:, None], np.arange(width)
    own = hubs[:, :, None] == np.arange(blocks.size)  # [row, hub, node]
    is_hub = own.any(axis=1)
    barred = (is_hub[:, None, :] & ~own) | (hubs == NO_HUB)[:, :, None]  # a hub serves itself
    step = blocks.transfer[s[:, :, None], hubs[:, :, None], hubs[:, None, :]] + prices[:, None, :]
    step[:, slots, slots] = 0
    onward = step[:, :, :, None] + np.where(barred, ABSENT, blocks.distribute[s, hubs])[:, None]
    last = onward.argmin(axis=2)  # [row, first hub, destination]
    access = np.where(barred, ABSENT, blocks.collect[s, :, hubs]) + prices[:, :, None]
    demand = blocks.demand[scenarios]
    cost = demand[:, None] * (access[:, :, :, None] + onward.min(axis=2)[:, :, None, :])
    charge = blocks.allocation_setup[s, :, hubs] + fees[:, :, None]
    nonstop = np.where(is_hub[:, :, None] & is_hub[:, None, :], demand * ABSENT, blocks.nonstop[scenarios])

    cheapest, paid = [nonstop], [np.zeros(is_hub.shape)]
    for k in slots:  # subset number m holds hub k if bit k of m is set
        cheapest += [np.minimum(each, cost[:, k]) for each in cheapest]
        paid += [each + charge[:, k] for each in paid]
    totals = np.array([each.sum(axis=2) for each in cheapest]) + paid
    chosen = totals.argmin(axis=0)

    cost[chosen[:, None, :] >> slots[:, None] & 1 == 0] = np.inf
    flow = np.where(cost.min(axis=1) < nonstop, demand, 0)
    collected = ((cost.argmin(axis=1)[:, None] == slots[:, None, None]) * flow[:, None]).sum(axis=2)
    moved = np.where(last == slots[:, None], 0, collected)
    received = np.bincount((np.arange(rows)[:, None, None] * width + last).ravel(), moved.ravel(), hubs.size)
    return Priced(
        totals.min(axis=0).sum(axis=1), collected.sum(axis=2) + received.reshape(hubs.shape), chosen
    )
