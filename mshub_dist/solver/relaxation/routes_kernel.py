"""The cheapest route of each pair from one origin, at given costs for entering and leaving the hubs.

A route through hubs k and l costs start[k, j] + transfer[k, l] + end[l, j]. Loops run over the destinations
j, in single precision, so that they vectorise. Hubs are numbered among the candidates.
"""

from typing import Any, NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Ints, Singles
from mshub_dist.solver.compiling import inlined, kernel

single = np.float32
NOT_OFFERED = single(1e30)
NONSTOP = -1  # in place of a hub
# Among so many hubs, a first hub that may suit at most one destination in SPARSE is tried for those alone.
MANY_HUBS, SPARSE = 32, 3


class Hubs(NamedTuple):
    node: Ints
    allowed: np.ndarray  # those that may be open; unsigned, which spares each index a test
    place: Ints  # by node: its number as an allowed hub, or -1
    transfer: Singles  # these two are [hub, hub]
    advantage: Singles  # [k, k']: the most by which a transfer from k' is cheaper than the same from k


@kernel
def _offer(
    start: Singles, onward: Singles, k: int, row: int, number: int, best: Singles, choice: np.ndarray
) -> None:
    """Later offers must have higher numbers. A plain conditional store is several times slower on AMD."""
    higher, none = np.int32(number), np.int32(NONSTOP)
    for j in range(len(best)):
        cost, least = start[k, j] + onward[row, j], best[j]
        choice[j] = max(choice[j], higher if cost < least else none)
        best[j] = min(cost, least)


@kernel
def _fill_onward(transfer: Singles, end: Singles, allowed: np.ndarray, k: int, onward: Singles) -> None:
    """onward[k, j] = min over l of transfer[k, l] + end[l, j], four hubs at a time."""
    for j in range(end.shape[1]):
        onward[k, j] = NOT_OFFERED
    final = len(allowed) - 1
    for a in range(0, len(allowed), 4):
        l0, l1, l2, l3 = (
            allowed[a],
            allowed[min(a + 1, final)],
            allowed[min(a + 2, final)],
            allowed[min(a + 3, final)],
        )
        t0, t1, t2, t3 = transfer[k, l0], transfer[k, l1], transfer[k, l2], transfer[k, l3]
        for j in range(end.shape[1]):
            least = min(min(t0 + end[l0, j], t1 + end[l1, j]), min(t2 + end[l2, j], t3 + end[l3, j]))
            onward[k, j] = min(onward[k, j], least)


@inlined
def _second_hub(transfer: Singles, end: Singles, allowed: np.ndarray, k: int, j: int, barred: int) -> tuple:
    least, chosen = single(np.inf), allowed[0]
    for l in allowed:
        cost = transfer[k, l] + end[l, j] if l != barred else NOT_OFFERED
        chosen, least = l if cost < least else chosen, min(cost, least)
    return least, chosen


@kernel
def cheapest_routes(
    hubs: Hubs, home: int, legs: tuple, joins: Singles, best: Singles, first: np.ndarray, last: np.ndarray
) -> None:
    """Lower `best`, which comes in as the non-stop costs, and fill `first` and `last` with the routes' hubs.

    `legs` is start, alone and end; with one hub a route costs start + alone. `home` is the origin's own hub,
    or -1. Every route but that from there to the destination's own hub pays `joins`.
    """
    node, allowed, place, transfer, advantage = hubs
    (start, alone, end), (count, width) = legs, legs[0].shape
    if not len(allowed):
        return
    choice, onward = np.full(width, NONSTOP, np.int32), np.empty((count, width), single)
    nearest: Any = allowed[0]
    least = np.inf
    for k in allowed:
        _offer(start, alone, k, k, k, best, choice)
        if k != home and start[k, 0] + start[k, len(place) - 1] < least:
            nearest, least = k, start[k, 0] + start[k, len(place) - 1]
    _fill_onward(transfer, end, allowed, nearest, onward)
    if nearest != home:
        _offer(start, onward, nearest, nearest, count + nearest, best, choice)

    # `target` is what the latest pass's route costs now. A first hub that cannot reach it is skipped.
    target, by_destination = best.copy(), np.full((width * (len(allowed) > MANY_HUBS), count), NOT_OFFERED)
    for j in range(len(place)):
        k, l = first[j], last[j]
        if k != l and k != home and place[node[k]] >= 0 and place[node[l]] >= 0:
            target[j] = (start[k, j] + transfer[k, l] + end[l, j]) * single(1.000001)
    for l in allowed if len(allowed) > MANY_HUBS else allowed[:0]:
        for j in range(width):
            by_destination[j, l] = end[l, j]
    filled, rows = np.full(count, nearest), 1
    for k in allowed:
        # onward[k] is at least onward[k'] less k's advantage, for each k' that is filled.
        other = nearest
        for n in range(1, rows):
            other = filled[n] if advantage[filled[n], k] < advantage[other, k] else other
        hopeful, ahead = np.int32(0), advantage[other, k]
        for j in range(len(place)):
            hopeful += np.int32(
                start[k, j] + onward[other, j] * single(0.999999) <= min(best[j], target[j]) + ahead
            )
        if k == home or (k != nearest and hopeful > (len(allowed) > MANY_HUBS) * width // SPARSE):
            _fill_onward(transfer, end, allowed, k, onward)
            for m in allowed:
                if k == home and m != k:
                    onward[k, node[m]] = _second_hub(transfer, end, allowed, k, node[m], m)[0]
            _offer(start, onward, k, k, 2 * count + k, best, choice)
            if k != home:
                filled[rows], rows = k, rows + 1
        elif k != nearest and hopeful:
            for j in range(len(place)):
                if start[k, j] + onward[other, j] * single(0.999999) <= min(best[j], target[j]) + ahead:
                    cheapest = NOT_OFFERED
                    for m in range(count):
                        cheapest = min(cheapest, transfer[k, m] + by_destination[j, m])
                    if start[k, j] + cheapest < best[j]:
                        best[j], onward[k, j], choice[j] = start[k, j] + cheapest, cheapest, 2 * count + k

    for j in range(len(place)):
        k = choice[j] - count * (choice[j] >= count) - count * (choice[j] >= 2 * count)
        if choice[j] < count:
            last[j] = k
        elif (
            last[j] < 0
            or k == home
            or place[node[last[j]]] < 0
            or transfer[k, last[j]] + end[last[j], j] > onward[k, j]
        ):
            last[j] = _second_hub(transfer, end, allowed, np.uint32(k), j, place[j] if k == home else -1)[1]
        first[j] = k
    for m in allowed:
        if home >= 0 and m != home:
            j = int(node[m])
            best[j] += joins[j]
            joining = start[home, j] + transfer[home, m] + end[m, j]
            if joining < best[j]:
                best[j], first[j], last[j] = joining, home, m
