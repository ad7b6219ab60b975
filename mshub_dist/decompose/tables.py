"""Each group's routing bound for every hub set and module vector, kept up to date with what is known."""

import numpy as np

from mshub_dist.arrays import Floats
from mshub_dist.decompose.hub_sets import HubSets
from mshub_dist.decompose.knowledge import Dossier, Knowledge
from mshub_dist.decompose.outline import Group
from mshub_dist.decompose.programme import Table
from mshub_dist.decompose.screen import Screen
from mshub_dist.decompose.states import States


class RoutingTables:
    def __init__(self, screen: Screen, knowledge: Knowledge, sets: HubSets) -> None:
        self.outline, self.knowledge, self.sets = screen.outline, knowledge, sets
        most = self.outline.most_modules
        sizes = [hubs.shape[1] for hubs in sets.hubs]
        self.grids: list[Floats] = [
            np.indices((most,) * size, np.float64).reshape(size, most**size) + 1 for size in sizes
        ]
        self.bounds: dict[Group, list[Floats]] = {}  # by level: [set, module vector]
        self.seen: dict[tuple[Group, tuple[int, ...]], Dossier] = {}
        self.latest: tuple[Group, States, Table] | None = None
        places = screen.sets.places(sets)
        for group in self.outline.groups:
            self.bounds[group] = [
                np.maximum(values[at, None] - screen.tariffs[group].slope[hubs] @ grid, 0)
                for values, at, hubs, grid in zip(screen.values[group], places, sets.hubs, self.grids)
            ]

    def restrict(self, sets: HubSets) -> None:
        places = self.sets.places(sets)
        for group, levels in self.bounds.items():
            self.bounds[group] = [level[at] for level, at in zip(levels, places)]
        self.sets, self.latest = sets, None
        kept = {hubs for names in sets.names for hubs in names}
        self.seen = {key: dossier for key, dossier in self.seen.items() if key[1] in kept}

    def update(self) -> None:
        self.latest, dossiers = None, self.knowledge.dossiers
        for group, levels in self.bounds.items():
            first = int(self.knowledge.first_case[group.cases[0]])
            for bounds, names, grid in zip(levels, self.sets.names, self.grids):
                for row, hubs in enumerate(names):
                    dossier = dossiers.get((first, hubs))
                    if dossier is not None and dossier is not self.seen.get((group, hubs)):
                        self.seen[group, hubs] = dossier
                        known = group.expected(dossier.bounds(self.outline.blocks, group.cases, grid))
                        np.maximum(bounds[row], known, out=bounds[row])

    def by_state(self, group: Group, states: States) -> Table:
        if self.latest is None or self.latest[0] is not group or self.latest[1] is not states:
            table, most = [], self.outline.most_modules
            for bounds, grid in zip(self.bounds[group], self.grids):
                index = np.zeros((), np.int64)
                for _ in grid:
                    index = index[..., None] * most + states.modules - 1
                table.append(np.ascontiguousarray(bounds.T)[index])
            self.latest = (group, states, table)
        return self.latest[2]
