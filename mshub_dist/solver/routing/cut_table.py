"""What the cut pool knows about many blocks, as arrays, so that all are bounded at once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.blocks import Blocks, Hubs
from mshub_dist.solver.routing.cut_pool import CutPool, Cuts
from mshub_dist.solver.submodel_data import WeightedScenarios


class CutTable:
    """It has a row for each scenario of each of its *owners*, which are scenario sets with hubs."""

    def __init__(
        self, blocks: Blocks, pool: CutPool, owners: Sequence[tuple[WeightedScenarios, Hubs]]
    ) -> None:
        self.blocks, self.owners = blocks, owners
        self.known = [pool.of(each.scenarios[0], hubs) for each, hubs in owners]
        self.scenario, numbers = (
            np.concatenate([each.scenarios for each, _ in owners]),
            np.arange(len(owners)),
        )
        self.owner = np.repeat(numbers, [len(each.scenarios) for each, _ in owners])
        self._keys = self.owner * len(blocks.flow) + self.scenario
        cuts = Cuts(*map(np.concatenate, zip(*(each.cuts for each in self.known))))
        row = self._rows(np.repeat(numbers, [len(each.cuts.scenario) for each in self.known]), cuts.scenario)
        self.cuts, self.row = cuts.take(row >= 0), row[row >= 0]

    def bounds(self, modules: Floats) -> Floats:
        """The best known by [row, column]; infinite where no routing exists.

        `modules` is [owner, hub, column], or [hub, column] for all owners alike.
        """
        (rows, caps, limits), (order, turns, place), cuts = self._results, self._turns, self.cuts
        pi = cuts.capacity_multipliers[order, : modules.shape[-2]]
        if modules.ndim == 2:
            values, asked = cuts.constant[order, None] - pi @ modules, modules
        else:
            earned = np.einsum("ch,chq->cq", pi, modules[self.owner[self.row[order]]])
            values, asked = cuts.constant[order, None] - earned, modules[self.owner[rows]]
        bounds = np.zeros((len(self.owner), modules.shape[-1]))
        for turn in np.split(values, turns):
            np.maximum(bounds[: len(turn)], turn, out=bounds[: len(turn)])
        bounds = bounds[place]
        if len(rows):  # a result's bound holds for fewer modules too
            np.maximum.at(
                bounds,
                rows,
                np.where((asked <= caps[:, : modules.shape[-2], None]).all(axis=1), limits[:, None], 0),
            )
        bounds[bounds >= self.blocks.ceiling[self.scenario, None]] = np.inf
        return bounds

    def expected(self, modules: Floats) -> Floats:
        """The same by [owner, column]. What is impossible stays so at probability 0."""
        bounds, weights = self.bounds(modules), np.concatenate([each.weights for each, _ in self.owners])
        np.multiply(bounds, weights[:, None], out=bounds, where=weights.all() or bounds < np.inf)
        if len({len(each.scenarios) for each, _ in self.owners}) == 1:  # which is much the faster
            return bounds.reshape(len(self.owners), -1, bounds.shape[1]).sum(axis=1)
        return np.add.reduceat(bounds, self.owner.searchsorted(np.arange(len(self.owners))))

    def best_cuts(self, modules: Floats) -> tuple[Ints, Bools]:
        """By row: its highest cut at `modules`, by [owner, hub], or -1; and whether one is already tight."""
        cuts, own = self.cuts, modules[self.owner[self.row]]
        order = np.lexsort((cuts.constant - (cuts.capacity_multipliers * own).sum(axis=1), self.row))
        highest = order[np.diff(self.row[order], append=-1) != 0]
        # Multipliers stay optimal when modules are added where capacity was not binding.
        slack = (cuts.capacity_multipliers == 0) & (own >= cuts.tight_at)
        best, tight = np.full(len(self.owner), -1), np.zeros(len(self.owner), dtype=bool)
        best[self.row[highest]], tight[self.row[((own == cuts.tight_at) | slack).all(axis=1)]] = highest, True
        return best, tight

    def _rows(self, owner: Ints, scenario: Ints) -> Ints:
        """-1 where the owner lacks the scenario."""
        keys = owner * len(self.blocks.flow) + scenario
        rows = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        return np.where(self._keys[rows] == keys, rows, -1)

    @cached_property
    def _turns(self) -> tuple[Ints, Ints, Ints]:
        """An order of the cuts in which each row has one in turn, where the turns end, and each row's place.

        Rows with more cuts come first, so every turn covers the first few places.
        """
        counts, by_row = np.bincount(self.row, minlength=len(self.owner)), self.row.argsort(kind="stable")
        place = np.argsort(-counts, kind="stable").argsort()
        turn = np.arange(len(by_row)) - (counts.cumsum() - counts)[self.row[by_row]]
        return by_row[np.lexsort((place[self.row[by_row]], turn))], np.bincount(turn).cumsum()[:-1], place

    @cached_property
    def _results(self) -> tuple[Ints, Floats, Floats]:
        """The row, modules and bound of each block that a solver has seen."""
        found = [
            (owner, result.block.scenario, result.bound, *self.blocks.pad(result.block.modules, 0))
            for owner, known in enumerate(self.known)
            for result in known.results
        ]
        numbers = np.array(found).reshape(-1, 3 + self.blocks.width)
        rows = self._rows(*numbers[:, :2].T.astype(np.int64))
        return rows[rows >= 0], numbers[rows >= 0, 3:], numbers[rows >= 0, 2]
