"""Solves a small branch by listing each node's hub configurations, and recursing over them on the tree.

Unlike `programme.py`, it takes the step from a parent's configuration to its child's whole. So it allows for
closing and for a budget. Under risk it branches, since the worst weights depend on the plan.
"""

import math
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.incumbent import Incumbent
from mshub_dist.solver.routing.cut_pool import MOST_CUTS
from mshub_dist.solver.routing.evaluator import BlockEvaluator, Configuration
from mshub_dist.solver.schedules.states import States, TooLarge, own_states
from mshub_dist.solver.submodel_data import Prices, SubmodelData, weigh

MOST_CONFIGURATIONS, MOST_STEPS = 1000, 2e6  # of one node; pairs of them over all parents and children
MOST_WORK = 2e7  # blocks x pairs x hubs
STRESS_ROUNDS, MOST_BRANCHES = 4, 300


class Listing(NamedTuple):
    states: list[States]  # by entry of `data.hubs`
    rows: list[Ints]  # by node: [configuration, entry], each hub's state + 1, or 0 where it is closed


def list_configurations(data: SubmodelData, fewest: Ints, most: Ints) -> Listing:
    """The limits are by [node, entry of `data.hubs`]. Raises TooLarge."""
    counts, listed = np.arange(data.most_modules + 1), []
    states = [own_states(data, hub) for hub in data.hubs.tolist()]
    possible = data.upkeep_cost(list(range(len(data))), counts)[:, data.hubs] < np.inf
    possible &= (fewest[:, :, None] <= counts) & (counts <= most[:, :, None])
    for choices, max_hubs in zip(possible, data.max_hubs):
        rows = np.zeros((1, len(data.hubs)), np.int64)
        for place in np.argsort(choices[:, 0], kind="stable"):  # those that must be open first
            own = np.flatnonzero(choices[place, np.append(0, states[place].modules)])
            rows = np.repeat(rows, len(own), axis=0)
            rows[:, place] = np.resize(own, len(rows))
            if len(rows := rows[np.count_nonzero(rows, axis=1) <= max_hubs]) > MOST_CONFIGURATIONS:
                raise TooLarge("too many hub configurations")
        listed.append(rows)
    steps = sum(len(rows) * len(listed[parent]) for rows, parent in zip(listed[1:], data.parent[1:]))
    blocks = sum(len(rows) * len(each.scenarios) for rows, each in zip(listed, data.scenario_set_at))
    if steps > MOST_STEPS or blocks * data.blocks.size**2 * data.blocks.width > MOST_WORK:
        raise TooLarge("too many hub configurations")
    return Listing(states, listed)


class ConfigurationSearch:
    def __init__(self, evaluator: BlockEvaluator, incumbent: Incumbent, listing: Listing) -> None:
        data = self.data = evaluator.data
        self.evaluator, self.incumbent, self.listing = evaluator, incumbent, listing
        listed = self.listed = [rows.copy() for rows in listing.rows]  # the same in modules
        for rows, (place, states) in product(listed, enumerate(listing.states)):
            rows[:, place] = np.append(0, states.modules)[rows[:, place]]
        self.steps = [self._steps(node) for node in range(len(data))]
        self.configurations = [
            [
                Configuration(each, tuple(data.hubs[row > 0].tolist()), tuple(row[row > 0].tolist()))
                for row in rows
            ]
            for each, rows in zip(data.scenario_set_at, listed)
        ]
        self.routing = [np.zeros(len(rows)) for rows in listed]  # the blocks' expected bounds
        self.settled: set[tuple[int, ...]] = set()

    def prove(self) -> float:
        """Offers its plans to the incumbent, and gives their bound. Raises TooLarge if it branches much."""
        if not all(map(len, self.listed)):
            return math.inf
        self.evaluator.tolerance = self.incumbent.gap / 20
        self._price()
        stress = self.data.objective.nearest_stress(np.ones(len(self.data.layers[-1])))
        waiting, bound = [([np.ones(len(rows), dtype=bool) for rows in self.listed], stress)], math.inf
        for _ in range(MOST_BRANCHES):
            if not waiting:
                return bound
            allowed, stress = waiting.pop()
            lower, chosen, stress = self._bound(allowed, stress)
            free = [node for node, own in enumerate(allowed) if own.sum() > 1]
            if lower >= self.incumbent.cutoff or not free:
                bound = min(bound, lower if free or lower == math.inf else self._value(chosen))
                continue
            is_chosen = np.arange(len(allowed[node := free[0]])) == chosen[node]
            for part in (allowed[node] & ~is_chosen, is_chosen):
                waiting.append(([*allowed[:node], part, *allowed[node + 1 :]], stress))
        raise TooLarge("too many branches")

    def _bound(self, allowed: list[Bools], stress: Floats) -> tuple[float, tuple[int, ...], Floats]:
        """Route the best plans until the bound rises no more. Gives it, a best plan and the latest stress."""
        objective, lower, rounds = self.data.objective, -math.inf, 0
        while True:
            self.evaluator.pool.context.clock.check()
            value, chosen = self._best(allowed, objective.weights(stress))
            if (lower := max(lower, value)) >= self.incumbent.cutoff:
                return lower, chosen, stress
            if chosen not in self.settled and self._value(chosen) < self.incumbent.cutoff:
                self._settle(chosen)
            elif objective.risk.weight and (rounds := rounds + 1) < STRESS_ROUNDS:
                stress = stress + (objective.worst_stress(self._node_costs(chosen)) - stress) / (rounds + 0.5)
            else:
                return lower, chosen, stress

    def _best(self, allowed: list[Bools], weights: Floats) -> tuple[float, tuple[int, ...]]:
        """below[n, x] = min over y of (step[n, x, y] + routing[n, y] + sum over children c of below[c, y])"""
        inside = [np.where(own & (costs < np.inf), 0.0, np.inf) for own, costs in zip(allowed, self.routing)]
        choices, parents = [np.empty(0, np.int64)] * len(inside), self.data.parent
        for node in reversed(range(len(inside))):
            rows = np.flatnonzero(allowed[parents[node]]) if node else np.zeros(1, np.int64)
            totals = self.steps[node][rows] + self.routing[node]
            totals = weigh(np.full(len(rows), weights[node]), totals) + inside[node]
            choices[node] = np.zeros(len(self.steps[node]), np.int64)
            choices[node][rows], least = totals.argmin(axis=1), totals.min(axis=1)
            if node:
                inside[parents[node]][rows] += least
        chosen: list[int] = []
        for node, parent in enumerate(parents):
            chosen.append(int(choices[node][chosen[parent] if node else 0]))
        return float(least[0]), tuple(chosen)

    def _steps(self, node: int) -> Floats:
        """The node's hub costs by [parent's configuration, own]; infinite where that step is not allowed."""
        data, rows = self.data, self.listing.rows[node]
        first = [[states.start.get(0, -1) + 1 for states in self.listing.states]]
        earlier = self.listing.rows[data.parent[node]] if node else np.array(first, np.int64)
        invested = np.zeros((len(earlier), len(rows)))
        for place, (hub, states) in enumerate(zip(data.hubs, self.listing.states)):
            modules = np.append(0, states.modules)
            prices = Prices._make(each[node, hub] for each in data.prices).of_change(
                modules[:, None], modules
            )
            legal = np.eye(len(modules), dtype=bool) | (modules[:, None] > modules)
            for state, targets in enumerate([states.fresh, *states.successors]):
                legal[state, np.array(targets, np.int64) + 1] = True
            invested += np.where(legal, prices, np.inf)[earlier[:, place]][:, rows[:, place]]
        upkeep = data.upkeep_cost([node], np.arange(data.most_modules + 1))[
            0, data.hubs, self.listed[node]
        ].sum(axis=1)
        return np.where(invested <= data.budget[node], invested + upkeep, np.inf)

    def _price(self) -> None:
        """In turns, since the cut pool keeps only so many cuts for one hub set."""
        seen, turns = Counter[tuple](), dict[int, list[Configuration]]()
        for each in dict.fromkeys(each for own in self.configurations for each in own):
            turns.setdefault(seen[each[:2]] // MOST_CUTS, []).append(each)
            seen[each[:2]] += 1
        for turn in turns.values():
            self.evaluator.price(turn)
            self._update({each.hubs for each in turn})

    def _update(self, hub_sets: set[tuple[int, ...]]) -> None:
        for configurations, known in zip(self.configurations, self.routing):
            if rows := [row for row, each in enumerate(configurations) if each.hubs in hub_sets]:
                table, modules = self.evaluator.table([configurations[row] for row in rows])
                known[rows] = np.maximum(known[rows], table.expected(modules[:, :, None])[:, 0])

    def _settle(self, chosen: tuple[int, ...]) -> None:
        self.settled.add(chosen)
        self.incumbent.settle(self.evaluator, self._schedule(chosen))
        self._update({own[row].hubs for own, row in zip(self.configurations, chosen)})

    def _schedule(self, chosen: tuple[int, ...]) -> Ints:
        schedule = np.zeros(self.data.build.shape, np.int64)
        schedule[:, self.data.hubs] = [rows[row] for rows, row in zip(self.listed, chosen)]
        return schedule

    def _node_costs(self, chosen: tuple[int, ...]) -> Floats:
        routing = [known[row] for known, row in zip(self.routing, chosen)]
        return self.data.hub_costs(self._schedule(chosen)) + routing

    def _value(self, chosen: tuple[int, ...]) -> float:
        return self.data.objective(self._node_costs(chosen))
