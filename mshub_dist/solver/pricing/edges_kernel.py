"""Raises a block's bound by the edges that are not forced, at given multipliers. It is a dual ascent.

Each pair bids a price for being served. Whatever that exceeds a route's cost goes towards the route's edge,
and no edge may get more than its set-up. Then the bids add up to a lower bound. The edge between the hubs at
places k < l has the number k x width + l. The letters are those of `origins_kernel.py`.
"""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.kernel_data import ABSENT, UNREACHABLE, PricingData
from mshub_dist.solver.pricing.ascent import ASCENT
from mshub_dist.solver.pricing.origins_kernel import Workspace, list_options, prepare_hubs, workspace
from mshub_dist.solver.pricing.subsets_kernel import ascend_duals, cost_through
from mshub_dist.solver.simd import DOUBLES, load, store

NO_EDGE = 0  # nothing is unpaid of it, so no bid passes a route that has it


class Shortlist(NamedTuple):
    """One pair's cheapest routes, in rising order. One with NO_EDGE ends it."""

    cost: Floats  # [rank]
    edge: Ints  # [rank]


@kernel
def bound_with_edges(data: PricingData, s: int, row: Ints, point: Floats) -> tuple[float, Floats]:
    """A value in place of `route_row`'s, and what is left unpaid of each set-up, by [lower, higher hub]."""
    width = len(row)
    size = data.demand.shape[1]
    space = workspace(data, width)
    hubs = row[: prepare_hubs(data, s, row, point, space)]
    unpaid = np.zeros((width, width))
    for k in range(len(hubs)):
        for l in range(k + 1, len(hubs)):
            unpaid[k, l] = data.optional_edges[s, hubs[k], hubs[l]]

    costs = np.full((size * size, ASCENT.routes_a_pair), ABSENT)  # [pair, rank]
    edges = np.full((size * size, ASCENT.routes_a_pair), NO_EDGE)  # [pair, rank]
    _list_all_routes(data, s, hubs, point[width:], space, unpaid, costs, edges)
    bids = costs[:, 0].copy()
    _raise_bids(bids, costs, edges, unpaid.reshape(width * width))
    return bids.sum(), unpaid


@inlined
def _list_all_routes(
    data: PricingData,
    s: int,
    hubs: Ints,
    rho: Floats,
    space: Workspace,
    unpaid: Floats,
    costs: Floats,
    edges: Ints,
) -> None:
    """Fill each pair's shortlist, after its origin's own dual ascent has shared out the allocations."""
    options = space.options
    size = data.demand.shape[1]
    for i in range(size):
        count = list_options(data, s, i, hubs, rho, space)
        for o in range(count):
            for j in range(0, len(options.outside), DOUBLES):
                store(options.cost, (o, j), cost_through(options, o, load(data.demand, (s, i, j)), j))
        ascend_duals(options, count)
        for j in range(size):
            shortlist = Shortlist(costs[i * size + j], edges[i * size + j])
            free_cost = options.outside[j]
            if data.demand[s, i, j] > 0:
                free_cost = _list_routes(data, s, i, j, hubs, count, space, unpaid, shortlist)
            if free_cost <= shortlist.cost[-1]:
                _insert(shortlist, free_cost, NO_EDGE)
            shortlist.edge[-1] = NO_EDGE  # the routes that found no room cost at least this much


@inlined
def _list_routes(
    data: PricingData,
    s: int,
    i: int,
    j: int,
    hubs: Ints,
    count: int,
    space: Workspace,
    unpaid: Floats,
    shortlist: Shortlist,
) -> float:
    """List the pair's routes whose edge has a set-up. Gives the least cost of any other way."""
    options = space.options
    free_cost = options.outside[j]
    for o in range(count):
        if options.cost[o, j] >= min(free_cost, UNREACHABLE):
            continue
        k = options.hub[o]
        for_allocation = max(options.bid[j] - options.cost[o, j], 0.0)
        for l in range(len(hubs)):
            unit = options.access[o] + space.transfer[k, l] + space.distribute[l, j]
            cost = for_allocation + data.demand[s, i, j] * unit
            if unit > UNREACHABLE or cost >= min(free_cost, shortlist.cost[-1]):
                continue
            if data.time_limit.size:
                to_last = data.collect_time[i, hubs[k]] + data.transfer_time[hubs[k], hubs[l]]
                if to_last + data.distribute_time[hubs[l], j] > data.time_limit[s, i, j]:
                    continue
            lower, higher = min(k, l), max(k, l)
            if unpaid[lower, higher] > 0:
                _insert(shortlist, cost, lower * len(unpaid) + higher)
            else:
                free_cost = cost
    return free_cost


@inlined
def _insert(shortlist: Shortlist, cost: float, edge: int) -> None:
    """At its rank. The dearest route drops out."""
    rank = len(shortlist.cost) - 1
    while rank > 0 and cost < shortlist.cost[rank - 1]:
        shortlist.cost[rank] = shortlist.cost[rank - 1]
        shortlist.edge[rank] = shortlist.edge[rank - 1]
        rank -= 1
    shortlist.cost[rank] = cost
    shortlist.edge[rank] = edge


@inlined
def _raise_bids(bids: Floats, costs: Floats, edges: Ints, unpaid: Floats) -> None:
    """Each by one route a round, so that no pair takes up an edge alone. `unpaid` is by edge number."""
    for _ in range(ASCENT.edge_rounds):
        for pair in range(len(bids)):
            room = np.inf
            reached = 0  # routes that cost no more than the bid
            while room > 0 and costs[pair, reached] <= bids[pair]:
                room = min(room, unpaid[edges[pair, reached]])
                reached += 1
            if room <= 0:
                continue
            rise = min(room, costs[pair, reached] - bids[pair])
            for rank in range(reached):
                if _is_first_with_its_edge(edges[pair], rank):
                    unpaid[edges[pair, rank]] -= rise
            bids[pair] = costs[pair, reached] if rise < room else bids[pair] + rise


@inlined
def _is_first_with_its_edge(edges: Ints, rank: int) -> bool:
    """Two routes may take one edge in opposite directions, and then one payment covers both."""
    is_first = True
    for earlier in range(rank):
        is_first &= edges[earlier] != edges[rank]
    return is_first
