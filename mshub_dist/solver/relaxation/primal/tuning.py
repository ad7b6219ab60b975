"""Chooses the modules for a given pattern of hubs, one hub at a time, against the known cuts."""

import math

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.routing.cut_table import CutTable
from mshub_dist.solver.routing.evaluator import BlockEvaluator
from mshub_dist.solver.schedules.planner import HubPlanner
from mshub_dist.solver.submodel_data import weigh


class Tuner:
    def __init__(self, evaluator: BlockEvaluator) -> None:
        self.evaluator, self.data = evaluator, evaluator.data
        self.planner = HubPlanner(self.data)
        self.costs = self.planner.module_costs(np.arange(self.data.blocks.size))
        self.counts = np.arange(self.data.most_modules + 1)

    def nearest(self, pattern: Bools, wanted: Floats) -> Ints | None:
        """The legal schedule for `pattern` that comes closest to the `wanted` modules, if there is one."""
        data, hubs = self.data, np.flatnonzero(pattern.any(axis=0) | (self.data.before > 0))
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
        costs, schedule = weigh(data.weight, self.within(pattern, hubs)), np.zeros(pattern.shape, np.int64)
        misfit = (steep or 1.0) * np.abs(self.counts - wanted[:, hubs, None])
        cost, schedule[:, hubs] = self.planner.best_schedule(hubs, costs + misfit, data.weight, data.budget)
        if cost < math.inf and data.hub_costs(schedule).max() == math.inf:
            self._share_budget(
                schedule, hubs, costs + misfit * np.where(self.counts < wanted[:, hubs, None], 3, 1)
            )
        schedule = self._without_repeats(schedule)
        is_legal = cost < math.inf and data.allows(schedule) and data.hub_costs(schedule).max() < math.inf
        return schedule if is_legal else None

    def node_costs(self, schedule: Ints) -> Floats:
        """With every block at its Lagrangian bound."""
        configurations = self.evaluator.configurations(schedule)
        self.evaluator.price(configurations)
        table, modules = self.evaluator.table(configurations)
        return self.data.hub_costs(schedule) + table.expected(modules[:, :, None])[:, 0]

    def tune(self, start: Ints, cutoff: float, rounds: int) -> tuple[Ints, float]:
        """Improve the modules in small steps, while they may still get below `cutoff`."""
        data, best, costs, tried = self.data, start, self.node_costs(start), set[bytes]()
        if (
            costs.max() == math.inf
            and (ample := self.nearest(start > 0, data.most.astype(float))) is not None
        ):
            best, costs = ample, self.node_costs(ample)
        value = data.objective(costs)
        for number in range(rounds if value < math.inf else 0):
            trial, gain, weights = best.copy(), 0.0, data.objective.weights_at(costs)
            table, modules = self.evaluator.table(self.evaluator.configurations(best))
            for hub in np.flatnonzero(best.any(axis=0)).tolist():
                gain += self._replan(trial, hub, weights, table, modules)
            if gain <= 1e-6 * value or (number and value - 2 * gain >= cutoff):
                break
            trial = self._without_repeats(trial)
            if not data.allows(trial) or trial.tobytes() in tried:
                break
            tried.add(trial.tobytes())
            if data.objective(found := self.node_costs(trial)) < value:
                best, costs, value = trial, found, data.objective(found)
        return best, value

    def within(self, pattern: Bools, hubs: Ints) -> Floats:
        """These hubs' upkeep by modules, infinite where they would not be open as `pattern` says."""
        return np.where((self.counts > 0) == pattern[:, hubs, None], self.costs[:, hubs], np.inf)

    def _share_budget(self, schedule: Ints, hubs: Ints, costs: Floats) -> None:
        """From the least investment, let each hub in turn have one more module, as far as the budget goes."""
        data, possible = self.data, np.where(costs < np.inf, 0, np.inf)
        schedule[:, hubs] = self.planner.best_schedule(
            hubs, possible, 1 / np.maximum(data.budget, 1e-200), data.budget
        )[1]
        for _ in self.counts:
            for place, hub in enumerate(hubs.tolist()):
                own = np.where(self.counts <= schedule[:, hub, None] + 1, costs[:, place], np.inf)
                self._plan_one(schedule, hub, own, data.weight)

    def _plan_one(self, schedule: Ints, hub: int, costs: Floats, weights: Floats) -> float:
        """Give `hub` its best modules at these costs, within what the others leave. Gives the gain."""
        invested, nodes = self.data.investment(schedule), np.arange(len(schedule))
        before = (weigh(weights, invested[:, hub]) + costs[nodes, schedule[:, hub]]).sum()
        invested[:, hub] = 0
        room = self.data.budget - invested.sum(axis=1)
        cost, modules = self.planner.best_schedule(np.array([hub]), costs[:, None], weights, room)
        if not cost < before < math.inf:  # a newer cut may have ruled its modules out
            return 0.0
        schedule[:, hub] = modules[:, 0]
        return before - cost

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

    def _replan(self, schedule: Ints, hub: int, weights: Floats, table: CutTable, by_place: Floats) -> float:
        """Give `hub` its best modules nearby, the others' being fixed. Gives the gain that the cuts promise.

        `by_place` is the schedule by [node, place among the open hubs], and changes with it.
        """
        own = schedule[:, hub].copy()
        at = np.flatnonzero(own), np.count_nonzero(schedule[own > 0, :hub], axis=1)
        choices = np.repeat(by_place[:, :, None], len(self.counts), axis=2)
        choices[at] = self.counts
        costs = self.within(schedule > 0, np.array([hub]))[:, 0] + np.where(
            own[:, None] > 0, table.expected(choices), 0
        )
        costs[np.abs(self.counts - own[:, None]) > max(1, self.data.most_modules // 5)] = np.inf
        gain = self._plan_one(schedule, hub, weigh(weights, costs), weights)
        by_place[at] = schedule[at[0], hub]
        return gain
