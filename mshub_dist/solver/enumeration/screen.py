"""A quick bound on every hub set at every node.

The capacity multipliers are guessed, and the same for every set. Routing then needs one look at each block,
every hub plans its modules alone, and the dynamic programme needs no module states.
"""

import numpy as np

from mshub_dist.executor.tasks import Context, Pool, Task
from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.solver.enumeration.hub_sets import HubSets
from mshub_dist.solver.enumeration.programme import NodeCosts, Programme
from mshub_dist.solver.pricing.guessing import MultiplierGuess, bound_at_guess, guess_multipliers
from mshub_dist.solver.pricing.price import rows_per_task
from mshub_dist.solver.schedules.planner import HubPlanner
from mshub_dist.solver.schedules.states import open_or_not
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios


def screen_sets(
    context: Context, jobs: tuple[tuple[WeightedScenarios, MultiplierGuess, Ints], ...], steps: int
) -> Arrays:
    values = []
    for scenario_set, guess, sets in jobs:
        costs, impossible = bound_at_guess(context, scenario_set, guess, sets, steps)
        values.append(scenario_set.expected(np.where(impossible, np.inf, costs)))
    return {"values": np.concatenate(values)}


class Screen:
    """With modules m, routing costs at least `values[scenario set][level][hub set] - slope . m`."""

    def __init__(self, pool: Pool, data: SubmodelData, sets: HubSets) -> None:
        self.pool, self.data, self.sets = pool, data, sets
        self.guesses, _ = guess_multipliers(pool, data)
        self.values = {
            scenario_set: [np.zeros(len(rows)) for rows in sets.added] for scenario_set in data.scenario_sets
        }
        self.steps = 0
        planner = HubPlanner(data)
        slopes = np.array([self.guesses[scenario_set].slope for scenario_set in data.scenario_set_at])
        self.hub_values = planner.values(planner.capacity_income(data.weight[:, None] * slopes))
        self.programme = Programme(data, sets, open_or_not(data.submodel.before), pool.context.clock)
        self.bound = -np.inf
        # The least total of any plan that uses each set at a node of the scenario set.
        self.through = {
            scenario_set: [np.full(len(rows), -np.inf) for rows in sets.added]
            for scenario_set in data.scenario_sets
        }

    def tighten(self, cutoff: float, steps: int) -> None:
        """Spend `steps` on each set that could still be part of a plan below `cutoff`."""
        data, size = self.data, rows_per_task(self.data.blocks, steps)
        self.steps = steps
        tasks: list[list[tuple[WeightedScenarios, int, Ints]]] = [[]]
        room = size
        for scenario_set in data.scenario_sets:
            for level, through in enumerate(self.through[scenario_set]):
                if self.sets.hubs[level].shape[1] > max(data.max_hubs[node] for node in scenario_set.nodes):
                    continue
                waiting = np.flatnonzero(through < cutoff)
                while len(waiting):
                    if room < len(scenario_set.scenarios) and tasks[-1]:
                        tasks.append([])
                        room = size
                    part, waiting = np.split(waiting, [max(1, room // len(scenario_set.scenarios))])
                    tasks[-1].append((scenario_set, level, part))
                    room -= len(part) * len(scenario_set.scenarios)
        if not tasks[0]:
            return self._update_bounds()
        results = self.pool.map([self._task(jobs, steps) for jobs in tasks])
        for jobs, result in zip(tasks, results):
            parts = np.split(result["values"], np.cumsum([len(sets) for _, _, sets in jobs]))
            for (scenario_set, level, sets), values in zip(jobs, parts):
                self.values[scenario_set][level][sets] = np.maximum(
                    self.values[scenario_set][level][sets], values
                )
        self._update_bounds()

    def least_through(self) -> list[Floats]:
        return [np.minimum.reduce(level) for level in zip(*self.through.values())]

    def shortlist(self, count: int) -> HubSets:
        """The `count` most promising sets of each level."""
        wanted: list[Bools] = []
        for through in self.least_through():
            wanted.append(mask := np.zeros(len(through), dtype=bool))
            mask[np.argsort(through, kind="stable")[:count]] = True
            mask &= through < np.inf
        return self.sets.keep(wanted)

    def _task(self, jobs: list[tuple[WeightedScenarios, int, Ints]], steps: int) -> Task:
        work = tuple(
            (
                WeightedScenarios(scenario_set.scenarios, scenario_set.weights),
                self.guesses[scenario_set],
                self.sets.hubs[level][sets].astype(np.int16),
            )
            for scenario_set, level, sets in jobs
        )
        return Task(
            f"screen {sum(len(sets) for _, _, sets in jobs)} hub sets",
            screen_sets,
            (work, steps),
            self.data.blocks.compiled,
        )

    def _update_bounds(self) -> None:
        data = self.data

        def costs_at(nodes: list[int]) -> NodeCosts:
            routing = [
                [
                    values.reshape(*[1] * hubs.shape[1], -1)
                    for values, hubs in zip(self.values[each], self.sets.hubs)
                ]
                for each in (data.scenario_set_at[node] for node in nodes)
            ]
            forbidden = np.where(data.most[nodes] > 0, 0.0, np.inf)
            return NodeCosts(
                self.hub_values.opening[None, nodes], np.zeros(forbidden.shape), forbidden[None], routing
            )

        sweep = self.programme.sweep(costs_at)
        self.bound = sweep.best + self.hub_values.existing
        for scenario_set in data.scenario_sets:
            levels = zip(*(sweep.through[node] for node in scenario_set.nodes))
            self.through[scenario_set] = [
                np.minimum.reduce(level) + self.hub_values.existing for level in levels
            ]
