"""The decomposed submodel solver: it lists hub sets where it can, and generates them where it cannot."""

from collections.abc import Callable
from enum import IntEnum

from mshub_dist.decompose.incumbent import Incumbent
from mshub_dist.decompose.knowledge import Knowledge
from mshub_dist.decompose.listing import ListingSearch
from mshub_dist.decompose.outline import Outline
from mshub_dist.decompose.sizing import check_listing, count_sets, relaxations_at_once, table_entries
from mshub_dist.decompose.states import TooLarge
from mshub_dist.large.generating import GeneratingSearch
from mshub_dist.model.submodel import Submodel, SubmodelSolution
from mshub_dist.work import Pool


class Aim(IntEnum):
    FIRST_PLAN = 0  # a good solution, with whatever bound comes with it
    SOLVE = 1  # within the gap; where sets are generated, as close as one relaxation shows
    PROVE = 2  # within the gap; where sets are generated, branching while that still helps


class Search:
    """One submodel's search. It can be taken further after it has returned."""

    def __init__(
        self, pool: Pool, submodel: Submodel, knowledge: Knowledge, memory_limit: int | None,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:  # fmt: skip
        self.pool, self.knowledge, self.memory_limit, self.note = pool, knowledge, memory_limit, note
        self.outline, self.incumbent = Outline(pool.context, submodel), Incumbent(1.0)
        self.way: ListingSearch | GeneratingSearch
        try:
            check_listing(self.outline, table_entries(memory_limit))
        except TooLarge as reason:
            self._generate(reason)
        else:
            note(f"Listing all {count_sets(self.outline):,} hub sets.")
            self.way = ListingSearch(
                pool, self.outline, knowledge, self.incumbent, table_entries(memory_limit)
            )

    def solve(self, gap: float, aim: Aim = Aim.PROVE) -> SubmodelSolution:
        self.incumbent.gap = gap
        try:
            if aim == Aim.FIRST_PLAN:
                self.way.find_plan()
            if aim > Aim.FIRST_PLAN or self.incumbent.best.modules is None:
                if isinstance(self.way, ListingSearch):
                    self.way.prove()
                else:
                    self.way.prove(persist=aim == Aim.PROVE)
        except TooLarge as reason:
            if isinstance(self.way, GeneratingSearch):
                raise
            self._generate(reason)
            return self.solve(gap, aim)
        return self.incumbent.best

    def _generate(self, reason: TooLarge) -> None:
        self.note(f"{reason}. Generating hub sets by local search, and bounding all of them at once.")
        at_once = relaxations_at_once(self.outline, self.memory_limit)
        self.way = GeneratingSearch(self.pool, self.outline, self.knowledge, self.incumbent, at_once)
