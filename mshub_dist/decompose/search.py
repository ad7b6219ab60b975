"""The decomposed submodel solver."""

from collections.abc import Callable

from mshub_dist.decompose.incumbent import Incumbent
from mshub_dist.decompose.knowledge import Knowledge
from mshub_dist.decompose.listing import ListingSearch
from mshub_dist.decompose.outline import Outline
from mshub_dist.decompose.sizing import check_listing, table_entries
from mshub_dist.model.submodel import Submodel, SubmodelSolution
from mshub_dist.work import Pool


class Search:
    """One submodel's search. It can be taken further after it has returned."""

    def __init__(
        self, pool: Pool, submodel: Submodel, knowledge: Knowledge, memory_limit: int | None,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:  # fmt: skip
        self.outline, self.incumbent = Outline(pool.context, submodel), Incumbent(1.0)
        entries = table_entries(memory_limit)
        check_listing(self.outline, entries)
        self.listing = ListingSearch(pool, self.outline, knowledge, self.incumbent, entries)

    def solve(self, gap: float, quick: bool = False) -> SubmodelSolution:
        """A solution proven within `gap` or, if `quick`, a good one with whatever bound came with it."""
        self.incumbent.gap = gap
        if quick:
            self.listing.find_plan()
        if not quick or self.incumbent.best.modules is None:
            self.listing.prove()
        return self.incumbent.best
