"""Routes a large block by local search on its set-ups. That proves nothing, and may find nothing.

The search starts from the allocations that are best at given capacity multipliers. `setups_kernel.py` moves
them, and `flows_kernel.py` keeps the flows optimal. Importing this module loads numba.
"""

import math
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.plan import NONSTOP, UNMET, Routes
from mshub_dist.solver.blocks import OVERLOAD
from mshub_dist.solver.kernel_data import UNREACHABLE
from mshub_dist.solver.offers import BlockOffers, Ways
from mshub_dist.solver.routing.local_search import flows_kernel, setups_kernel
from mshub_dist.solver.routing.local_search.data import (
    NOISE_OFFSETS,
    REFUSED,
    SearchData,
    SearchState,
    new_scratch,
    new_state,
)
from mshub_dist.solver.routing.paths import NEGLIGIBLE
from mshub_dist.solver.routing.tuning import LOCAL_SEARCH


class Routing(NamedTuple):
    routes: Routes
    cost: float
    loads: Floats  # [hub], in its own modules


def search_routing(
    offers: BlockOffers, modules: tuple[int, ...], origins_limit: int, multipliers: Floats
) -> Routing | None:
    """None if the search ends with a rule broken, or the block's numbers are too far apart for it.

    `multipliers` are for a module of each hub. Any will do, but the search is quickest from the best ones. It
    does not steer by the origins limit.
    """
    outside = np.minimum(offers.nonstop, offers.unmet)
    by_hubs = offers.demand * offers.leg_costs.least()[offers.origin, offers.destination]
    least_cost = float(np.minimum(by_hubs, outside).sum())
    unit_cost = least_cost / float(offers.demand.sum())
    if not 1 / UNREACHABLE < unit_cost < UNREACHABLE:
        return None

    data = _search_data(offers, modules, least_cost, unit_cost)
    penalty = LOCAL_SEARCH.penalty * unit_cost
    state = _search(data, np.minimum(multipliers / offers.module_size, penalty), least_cost)
    if state is None:
        return None
    ways, shares = _used_ways(data, state)
    routes = ways.take(ways.first >= 0)
    loads = offers.loads_of(routes, shares[ways.first >= 0])
    is_allocated = np.zeros(data.collect.shape, dtype=bool)
    is_allocated[offers.origin[routes.pair], routes.first] = True

    fits = (loads <= np.array(modules) * (1 + OVERLOAD)).all()
    keeps_limit = is_allocated.sum(axis=0).max() <= origins_limit
    pays_penalty = (data.unmet[ways.pair[ways.first == UNMET]] >= penalty).any()
    if pays_penalty or not (fits and keeps_limit):
        return None
    found = offers.routes_of(ways, shares)
    return Routing(found, offers.rules.cost_of(found), loads)


def _search_data(
    offers: BlockOffers, modules: tuple[int, ...], least_cost: float, unit_cost: float
) -> SearchData:
    hubs = offers.hubs
    legs = offers.leg_costs
    unmet = np.minimum(offers.unmet / offers.demand, LOCAL_SEARCH.penalty * unit_cost)
    noise = np.random.default_rng(0).random(NOISE_OFFSETS + (len(hubs) + 1) ** 2)
    data = SearchData(
        first_pair=np.searchsorted(offers.origin, np.arange(len(legs.collect) + 1)),
        origin=np.ascontiguousarray(offers.origin),
        destination=np.ascontiguousarray(offers.destination),
        demand=offers.demand,
        nonstop=np.minimum(offers.nonstop / offers.demand, unmet),
        unmet=unmet,
        last_hubs=np.empty((len(offers.demand), len(hubs)), np.int64),
        collect=np.ascontiguousarray(legs.collect, float),
        transfer=np.ascontiguousarray(legs.transfer, float),
        distribute=np.ascontiguousarray(legs.distribute.T, float),
        noise=noise * (LOCAL_SEARCH.noise * unit_cost),
        allocation_setup=np.ascontiguousarray(offers.scenario.allocation_setup[:, hubs], float),
        edge_setup=np.ascontiguousarray(offers.scenario.edge_setup[np.ix_(hubs, hubs)], float),
        capacity=np.array(modules) * offers.module_size,
        flow_tolerance=LOCAL_SEARCH.flow_tolerance * float(offers.demand.sum()),
        first_reach=LOCAL_SEARCH.first_reach * unit_cost,
        least_gain=LOCAL_SEARCH.least_gain * least_cost,
        most_pivots=LOCAL_SEARCH.pivots_a_hub * len(hubs),
        most_failures=LOCAL_SEARCH.most_failures,
    )
    pairs = offers.origin[:, None, None], offers.destination[:, None, None]
    allowed = offers.rules.allows(*pairs, hubs[:, None], hubs)
    setups_kernel.list_last_hubs(data, np.ascontiguousarray(allowed[:0] if allowed.all() else allowed))
    return data


def _search(data: SearchData, prices: Floats, least_cost: float) -> SearchState | None:
    """None if the simplex method does not finish."""
    state = new_state(data, prices)
    saved = new_state(data, prices)
    scratch = new_scratch(data)
    setups_kernel.allocate_at_prices(data, state, scratch)
    flows_kernel.restart(data, state)
    if flows_kernel.solve_flows(data, state, scratch, math.inf) == math.inf:
        return None
    for _ in range(LOCAL_SEARCH.most_sweeps):
        gain = setups_kernel.improve_edges(data, state, saved, scratch)
        gain += setups_kernel.improve_allocations(data, state, saved, scratch)
        if gain < LOCAL_SEARCH.least_sweep_gain * least_cost:
            break
    if (data.nonstop < data.unmet).any():  # otherwise its kernel need not be compiled
        for _ in range(LOCAL_SEARCH.most_decisions):
            if not setups_kernel.decide_nonstop(data, state, saved, scratch):
                break
    return state


def _used_ways(data: SearchData, state: SearchState) -> tuple[Ways, Floats]:
    """The ways that carry flow, with their shares. Their costs are left at 0."""
    columns = np.flatnonzero(state.column_pair >= 0)
    split = state.column_pair[columns]
    moved = np.maximum(state.column_flow[columns], 0) / data.demand[split]
    pairs = len(data.demand)
    pair = np.append(np.arange(pairs), split)
    shares: Floats = np.append(1 - np.bincount(split, moved, pairs), moved)
    shares[shares < NEGLIGIBLE] = 0
    first, last = _hubs_of(data, state, pair, np.append(state.key, state.column_to[columns]))

    # Non-stop service is all or nothing. Giving it the rest of a pair's demand only frees capacity.
    goes_nonstop = np.zeros(pairs, dtype=bool)
    goes_nonstop[pair[(first == NONSTOP) & (shares > 0)]] = True
    shares[goes_nonstop[pair] & (first != NONSTOP)] = 0
    shares /= np.bincount(pair, shares)[pair]
    used = np.flatnonzero(shares)
    return Ways(pair, first, last, np.zeros(len(pair))).take(used), shares[used]


def _hubs_of(data: SearchData, state: SearchState, pair: Ints, way: Ints) -> tuple[Ints, Ints]:
    """The places of the first and last hubs of these numbered ways, or UNMET or NONSTOP."""
    no_hub = len(data.capacity)
    first, last = np.divmod(way, no_hub + 1)
    outside = np.flatnonzero(first == no_hub)
    has_nonstop = (data.nonstop < data.unmet) & (state.decision != REFUSED)
    first[outside] = np.where(has_nonstop[pair[outside]], NONSTOP, UNMET)
    last[outside] = first[outside]
    return first, last
