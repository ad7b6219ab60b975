"""Chooses the modules for a given pattern of hubs, one hub at a time, against the known cuts."""

import math

import numpy as np

from mshub_dist.arrays import Bools, Floats, Ints
from mshub_dist.decompose.hub_schedules import HubPlanner
from mshub_dist.decompose.workshop import Setting, Workshop

MOST_ROUNDS = 30


class Tuner:
    def __init__(self, workshop: Workshop) -> None:
        self.workshop, self.outline = workshop, workshop.outline
        self.planner = HubPlanner(self.outline)
        self.sizes = self.planner.states.modules

    def nearest(self, pattern: Bools, wanted: Floats) -> Ints | None:
        """The legal schedule for `pattern` that comes closest to the `wanted` modules, if there is one."""
        scale = (
            1
            + 10
            * self.outline.most_modules
            * (self.outline.initial + self.outline.extra + self.outline.upkeep).sum()
        )
        values = self.planner.values(scale * np.abs(self.sizes[:, None] - wanted[:, None, :]))
        schedule = self._without_repeats(self.planner.schedule(values, pattern))
        return schedule if self.outline.allows(schedule) else None

    def value(self, schedule: Ints) -> float:
        """The schedule's cost with every block at its Lagrangian bound."""
        settings = self.workshop.settings(schedule)
        self.workshop.price(settings)
        costs = {setting: self._bounds(setting)[0] for setting in dict.fromkeys(settings)}
        routing = np.array([costs[setting] for setting in settings])
        return (
            math.inf
            if np.isinf(routing).any()
            else self.outline.hub_cost(schedule) + float(self.outline.weight @ routing)
        )

    def tune(self, start: Ints, reach: int, hurdle: float = math.inf) -> tuple[Ints, float]:
        """Improve the modules in steps of at most `reach`, while they may still get below `hurdle`."""
        best, value, tried = start, self.value(start), set[bytes]()
        if (
            value == math.inf
            and (ample := self.nearest(start > 0, self.outline.most.astype(float))) is not None
        ):
            best, value = ample, self.value(ample)
        for number in range(MOST_ROUNDS if value < math.inf else 0):
            trial, gain = best.copy(), 0.0
            for hub in np.flatnonzero(best.any(axis=0)).tolist():
                gain += self._replan(trial, hub, reach)
            if gain <= 1e-6 * value or (number and value - 2 * gain >= hurdle):
                break
            trial = self._without_repeats(trial)
            if not self.outline.allows(trial) or trial.tobytes() in tried:
                break
            tried.add(trial.tobytes())
            if (found := self.value(trial)) < value:
                best, value = trial, found
        return best, value

    def _without_repeats(self, schedule: Ints) -> Ints:
        """If the planner let expansions repeat, move each repeat to an unused size, upwards first."""
        if self.planner.exact:
            return schedule
        outline, schedule = self.outline, schedule.copy()
        for hub in np.flatnonzero(schedule.any(axis=0)).tolist():
            state = {-1: (int(outline.before[hub]), outline.submodel.before.expansions[hub])}
            for node, parent in enumerate(outline.parent):
                (old, used), new = state[parent], int(schedule[node, hub])
                if old:
                    choices = [*range(max(old, new), outline.most[node, hub] + 1), *range(new, old, -1), old]
                    new = next(modules for modules in choices if modules - old not in used)
                schedule[node, hub], state[node] = new, (new, (*used, new - old) if 0 < old < new else used)
        return schedule

    def _replan(self, schedule: Ints, hub: int, reach: int) -> float:
        """Give `hub` its best modules, the others' being fixed. Returns the gain that the cuts promise."""
        outline, own = self.outline, schedule[:, hub].copy()
        costs, known = np.zeros((len(outline), outline.most_modules + 1)), dict[Setting, Floats]()
        for node, setting in enumerate(self.workshop.settings(schedule)):
            if own[node]:
                if setting not in known:
                    known[setting] = self._bounds(setting, hub)
                possible = np.isfinite(known[setting])
                costs[node, 1:] = np.where(
                    possible, outline.weight[node] * np.where(possible, known[setting], 0), np.inf
                )
        charges = np.zeros(self.planner.standing.shape)
        charges[:, :, hub] = np.where(np.abs(self.sizes - own[:, None]) > reach, np.inf, costs[:, self.sizes])
        nodes, before = (
            np.arange(len(own)),
            outline.hub_cost(schedule) + costs[np.arange(len(own)), own].sum(),
        )
        if before == math.inf:  # a newer cut has ruled these modules out
            return 0.0
        schedule[:, hub] = self.planner.schedule(self.planner.values(charges), schedule > 0)[:, hub]
        return before - outline.hub_cost(schedule) - costs[nodes, schedule[:, hub]].sum()

    def _bounds(self, setting: Setting, hub: int | None = None) -> Floats:
        """The expected routing bound at the setting, or for each number of modules at `hub`."""
        group, hubs, modules = setting
        columns = np.tile(
            np.array(modules, dtype=float)[:, None], 1 if hub is None else self.outline.most_modules
        )
        if hub is not None:
            columns[hubs.index(hub)] = np.arange(1, self.outline.most_modules + 1)
        dossier = self.workshop.knowledge.dossier(group.cases[0], hubs)
        return group.expected(dossier.bounds(self.outline.blocks, group.cases, columns))
