"""Shrinks a large block to the routes that its multipliers favour. Good for routings; it proves nothing."""

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.blocks import Blocks
from mshub_dist.solver.kernel_data import ABSENT
from mshub_dist.solver.offers import BlockOffers, Ways
from mshub_dist.solver.pricing.origins import BlockMultipliers, origins_by_hub
from mshub_dist.solver.routing.tuning import NARROWING
from mshub_dist.solver.stacks import Stack


def narrow(
    blocks: Blocks, scenario: int, offers: BlockOffers, multipliers: BlockMultipliers, spread: float
) -> Ways:
    """The ways that some pair would choose under the multipliers, perturbed by up to the share `spread`."""
    from mshub_dist.solver.pricing.origins_kernel import route_at_points

    stack, data_row = blocks.stack_of(scenario)
    points = _perturbed(blocks, scenario, multipliers, spread)
    edge_charges = np.zeros((len(points), len(offers.hubs), len(offers.hubs)))
    if stack.optional_edges.size:
        draws = len(points) if spread < NARROWING.wide_spread else len(points) // 2
        edge_charges[:draws] = _bar_unpaid_edges(stack, data_row, offers.hubs, points[0])
    routed = route_at_points(stack.pricing_data, data_row, offers.hubs, points, edge_charges)

    first = routed.first[:, offers.origin, offers.destination]  # [draw, pair]
    last = routed.last[:, offers.origin, offers.destination]
    by_hubs = first >= 0
    _, pair = np.nonzero(by_hubs)
    routes = np.zeros(offers.route_shape, dtype=bool)
    routes[pair, first[by_hubs], last[by_hubs]] = True

    # An origin whose allocation is in doubt may have to do without hubs.
    ever_chosen = np.bitwise_or.reduce(routed.chosen)
    limit_binds = origins_by_hub(ever_chosen, len(offers.hubs)).max() > blocks.origins_limit[scenario]
    in_doubt = (routed.chosen != routed.chosen[0]).any(axis=0) | limit_binds  # [origin]
    return offers.ways_among(routes, without_hubs=~by_hubs.all(axis=0) | in_doubt[offers.origin])


def _perturbed(blocks: Blocks, scenario: int, multipliers: BlockMultipliers, spread: float) -> Floats:
    """By [draw, pi then rho]. The first draw is the multipliers as they are."""
    pi, rho = multipliers
    shares = np.random.default_rng(0).uniform(-spread, spread, (2, NARROWING.draws, len(pi)))
    shares[:, 0] = 0
    on_pi, on_rho = shares
    # A hub that is barely overloaded may have no multiplier yet, and some flow must be able to avoid it.
    least = NARROWING.least_multiplier * blocks.least_transport[scenario] / max(blocks.flow[scenario], 1)
    usual = max(pi.mean(), least)
    return np.maximum(np.hstack([pi + on_pi * (pi + usual), rho + on_rho * (rho + rho.mean())]), 0)


def _bar_unpaid_edges(stack: Stack, data_row: int, hubs: Ints, point: Floats) -> Floats:
    """By [hub, hub]: ABSENT for the edges whose set-ups the pairs would not pay in full, and else 0."""
    from mshub_dist.solver.pricing.edges_kernel import bound_with_edges

    _, unpaid = bound_with_edges(stack.pricing_data, data_row, hubs, point)
    return np.where(unpaid + unpaid.T > 0, ABSENT, 0.0)
