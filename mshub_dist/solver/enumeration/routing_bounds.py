"""Each scenario set's routing bound for every hub set and module vector, kept in step with the cut pool."""

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.solver.enumeration.hub_sets import HubSets
from mshub_dist.solver.enumeration.programme import Table
from mshub_dist.solver.enumeration.screen import Screen
from mshub_dist.solver.routing.cut_pool import CutPool, HubSetCuts
from mshub_dist.solver.routing.cut_table import CutTable
from mshub_dist.solver.routing.evaluator import Configuration
from mshub_dist.solver.schedules.states import States
from mshub_dist.solver.submodel_data import WeightedScenarios

TABLE_ENTRIES = 100_000  # blocks x module vectors that are bounded at once


class RoutingBounds:
    def __init__(self, screen: Screen, cut_pool: CutPool, sets: HubSets) -> None:
        self.data, self.cut_pool, self.sets = screen.data, cut_pool, sets
        most = self.data.most_modules
        sizes = [hubs.shape[1] for hubs in sets.hubs]
        self.grids: list[Floats] = [
            np.indices((most,) * size, np.float64).reshape(size, most**size) + 1 for size in sizes
        ]
        self.bounds: dict[WeightedScenarios, list[Floats]] = {}  # by level: [set, module vector]
        self.seen: dict[tuple[WeightedScenarios, tuple[int, ...]], HubSetCuts] = {}
        self.latest: tuple[WeightedScenarios, States, Table] | None = None
        places = screen.sets.places(sets)
        for scenario_set in self.data.scenario_sets:
            self.bounds[scenario_set] = [
                np.maximum(values[at, None] - screen.guesses[scenario_set].slope[hubs] @ grid, 0)
                for values, at, hubs, grid in zip(screen.values[scenario_set], places, sets.hubs, self.grids)
            ]

    def restrict(self, sets: HubSets) -> None:
        places = self.sets.places(sets)
        for scenario_set, levels in self.bounds.items():
            self.bounds[scenario_set] = [level[at] for level, at in zip(levels, places)]
        self.sets, self.latest = sets, None
        kept = {hubs for names in sets.names for hubs in names}
        self.seen = {key: known for key, known in self.seen.items() if key[1] in kept}

    def set_aside(self, configuration: Configuration) -> None:
        """Keep the programme from using it. The caller must bound the plans that do."""
        scenario_set, hubs, modules = configuration
        level = len(hubs) - len(self.sets.existing)
        column = np.all(np.array(modules) == self.grids[level].T, axis=1)
        self.bounds[scenario_set][level][self.sets.names[level].index(hubs), column] = np.inf

    def update(self) -> None:
        self.latest, by_hub_set = None, self.cut_pool.by_hub_set
        for scenario_set, levels in self.bounds.items():
            first = int(self.cut_pool.first_scenario[scenario_set.scenarios[0]])
            for bounds, names, grid in zip(levels, self.sets.names, self.grids):
                changed = []
                for row, hubs in enumerate(names):
                    known = by_hub_set.get((first, hubs))
                    if known is not None and known is not self.seen.get((scenario_set, hubs)):
                        self.seen[scenario_set, hubs] = known
                        changed.append(row)
                size = max(1, TABLE_ENTRIES // (grid.shape[1] * len(scenario_set.scenarios)))
                for rows in (changed[start : start + size] for start in range(0, len(changed), size)):
                    table = CutTable(
                        self.data.blocks, self.cut_pool, [(scenario_set, names[row]) for row in rows]
                    )
                    bounds[rows] = np.maximum(bounds[rows], table.expected(grid))

    def by_state(self, scenario_set: WeightedScenarios, states: States) -> Table:
        if self.latest is None or self.latest[0] is not scenario_set or self.latest[1] is not states:
            table, most = [], self.data.most_modules
            for bounds, grid in zip(self.bounds[scenario_set], self.grids):
                by_modules = bounds.T.reshape(*[most] * len(grid), -1)
                table.append(
                    by_modules if states.is_chain else by_modules[np.ix_(*[states.modules - 1] * len(grid))]
                )
            self.latest = (scenario_set, states, table)
        return self.latest[2]
