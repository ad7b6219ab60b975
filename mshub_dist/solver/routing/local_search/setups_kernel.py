"""Chooses a block's allocations, edges and non-stop services by local search.

At the hubs' prices, a move's gain is a sum over the pairs that it touches. That can only overstate the true
gain, since the prices would answer the move. So only moves that gain at the prices are tried, and the dual
simplex method stops as soon as it has used that gain up.
"""

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.routing.local_search.data import (
    REFUSED,
    TAKEN,
    UNDECIDED,
    Scratch,
    SearchData,
    SearchState,
)
from mshub_dist.solver.routing.local_search.flows_kernel import solve_flows
from mshub_dist.solver.routing.local_search.keys_kernel import (
    apply_prices,
    choose_key,
    choose_keys,
    copy_state,
    key_cost,
    least_route_cost,
    outside_cost,
    outside_way,
)
from mshub_dist.solver.simd import lowest_bit

MOVES_A_HUB = 4  # for one origin at a time; the limit only keeps rounding errors from making it cycle


@kernel
def list_last_hubs(data: SearchData, allowed: Bools) -> None:
    """Fill `last_hubs`. `allowed` is [pair, first hub, last hub], or empty if every route is."""
    hubs = len(data.capacity)
    shorter = np.zeros(data.distribute.shape, np.int64)  # [destination, first hub]
    for j in range(len(shorter)):
        for k in range(hubs):
            for l in range(hubs):
                is_shorter = data.transfer[k, l] + data.distribute[j, l] < data.distribute[j, k]
                shorter[j, k] |= (is_shorter or (l == k and data.distribute[j, k] < np.inf)) << l
    for p in range(len(data.demand)):
        j = data.destination[p]
        for k in range(hubs):
            lasts = shorter[j, k]
            if allowed.size:
                if not allowed[p, k, k]:  # then it dominates nothing
                    lasts = -1
                offered = 0
                for l in range(hubs):
                    offered |= (
                        allowed[p, k, l] and data.transfer[k, l] + data.distribute[j, l] < np.inf
                    ) << l
                lasts &= offered
            data.last_hubs[p, k] = lasts if data.collect[data.origin[p], k] < data.unmet[p] else 0


@kernel
def allocate_at_prices(data: SearchData, state: SearchState, scratch: Scratch) -> None:
    """Let each origin make the moves that gain at the prices, as if these stayed. `restart` must follow."""
    apply_prices(data, state)
    for i in range(len(state.allocated)):
        _reallocate(data, state, scratch, i)


@inlined
def _reallocate(data: SearchData, state: SearchState, scratch: Scratch, i: int) -> float:
    """Make the origin's moves that gain at the prices, and give their gain. Its keys stay as they are."""
    hubs = len(data.capacity)
    _price_first_hubs(data, state, i, scratch.through)
    total = 0.0
    for _ in range(MOVES_A_HUB * hubs):
        _price_moves(data, state, i, scratch)
        gain, dropped, added = _best_move(scratch.gains)
        if gain <= 0:
            break
        state.allocated[i] = _moved(state.allocated[i], dropped, added, hubs)
        total += gain
    return total


@kernel
def improve_allocations(data: SearchData, state: SearchState, saved: SearchState, scratch: Scratch) -> float:
    """One sweep in which origins add, drop and swap hubs. Gives its gain."""
    hubs = len(data.capacity)
    total = 0.0
    for i in range(len(state.allocated)):
        failures = 0
        is_priced = False
        for _ in range(MOVES_A_HUB * hubs):
            if not is_priced:
                _price_first_hubs(data, state, i, scratch.through)
                _price_moves(data, state, i, scratch)
            gain, dropped, added = _best_move(scratch.gains)
            if gain <= data.least_gain or failures == data.most_failures:
                break
            copy_state(state, saved)
            state.allocated[i] = _moved(state.allocated[i], dropped, added, hubs)
            choose_keys(data, state, i)
            gain = _keep_if_better(data, state, saved, scratch, gain)
            total += gain
            is_priced = gain == 0
            failures += gain == 0
            scratch.gains[dropped, added] = 0.0
    return total


@inlined
def _moved(allocated: int, dropped: int, added: int, hubs: int) -> int:
    return (allocated & ~(1 << dropped) | 1 << added) & ~(1 << hubs)


@inlined
def _price_first_hubs(data: SearchData, state: SearchState, i: int, through: Floats) -> None:
    """Fill `through`. No entry is above that of the way outside the hubs."""
    hubs = len(data.capacity)
    for p in range(data.first_pair[i], data.first_pair[i + 1]):
        row = p - data.first_pair[i]
        outside = outside_cost(data, state, p)
        through[row, hubs] = data.demand[p] * outside
        for k in range(hubs):
            lasts = 0 if state.decision[p] == TAKEN else data.last_hubs[p, k] & state.linked[k]
            through[row, k] = data.demand[p] * min(outside, least_route_cost(data, state, p, k, lasts))


@inlined
def _price_moves(data: SearchData, state: SearchState, i: int, scratch: Scratch) -> None:
    """Fill `gains` by [hub that the origin drops, hub that it adds], from `through`."""
    hubs = len(data.capacity)
    allocated = state.allocated[i]
    through = scratch.through
    gains = scratch.gains
    gains[:] = 0.0
    for row in range(data.first_pair[i + 1] - data.first_pair[i]):
        best, least, second = _two_cheapest(through[row], allocated)
        for k in range(hubs + 1):
            with_hub = min(least, through[row, k])
            gains[hubs, k] += least - with_hub
            gains[best, k] -= min(second, through[row, k]) - with_hub

    for added in range(hubs + 1):
        if added < hubs:
            gains[hubs, added] -= np.inf if allocated >> added & 1 else data.allocation_setup[i, added]
        for dropped in range(hubs):
            refund = data.allocation_setup[i, dropped] if allocated >> dropped & 1 else -np.inf
            gains[dropped, added] += gains[hubs, added] + refund


@inlined
def _two_cheapest(costs: Floats, allocated: int) -> tuple[int, float, float]:
    """The cheapest of the allocated hubs and none, its cost, and the cost without it."""
    best = len(costs) - 1
    least = costs[best]
    second = least
    while allocated:
        k = lowest_bit(allocated)
        allocated &= allocated - 1
        second = min(second, max(costs[k], least))
        best = k if costs[k] < least else best
        least = min(costs[k], least)
    return best, least, second


@inlined
def _best_move(gains: Floats) -> tuple[float, int, int]:
    best = 0.0, 0, 0
    for row in range(len(gains)):
        for column in range(len(gains)):
            if gains[row, column] > best[0]:
                best = gains[row, column], row, column
    return best


@kernel
def improve_edges(data: SearchData, state: SearchState, saved: SearchState, scratch: Scratch) -> float:
    """One sweep in which edges are closed, the most promising first, and opened again. Gives its gain."""
    total = 0.0
    _rank_edges(data, state, scratch.promise)
    while True:
        promise, k, l = _best_move(scratch.promise)
        if promise <= 0:
            return total
        scratch.promise[k, l] = 0.0
        copy_state(state, saved)
        gain = _switch_edge(data, state, scratch, k, l)
        total += _keep_if_better(data, state, saved, scratch, gain)


@inlined
def _rank_edges(data: SearchData, state: SearchState, promise: Floats) -> None:
    """An open edge promises its set-up, less what its pairs would lose even if allocations were free."""
    hubs = len(data.capacity)
    promise[:] = 0.0
    for k in range(hubs):
        for l in range(k + 1, hubs):
            promise[k, l] = data.edge_setup[k, l] if state.linked[k] >> l & 1 else data.least_gain
    for p in range(len(data.demand)):
        first, last = divmod(state.key[p], hubs + 1)
        lower = min(first, last)
        higher = max(first, last)
        if lower != higher and promise[lower, higher] > 0:
            loss = _least_cost_without(data, state, p, lower, higher) - key_cost(data, state, p)
            promise[lower, higher] -= data.demand[p] * max(loss, 0.0)


@inlined
def _least_cost_without(data: SearchData, state: SearchState, p: int, lower: int, higher: int) -> float:
    """Of the pair's ways from any first hub that do not take the edge between these two."""
    least = outside_cost(data, state, p)
    for k in range(len(data.capacity)):
        lasts = data.last_hubs[p, k] & state.linked[k]
        if k in (lower, higher):
            lasts &= ~(1 << (lower + higher - k))
        least = min(least, least_route_cost(data, state, p, k, lasts))
    return least


@inlined
def _switch_edge(data: SearchData, state: SearchState, scratch: Scratch, k: int, l: int) -> float:
    """The origins whose routes change may also change their hubs. Gives the gain at the prices."""
    gain = data.edge_setup[k, l] if state.linked[k] >> l & 1 else -data.edge_setup[k, l]
    state.linked[k] ^= 1 << l
    state.linked[l] ^= 1 << k
    for i in range(len(state.allocated)):
        allocated = state.allocated[i]
        if allocated & (1 << k | 1 << l):
            change = choose_keys(data, state, i)
            gain -= change
            if change != 0:
                gain += _reallocate(data, state, scratch, i)
            if state.allocated[i] != allocated:
                choose_keys(data, state, i)
    return gain


@kernel
def decide_nonstop(data: SearchData, state: SearchState, saved: SearchState, scratch: Scratch) -> bool:
    """Take or refuse the non-stop service that one pair uses in part. Tells whether there was such a pair."""
    p = _most_split_pair(data, state)
    if p < 0:
        return False
    copy_state(state, saved)
    if_taken = _decide(data, state, scratch, p, TAKEN, np.inf)
    copy_state(saved, state)
    if _decide(data, state, scratch, p, REFUSED, if_taken) >= if_taken:
        copy_state(saved, state)
        _decide(data, state, scratch, p, TAKEN, np.inf)
    return True


@inlined
def _decide(
    data: SearchData, state: SearchState, scratch: Scratch, p: int, decision: int, cutoff: float
) -> float:
    """Gives the rise in cost, or infinity once that reaches `cutoff`."""
    before = key_cost(data, state, p)
    state.decision[p] = decision
    loss = data.demand[p] * (choose_key(data, state, p) - before)
    return loss + solve_flows(data, state, scratch, cutoff - loss)


@inlined
def _most_split_pair(data: SearchData, state: SearchState) -> int:
    """The largest pair in the basis with its non-stop service, or -1."""
    largest = -1
    for c in range(len(data.capacity)):
        p = state.column_pair[c]
        if p < 0 or state.decision[p] != UNDECIDED or data.nonstop[p] == data.unmet[p]:
            continue
        is_split = outside_way(data) in (state.column_to[c], state.column_from[c])
        matters = data.demand[p] * data.nonstop[p] > data.least_gain
        if is_split and matters and (largest < 0 or data.demand[p] > data.demand[largest]):
            largest = p
    return largest


@inlined
def _keep_if_better(
    data: SearchData, state: SearchState, saved: SearchState, scratch: Scratch, gain_at_prices: float
) -> float:
    """Gives the true gain of the move that was just made, or takes it back and gives 0."""
    gain = 0.0
    if gain_at_prices > 0:
        gain = gain_at_prices - solve_flows(data, state, scratch, gain_at_prices)
    if gain > 0:
        return gain
    copy_state(saved, state)
    return 0.0
