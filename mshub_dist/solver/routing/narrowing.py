"""Shrinks a large block to the routes that its multipliers favour. Good for routings; it proves nothing."""

from dataclasses import replace

import numpy as np

from mshub_dist.solver.blocks import ABSENT, Blocks
from mshub_dist.solver.pricing.origins import Multipliers
from mshub_dist.solver.routing.paths import Choices

DRAWS = 16
LEAST_SHARE = 0.1  # of a module's transport cost; perturbations take multipliers as this high
WIDE = 0.1  # from this spread on, half the draws may use every edge


def narrow(blocks: Blocks, pairs: Choices, multipliers: Multipliers, spread: float) -> Choices:
    """Allow what some pair would choose under the multipliers, perturbed by up to the share `spread`."""
    from mshub_dist.solver.pricing.edges_kernel import bound_with_edges
    from mshub_dist.solver.pricing.origins_kernel import route_rows

    perturbation = np.random.default_rng(0).uniform(-spread, spread, (2, DRAWS, len(pairs.hubs)))
    perturbation[:, 0] = 0
    (pi, rho), (on_pi, on_rho) = multipliers, perturbation
    # A hub that is barely overloaded may have no multiplier yet, and some flow must be able to avoid it.
    usual = max(
        pi.mean(), LEAST_SHARE * blocks.least_transport[pairs.scenario] / max(blocks.flow[pairs.scenario], 1)
    )
    points = np.maximum(np.hstack([pi + on_pi * (pi + usual), rho + on_rho * (rho + rho.mean())]), 0)
    s, none = int(blocks.data_row[pairs.scenario]), np.zeros((len(pairs.hubs),) * 2)
    barred = [none, none]
    if blocks.optional_edges.size:  # without the edges that the pairs would not pay for
        unpaid = bound_with_edges(blocks.links, s, pairs.hubs, points[0])[1]
        barred = (
            [ABSENT * (unpaid + unpaid.T > 0)] * 2
            if spread < WIDE
            else [ABSENT * (unpaid + unpaid.T > 0), none]
        )
    halves = [route_rows(blocks.links, s, pairs.hubs, *each) for each in zip(np.split(points, 2), barred)]
    chosen, routes = (np.concatenate([half[part] for half in halves]) for part in (2, 3))
    first, last = routes[:, :, pairs.origin, pairs.destination].swapaxes(0, 1)  # [draw, pair]
    allowed, by_hubs = pairs.allowed.copy(), first >= 0
    allowed[np.nonzero(by_hubs)[1], first[by_hubs], last[by_hubs]] = True

    # An origin whose allocation is in doubt may have to do without hubs.
    origins = (np.bitwise_or.reduce(chosen)[:, None] >> np.arange(len(pairs.hubs)) & 1).sum(axis=0)
    in_doubt = (chosen != chosen[0]).any(axis=0) | (origins.max() > blocks.origins_limit[pairs.scenario])
    kept = ~by_hubs.all(axis=0) | in_doubt[pairs.origin]
    nonstop, unmet = (np.where(kept, each, ABSENT) for each in (pairs.nonstop, pairs.unmet))
    return replace(pairs, allowed=allowed, nonstop=nonstop, unmet=unmet)
