"""Chooses the modules for a given pattern of hubs, one hub at a time, against the known cuts."""

import math

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.routing.evaluator import BlockEvaluator, Configuration
from mshub_dist.solver.schedules.planner import HubPlanner

MOST_ROUNDS = 30


class Tuner:
    def __init__(self, evaluator: BlockEvaluator) -> None:
        self.evaluator, self.data = evaluator, evaluator.data
        self.planner = HubPlanner(self.data)
        self.sizes = self.planner.states.modules

    def nearest(self, pattern: Bools, wanted: Floats) -> Ints | None:
        """The legal schedule for `pattern` that comes closest to the `wanted` modules, if there is one."""
        scale = (
            1
            + 10
            * self.data.most_modules
            * (self.data.initial + self.data.extra + self.data.maintenance).sum()
        )
        values = self.planner.values(scale * np.abs(self.sizes[:, None] - wanted[:, None, :]))
        schedule = self._without_repeats(self.planner.schedule(values, pattern))
        return schedule if self.data.allows(schedule) else None

    def value(self, schedule: Ints) -> float:
        """The schedule's cost with every block at its Lagrangian bound."""
        configurations = self.evaluator.configurations(schedule)
        self.evaluator.price(configurations)
        costs = {
            configuration: self._bounds(configuration)[0] for configuration in dict.fromkeys(configurations)
        }
        routing = np.array([costs[configuration] for configuration in configurations])
        return (
            math.inf
            if np.isinf(routing).any()
            else self.data.hub_cost(schedule) + float(self.data.weight @ routing)
        )

    def tune(self, start: Ints, reach: int, cutoff: float = math.inf) -> tuple[Ints, float]:
        """Improve the modules in steps of at most `reach`, while they may still get below `cutoff`."""
        best, value, tried = start, self.value(start), set[bytes]()
        if value == math.inf and (ample := self.nearest(start > 0, self.data.most.astype(float))) is not None:
            best, value = ample, self.value(ample)
        for number in range(MOST_ROUNDS if value < math.inf else 0):
            trial, gain = best.copy(), 0.0
            for hub in np.flatnonzero(best.any(axis=0)).tolist():
                gain += self._replan(trial, hub, reach)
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

    def _replan(self, schedule: Ints, hub: int, reach: int) -> float:
        """Give `hub` its best modules, the others' being fixed. Returns the gain that the cuts promise."""
        data, own = self.data, schedule[:, hub].copy()
        costs, known = np.zeros((len(data), data.most_modules + 1)), dict[Configuration, Floats]()
        for node, configuration in enumerate(self.evaluator.configurations(schedule)):
            if own[node]:
                if configuration not in known:
                    known[configuration] = self._bounds(configuration, hub)
                possible = np.isfinite(known[configuration])
                costs[node, 1:] = np.where(
                    possible, data.weight[node] * np.where(possible, known[configuration], 0), np.inf
                )
        charges = np.zeros(self.planner.maintenance.shape)
        charges[:, :, hub] = np.where(np.abs(self.sizes - own[:, None]) > reach, np.inf, costs[:, self.sizes])
        nodes, before = (np.arange(len(own)), data.hub_cost(schedule) + costs[np.arange(len(own)), own].sum())
        if before == math.inf:  # a newer cut has ruled these modules out
            return 0.0
        schedule[:, hub] = self.planner.schedule(self.planner.values(charges), schedule > 0)[:, hub]
        return before - data.hub_cost(schedule) - costs[nodes, schedule[:, hub]].sum()

    def _bounds(self, configuration: Configuration, hub: int | None = None) -> Floats:
        """The expected routing bound at the configuration, or for each number of modules at `hub`."""
        scenario_set, hubs, modules = configuration
        columns = np.tile(
            np.array(modules, dtype=float)[:, None], 1 if hub is None else self.data.most_modules
        )
        if hub is not None:
            columns[hubs.index(hub)] = np.arange(1, self.data.most_modules + 1)
        known = self.evaluator.cut_pool.of(scenario_set.scenarios[0], hubs)
        return scenario_set.expected(known.bounds(self.data.blocks, scenario_set.scenarios, columns))
