"""Once capacity is priced by multipliers, each hub plans its modules alone, by recursion on the tree."""

from dataclasses import dataclass

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.schedules.states import TooLarge, hub_states
from mshub_dist.solver.submodel_data import SubmodelData

CLOSED = -1
MOST_STATES = 150


@dataclass(frozen=True, eq=False)
class HubValues:
    inside: Floats  # [node, state, hub]: the subtree's least cost with the hub in that state at the node
    opening: Floats  # [node, hub]: the subtree's least cost if the hub opens at the node
    existing: float  # the least cost of the hubs that already stand


class HubPlanner:
    """Where exact states would be too many, it lets expansions repeat, and says so in `exact`."""

    def __init__(self, data: SubmodelData) -> None:
        try:
            states, self.exact = hub_states(data, exact=True, limit=MOST_STATES), True
        except TooLarge:
            states, self.exact = hub_states(data, exact=False), data.instance.repeat_expansions
        self.data, self.states = data, states
        nodes = range(len(data))
        self.maintenance = np.array([data.maintenance_cost(node, states.modules) for node in nodes])
        self.opening = np.array([data.opening_cost(node) for node in nodes])
        widest = 1 + max(map(len, states.successors))
        self.reach = np.array(
            [([state, *after] * widest)[:widest] for state, after in enumerate(states.successors)]
        )
        self.added = states.modules[self.reach] - states.modules[:, None]
        self.is_chain = len(states) == data.most_modules and all(
            len(after) == len(states) - 1 - state for state, after in enumerate(states.successors)
        )
        depth = np.zeros(len(data), np.int64)
        for node in nodes[1:]:
            depth[node] = depth[data.parent[node]] + 1
        self.layers = [np.flatnonzero(depth == level) for level in range(data.stages)]
        self.parent = np.array(data.parent)

    def values(self, charges: Floats) -> HubValues:
        """For each hub, inside[n, s] = maintenance + charges[n, s], which may be negative,
        + sum over n's children c of min over states t of (expansion at c from s to t + inside[c, t]).
        """
        inside = self.maintenance + charges
        for nodes in reversed(self.layers):
            below, extra = inside[nodes], self.data.extra[nodes][:, None, :]
            if self.is_chain:  # any expansion is a sum of powers of two
                for size in 2 ** np.arange((len(self.states) - 1).bit_length()):
                    below[:, :-size] = np.minimum(below[:, :-size], below[:, size:] + size * extra)
            else:
                below = (below[:, self.reach] + self.added[:, :, None] * extra[:, None]).min(axis=2)
            if nodes[0]:
                np.add.at(inside, self.parent[nodes], below)
        existing = sum(below[0, state, hub] for hub, state in self.states.start.items())
        return HubValues(inside, (self.opening + inside[:, self.states.fresh]).min(axis=1), float(existing))

    def capacity_income(self, multipliers: Floats) -> Floats:
        """The charges if each module earns its hub's weighted capacity multiplier, by [node, hub]."""
        return -self.states.modules[:, None] * multipliers[:, None, :]

    def openings(self, values: HubValues) -> tuple[float, Bools]:
        """The cost, and where each hub is open, if hubs choose for themselves and any number may open."""
        # The subtree's least cost if the hub is closed at the node.
        closed = np.where(self.data.fewest > 0, np.inf, 0.0)
        for nodes in reversed(self.layers[1:]):
            np.add.at(closed, self.parent[nodes], np.minimum(closed[nodes], values.opening[nodes]))
        is_new = self.data.before == 0
        is_open = values.opening < closed
        is_open[0] |= ~is_new
        for nodes in self.layers[1:]:
            is_open[nodes] |= is_open[self.parent[nodes]]
        return values.existing + float(np.minimum(closed[0], values.opening[0])[is_new].sum()), is_open

    def schedule(self, values: HubValues, is_open: Bools) -> Ints:
        """The best modules by [node, hub], given where each hub is open."""
        states, hubs = self.states, np.arange(is_open.shape[1])
        state = np.full((len(is_open) + 1, len(hubs)), CLOSED)  # the last row is the root's parent
        state[-1, list(states.start)] = list(states.start.values())
        for nodes in self.layers:
            earlier, inside = state[self.parent[nodes]], values.inside[nodes]
            reach = self.reach[earlier]  # [node, hub, move]
            cost = np.take_along_axis(inside.transpose(0, 2, 1), reach, axis=2)
            cost += self.added[earlier] * self.data.extra[nodes][:, :, None]
            grown = np.take_along_axis(reach, cost.argmin(axis=2)[:, :, None], axis=2)[:, :, 0]
            opened = states.fresh[(self.opening[nodes] + inside[:, states.fresh]).argmin(axis=1)]
            state[nodes] = np.where(earlier != CLOSED, grown, np.where(is_open[nodes], opened, CLOSED))
        return np.where(state[:-1] == CLOSED, 0, states.modules[state[:-1]])
