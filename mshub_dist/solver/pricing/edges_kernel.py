"""Raises a block's bound by the edges that are not forced, at given multipliers. It is a dual ascent.

Each pair offers a price for being served. Whatever that exceeds a route's cost goes towards the route's edge,
and no edge may be offered more than its set-up. Then the offers add up to a lower bound.
"""

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.blocks import ABSENT, UNREACHABLE, Links
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.pricing.origins_kernel import count_hubs, list_options, workspace
from mshub_dist.solver.pricing.subsets_kernel import ascend_duals

ROUTES_A_PAIR = 12  # a pair's offer stops at the cost of its next route
ROUNDS = 12


@inlined
def _insert(costs: Floats, edges: Ints, cost: float, edge: int) -> None:
    """Keep the cheapest routes in rising order."""
    place = len(costs) - 1
    while place and cost < costs[place - 1]:
        costs[place], edges[place] = costs[place - 1], edges[place - 1]
        place -= 1
    costs[place], edges[place] = cost, edge


@inlined
def _is_first(edges: Ints, place: int) -> bool:
    """Two routes may take one edge in opposite directions, and then one payment covers both."""
    first = True
    for earlier in range(place):
        first &= edges[earlier] != edges[place]
    return first


@kernel
def bound_with_edges(links: Links, s: int, row: Ints, point: Floats) -> tuple[float, Floats]:
    """A value in place of `route_row`'s, and what is left unpaid of each set-up, by [lower, higher hub]."""
    demand, transfer, (travel, arrival, limit) = links.demand[s], links.transfer[s], links.times
    space, size, value = workspace(links, len(row)), len(demand), 0.0
    hubs, (hub, access, charge), (cost, level, search) = (
        row[: count_hubs(links, s, row, point, space)],
        space.options,
        space.tables,
    )
    unpaid = np.zeros(len(row) ** 2)  # 0 for a route through one hub, or for none
    for k in range(len(hubs)):
        for l in range(k + 1, len(hubs)):
            unpaid[k * len(row) + l] = links.optional_edges[s, hubs[k], hubs[l]]
    costs, edges = (
        np.full((size * size, ROUTES_A_PAIR), ABSENT),
        np.zeros((size * size, ROUTES_A_PAIR), np.int64),
    )
    for i in range(size):
        count = list_options(links, s, i, hubs, point[len(row) :], space)
        for o in range(count):
            for j in range(cost.shape[1]):
                unit = access[o] + space.onward[hub[o], j]
                cost[o, j] = ABSENT if unit > UNREACHABLE and demand[i, j] > 0 else demand[i, j] * unit
        offers = level[1]  # these pay for the allocations
        ascend_duals(cost[:count], charge, level[0], search[1], offers)
        for j in range(size):
            own, its_edges, ceiling = costs[i * size + j], edges[i * size + j], level[0, j]
            for o in range(count if demand[i, j] > 0 else 0):
                k, entry = hub[o], max(offers[j] - cost[o, j], 0.0)
                for l in range(len(hubs) if cost[o, j] < min(ceiling, UNREACHABLE) else 0):
                    unit = (
                        access[o]
                        + (transfer[hubs[k], hubs[l]] + space.pi[l]) * (k != l)
                        + space.leaving[l, j]
                    )
                    route, edge = entry + demand[i, j] * unit, min(k, l) * len(row) + max(k, l)
                    if unit > UNREACHABLE or route >= min(ceiling, own[-1]):
                        continue
                    if limit.size:
                        taken = arrival[i, hubs[k]] + (arrival[hubs[k], hubs[l]] if k != l else 0.0)
                        if taken + travel[hubs[l], j] > limit[s, i, j]:
                            continue
                    if unpaid[edge] > 0:
                        _insert(own, its_edges, route, edge)
                    else:
                        ceiling = route
            if ceiling <= own[-1]:
                _insert(own, its_edges, ceiling, 0)
            its_edges[-1] = 0

    offer = costs[:, 0].copy()
    for _ in range(ROUNDS):  # by one route at a time, so that no pair takes up an edge alone
        for pair in range(len(offer)):
            room, reached = np.inf, 0
            while room > 0 and costs[pair, reached] <= offer[pair]:
                room, reached = min(room, unpaid[edges[pair, reached]]), reached + 1
            if room > 0:
                rise = min(room, costs[pair, reached] - offer[pair])
                for place in range(reached):
                    unpaid[edges[pair, place]] -= rise * _is_first(edges[pair], place)
                offer[pair] = costs[pair, reached] if rise < room else offer[pair] + rise
    for pair in range(len(offer)):
        value += offer[pair]
    return value, unpaid.reshape(len(row), len(row))
