"""Lists of hub sets, by size, in which every set can be built up one hub at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from mshub_dist.problem.aliases import Bools, Ints
from mshub_dist.solver.blocks import Hubs


@dataclass(frozen=True, eq=False)
class HubSets:
    """Level d holds sets of d hubs beyond the existing ones; with each set come all its subsets."""

    existing: Hubs
    others: Ints  # the hubs that may be added, ascending
    added: list[Ints]  # by level: [set, hub], rows ascending and sorted as `_ranks` does

    @classmethod
    def every(cls, existing: Hubs, others: Sequence[int], most: int) -> "HubSets":
        added, free = [np.empty((1, 0), np.int64)], np.array(others, dtype=np.int64)
        for level in range(1, min(most - len(existing), len(others)) + 1):
            counts = [comb(place, level - 1) for place in range(len(free))]
            smaller = np.concatenate([added[-1][:count] for count in counts])
            added.append(np.column_stack([smaller, np.repeat(free, counts)]))
        return cls(existing, free, added)

    def around(self, sets: Iterable[Hubs]) -> "HubSets":
        """The given sets and their subsets."""
        extras = [[hub for hub in hubs if hub not in self.existing] for hubs in sets]
        added = [np.empty((1, 0), np.int64)]
        for level in range(1, max(map(len, extras), default=0) + 1):
            added.append(np.array([row for row in extras if len(row) == level], np.int64).reshape(-1, level))
        for level in range(len(added) - 1, 0, -1):
            above = added[level + 1] if level + 1 < len(added) else np.empty((0, level + 1), np.int64)
            rows = np.concatenate([added[level], *(np.delete(above, a, axis=1) for a in range(level + 1))])
            added[level] = rows[np.unique(self._ranks(rows), return_index=True)[1]]
        return HubSets(self.existing, self.others, added)

    def __len__(self) -> int:
        return sum(map(len, self.added))

    @cached_property
    def hubs(self) -> list[Ints]:
        """By level: [set, hub], with the existing hubs, ascending."""
        if not self.existing:
            return self.added
        return [
            np.sort(np.hstack([np.tile(self.existing, (len(rows), 1)), rows]), axis=1) for rows in self.added
        ]

    @cached_property
    def names(self) -> list[list[Hubs]]:
        return [list(map(tuple, rows.tolist())) for rows in self.hubs]

    @cached_property
    def ranks(self) -> list[Ints]:
        return [self._ranks(rows) for rows in self.added]

    @cached_property
    def without(self) -> list[Ints]:
        """By level: [place, set], the set one level down that lacks that hub; -1 for a existing hub."""
        without = [np.full((len(self.existing), 1), -1)]
        for level, rows in enumerate(self.added[1:], 1):
            smaller = np.full((len(self.existing) + level, len(rows)), -1)
            for a in range(level):
                place = a + np.searchsorted(np.array(self.existing), rows[:, a])
                found = np.searchsorted(self.ranks[level - 1], self._ranks(np.delete(rows, a, axis=1)))
                smaller[place, np.arange(len(rows))] = found
            without.append(smaller)
        return without

    def places(self, part: "HubSets") -> list[Ints]:
        """Where each set of `part` stands in this list."""
        return [np.searchsorted(mine, theirs) for mine, theirs in zip(self.ranks, part.ranks)]

    def keep(self, wanted: list[Bools]) -> "HubSets":
        """The wanted sets and their subsets."""
        kept = [mask.copy() for mask in wanted]
        for level in range(len(kept) - 1, 0, -1):
            smaller = self.without[level][:, kept[level]]
            kept[level - 1][smaller[smaller >= 0]] = True
        kept[0][:] = True
        return HubSets(
            self.existing, self.others, [rows[mask] for rows, mask in zip(self.added, kept) if mask.any()]
        )

    def _ranks(self, rows: Ints) -> Ints:
        """Each set's place among all the sets of its size, ordered by their largest hubs."""
        ranks = np.zeros(len(rows), np.int64)
        for place in range(rows.shape[1]):
            table = np.array([comb(number, place + 1) for number in range(len(self.others))], np.int64)
            ranks += table[np.searchsorted(self.others, rows[:, place])]
        return ranks
