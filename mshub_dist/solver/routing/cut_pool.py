"""The cuts and routings that are known for blocks. They are true of the instance, whoever found them."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from operator import le
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.solver.blocks import NO_HUB, Blocks, Hubs
from mshub_dist.solver.routing.results import UNSOLVED, Block, BlockResult, pack_results, unpack_results

MOST_CUTS = 40  # for each scenario; older ones are forgotten, since they can be found again


class Cuts(NamedTuple):
    """A row each: with any modules m, the block costs at least constant - capacity_multipliers . m."""

    scenario: Ints  # [cut]
    constant: Floats  # [cut]
    capacity_multipliers: Floats  # [cut, hub], with the hubs padded with 0 to the most that can be open
    origins_multipliers: Floats  # [cut, hub]; kept to start the next pricing from
    tight_at: Floats  # [cut, hub]: the modules that the multipliers were optimised for; infinite from an LP

    @classmethod
    def from_matrix(cls, matrix: Floats) -> "Cuts":
        """From the fields side by side, as `np.column_stack` puts them."""
        return cls(matrix[:, 0].astype(np.int64), matrix[:, 1], *np.hsplit(matrix[:, 2:], 3))

    @classmethod
    def of_result(cls, result: BlockResult, width: int) -> "Cuts":
        """Its LP's cut."""
        capacity = np.zeros((1, width))
        capacity[0, : len(result.block.hubs)] = result.cut_multipliers
        return cls(
            scenario=np.array([result.block.scenario]),
            constant=np.array([result.cut_constant]),
            capacity_multipliers=capacity,
            origins_multipliers=np.zeros((1, width)),
            tight_at=np.full((1, width), np.inf),
        )

    def newest(self, most: int) -> "Cuts":
        """The last `most` cuts of each scenario."""
        if len(self.scenario) <= most or np.bincount(self.scenario - self.scenario.min()).max() <= most:
            return self
        order = self.scenario.argsort(kind="stable")
        scenarios = self.scenario[order]
        place_from_end = scenarios.searchsorted(scenarios, "right") - np.arange(len(order))
        return self.take(np.sort(order[place_from_end <= most]))

    def take(self, rows: Ints | Bools | slice) -> "Cuts":
        return Cuts._make([column[rows] for column in self])


@dataclass(frozen=True, eq=False)
class HubSetCuts:
    """What is known of one hub set in the scenarios of one tree node. It is replaced, never changed."""

    cuts: Cuts  # the oldest first
    results: tuple[BlockResult, ...] = ()

    def routing(self, block: Block) -> BlockResult | None:
        """The cheapest known routing that fits the block."""
        own = self._by_scenario.get(block.scenario, [])
        fitting = [each for each in own if each.cost < np.inf and all(map(le, each.needs, block.modules))]
        return min(fitting, key=lambda result: result.cost, default=None)

    def solve_level(self, block: Block) -> int:
        own = self._by_scenario.get(block.scenario, [])
        return max((each.solve_level for each in own if each.block == block), default=UNSOLVED)

    @cached_property
    def _by_scenario(self) -> dict[int, list[BlockResult]]:
        results: dict[int, list[BlockResult]] = {}
        for result in self.results:
            results.setdefault(result.block.scenario, []).append(result)
        return results


def _matrix_columns(width: int) -> int:
    return 2 + 3 * width


@cache
def _nothing_known(width: int) -> HubSetCuts:
    return HubSetCuts(Cuts.from_matrix(np.empty((0, _matrix_columns(width)))))


@dataclass
class CutPool:
    first_scenario: Ints  # [scenario]: the first of its tree node
    width: int  # the most hubs that can be open
    by_hub_set: dict[tuple[int, Hubs], HubSetCuts] = field(default_factory=dict)  # by (first scenario, hubs)

    @classmethod
    def empty(cls, blocks: Blocks) -> "CutPool":
        firsts = np.unique(blocks.first_scenario)
        counts = np.diff(firsts, append=len(blocks.data_row))
        return cls(np.repeat(firsts, counts), blocks.width)

    def of(self, scenario: int, hubs: Hubs) -> HubSetCuts:
        return self.by_hub_set.get(self._key(scenario, hubs), _nothing_known(self.width))

    def copy(self) -> "CutPool":
        return replace(self, by_hub_set=dict(self.by_hub_set))

    def add_cuts(self, hubs: Hubs, cuts: Cuts) -> None:
        """The cuts are for scenarios of one tree node."""
        known = self.of(cuts.scenario[0], hubs)
        merged = Cuts._make(map(np.concatenate, zip(known.cuts, cuts))).newest(MOST_CUTS)
        self.by_hub_set[self._key(cuts.scenario[0], hubs)] = HubSetCuts(merged, known.results)

    def add_result(self, result: BlockResult) -> None:
        block = result.block
        if result.cut_constant > 0:
            self.add_cuts(block.hubs, Cuts.of_result(result, self.width))
        known = self.of(block.scenario, block.hubs)
        results = (*known.results, result)
        self.by_hub_set[self._key(block.scenario, block.hubs)] = HubSetCuts(known.cuts, results)

    def learned_since(self, earlier: "CutPool", sets: set[Hubs]) -> Arrays:
        """What `earlier` did not know about these hub sets, packed for `merge`."""
        results: list[BlockResult] = []
        cut_sets = []  # the number of new cuts, then the padded hubs
        numbers: list[np.ndarray] = [np.empty(0)]
        for (scenario, hubs), known in self.by_hub_set.items():
            if hubs not in sets:
                continue
            old = earlier.of(scenario, hubs)
            if known is old:
                continue
            results += known.results[len(old.results) :]
            seen = {bytes(row) for row in np.column_stack(old.cuts)}
            rows = np.column_stack(known.cuts)
            new = rows[[bytes(row) not in seen for row in rows]]
            new = new[np.isfinite(new).all(axis=1)]  # an LP's cut travels with its result
            cut_sets.append((len(new), *hubs, *[NO_HUB] * (self.width - len(hubs))))
            numbers.append(new.ravel())
        return {
            "cut_sets": np.array(cut_sets, dtype=np.int64).reshape(-1, 1 + self.width),
            "cuts": np.concatenate(numbers),
            **pack_results(results),
        }

    def merge(self, learned: Arrays) -> None:
        matrix = learned["cuts"].reshape(-1, _matrix_columns(self.width))
        start = 0
        for count, *padded in learned["cut_sets"].tolist():
            if count:
                hubs = tuple(hub for hub in padded if hub != NO_HUB)
                self.add_cuts(hubs, Cuts.from_matrix(matrix[start : start + count]))
            start += count
        for result in unpack_results(learned):
            self.add_result(result)

    def _key(self, scenario: int, hubs: Hubs) -> tuple[int, Hubs]:
        return int(self.first_scenario[scenario]), hubs
