"""Once capacity is priced by multipliers, each hub plans its modules alone, by recursion on the tree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.schedules.states import TooLarge, hub_states
from mshub_dist.solver.submodel_data import SubmodelData

MOST_STATES = 150


@dataclass(frozen=True, eq=False)
class HubValues:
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
        nodes = list(range(len(data)))
        self.maintenance = data.maintenance_cost(nodes, states.modules).swapaxes(0, 1)
        self.opening = data.opening_cost(nodes).swapaxes(0, 1)
        widest = 1 + max(map(len, states.successors))
        self.reach = np.array(
            [([state, *after] * widest)[:widest] for state, after in enumerate(states.successors)]
        )
        self.added = states.modules[self.reach] - states.modules[:, None]
        self.parent = np.array(data.parent)

    def values(self, charges: Floats) -> HubValues:
        """For each hub, inside[n, s] = maintenance + charges[n, s], which may be negative,
        + sum over n's children c of min over states t of (expansion at c from s to t + inside[c, t]).
        """
        inside = self.maintenance + charges
        for nodes in reversed(self.data.layers):
            below, extra = inside[nodes], self.data.extra[nodes][:, None, :]
            if self.states.is_chain:  # any expansion is a sum of powers of two
                for size in 2 ** np.arange((len(self.states) - 1).bit_length()):
                    below[:, :-size] = np.minimum(below[:, :-size], below[:, size:] + size * extra)
            else:
                below = (below[:, self.reach] + self.added[:, :, None] * extra[:, None]).min(axis=2)
            if nodes[0]:
                np.add.at(inside, self.parent[nodes], below)
        existing = sum(below[0, state, hub] for hub, state in self.states.start.items())
        return HubValues((self.opening + inside[:, self.states.fresh]).min(axis=1), float(existing))

    def capacity_income(self, multipliers: Floats) -> Floats:
        """The charges if each module earns its hub's weighted capacity multiplier, by [node, hub]."""
        return -self.states.modules[:, None] * multipliers[:, None, :]

    def module_costs(self, hubs: Ints) -> Floats:
        """Upkeep, not weighted, by [node, entry of `hubs`, modules]; infinite where forbidden."""
        return self.data.upkeep_cost(list(range(len(self.data))), np.arange(self.data.most_modules + 1))[
            :, hubs
        ]

    def best_schedule(
        self, hubs: Ints, costs: Floats, weights: Floats, room: Floats, reduced_costs: Floats | None = None
    ) -> tuple[float, Ints]:
        """The least of `costs` plus `weights` x investment, and modules that have it.

        `costs` is laid out as `module_costs`. No hub invests more at a node than its `room`.
        `reduced_costs` is filled, in the same layout, with how much more each choice would cost.
        """
        from mshub_dist.solver.schedules.planner_kernel import plan_hubs

        schedule = np.empty(costs.shape[:2], np.int64)
        start = np.array([self.states.start.get(hub, -1) + 1 for hub in hubs.tolist()], np.int64)
        investment = self._prices.take(hubs, axis=1), weights, np.minimum(room, 1e300)
        filled = np.empty((0, 0, 0)) if reduced_costs is None else reduced_costs
        least = plan_hubs(
            self.parent, (*self._moves, start), investment, np.ascontiguousarray(costs), schedule, filled
        )
        return least, schedule

    @cached_property
    def _prices(self) -> Floats:
        return np.stack(self.data.prices, axis=-1)

    @cached_property
    def _moves(self) -> tuple[Ints, Ints, Ints]:
        """With a closed hub as state 0: each state's modules, where its moves begin, and their targets."""
        states, reach = self.states, [[-1, *self.states.fresh]]
        for state, after in enumerate(states.successors):
            # Shrinking comes with repeated expansions, so the states before this one have fewer modules.
            reach.append([state, *after, *(range(-1, state) if self.data.can_shrink else ())])
        return np.append(0, states.modules), np.cumsum([0, *map(len, reach)]), np.concatenate(reach) + 1
