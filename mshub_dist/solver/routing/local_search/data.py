"""The arrays in which the local search of a large block works.

Hubs are known by their places among the open ones, and one more place, the last, stands for no hub. The *way*
through the hubs k and l has the number k x (hubs + 1) + l. So the last number is the way *outside* the hubs:
non-stop service or unmet demand. Costs and prices are for a unit of flow. A set of hubs is an integer's bits.
"""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.simd import DOUBLES

# What a column of the basis stands for, if not for a pair.
SLACK = -1  # the spare capacity of a hub
GONE = -2  # nothing any more; it holds the prices where they are, until a pivot replaces it

# What is decided about a pair's non-stop service.
UNDECIDED = 0
TAKEN = 1
REFUSED = 2

NOISE_OFFSETS = 1021  # a prime, so that the pairs of one destination begin at different places in the noise


class SearchData(NamedTuple):
    """One block. Its pairs are in the order of their origins."""

    first_pair: Ints  # [origin, and one more]
    origin: Ints  # [pair]
    destination: Ints  # [pair]
    demand: Floats  # [pair]
    nonstop: Floats  # [pair]; as `unmet` where there is no such service
    unmet: Floats  # [pair]; a penalty where the demand must be met
    last_hubs: Ints  # [pair, first hub]: the set of those that give a route worth having
    collect: Floats  # [origin, hub]
    transfer: Floats  # [first hub, last hub]
    distribute: Floats  # [destination, hub]
    noise: Floats  # [offset + way]: tiny costs that break ties, on which the simplex method could cycle
    allocation_setup: Floats  # [origin, hub]
    edge_setup: Floats  # [hub, hub]
    capacity: Floats  # [hub]
    flow_tolerance: float
    first_reach: float  # how far a line search looks at first
    least_gain: float  # of a move that is worth trying
    most_pivots: int  # in one solve
    most_failures: int  # moves that one origin tries in vain, in one sweep


class SearchState(NamedTuple):
    """The set-ups, and a basis of the LP that they leave.

    Each pair's demand takes its *key* way, but for what the columns of the basis move to other ways.
    """

    allocated: Ints  # [origin]: a set of hubs
    linked: Ints  # [hub]: the set of itself and the hubs to which it has an edge
    decision: np.ndarray  # [pair]: on non-stop service
    key: np.ndarray  # [pair]: one of its cheapest ways at the prices
    safe_until: Floats  # [pair], padded: no other way is cheaper before `travelled` reaches this
    travelled: Floats  # [1]: the most by which prices can have changed the difference of two ways, so far
    prices: Floats  # [hub]
    between: Floats  # [way]: its transfer, and the prices of its hubs
    load: Floats  # [hub]: of the key ways
    column_pair: Ints  # [column]: a pair, SLACK or GONE
    column_to: Ints  # [column]: the way to which it moves flow
    column_from: Ints  # [column]: the way from which it does
    column_flow: Floats  # [column]


class Scratch(NamedTuple):
    inverse: Floats  # [hub, 2 x hubs]: the basis and, to its right, its inverse
    direction: Floats  # [hub]: in which the prices move
    rate: Floats  # [way]: how fast its cost changes then
    seen: np.ndarray  # [pair]: whether this line search has looked at it
    next_way: Ints  # [pair]: which becomes its cheapest at its next breakpoint
    heap_step: Floats  # [place in the heap]: a breakpoint
    heap_pair: Ints  # [place in the heap]
    through: Floats  # [pair of one origin, first hub or none]: the least cost of its whole demand
    gains: Floats  # [hub or none, hub or none]: of one origin's moves, at the prices
    promise: Floats  # [lower hub, higher hub]: switching the edges where this is above 0 is tried


def new_state(data: SearchData, prices: Floats) -> SearchState:
    """With every edge, no allocation and no basis yet."""
    pairs, hubs = data.last_hubs.shape
    return SearchState(
        allocated=np.zeros(len(data.collect), np.int64),
        linked=np.full(hubs, 2**hubs - 1, np.int64),
        decision=np.full(pairs, UNDECIDED, np.int8),
        key=np.zeros(pairs, np.int16),
        safe_until=np.full(pairs + -pairs % DOUBLES, np.inf),
        travelled=np.zeros(1),
        prices=prices.copy(),
        between=np.zeros((hubs + 1) ** 2),
        load=np.zeros(hubs),
        column_pair=np.zeros(hubs, np.int64),
        column_to=np.zeros(hubs, np.int64),
        column_from=np.zeros(hubs, np.int64),
        column_flow=np.zeros(hubs),
    )


def new_scratch(data: SearchData) -> Scratch:
    pairs, hubs = data.last_hubs.shape
    return Scratch(
        inverse=np.empty((hubs, 2 * hubs)),
        direction=np.empty(hubs),
        rate=np.zeros((hubs + 1) ** 2),
        seen=np.empty(pairs, bool),
        next_way=np.empty(pairs, np.int64),
        heap_step=np.empty(pairs),
        heap_pair=np.empty(pairs, np.int64),
        through=np.empty((len(data.distribute), hubs + 1)),
        gains=np.empty((hubs + 1, hubs + 1)),
        promise=np.empty((hubs, hubs)),
    )
