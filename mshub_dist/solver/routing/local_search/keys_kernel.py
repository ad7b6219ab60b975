"""What a pair's ways cost at the hubs' prices, the choice of its key way, and copies of that state.

Here and in the other kernels of this folder, i is an origin, j a destination, p a pair, k and l a route's
first and last hub, and c a column of the basis.
"""

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.routing.local_search.data import (
    GONE,
    NOISE_OFFSETS,
    REFUSED,
    TAKEN,
    SearchData,
    SearchState,
)
from mshub_dist.solver.simd import lowest_bit


@inlined
def outside_way(data: SearchData) -> int:
    return (len(data.capacity) + 1) ** 2 - 1


@inlined
def outside_cost(data: SearchData, state: SearchState, p: int) -> float:
    return data.unmet[p] if state.decision[p] == REFUSED else data.nonstop[p]


@inlined
def route_cost(data: SearchData, state: SearchState, p: int, k: int, l: int) -> float:
    """At the prices."""
    way = np.uint64(k * (len(data.capacity) + 1) + l)  # unsigned indices need no check for a sign
    access = data.collect[np.uint64(data.origin[p]), np.uint64(k)]
    onward = data.distribute[np.uint64(data.destination[p]), np.uint64(l)]
    return access + state.between[way] + onward + data.noise[np.uint64(p) % np.uint64(NOISE_OFFSETS) + way]


@inlined
def least_route_cost(data: SearchData, state: SearchState, p: int, k: int, lasts: int) -> float:
    """From the first hub k, over this set of last hubs."""
    least = np.inf
    while lasts:
        least = min(least, route_cost(data, state, p, k, lowest_bit(lasts)))
        lasts &= lasts - 1
    return least


@inlined
def key_cost(data: SearchData, state: SearchState, p: int) -> float:
    if state.key[p] == outside_way(data):
        return outside_cost(data, state, p)
    k, l = divmod(state.key[p], len(data.capacity) + 1)
    return route_cost(data, state, p, k, l)


@inlined
def first_hubs(data: SearchData, state: SearchState, p: int) -> int:
    return 0 if state.decision[p] == TAKEN else state.allocated[data.origin[p]]


@inlined
def add_way(by_hub: Floats, hubs: int, way: int, flow: float) -> None:
    k, l = divmod(way, hubs + 1)
    if k < hubs:
        by_hub[k] += flow
    if l != k:
        by_hub[l] += flow


@inlined
def set_key(data: SearchData, state: SearchState, p: int, way: int) -> None:
    add_way(state.load, len(data.capacity), state.key[p], -data.demand[p])
    add_way(state.load, len(data.capacity), way, data.demand[p])
    state.key[p] = way


@inlined
def choose_key(data: SearchData, state: SearchState, p: int) -> float:
    """Give the pair its cheapest way, and take it out of the basis. Gives the cost of that way."""
    best = outside_way(data)
    least = outside_cost(data, state, p)
    second = np.inf
    firsts = first_hubs(data, state, p)
    while firsts:
        k = lowest_bit(firsts)
        firsts &= firsts - 1
        lasts = data.last_hubs[p, k] & state.linked[k]
        while lasts:
            l = lowest_bit(lasts)
            lasts &= lasts - 1
            cost = route_cost(data, state, p, k, l)
            second = min(second, max(cost, least))
            best = k * (len(data.capacity) + 1) + l if cost < least else best
            least = min(cost, least)
    if best != state.key[p]:
        set_key(data, state, p, best)
    state.safe_until[p] = state.travelled[0] + (second - least)
    for c in range(len(data.capacity)):
        if state.column_pair[c] == p:
            state.column_pair[c] = GONE
    return least


@kernel
def choose_keys(data: SearchData, state: SearchState, i: int) -> float:
    """For all pairs of the origin. Gives the rise in their cost at the prices."""
    rise = 0.0
    for p in range(data.first_pair[i], data.first_pair[i + 1]):
        before = key_cost(data, state, p)
        rise += data.demand[p] * (choose_key(data, state, p) - before)
    return rise


@inlined
def apply_prices(data: SearchData, state: SearchState) -> None:
    hubs = len(data.capacity)
    for k in range(hubs):
        for l in range(hubs):
            state.between[k * (hubs + 1) + l] = data.transfer[k, l] + state.prices[k] + state.prices[l]
        state.between[k * (hubs + 1) + k] = state.prices[k]


@kernel
def copy_state(source: SearchState, target: SearchState) -> None:
    _copy(source.allocated, target.allocated)
    _copy(source.linked, target.linked)
    _copy(source.decision, target.decision)
    _copy(source.key, target.key)
    _copy(source.safe_until, target.safe_until)
    _copy(source.travelled, target.travelled)
    _copy(source.prices, target.prices)
    _copy(source.between, target.between)
    _copy(source.load, target.load)
    _copy(source.column_pair, target.column_pair)
    _copy(source.column_to, target.column_to)
    _copy(source.column_from, target.column_from)
    _copy(source.column_flow, target.column_flow)


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for place in range(len(source)):
        target[place] = source[place]
