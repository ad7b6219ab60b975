"""The compiled form of `origins.route_by_origin`, whose formula it follows."""

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.blocks import ABSENT, ROUNDING, UNREACHABLE
from mshub_dist.solver.compiling import inlined, kernel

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


@inlined
def _fill_onward(
    transfer: Floats, distribute: Floats, hubs: Ints, pi: Floats, onward: Floats, last: Ints
) -> None:
    """onward[k, j], the unit cost from the first hub k to j, and last[k, j], the second hub or -1.

    `max` stands for a conditional store, which is several times slower on AMD.
    """
    for k in range(len(hubs)):
        for j in range(len(distribute)):
            onward[k, j], last[k, j] = distribute[hubs[k], j], -1
        for l in range(len(hubs)):
            if l != k:
                hub = hubs[l]
                step = transfer[hubs[k], hub] + pi[l]
                for j in range(len(distribute)):
                    through = step + distribute[hub, j]
                    last[k, j] = max(last[k, j], l if through < onward[k, j] else -1)
                    onward[k, j] = min(through, onward[k, j])
        for l in range(len(hubs)):  # (25): a hub receives its own demand itself
            onward[k, hubs[l]], last[k, hubs[l]] = transfer[hubs[k], hubs[l]] + pi[l], l
        onward[k, hubs[k]], last[k, hubs[k]] = 0.0, -1


@inlined
def _best_subset(options: int, cost: Floats, charge: Floats, level: Floats, scratch: tuple) -> int:
    """The S, as bits, of least sum over S of charge_o + sum over j of min(level_0j, min over S of cost_oj).

    The search is depth first. level[d] holds each destination's cost with the first d options taken.
    """
    rest, total, paid, taken = scratch
    size, best = cost.shape[1], 0.0
    for j in range(size):
        best += level[0, j]
    bounded = options > 4  # with fewer, the bound costs more than it saves
    if bounded:  # rest[o] is the cheapest of the options from o on
        for j in range(size):
            rest[options, j] = ABSENT
        for o in range(options - 1, -1, -1):
            for j in range(size):
                rest[o, j] = min(rest[o + 1, j], cost[o, j])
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
        # A hub that does not pay for itself now never will with more, but a huge cost can round gains away.
        deeper = o + 1 < options and trial < total[depth] * (1 + ROUNDING)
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
    return best_mask


@inlined
def _drop_dominated(options: int, option: Ints, cost: Floats, charge: Floats) -> int:
    """Drop each option o that the best single one, b, can replace at no loss. Gives the number left.

    That is where charge_b + sum over j of max(cost_bj - cost_oj, 0) <= charge_o.
    """
    b, least, left = 0, np.inf, 0
    for o in range(options):
        total = charge[o]
        for j in range(cost.shape[1]):
            total += cost[o, j]
        if total < least:
            b, least = o, total
    for o in range(options):
        loss = charge[b]
        for j in range(cost.shape[1]):
            loss += max(cost[b, j] - cost[o, j], 0.0)
        if o == b or loss > charge[o]:
            if left < o:
                option[left], charge[left] = option[o], charge[o]
                for j in range(cost.shape[1]):
                    cost[left, j] = cost[o, j]
            b, left = left if o == b else b, left + 1
    return left


@kernel
def route_rows(links: tuple, rows: tuple, result: tuple) -> None:
    demand, collect, transfer, distribute, nonstop, setup = links
    data_rows, hubs, pi, rho = rows
    values, loads, chosen = result
    size, width = demand.shape[1], hubs.shape[1]
    place, first = (
        np.empty(size, np.int64),
        np.empty(size, np.int64),
    )  # among the hubs: by node, by destination
    onward, last = np.empty((width, size)), np.empty((width, size), np.int64)
    # An option is a hub that the origin can use first, with its charge and its cost for each destination.
    option, charge, cost = np.empty(width, np.int64), np.empty(width), np.empty((width, size))
    level = np.empty((width + 1, size))
    scratch = (
        np.empty((width + 1, size)),
        np.empty(width + 1),
        np.empty(width + 1),
        np.empty(width + 1, np.int64),
    )

    for row in range(len(data_rows)):
        s, count, value = data_rows[row], 0, 0.0
        place[:] = -1
        while count < width and hubs[row, count] >= 0:
            place[hubs[row, count]] = count
            count += 1
        _fill_onward(transfer[s], distribute[s], hubs[row, :count], pi[row], onward, last)
        for i in range(size):
            for j in range(size):
                level[0, j], first[j] = nonstop[s, i, j], -1
            if place[i] >= 0:  # (20): no non-stop service between hubs
                for k in range(count):
                    level[0, hubs[row, k]] = ABSENT if demand[s, i, hubs[row, k]] > 0 else 0.0
            options, free = 0, True
            for k in range(count):
                access = collect[s, i, hubs[row, k]]
                if access < UNREACHABLE and (place[i] < 0 or place[i] == k):  # (24)
                    option[options], charge[options] = k, setup[s, i, hubs[row, k]] + rho[row, k]
                    free = free and charge[options] == 0
                    access += pi[row, k]
                    for j in range(size):
                        flow, unit = demand[s, i, j], access + onward[k, j]
                        cost[options, j] = ABSENT if (unit > UNREACHABLE) & (flow > 0) else flow * unit
                    options += 1

            if options > 4 and not free:
                options = _drop_dominated(options, option, cost, charge)
            bound, subset, estimated = 0.0, (1 << options) - 1, not free and options > MOST_EXACT
            if estimated:
                bound, subset = _ascend_duals(cost[:options], charge[:options], level[0])
            elif not free:
                subset = _best_subset(options, cost, charge, level, scratch)

            paying, used = 0.0, 0
            for o in range(options):
                if subset >> o & 1:
                    paying += charge[o]
                    k = option[o]
                    for j in range(size):
                        first[j] = max(first[j], k if cost[o, j] < level[0, j] else -1)
                        level[0, j] = min(cost[o, j], level[0, j])
            for j in range(size):
                paying += level[0, j]
                k = first[j]
                if k >= 0:
                    used |= 1 << k
                    loads[row, k] += demand[s, i, j]
                    loads[row, max(last[k, j], 0)] += demand[s, i, j] * (last[k, j] >= 0)
            chosen[row, i] = used
            value += bound if estimated else paying
        values[row] = value
