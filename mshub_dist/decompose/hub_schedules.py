"""With capacity earning a rent, every hub can plan its modules alone."""

from dataclasses import dataclass

import numpy as np

from mshub_dist.arrays import Bools, Floats, Ints
from mshub_dist.decompose.outline import Outline
from mshub_dist.decompose.states import TooLarge

CLOSED = -1
MOST_STATES = 150


@dataclass(frozen=True, eq=False)
class HubValues:
    inside: Floats  # [node, state, hub]: the subtree's least cost with the hub in that state at the node
    opening: Floats  # [node, hub]: the subtree's least cost if the hub opens at the node
    standing: float  # the least cost of the hubs that already stand


class HubPlanner:
    """Where exact states would be too many, it lets expansions repeat, and says so in `exact`."""

    def __init__(self, outline: Outline) -> None:
        try:
            states, self.exact = outline.states(exact=True, limit=MOST_STATES), True
        except TooLarge:
            states, self.exact = outline.states(exact=False), outline.instance.repeat_expansions
        self.outline, self.states = outline, states
        nodes = range(len(outline))
        self.standing = np.array([outline.standing_cost(node, states) for node in nodes])
        self.opening = np.array([outline.opening_cost(node) for node in nodes])
        widest = 1 + max(map(len, states.successors))
        self.reach = np.array(
            [([state, *after] * widest)[:widest] for state, after in enumerate(states.successors)]
        )
        self.added = states.modules[self.reach] - states.modules[:, None]
        self.is_chain = len(states) == outline.most_modules and all(
            len(after) == len(states) - 1 - state for state, after in enumerate(states.successors)
        )
        depth = np.zeros(len(outline), np.int64)
        for node in nodes[1:]:
            depth[node] = depth[outline.parent[node]] + 1
        self.layers = [np.flatnonzero(depth == level) for level in range(outline.stages)]
        self.parent = np.array(outline.parent)

    def values(self, charges: Floats) -> HubValues:
        """`charges`, by [node, state, hub], come on top of the hubs' own costs; rents make them negative."""
        inside = self.standing + charges
        for nodes in reversed(self.layers):
            below, extra = inside[nodes], self.outline.extra[nodes][:, None, :]
            if self.is_chain:  # any expansion is a sum of powers of two
                for size in 2 ** np.arange((len(self.states) - 1).bit_length()):
                    below[:, :-size] = np.minimum(below[:, :-size], below[:, size:] + size * extra)
            else:
                below = (below[:, self.reach] + self.added[:, :, None] * extra[:, None]).min(axis=2)
            if nodes[0]:
                np.add.at(inside, self.parent[nodes], below)
        standing = sum(below[0, state, hub] for hub, state in self.states.start.items())
        return HubValues(inside, (self.opening + inside[:, self.states.fresh]).min(axis=1), float(standing))

    def rents(self, prices: Floats) -> Floats:
        """The charges for weighted `prices` by [node, hub], earned by each module."""
        return -self.states.modules[:, None] * prices[:, None, :]

    def openings(self, values: HubValues) -> tuple[float, Bools]:
        """The cost, and where each hub is open, if hubs choose for themselves and any number may open."""
        # The subtree's least cost if the hub is closed at the node.
        closed = np.where(self.outline.fewest > 0, np.inf, 0.0)
        for nodes in reversed(self.layers[1:]):
            np.add.at(closed, self.parent[nodes], np.minimum(closed[nodes], values.opening[nodes]))
        is_new = self.outline.before == 0
        is_open = values.opening < closed
        is_open[0] |= ~is_new
        for nodes in self.layers[1:]:
            is_open[nodes] |= is_open[self.parent[nodes]]
        return values.standing + float(np.minimum(closed[0], values.opening[0])[is_new].sum()), is_open

    def schedule(self, values: HubValues, is_open: Bools) -> Ints:
        """The best modules by [node, hub], given where each hub is open."""
        states, hubs = self.states, np.arange(is_open.shape[1])
        state = np.full((len(is_open) + 1, len(hubs)), CLOSED)  # the last row is the root's parent
        state[-1, list(states.start)] = list(states.start.values())
        for nodes in self.layers:
            earlier, inside = state[self.parent[nodes]], values.inside[nodes]
            reach = self.reach[earlier]  # [node, hub, move]
            cost = np.take_along_axis(inside.transpose(0, 2, 1), reach, axis=2)
            cost += self.added[earlier] * self.outline.extra[nodes][:, :, None]
            grown = np.take_along_axis(reach, cost.argmin(axis=2)[:, :, None], axis=2)[:, :, 0]
            opened = states.fresh[(self.opening[nodes] + inside[:, states.fresh]).argmin(axis=1)]
            state[nodes] = np.where(earlier != CLOSED, grown, np.where(is_open[nodes], opened, CLOSED))
        return np.where(state[:-1] == CLOSED, 0, states.modules[state[:-1]])
