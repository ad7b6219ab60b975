"""The compiled part of `EdgeRelaxation.solve`: each node's cheapest copy of the hubs."""

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.compiling import inlined, kernel


@inlined
def _select(values: Floats, count: int, least: Floats, places: Ints) -> None:
    """The `count` least values in rising order, and where they are. Infinite ones fill what is missing."""
    least[:count] = np.inf
    for place in range(len(values) if count > 0 else 0):
        if values[place] < least[count - 1]:
            rank = count - 1
            while rank and values[place] < least[rank - 1]:
                least[rank], places[rank] = least[rank - 1], places[rank - 1]
                rank -= 1
            least[rank], places[rank] = values[place], place


@kernel
def choose_copies(halves: Floats, rewards: Floats, max_hubs: Ints, chosen: Bools, joined: Bools) -> Floats:
    """By node: the least over sets of h hubs k of the sum of (k's h - 1 cheapest halves - rewards[k]).

    That set is marked in `chosen`, and its hubs' halves in `joined`.
    """
    (nodes, count), most = rewards.shape, max_hubs.max() + 1
    totals, value = np.zeros(nodes), np.empty(count)
    cheapest, nearest = np.empty((count, most)), np.empty((count, most), np.int64)
    least, members, best = np.empty(most), np.empty(most, np.int64), np.empty(most, np.int64)
    for n in range(nodes):
        size = 0
        for k in range(count):
            _select(halves[n, k], max_hubs[n] - 1, cheapest[k], nearest[k])
            value[k] = -rewards[n, k]
        for h in range(1, max_hubs[n] + 1):
            for k in range(count if h > 1 else 0):
                value[k] += cheapest[k, h - 2]
            _select(value, h, least, members)
            if least[:h].sum() < totals[n]:
                totals[n], size = least[:h].sum(), h
                for rank in range(h):
                    best[rank] = members[rank]
        for k in best[:size]:
            chosen[n, k] = True
            for l in nearest[k, : size - 1]:
                joined[n, k, l] = True
    return totals
