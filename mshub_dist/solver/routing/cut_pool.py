"""The cuts and routings that are known for blocks. They are true of the instance, whoever found them."""

from dataclasses import dataclass, field, replace
from functools import cache
from operator import le
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.solver.blocks import NO_HUB, Blocks, Hubs
from mshub_dist.solver.routing.results import LINEAR, Block, BlockResult, pack_results, unpack_results

MOST_CUTS = 40  # for each scenario; older ones are forgotten, since they can be found again


class Cuts(NamedTuple):
    """A row each: with any modules m, the block costs at least constant - capacity_multipliers . m."""

    scenario: Ints
    constant: Floats
    capacity_multipliers: Floats  # these three are [cut, hub], padded with 0 to the most hubs
    origins_multipliers: Floats  # kept to start the next pricing from
    tight_at: Floats  # the modules for which the multipliers were optimised; infinite for an LP's cut

    def take(self, rows: Ints | Bools | slice) -> "Cuts":
        return Cuts._make([column[rows] for column in self])


@dataclass(frozen=True, eq=False)
class HubSetCuts:
    """What is known of one hub set in the scenarios of one tree node. It is replaced, never changed."""

    cuts: Cuts  # the oldest first
    results: tuple[BlockResult, ...] = ()

    def routing(self, block: Block) -> BlockResult | None:
        """The cheapest known routing that fits the block."""
        routed = [each for each in self.results if each.block.scenario == block.scenario and each.routes]
        fitting = [each for each in routed if all(map(le, each.needs, block.modules))]
        return min(fitting, key=lambda result: result.cost, default=None)

    def solve_level(self, block: Block) -> int:
        return max((each.solve_level for each in self.results if each.block == block), default=LINEAR - 1)


@cache
def _nothing_known(width: int) -> HubSetCuts:
    return HubSetCuts(Cuts(np.empty(0, np.int64), np.empty(0), *np.empty((3, 0, width))))


@dataclass
class CutPool:
    first_scenario: Ints  # by scenario: the first of its tree node
    width: int
    by_hub_set: dict[tuple[int, Hubs], HubSetCuts] = field(default_factory=dict)  # by (first scenario, hubs)

    @classmethod
    def empty(cls, blocks: Blocks) -> "CutPool":
        firsts = np.unique(blocks.first_scenario)
        return cls(
            firsts[np.searchsorted(firsts, np.arange(len(blocks.data_row)), "right") - 1], blocks.width
        )

    def of(self, scenario: int, hubs: Hubs) -> HubSetCuts:
        return self.by_hub_set.get((int(self.first_scenario[scenario]), hubs)) or _nothing_known(self.width)

    def copy(self) -> "CutPool":
        return replace(self, by_hub_set=dict(self.by_hub_set))

    def add_cuts(self, hubs: Hubs, cuts: Cuts) -> None:
        """The cuts are for scenarios of one tree node."""
        key = int(self.first_scenario[cuts.scenario[0]]), hubs
        known = self.of(*key)
        merged = Cuts._make(map(np.concatenate, zip(known.cuts, cuts)))
        if len(merged.scenario) > MOST_CUTS and np.bincount(merged.scenario - key[0]).max() > MOST_CUTS:
            order = merged.scenario.argsort(kind="stable")
            newer = merged.scenario[order].searchsorted(merged.scenario[order], "right") - np.arange(
                len(order)
            )
            merged = merged.take(np.sort(order[newer <= MOST_CUTS]))
        self.by_hub_set[key] = HubSetCuts(merged, known.results)

    def add_result(self, result: BlockResult) -> None:
        scenario, hubs = result.block.scenario, result.block.hubs
        if result.cut_constant > 0:
            by_hub = np.zeros((3, 1, self.width))
            by_hub[0, 0, : len(hubs)], by_hub[2] = result.cut_multipliers, np.inf
            self.add_cuts(hubs, Cuts(np.array([scenario]), np.array([result.cut_constant]), *by_hub))
        known = self.of(scenario, hubs)
        self.by_hub_set[int(self.first_scenario[scenario]), hubs] = replace(
            known, results=(*known.results, result)
        )

    def learned_since(self, earlier: "CutPool", sets: set[Hubs]) -> Arrays:
        """What `earlier` did not know about these hub sets, packed for `merge`."""
        results, heads, numbers = list[BlockResult](), [], list[np.ndarray]()
        for (scenario, hubs), known in self.by_hub_set.items():
            if hubs in sets and known is not (old := earlier.of(scenario, hubs)):
                results += known.results[len(old.results) :]
                rows, seen = np.column_stack(known.cuts), set(map(bytes, np.column_stack(old.cuts)))
                new = rows[[bytes(row) not in seen for row in rows]]
                new = new[np.isfinite(new).all(axis=1)]  # an LP's cut travels with its result
                heads.append((len(new), *hubs, *[NO_HUB] * (self.width - len(hubs))))
                numbers.append(new.ravel())
        cut_sets = np.array(heads, dtype=np.int64).reshape(-1, 1 + self.width)
        return {
            "cut_sets": cut_sets,
            "cuts": np.concatenate([np.empty(0), *numbers]),
            **pack_results(results),
        }

    def merge(self, learned: Arrays) -> None:
        rest = learned["cuts"]
        for count, *padded in learned["cut_sets"].tolist():
            hubs = tuple(hub for hub in padded if hub != NO_HUB)
            numbers, rest = np.split(rest, [count * (2 + 3 * self.width)])
            if count:
                rows = numbers.reshape(count, -1)
                self.add_cuts(hubs, Cuts(rows[:, 0].astype(np.int64), rows[:, 1], *np.hsplit(rows[:, 2:], 3)))
        for result in unpack_results(learned):
            self.add_result(result)
