"""The decomposed submodel solver: it lists hub sets where it can, and generates them where it cannot."""

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property

from mshub_dist.decompose.incumbent import Incumbent
from mshub_dist.decompose.knowledge import Knowledge
from mshub_dist.decompose.listing import ListingSearch
from mshub_dist.decompose.outline import Outline
from mshub_dist.decompose.sizing import check_listing, count_sets, relaxations_at_once, table_entries
from mshub_dist.decompose.states import TooLarge
from mshub_dist.large.generating import GeneratingSearch
from mshub_dist.model.submodel import Submodel, SubmodelSolution
from mshub_dist.work import Pool

# Listing that takes longer than this, in hub sets x hubs for each node of the network, waits until a
# greedy plan is there; and beyond the second figure, until the relaxation has had its chance to prove it.
GREEDY_FIRST, RELAXATION_FIRST = 2_000, 10_000
FINEST_RELAXED_GAP = 0.002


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
        self.can_list = True
        try:
            check_listing(self.outline, table_entries(memory_limit))
        except TooLarge as reason:
            self._stop_listing(reason)

    def solve(self, gap: float, aim: Aim = Aim.PROVE) -> SubmodelSolution:
        incumbent, blocks = self.incumbent, self.outline.blocks
        incumbent.gap = gap
        if self.can_list:
            length = count_sets(self.outline) * blocks.width / blocks.size
            if length > GREEDY_FIRST:
                self.generating.find_plan()
            if length > RELAXATION_FIRST and aim > Aim.FIRST_PLAN and gap >= FINEST_RELAXED_GAP:
                self.generating.prove(persist=False)
            try:
                if self._wants_more(aim) and aim == Aim.FIRST_PLAN:
                    self.listing.find_plan()
                if self._wants_more(aim):
                    self.listing.prove()
            except TooLarge as reason:
                self._stop_listing(reason)
        if not self.can_list:
            self.generating.find_plan()
            if self._wants_more(aim):
                self.generating.prove(persist=aim == Aim.PROVE)
        return incumbent.best

    @cached_property
    def listing(self) -> ListingSearch:
        self.note(f"Listing all {count_sets(self.outline):,} hub sets.")
        entries = table_entries(self.memory_limit)
        return ListingSearch(self.pool, self.outline, self.knowledge, self.incumbent, entries)

    @cached_property
    def generating(self) -> GeneratingSearch:
        self.note("Generating hub sets by local search, with one relaxation to bound them all.")
        at_once = relaxations_at_once(self.outline, self.memory_limit)
        return GeneratingSearch(self.pool, self.outline, self.knowledge, self.incumbent, at_once)

    def _wants_more(self, aim: Aim) -> bool:
        return not self.incumbent.proven and (aim > Aim.FIRST_PLAN or self.incumbent.best.modules is None)

    def _stop_listing(self, reason: TooLarge) -> None:
        self.note(f"{reason}.")
        self.can_list = False
        vars(self).pop("listing", None)  # frees its tables
