"""Chooses the modules for a given pattern of hubs, one hub at a time, against the known cuts."""

import math

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.routing.cut_table import CutTable
from mshub_dist.solver.routing.evaluator import BlockEvaluator
from mshub_dist.solver.schedules.planner import HubPlanner


class Tuner:
    def __init__(self, evaluator: BlockEvaluator) -> None:
        self.evaluator, self.data = evaluator, evaluator.data
        self.planner = HubPlanner(self.data)
        self.costs = self.planner.module_costs(np.arange(self.data.blocks.size))
        self.counts = np.arange(self.data.most_modules + 1)

    def nearest(self, pattern: Bools, wanted: Floats) -> Ints | None:
        """The legal schedule for `pattern` that comes closest to the `wanted` modules, if there is one."""
        data, hubs = self.data, np.flatnonzero(pattern.any(axis=0))
        # Steep enough to outweigh usual costs, which the medians are whatever huge ones there may be.
        steep = (
            100
            * sum(
                np.median(each[:, data.hubs], axis=1).sum()
                for each in (data.initial, data.extra, data.maintenance)
            )
            if len(hubs)
            else 0
        )
        misfit = (steep or 1.0) * np.abs(self.counts - wanted[:, hubs, None])
        schedule = np.zeros(pattern.shape, np.int64)
        cost, schedule[:, hubs] = self.planner.best_schedule(hubs, self._within(pattern, hubs) + misfit)
        schedule = self._without_repeats(schedule)
        return schedule if cost < math.inf and data.allows(schedule) else None

    def value(self, schedule: Ints) -> float:
        """The schedule's cost with every block at its Lagrangian bound."""
        configurations = self.evaluator.configurations(schedule)
        self.evaluator.price(configurations)
        table, modules = self.evaluator.table(configurations)
        routing = table.expected(modules[:, :, None])[:, 0]
        return (
            math.inf
            if np.isinf(routing).any()
            else self.data.hub_cost(schedule) + float(self.data.weight @ routing)
        )

    def tune(self, start: Ints, cutoff: float, rounds: int) -> tuple[Ints, float]:
        """Improve the modules in small steps, while they may still get below `cutoff`."""
        best, value, tried = start, self.value(start), set[bytes]()
        if value == math.inf and (ample := self.nearest(start > 0, self.data.most.astype(float))) is not None:
            best, value = ample, self.value(ample)
        for number in range(rounds if value < math.inf else 0):
            trial, gain = best.copy(), 0.0
            table, modules = self.evaluator.table(self.evaluator.configurations(best))
            for hub in np.flatnonzero(best.any(axis=0)).tolist():
                gain += self._replan(trial, hub, table, modules)
            if gain <= 1e-6 * value or (number and value - 2 * gain >= cutoff):
                break
            trial = self._without_repeats(trial)
            if not self.data.allows(trial) or trial.tobytes() in tried:
                break
            tried.add(trial.tobytes())
            if (found := self.value(trial)) < value:
                best, value = trial, found
        return best, value

    def _without_repeats(self, schedule: Ints) -> Ints:
        """If the planner let expansions repeat, move each repeat to an unused size, upwards first."""
        if self.planner.exact:
            return schedule
        data, schedule = self.data, schedule.copy()
        for hub in np.flatnonzero(schedule.any(axis=0)).tolist():
            state = {-1: (int(data.before[hub]), data.submodel.before.expansions[hub])}
            for node, parent in enumerate(data.parent):
                (old, used), new = state[parent], int(schedule[node, hub])
                if old:
                    choices = [*range(max(old, new), data.most[node, hub] + 1), *range(new, old, -1), old]
                    new = next(modules for modules in choices if modules - old not in used)
                schedule[node, hub], state[node] = new, (new, (*used, new - old) if 0 < old < new else used)
        return schedule

    def _within(self, pattern: Bools, hubs: Ints) -> Floats:
        """These hubs' costs by modules, infinite where they would not be open as `pattern` says."""
        return np.where((self.counts > 0) == pattern[:, hubs, None], self.costs[:, hubs], np.inf)

    def _replan(self, schedule: Ints, hub: int, table: CutTable, by_place: Floats) -> float:
        """Give `hub` its best modules, the others' being fixed. Returns the gain that the cuts promise.

        `by_place` is the schedule by [node, place among the open hubs], and changes with it.
        """
        data, own, nodes = self.data, schedule[:, hub].copy(), np.arange(len(schedule))
        at = np.flatnonzero(own), np.count_nonzero(schedule[own > 0, :hub], axis=1)
        choices = np.repeat(by_place[:, :, None], len(self.counts), axis=2)
        choices[at] = self.counts
        routing = np.where(own[:, None] > 0, table.expected(choices), 0)
        np.multiply(routing, data.weight[:, None], out=routing, where=routing < np.inf)
        before = data.hub_cost(schedule) + routing[nodes, own].sum()
        if before == math.inf:  # a newer cut has ruled these modules out
            return 0.0
        routing[np.abs(self.counts - own[:, None]) > max(1, data.most_modules // 5)] = np.inf
        costs = self._within(schedule > 0, np.array([hub])) + routing[:, None]
        cost, modules = self.planner.best_schedule(np.array([hub]), costs)
        schedule[:, hub] = modules[:, 0] if cost < math.inf else own
        by_place[at] = schedule[at[0], hub]
        return before - data.hub_cost(schedule) - routing[nodes, schedule[:, hub]].sum()
