"""One pass over one scenario: move its multipliers, route every pair, and work out what each hub earns.

Costs and multipliers are for a unit of flow. docs/method.md derives the formulas.
"""

from typing import Any, NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints, Singles
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.lanes import SINGLES, load, spread, store, total, where, widened
from mshub_dist.solver.relaxation.knapsack_kernel import BINS, add_to_bins, fill_knapsacks
from mshub_dist.solver.relaxation.routes_kernel import NONSTOP, NOT_OFFERED, Hubs, cheapest_routes, single

ZERO, ONE = single(0), single(1)
ENTRY_SCALE, CAPACITY_SCALE = single(0.5), single(3)  # of those multipliers' steps
COLLECTS, RECEIVES, JOINS = range(3)  # the rules on an open hub's own demand: (24), (25), and both with (20)


class Pairs(NamedTuple):
    """The axis of the destinations is padded with pairs that have no demand."""

    demand: Singles  # these three are [origin, destination]
    nonstop: Singles
    scale: Singles  # of the pair's steps
    collect: Singles  # [origin, hub]
    distribute: Singles  # [hub, destination]
    allocation_setup: Floats  # [origin, hub], for all of the origin's flow
    nearest: Ints  # by origin: the hub that it reaches most cheaply
    origins_limit: int


class Multipliers(NamedTuple):
    """Also the form of a direction in which they move."""

    link: Singles  # [origin, hub, destination]: the pair uses the hub
    entry: Singles  # the same: the pair enters there
    own: Singles  # [origin, rule, destination]
    capacity: Singles  # [hub]


class Solution(NamedTuple):
    """Of the latest pass."""

    first: Singles  # these two are [origin, destination], and hold the numbers of hubs
    last: Singles
    loads: Floats
    gain: Floats  # [origin, hub]: what the origin's entry multipliers pay there
    allocated: Bools  # [origin, hub], if the hub is open
    entered: Bools  # the same, in any pass so far; elsewhere the entry multipliers are 0, and are skipped
    threshold: Singles  # [hub, modules]: the knapsack takes the pairs whose link multiplier reaches this


class Move(NamedTuple):
    """A trial point is max(centre + step x scale x direction, 0). It is not stored, but worked out again."""

    old_step: float  # to the latest trial point
    accepted_step: float  # the same if that point becomes the centre, and else 0
    blend: float  # the weight of its subgradient in the direction
    step: float


@inlined
def _moved(centre: Any, direction: Any, scale: Any, subgradient: Any, move: Move) -> tuple:
    """The new centre, direction and trial value of a multiplier, or of lanes of them."""
    centre = max(centre + move.accepted_step * scale * direction, ZERO)
    direction += move.blend * (subgradient - direction)
    return centre, direction, max(centre + move.step * scale * direction, ZERO)


@inlined
def _move(centre: Singles, direction: Singles, at: tuple, scale: Any, subgradient: Any, move: Move) -> Any:
    """Move the lanes at this index, and give their trial values."""
    moved = _moved(load(centre, at), load(direction, at), scale, subgradient, move)
    store(centre, at, moved[0])
    store(direction, at, moved[1])
    return moved[2]


@inlined
def _move_own(
    i: int, state: tuple, pairs: Pairs, hubs: Hubs, closed: Singles, move: Move, own: Singles
) -> float:
    """The subgradient is (the route breaks the rule) - (the number of its hubs that are closed).

    `closed` is by node. The result is what the origin's own hub is charged.
    """
    centre, direction, home, charged = state[0].own, state[1].own, hubs.place[i], spread(0.0)
    for j in range(0, own.shape[1], SINGLES):
        first, last, away = load(state[2].first, (i, j)), load(state[2].last, (i, j)), load(hubs.place, (j,))
        by_hubs, applies, absent = where(first >= 0, ONE, ZERO), away >= 0, load(closed, (j,))
        scale, at_home = load(pairs.scale, (i, j)), single(home >= 0)
        broken = (where(first != home, by_hubs, ZERO) - closed[i]) * at_home
        collects = _move(centre, direction, (i, COLLECTS, j), scale, broken, move) * at_home
        broken = where(applies, where(last != away, by_hubs, ZERO) - absent, ZERO)
        receives = where(applies, _move(centre, direction, (i, RECEIVES, j), scale, broken, move), ZERO)
        applies = applies & (away != home)
        broken = where(applies, where((first != home) | (last != away), ONE, ZERO) - closed[i] - absent, ZERO)
        joins = (
            where(applies, _move(centre, direction, (i, JOINS, j), scale, broken * at_home, move), ZERO)
            * at_home
        )
        store(own, (COLLECTS, j), collects)
        store(own, (RECEIVES, j), receives)
        store(own, (JOINS, j), joins)
        charged += widened(load(pairs.demand, (i, j)) * (collects + joins))
    return total(charged)


@inlined
def _move_links(
    i: int, k: int, state: tuple, scale: Singles, chosen: tuple, move: Move, link: Singles
) -> None:
    """The subgradient is (the route uses the hub) - (the hub's knapsack takes the pair)."""
    centre, direction, (sizes, share, threshold) = state[0].link, state[1].link, chosen
    for j in range(0, len(link), SINGLES):
        at, own_scale = (i, k, j), load(scale, (i, j))
        old = max(load(centre, at) + move.old_step * own_scale * load(direction, at), ZERO)
        used = where((load(state[2].first, (i, j)) == k) | (load(state[2].last, (i, j)) == k), ONE, ZERO)
        for size in range(sizes[k]):
            used = used - where(old >= threshold[k, size], share[k, size], ZERO)
        store(link, (j,), _move(centre, direction, at, own_scale, used, move))


@inlined
def _move_entries(
    i: int, k: int, state: tuple, pairs: Pairs, granted: float, move: Move, start: Singles
) -> float:
    """The subgradient is (the route enters at the hub) - (the hub is open and takes the origin).

    The multipliers are added to `start`, and the result is what they pay.
    """
    centre, direction, earned = state[0].entry, state[1].entry, spread(0.0)
    for j in range(0, start.shape[1], SINGLES):
        used = where(load(state[2].first, (i, j)) == k, ONE, ZERO) - granted
        entry = _move(centre, direction, (i, k, j), ENTRY_SCALE * load(pairs.scale, (i, j)), used, move)
        store(start, (k, j), load(start, (k, j)) + entry)
        earned += widened(load(pairs.demand, (i, j)) * entry)
    return total(earned)


@inlined
def _fill_legs(
    i: int, k: int, pairs: Pairs, hubs: Hubs, pi: float, link: Singles, own: Singles, legs: tuple
) -> None:
    (start, alone, end), node = legs, hubs.node[k]
    access, bypass = pairs.collect[i, k] + pi, single(node != i)
    for j in range(0, len(link), SINGLES):
        leaving = load(pairs.distribute, (k, j)) + load(own, (RECEIVES, j))
        store(start, (k, j), access + load(link, (j,)) + bypass * load(own, (COLLECTS, j)))
        store(alone, (k, j), leaving)
        store(end, (k, j), pi + load(link, (j,)) + leaving)
    alone[k, node], end[k, node] = ZERO, pi + link[node]


@inlined
def _join_hubs(home: int, hubs: Hubs, legs: tuple, joins: Singles, routes: tuple) -> None:
    """Every route but that from the origin's own hub to the destination's pays `joins`."""
    (start, _, end), (best, first, last) = legs, routes
    for m in range(len(hubs.node)):
        j = hubs.node[m]
        best[j] += joins[j]
        joining = start[home, j] + hubs.transfer[home, m] + end[m, j]
        if m != home and joining < best[j]:
            best[j], first[j], last[j] = joining, home, m


@inlined
def _rows(values: Singles, rows: Ints) -> Singles:
    """values[rows], which takes numba seconds to compile."""
    taken = np.empty((len(rows), values.shape[1]), single)
    for row in range(len(rows)):
        for column in range(values.shape[1]):
            taken[row, column] = values[rows[row], column]
    return taken


@inlined
def _chosen_sizes(shares: Singles, threshold: Singles) -> tuple:
    """For each hub: how many numbers of modules were chosen, and their shares and thresholds."""
    sizes, share, needed = np.zeros(len(shares), np.int64), np.empty_like(shares), np.empty_like(shares)
    for k in range(len(shares)):
        for q in range(1, shares.shape[1]):
            share[k, sizes[k]], needed[k, sizes[k]] = shares[k, q], threshold[k, q]
            sizes[k] += shares[k, q] > 0
    return sizes, share, needed


@inlined
def _moved_capacity(k: int, state: tuple, shares: Singles, move: Move) -> tuple:
    excess = state[2].loads[k]
    for q in range(shares.shape[1]):
        excess -= q * shares[k, q]
    scale = CAPACITY_SCALE / single(shares.shape[1])
    return _moved(state[0].capacity[k], state[1].capacity[k], scale, single(excess), move)


@kernel
def pass_origins(
    pairs: Pairs, hubs: Hubs, state: tuple, shares: Singles, move: Move, origins: tuple[int, int]
) -> tuple[float, Floats]:
    """Move and route the pairs of a range of origins, and give what they pay and their sums.

    `state` holds the centre, the direction and the latest Solution. `shares` is what the hubs chose after the
    latest pass, by [candidate, modules]. sums[hub] is the knapsack's bins, then the hub's load and its
    charge. Several ranges may run side by side.
    """
    solution, width, count = state[2], pairs.demand.shape[1], len(hubs.node)
    shares, sums = _rows(shares, hubs.candidate), np.zeros((count, BINS + 1, 2))
    pi, closed = np.empty(count, single), np.zeros(width, single)
    for k in range(count):
        pi[k], closed[hubs.node[k]] = _moved_capacity(k, state, shares, move)[2], shares[k, 0]
    chosen, paid = _chosen_sizes(shares, solution.threshold), spread(0.0)
    rows, costs = np.empty((6, width), single), np.full((3, hubs.transfer.shape[1], width), NOT_OFFERED)
    own, link, best, legs = rows[:3], rows[3], rows[4], (costs[0], costs[1], costs[2])
    numbers = np.empty((3, count + 1), np.uint32)
    scratch = rows[5], numbers[0], numbers[1], numbers[2]
    for i in range(origins[0], origins[1]):
        demand, first, last, home = pairs.demand[i], solution.first[i], solution.last[i], int(hubs.place[i])
        charged = _move_own(i, state, pairs, hubs, closed, move, own)
        for k in range(count):
            j = hubs.node[k]
            sums[k, BINS, 1] += np.float64(demand[j]) * (own[RECEIVES, j] + own[JOINS, j]) + charged * (
                j == i
            )
            _move_links(i, k, state, pairs.scale, chosen, move, link)
            add_to_bins(link, demand, k, sums)
            _fill_legs(i, k, pairs, hubs, pi[k], link, own, legs)
            if solution.entered[i, k]:
                granted = (ONE - shares[k, 0]) * single(solution.allocated[i, k])
                solution.gain[i, k] = _move_entries(i, k, state, pairs, granted, move, legs[0])
        for j in range(0, width, SINGLES):
            store(best, (j,), load(pairs.nonstop, (i, j)))
        if count:
            cheapest_routes(hubs, pairs.nearest[i], legs, demand, (best, first, last), scratch)
        if home >= 0:
            _join_hubs(home, hubs, legs, own[JOINS], (best, first, last))
        for j in range(0, width, SINGLES):
            paid += widened(load(demand, (j,)) * load(best, (j,)))
        for j in range(width):
            if first[j] != NONSTOP and demand[j] > 0:
                entry, leaving = np.uint32(first[j]), np.uint32(last[j])
                solution.entered[i, entry] = True
                sums[entry, BINS, 0] += demand[j]
                sums[leaving, BINS, 0] += demand[j] * (leaving != entry)
    return total(paid), sums


@kernel
def fill_incomes(
    pairs: Pairs, hubs: Hubs, state: tuple, shares: Singles, move: Move, sums: Floats, income: Floats
) -> tuple[float, float]:
    """End a pass, given the `sums` of all origins. Gives the hubs' charges, and the size of their terms."""
    (centre, direction, solution), size, charges, terms = state, len(pairs.demand), 0.0, 0.0
    profit, shares = np.empty(size), _rows(shares, hubs.candidate)
    for k in range(len(shares)):
        centre.capacity[k], direction.capacity[k], pi = _moved_capacity(k, state, shares, move)
        solution.loads[k], charged, taken = sums[k, BINS, 0], sums[k, BINS, 1], 0
        for i in range(size):
            profit[i], terms = solution.gain[i, k] - pairs.allocation_setup[i, k], terms + solution.gain[i, k]
            solution.allocated[i, k] = profit[i] > 0
            taken += profit[i] > 0
        for _ in range(taken - pairs.origins_limit):  # an open hub takes its most profitable origins
            worst, least = 0, np.inf
            for i in range(size):
                if solution.allocated[i, k] and profit[i] < least:
                    worst, least = i, profit[i]
            solution.allocated[worst, k] = False
        fixed = -charged
        for i in range(size):
            fixed += profit[i] * solution.allocated[i, k]
        earned = income[hubs.candidate[k]]
        fill_knapsacks(sums[k], earned, solution.threshold[k])
        for q in range(1, shares.shape[1]):
            earned[q] += np.float64(pi) * q + fixed
        charges, terms = charges + charged, terms + charged + abs(earned[-1])
    return charges, terms
