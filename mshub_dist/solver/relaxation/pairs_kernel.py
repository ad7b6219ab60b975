"""The compiled inner step of `lagrangian`: move one scenario's multipliers, then route every pair."""

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.blocks import ABSENT
from mshub_dist.solver.compiling import kernel


@kernel
def route_pairs(
    demand: Floats, nonstop: Floats, scale: Floats, collect: Floats, transfer: Floats, distribute: Floats,
    place: Ints, capacity: Floats, is_open: Floats, allocated: Floats, step: float, blend: float,
    centre: np.ndarray, trial: np.ndarray, usage: np.ndarray, own_centre: Floats, own_trial: Floats,
    own_usage: Floats, income: Floats, allocation_income: Floats, loads: Floats,
) -> float:  # fmt: skip
    """The sum of the pairs' cheapest routes. Hubs are numbered among the candidates, as `place` says.

    `centre`, `trial` and `usage` are [origin, destination, kind, hub], where kind 0 is any use of the hub
    and kind 1 is use as the first hub. The `own_` arrays are [origin, destination, end], for bypassing
    that end's own hub. `collect` and `distribute` are both [node, hub].
    """
    size, count = collect.shape
    onward = np.empty((size, count))  # the cheapest way on through a second hub, without multipliers
    for j in range(size):
        for k in range(count):
            least = ABSENT
            for l in range(count):
                least = min(least, transfer[k, l] + capacity[l] + distribute[j, l])
            onward[j, k] = least
    start, end, alone = np.empty(count), np.empty(count), np.empty(count)
    keep = np.float32(1 - blend)

    total = 0.0
    for i in range(size):
        for j in range(size):
            flow = demand[i, j]
            if flow == 0:
                continue
            move, per_flow = step * scale[i, j], 1 / flow
            for k in range(count):
                link = np.float32(max(0.0, centre[i, j, 0, k] + move * (usage[i, j, 0, k] - is_open[k])))
                entry = np.float32(
                    max(0.0, centre[i, j, 1, k] + move * (usage[i, j, 1, k] - allocated[i, k]))
                )
                trial[i, j, 0, k], trial[i, j, 1, k] = link, entry
                usage[i, j, 0, k] *= keep
                usage[i, j, 1, k] *= keep
                income[k] += link
                allocation_income[i, k] += entry
                passing = capacity[k] + link * per_flow
                start[k] = collect[i, k] + passing + entry * per_flow
                end[k] = passing + distribute[j, k]
                alone[k] = distribute[j, k]

            for side in range(2):
                own = place[j if side else i]
                if own >= 0:
                    bypass = max(
                        0.0, own_centre[i, j, side] + move * (own_usage[i, j, side] + is_open[own] - 1)
                    )
                    own_trial[i, j, side] = bypass
                    own_usage[i, j, side] *= 1 - blend
                    income[own] -= bypass
                    total -= bypass
                    bypass *= per_flow
                    if side:
                        kept_end, kept_alone = end[own], alone[own]
                        for k in range(count):
                            end[k] += bypass
                            alone[k] += bypass
                        end[own], alone[own] = kept_end, kept_alone
                    else:
                        kept_start = start[own]
                        for k in range(count):
                            start[k] += bypass
                        start[own] = kept_start

            best, first, last = nonstop[i, j] * per_flow, -1, -1
            for k in range(count):
                if start[k] + alone[k] < best:
                    best, first, last = start[k] + alone[k], k, k
            second_hub = False
            for k in range(count):
                if start[k] + onward[j, k] < best:
                    least = ABSENT
                    for l in range(count):
                        least = min(least, transfer[k, l] + end[l])
                    if start[k] + least < best:
                        best, first, second_hub = start[k] + least, k, True
            if second_hub:
                least = np.inf
                for l in range(count):
                    if transfer[first, l] + end[l] < least:
                        least, last = transfer[first, l] + end[l], l

            total += flow * best
            if first >= 0:
                usage[i, j, 0, first] += blend
                usage[i, j, 1, first] += blend
                loads[first] += flow
                if last != first:
                    usage[i, j, 0, last] += blend
                    loads[last] += flow
                own_usage[i, j, 0] += blend * (first != place[i])
                own_usage[i, j, 1] += blend * (last != place[j])
    return total
