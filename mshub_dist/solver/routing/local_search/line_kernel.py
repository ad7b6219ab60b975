"""The line search of one pivot: the prices move in a direction for as long as the dual value rises.

At a *breakpoint* a pair's cheapest way changes, and with it its key and the dual's slope. Few pairs are near
a tie, so the search looks only at those within its *reach*, which it widens as it goes.
"""

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.solver.compiling import inlined
from mshub_dist.solver.routing.local_search.data import (
    SLACK,
    Scratch,
    SearchData,
    SearchState,
)
from mshub_dist.solver.routing.local_search.keys_kernel import (
    apply_prices,
    first_hubs,
    key_cost,
    outside_cost,
    outside_way,
    route_cost,
    set_key,
)
from mshub_dist.solver.simd import DOUBLES, bits, load, lowest_bit

ZERO = 1e-9  # the basis has small whole entries, so a rate below this is what rounding leaves of 0
FAR = 1e200  # a step that is never taken
REACH_GROWTH = 4.0


@inlined
def search_line(
    data: SearchData, state: SearchState, scratch: Scratch, leaving: int, slope: float, cutoff: float
) -> float:
    """Move the prices to the best point of the line, and fill the leaving column. Gives the dual's rise."""
    longest, free_hub = _longest_step(state, scratch.direction)
    for p in range(len(scratch.seen)):
        scratch.seen[p] = False
    count = 0  # breakpoints in the heap
    step = 0.0
    rise = 0.0
    reach = -1.0
    while reach < longest:
        reach = min(max(reach * REACH_GROWTH, data.first_reach), longest)
        count = _list_breakpoints(data, state, scratch, reach, count)
        while count and scratch.heap_step[0] < reach:
            p = scratch.heap_pair[0]
            way = scratch.next_way[p]
            rise += slope * max(scratch.heap_step[0] - step, 0.0)
            step = max(scratch.heap_step[0], step)
            slope -= data.demand[p] * (scratch.rate[state.key[p]] - scratch.rate[way])
            if slope <= data.flow_tolerance / 8 or rise >= cutoff or _is_in_basis(state, p):
                _enter(data, state, scratch, leaving, p, way, state.key[p], step)
                return rise
            set_key(data, state, p, way)
            _replace_top(scratch, count, _next_breakpoint(data, state, scratch, p), p)
            state.safe_until[p] = -np.inf
        if rise + slope * (reach - step) >= cutoff:
            return np.inf
    if free_hub < 0:
        return np.inf
    own_way = free_hub * (len(data.capacity) + 1) + free_hub
    _enter(data, state, scratch, leaving, SLACK, own_way, outside_way(data), longest)
    return rise + slope * (longest - step)


@inlined
def _longest_step(state: SearchState, direction: Floats) -> tuple[float, int]:
    """At which a price falls to 0, and the hub of that price, or -1."""
    longest = FAR
    hub = -1
    for k in range(len(direction)):
        if direction[k] < -ZERO and state.prices[k] < -direction[k] * longest:
            longest = state.prices[k] / -direction[k]
            hub = k
    return longest, hub


@inlined
def _is_in_basis(state: SearchState, p: int) -> bool:
    found = False
    for c in range(len(state.column_pair)):
        found |= state.column_pair[c] == p
    return found


@inlined
def _enter(
    data: SearchData, state: SearchState, scratch: Scratch, c: int, p: int, way: int, key: int, step: float
) -> None:
    """End a pivot: column c moves flow of p from `key` to `way`, and the prices take the step."""
    state.column_pair[c] = p
    state.column_to[c] = way
    state.column_from[c] = key
    for k in range(len(data.capacity)):
        state.prices[k] = max(state.prices[k] + step * scratch.direction[k], 0.0)
    if p == SLACK:
        state.prices[way // (len(data.capacity) + 1)] = 0.0
    state.travelled[0] += step
    apply_prices(data, state)


@inlined
def _list_breakpoints(
    data: SearchData, state: SearchState, scratch: Scratch, reach: float, count: int
) -> int:
    """Add to the heap the pairs whose key may change within `reach`. Gives its new size."""
    horizon = state.travelled[0] + reach
    for start in range(0, len(state.safe_until), DOUBLES):
        in_doubt = bits(load(state.safe_until, (start,)) <= horizon)
        while in_doubt:
            p = start + lowest_bit(in_doubt)
            in_doubt &= in_doubt - 1
            if not scratch.seen[p]:
                scratch.seen[p] = True
                step = _next_breakpoint(data, state, scratch, p)
                if step < FAR:
                    _push(scratch, count, step, p)
                    count += 1
    return count


@inlined
def _next_breakpoint(data: SearchData, state: SearchState, scratch: Scratch, p: int) -> float:
    """The step at which another way gets as cheap as the key. Fills `next_way`, and renews `safe_until`."""
    key = state.key[p]
    own_cost = key_cost(data, state, p)
    own_rate = scratch.rate[key]
    best = outside_way(data)
    margin = np.inf if key == best else outside_cost(data, state, p) - own_cost
    step = margin / own_rate if own_rate > ZERO else FAR
    firsts = first_hubs(data, state, p)
    while firsts:
        k = lowest_bit(firsts)
        firsts &= firsts - 1
        lasts = data.last_hubs[p, k] & state.linked[k]
        while lasts:
            l = lowest_bit(lasts)
            lasts &= lasts - 1
            way = k * (len(data.capacity) + 1) + l
            dearer = route_cost(data, state, p, k, l) - own_cost
            closing = own_rate - scratch.rate[np.uint64(way)]
            meets = dearer / closing if closing > ZERO else FAR
            margin = min(margin, np.inf if way == key else dearer)
            best = way if meets < step else best
            step = min(meets, step)
    scratch.next_way[p] = best
    state.safe_until[p] = state.travelled[0] + margin
    return step


@inlined
def _push(scratch: Scratch, count: int, step: float, p: int) -> None:
    place = count
    while place > 0 and step < scratch.heap_step[(place - 1) >> 1]:
        parent = (place - 1) >> 1
        scratch.heap_step[place] = scratch.heap_step[parent]
        scratch.heap_pair[place] = scratch.heap_pair[parent]
        place = parent
    scratch.heap_step[place] = step
    scratch.heap_pair[place] = p


@inlined
def _replace_top(scratch: Scratch, count: int, step: float, p: int) -> None:
    place = 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count:
            child += scratch.heap_step[child + 1] < scratch.heap_step[child]
        if step <= scratch.heap_step[child]:
            break
        scratch.heap_step[place] = scratch.heap_step[child]
        scratch.heap_pair[place] = scratch.heap_pair[child]
        place = child
    scratch.heap_step[place] = step
    scratch.heap_pair[place] = p
