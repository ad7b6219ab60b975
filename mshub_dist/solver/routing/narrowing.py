"""Shrinks a large block to the routes that its multipliers favour. Good for routings; it proves nothing."""

from dataclasses import replace

import numpy as np

from mshub_dist.solver.blocks import ABSENT, Blocks, whole_cost
from mshub_dist.solver.routing.origins import Multipliers, route_by_origin
from mshub_dist.solver.routing.paths import Choices, leg_costs

DRAWS = 16


def narrow(blocks: Blocks, choices: Choices, multipliers: Multipliers, spread: float) -> Choices:
    """Keep what some pair would choose under the multipliers, perturbed by up to the share `spread`."""
    count, pairs = len(choices.hubs), np.arange(len(choices.demand))
    perturbation = np.random.default_rng(0).uniform(-spread, spread, (2, DRAWS, count))
    perturbation[:, 0] = 0
    perturbed = Multipliers._make(
        np.maximum(values + part * (values + values.mean()), 0)
        for values, part in zip(multipliers, perturbation)
    )
    scenarios, hubs = np.full(DRAWS, choices.scenario), np.tile(choices.hubs, (DRAWS, 1))
    chosen = route_by_origin(blocks, scenarios, hubs, perturbed).chosen
    allocated = (chosen[:, :, None] >> np.arange(count) & 1).astype(bool)  # [draw, origin, hub]

    s, slots = blocks.data_row[choices.scenario], np.arange(count)
    collect, transfer, distribute = leg_costs(blocks, s, choices.hubs)
    allowed, direct = np.zeros(choices.allowed.shape, dtype=bool), np.zeros(len(pairs), dtype=bool)
    for pi, open_to in zip(perturbed.capacity, allocated):
        onward = transfer + pi * (slots[:, None] != slots) + distribute[:, None]  # [destination, first, last]
        unit = (
            np.where(open_to, collect + pi, ABSENT)[choices.origin] + onward.min(axis=2)[choices.destination]
        )
        first = unit.argmin(axis=1)
        by_hubs = whole_cost(choices.demand, unit[pairs, first]) < choices.nonstop
        allowed[
            pairs[by_hubs], first[by_hubs], onward.argmin(axis=2)[choices.destination, first][by_hubs]
        ] = True
        direct |= ~by_hubs
    within_limit = allocated.any(axis=0).sum(axis=0).max() <= blocks.origins_limit[choices.scenario]
    return replace(
        choices,
        allowed=allowed & choices.allowed,
        nonstop=np.where(direct | ~within_limit, choices.nonstop, ABSENT),
        allocations_fixed=bool(within_limit),
    )
