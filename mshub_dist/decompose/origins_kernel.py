"""The compiled form of `origins.route_by_origin`."""

import numpy as np

from mshub_dist.arrays import Floats, Ints
from mshub_dist.decompose.blocks import ABSENT, UNREACHABLE
from mshub_dist.decompose.compiling import kernel

MOST_EXACT = 10  # hubs; among more, trying subsets can take exponential time


@kernel
def _ascend_duals(cost: Floats, charge: Floats, nonstop: Floats) -> tuple[float, int]:
    """A lower bound on one origin's best subset, by Erlenkotter's dual ascent, and a good subset."""
    options, size = cost.shape
    slack, offer = charge.copy(), nonstop.copy()
    for o in range(options):
        for j in range(size):
            offer[j] = min(offer[j], cost[o, j])
    rising = True
    while rising:  # each destination offers more, as long as no hub is offered more than its charge
        rising = False
        for j in range(size):
            target, room = nonstop[j], np.inf
            for o in range(options):
                if cost[o, j] > offer[j]:
                    target = min(target, cost[o, j])
                else:
                    room = min(room, slack[o])
            if room > 0 and target > offer[j]:
                rise = min(room, target - offer[j])
                for o in range(options):
                    slack[o] -= rise * (cost[o, j] <= offer[j])
                rising = True
                offer[j] = offer[j] + rise if rise == room else target

    mask = 0
    for o in range(options):
        mask |= (slack[o] <= 0) << o
    for o in range(options):  # drop the hubs that the others make needless
        if mask >> o & 1:
            loss = 0.0
            for j in range(size):
                other = nonstop[j]
                for p in range(options):
                    if p != o and mask >> p & 1:
                        other = min(other, cost[p, j])
                loss += max(0.0, other - cost[o, j])
            if loss < charge[o]:
                mask ^= 1 << o
    return offer.sum(), mask


@kernel
def route_rows(
    demand: Floats, collect: Floats, transfer: Floats, distribute: Floats, nonstop: Floats, setup: Floats,
    scenarios: Ints, hubs: Ints, prices: Floats, fees: Floats, values: Floats, loads: Floats, chosen: Ints,
) -> None:  # fmt: skip
    size, width = demand.shape[1], hubs.shape[1]
    place = np.empty(size, np.int64)  # of each node among the hubs
    onward = np.empty((width, size))  # from a first hub to a destination
    last = np.empty((width, size), np.int64)
    cost = np.empty((width, size))
    rest = np.empty((width + 1, size))  # the cheapest of the options from this one on
    level = np.empty((width + 1, size))  # each destination's cost, by depth of the search
    total, paid = np.empty(width + 1), np.empty(width + 1)
    option, taken = np.empty(width, np.int64), np.empty(width + 1, np.int64)
    charge, first = np.empty(width), np.empty(size, np.int64)

    for row in range(len(scenarios)):
        s, count = scenarios[row], 0
        for j in range(size):
            place[j] = -1
        while count < width and hubs[row, count] >= 0:
            place[hubs[row, count]] = count
            count += 1
        for k in range(count):
            for j in range(size):
                onward[k, j], last[k, j] = distribute[s, hubs[row, k], j], k
            for l in range(count):
                if l != k:
                    hub = hubs[row, l]
                    step = transfer[s, hubs[row, k], hub] + prices[row, l]
                    for j in range(size):
                        through = step + distribute[s, hub, j]
                        last[k, j] = l if through < onward[k, j] else last[k, j]
                        onward[k, j] = min(through, onward[k, j])
            for l in range(count):
                if l != k:  # a hub receives its own demand itself
                    hub = hubs[row, l]
                    onward[k, hub], last[k, hub] = transfer[s, hubs[row, k], hub] + prices[row, l], l
            onward[k, hubs[row, k]], last[k, hubs[row, k]] = 0.0, k

        value = 0.0
        for i in range(size):
            for j in range(size):
                level[0, j] = nonstop[s, i, j]
            if place[i] >= 0:
                for k in range(count):
                    level[0, hubs[row, k]] = demand[s, i, hubs[row, k]] * ABSENT
            options, free = 0, True
            for k in range(count):
                access = collect[s, i, hubs[row, k]]
                if access < UNREACHABLE and (place[i] < 0 or place[i] == k):
                    option[options], charge[options] = k, setup[s, i, hubs[row, k]] + fees[row, k]
                    free = free and charge[options] == 0
                    access += prices[row, k]
                    for j in range(size):
                        cost[options, j] = demand[s, i, j] * (access + onward[k, j])
                    options += 1

            best, best_mask = 0.0, (1 << options) - 1
            estimated = not free and options > MOST_EXACT
            if estimated:
                best, best_mask = _ascend_duals(cost[:options], charge[:options], level[0])
            elif not free:
                for j in range(size):
                    best += level[0, j]
                bounded = options > 4  # with fewer, the bound costs more than it saves
                if bounded:
                    for j in range(size):
                        rest[options, j] = ABSENT
                    for o in range(options - 1, -1, -1):
                        for j in range(size):
                            rest[o, j] = min(rest[o + 1, j], cost[o, j])
                # Depth first over subsets. A hub that does not pay for itself now never will with more hubs.
                total[0], paid[0], best_mask, mask, depth, o = best, 0.0, 0, 0, 0, 0
                while o < options or depth > 0:
                    if o == options:
                        depth -= 1
                        mask ^= 1 << taken[depth]
                        o = taken[depth] + 1
                        continue
                    paid[depth + 1] = trial = paid[depth] + charge[o]
                    for j in range(size):
                        cheaper = min(level[depth, j], cost[o, j])
                        level[depth + 1, j] = cheaper
                        trial += cheaper
                    if trial < best:
                        best, best_mask = trial, mask | 1 << o
                    deeper = o + 1 < options and (trial < total[depth] or total[depth] > UNREACHABLE)
                    if deeper and bounded:
                        hope = paid[depth + 1]
                        for j in range(size):
                            hope += min(level[depth + 1, j], rest[o + 1, j])
                        deeper = hope < best
                    if deeper:
                        taken[depth], total[depth + 1] = o, trial
                        mask |= 1 << o
                        depth += 1
                    o += 1

            paying = 0.0
            for j in range(size):
                first[j] = -1
            for o in range(options):
                if best_mask >> o & 1:
                    paying += charge[o]
                    k = option[o]
                    for j in range(size):
                        first[j] = k if cost[o, j] < level[0, j] else first[j]
                        level[0, j] = min(cost[o, j], level[0, j])
            used = 0
            for j in range(size):
                paying += level[0, j]
                k = first[j]
                if k >= 0:
                    used |= 1 << k
                    loads[row, k] += demand[s, i, j]
                    loads[row, last[k, j]] += demand[s, i, j] * (last[k, j] != k)
            chosen[row, i] = used
            value += best if estimated else paying
        values[row] = value
