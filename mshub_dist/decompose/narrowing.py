"""Shrinks a large block to the routes that its prices favour. Good for routings; it proves nothing."""

from dataclasses import replace

import numpy as np

from mshub_dist.arrays import Floats
from mshub_dist.decompose.blocks import ABSENT, Blocks
from mshub_dist.decompose.origins import route_by_origin
from mshub_dist.decompose.paths import Choices

DRAWS = 16


def narrow(blocks: Blocks, choices: Choices, prices: Floats, fees: Floats, spread: float) -> Choices:
    """Keep what some pair would choose under prices and fees shaken by up to the share `spread`."""
    count, pairs = len(choices.hubs), np.arange(len(choices.demand))
    shake = np.random.default_rng(0).uniform(-spread, spread, (2, DRAWS, count))
    shake[:, 0] = 0
    all_prices, all_fees = (
        np.maximum(values + part * (values + values.mean()), 0) for values, part in zip((prices, fees), shake)
    )
    cases, hubs = np.full(DRAWS, choices.case), np.tile(choices.hubs, (DRAWS, 1))
    chosen = route_by_origin(blocks, cases, hubs, all_prices, all_fees).chosen
    allocated = (chosen[:, :, None] >> np.arange(count) & 1).astype(bool)  # [draw, origin, hub]

    cost = np.where(choices.allowed, choices.by_hubs, ABSENT)
    allowed, direct = np.zeros((len(pairs), count * count), dtype=bool), np.zeros(len(pairs), dtype=bool)
    for price, open_to in zip(all_prices, allocated):
        toll = price[:, None] + price - np.diag(price)
        priced = cost + choices.demand[:, None, None] * toll
        priced[~open_to[choices.origin]] = ABSENT
        priced = priced.reshape(allowed.shape)
        best = priced.argmin(axis=1)
        by_hubs = priced[pairs, best] < choices.nonstop
        allowed[pairs[by_hubs], best[by_hubs]] = True
        direct |= ~by_hubs
    within_limit = allocated.any(axis=0).sum(axis=0).max() <= blocks.origins_limit[choices.case]
    return replace(
        choices,
        allowed=allowed.reshape(choices.allowed.shape) & choices.allowed,
        nonstop=np.where(direct | ~within_limit, choices.nonstop, ABSENT),
        granted=bool(within_limit),
    )
