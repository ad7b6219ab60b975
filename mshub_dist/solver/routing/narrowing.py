"""Shrinks a large block to the routes that its multipliers favour. Good for routings; it proves nothing."""

from dataclasses import replace

import numpy as np

from mshub_dist.solver.blocks import ABSENT, Blocks, whole_cost
from mshub_dist.solver.routing.origins import Multipliers, route_by_origin
from mshub_dist.solver.routing.paths import Choices, leg_costs

DRAWS = 16


def narrow(blocks: Blocks, pairs: Choices, multipliers: Multipliers, spread: float) -> Choices:
    """Allow what some pair would choose under the multipliers, perturbed by up to the share `spread`."""
    count, origin, destination = len(pairs.hubs), pairs.origin, pairs.destination
    perturbation = np.random.default_rng(0).uniform(-spread, spread, (2, DRAWS, count))
    perturbation[:, 0] = 0
    perturbed = Multipliers._make(
        np.maximum(values + part * (values + values.mean()), 0)
        for values, part in zip(multipliers, perturbation)
    )
    scenarios, hubs = np.full(DRAWS, pairs.scenario), np.tile(pairs.hubs, (DRAWS, 1))
    chosen = route_by_origin(blocks, scenarios, hubs, perturbed).chosen
    allocated = (chosen[:, :, None] >> np.arange(count) & 1).astype(bool)  # [draw, origin, hub]

    collect, transfer, distribute = leg_costs(blocks, blocks.data_row[pairs.scenario], pairs.hubs)
    pi = perturbed.capacity[:, None]
    ways_on = (transfer + pi * ~np.eye(count, dtype=bool))[:, None] + distribute[
        :, None
    ]  # [draw, destination, first, last]
    last = ways_on.argmin(axis=3)
    onward, access = (
        np.take_along_axis(ways_on, last[..., None], 3)[..., 0],
        np.where(allocated, collect + pi, ABSENT),
    )
    # An origin is allocated to few hubs, so only those are compared.
    options, draws = np.argsort(~allocated, axis=2, kind="stable"), np.arange(DRAWS)[:, None]
    least, first = (
        np.full((DRAWS, blocks.size, blocks.size), ABSENT),
        np.zeros((DRAWS, blocks.size, blocks.size), np.int8),
    )
    for place in range(allocated.sum(axis=2).max()):
        hub = options[:, :, place]
        unit = np.take_along_axis(access, hub[..., None], 2) + onward[draws, :, hub]
        np.copyto(first, hub[..., None], casting="unsafe", where=unit < least)
        np.minimum(least, unit, out=least)
    by_hubs, allowed = (
        whole_cost(pairs.demand, least[:, origin, destination]) < pairs.nonstop,
        pairs.allowed.copy(),
    )
    draw, pair = np.nonzero(by_hubs)
    entry = first[draw, origin[pair], destination[pair]]
    allowed[pair, entry, last[draw, destination[pair], entry]] = True
    # An origin whose allocation is in doubt may need to fall back on non-stop service.
    in_doubt = (chosen != chosen[0]).any(axis=0) | (
        allocated.any(axis=0).sum(axis=0).max() > blocks.origins_limit[pairs.scenario]
    )
    return replace(
        pairs,
        allowed=allowed,
        nonstop=np.where(~by_hubs.all(axis=0) | in_doubt[origin], pairs.nonstop, ABSENT),
    )
