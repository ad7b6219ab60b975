"""One pass over one scenario: move its multipliers, route every pair, and work out what each hub earns.

Costs and multipliers are for a unit of flow. docs/method.md derives the formulas.
"""

from typing import Any, NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Singles
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.relaxation.knapsack_kernel import BINS, add_to_bins, fill_knapsacks
from mshub_dist.solver.relaxation.routes_kernel import NONSTOP, Hubs, cheapest_routes, single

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
    origins_limit: int


class Multipliers(NamedTuple):
    """Also the form of a direction in which they move."""

    link: Singles  # [origin, hub, destination]: the pair uses the hub
    entry: Singles  # the same: the pair enters there
    own: Singles  # [origin, rule, destination]
    capacity: Singles  # [hub]


class Solution(NamedTuple):
    """Of the latest pass."""

    first: np.ndarray  # these two are [origin, destination]
    last: np.ndarray
    loads: Floats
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
    """The new centre, direction and trial value of one multiplier."""
    centre = max(centre + move.accepted_step * scale * direction, ZERO)
    direction += move.blend * (subgradient - direction)
    return centre, direction, max(centre + move.step * scale * direction, ZERO)


@kernel
def _move_links(
    i: int, state: tuple, scale: Singles, allowed: np.ndarray, shares: Singles, move: Move, link: Singles
) -> None:
    """The subgradient is (the route uses the hub) - (the hub's knapsack takes the pair)."""
    centre, direction, (first, last, _, _, _, threshold) = state[0].link, state[1].link, state[2]
    taken = np.empty(len(scale), single)
    for k in allowed:
        for j in range(len(scale)):
            taken[j] = ZERO
        for q in range(1, shares.shape[1]):
            share, needed = shares[k, q], threshold[k, q]
            if share > 0:
                for j in range(len(scale)):
                    old = max(centre[i, k, j] + move.old_step * scale[j] * direction[i, k, j], ZERO)
                    taken[j] += share * single(old >= needed)
        hub = np.int32(k)
        for j in range(len(scale)):
            used = ONE if (first[i, j] == hub) | (last[i, j] == hub) else ZERO
            centre[i, k, j], direction[i, k, j], link[k, j] = _moved(
                centre[i, k, j], direction[i, k, j], scale[j], used - taken[j], move
            )


@kernel
def _move_entries(
    i: int,
    state: tuple,
    pairs: Pairs,
    allowed: np.ndarray,
    is_open: Singles,
    move: Move,
    start: Singles,
    gain: Floats,
) -> None:
    """The subgradient is (the route enters at the hub) - (the hub is open and takes the origin)."""
    centre, direction, (first, _, _, allocated, entered, _) = state[0].entry, state[1].entry, state[2]
    scale, demand = pairs.scale, pairs.demand
    for k in allowed:
        if entered[i, k]:
            hub, granted, earned = np.int32(k), is_open[k] * single(allocated[i, k]), 0.0
            for j in range(scale.shape[1]):
                used = ONE if first[i, j] == hub else ZERO
                centre[i, k, j], direction[i, k, j], entry = _moved(
                    centre[i, k, j], direction[i, k, j], ENTRY_SCALE * scale[i, j], used - granted, move
                )
                start[k, j] += entry
                earned += demand[i, j] * entry
            gain[i, k] += earned


@kernel
def _move_own(
    i: int,
    state: tuple,
    pairs: Pairs,
    hubs: Hubs,
    is_open: Singles,
    move: Move,
    own: Singles,
    charged: Floats,
) -> None:
    """The subgradient is (the route breaks the rule) - (the number of its hubs that are closed)."""
    centre, direction, first, last = state[0].own, state[1].own, state[2].first, state[2].last
    home, scale, demand = hubs.place[i], pairs.scale, pairs.demand
    own[:] = 0
    for j in range(len(hubs.place)):
        away, by_hubs = hubs.place[j], first[i, j] != NONSTOP
        for rule in range(3):
            if (
                (home < 0 and rule != RECEIVES)
                or (away < 0 and rule != COLLECTS)
                or (rule == JOINS and i == j)
            ):
                continue
            at_home, at_away = rule != RECEIVES, rule != COLLECTS
            broken = (at_home and first[i, j] != home) or (at_away and last[i, j] != away)
            closed = (ONE - is_open[home] if at_home else ZERO) + (ONE - is_open[away] if at_away else ZERO)
            centre[i, rule, j], direction[i, rule, j], own[rule, j] = _moved(
                centre[i, rule, j],
                direction[i, rule, j],
                scale[i, j],
                single(broken and (by_hubs or rule == JOINS)) - closed,
                move,
            )
            charge = np.float64(demand[i, j]) * own[rule, j]
            charged[home] += charge * at_home
            charged[away] += charge * at_away


@kernel
def _leg_costs(
    i: int, pairs: Pairs, hubs: Hubs, pi: Singles, link: Singles, own: Singles, legs: tuple
) -> None:
    (start, alone, end), distribute = legs, pairs.distribute
    for k in hubs.allowed:
        passing, access, bypass = pi[k], pairs.collect[i, k] + pi[k], ZERO if k == hubs.place[i] else ONE
        for j in range(link.shape[1]):
            start[k, j] = access + link[k, j] + bypass * own[COLLECTS, j]
        for j in range(link.shape[1]):
            alone[k, j] = leaving = distribute[k, j] + own[RECEIVES, j]
            end[k, j] = passing + link[k, j] + leaving
        alone[k, hubs.node[k]], end[k, hubs.node[k]] = ZERO, passing + link[k, hubs.node[k]]


@kernel
def run_pass(
    pairs: Pairs, hubs: Hubs, state: tuple, shares: Singles, move: Move, income: Floats
) -> tuple[float, float]:
    """The scenario's cut: its constant, and the summed size of the terms in it. `income` is filled.

    `state` holds the centre, the direction and the latest Solution. `shares` and `income` are [hub, modules].
    `shares` is what the hubs chose after the latest pass.
    """
    centre, direction, (first, last, loads, allocated, entered, threshold) = state
    (size, width), (count, most), allowed = pairs.demand.shape, shares.shape, hubs.allowed
    is_open, pi = ONE - shares[:, 0], np.zeros(count, single)
    for k in allowed:
        excess = single(loads[k] - (shares[k] * np.arange(most)).sum())
        centre.capacity[k], direction.capacity[k], pi[k] = _moved(
            centre.capacity[k], direction.capacity[k], CAPACITY_SCALE / single(most), excess, move
        )
    loads[:] = 0

    link, own, best = np.empty((count, width), single), np.empty((3, width), single), np.empty(width, single)
    legs = np.empty_like(link), np.empty_like(link), np.empty_like(link)
    bins, gain, charged, paid = np.zeros((count, BINS, 2)), np.zeros((size, count)), np.zeros(count), 0.0
    for i in range(size):
        _move_own(i, state, pairs, hubs, is_open, move, own, charged)
        _move_links(i, state, pairs.scale[i], allowed, shares, move, link)
        add_to_bins(link, pairs.demand[i, :size], allowed, bins)
        _leg_costs(i, pairs, hubs, pi, link, own, legs)
        _move_entries(i, state, pairs, allowed, is_open, move, legs[0], gain)
        for j in range(width):
            best[j] = pairs.nonstop[i, j]
        cheapest_routes(hubs, hubs.place[i], legs, own[JOINS], best, first[i], last[i])
        for j in range(size):
            k, l, flow = first[i, j], last[i, j], np.float64(pairs.demand[i, j])
            paid += flow * best[j]
            if k != NONSTOP and flow > 0:
                entered[i, k] = True
                loads[k] += flow
                loads[l] += flow * (l != k)

    income[:] = 0
    for k in allowed:
        profit = gain[:, k] - pairs.allocation_setup[:, k]
        allocated[:, k] = profit > 0
        if pairs.origins_limit < size:  # an open hub takes its most profitable origins
            for i in np.argsort(profit)[: size - pairs.origins_limit]:
                allocated[i, k] = False
        fill_knapsacks(bins[k], income[k], threshold[k])
        fixed = (profit * allocated[:, k]).sum() - charged[k]
        for q in range(1, most):
            income[k, q] += np.float64(pi[k]) * q + fixed
    return paid - charged.sum(), paid + charged.sum() + gain.sum() + np.abs(income[:, -1]).sum()
