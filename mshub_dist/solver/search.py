"""Solves a submodel: it enumerates hub sets where it can, and bounds them all at once where not."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mshub_dist.executor.tasks import Pool
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.result import Detail
from mshub_dist.problem.submodel import HubLimits, Submodel, SubmodelSolution
from mshub_dist.solver.enumeration.configurations import ConfigurationSearch, list_configurations
from mshub_dist.solver.enumeration.hub_sets import HubSets
from mshub_dist.solver.enumeration.screen import Screen
from mshub_dist.solver.enumeration.search import Enumeration
from mshub_dist.solver.incumbent import BranchIncumbent, Incumbent
from mshub_dist.solver.pricing.guessing import guess_multipliers
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.evaluator import BlockEvaluator
from mshub_dist.solver.schedules.states import TooLarge
from mshub_dist.solver.sizing import (
    beyond_hub_sets,
    check_enumeration,
    count_sets,
    screen_work,
    table_entries,
)
from mshub_dist.solver.submodel_data import SubmodelData

if TYPE_CHECKING:
    from mshub_dist.solver.relaxation.search import RelaxationSearch

# In hub sets x hubs / network nodes. Above the first figure, enumeration waits for a greedy plan; above the
# second, until the relaxation has had its chance to prove that plan.
GREEDY_FIRST, RELAXATION_FIRST = 2_000, 10_000
MOST_BRANCH_SETS, BRANCH_WORK = 5000, 3e7  # a branch within these hub sets and screen work is enumerated
MOST_SCREENED_SETS, SCREEN_WORK = 200_000, 1e10  # in search of a first plan
FINEST_RELAXED_GAP = 0.002


class Aim(IntEnum):
    FIRST_PLAN = 0  # a good solution, with whatever bound comes with it
    SOLVE = 1  # within the gap; past enumeration, as close as the root's relaxation shows
    PROVE = 2  # within the gap; past enumeration, by branching


class Search:
    """One submodel's search. It can be taken further after it has returned."""

    def __init__(
        self, pool: Pool, submodel: Submodel, cut_pool: CutPool, memory_limit: int | None,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:  # fmt: skip
        self.pool, self.cut_pool, self.memory_limit, self.note = pool, cut_pool, memory_limit, note
        self.data = SubmodelData(pool.context, submodel)
        self.incumbent = Incumbent(1.0, any(node.relaxed for node in submodel.nodes))
        self.start: tuple[Ints, Arrays] | None = None  # a similar problem's schedule and multipliers
        self.can_enumerate = True
        try:
            check_enumeration(self.data, table_entries(memory_limit))
        except TooLarge as reason:
            self._stop_enumerating(reason)

    def solve(self, gap: float, aim: Aim = Aim.PROVE) -> SubmodelSolution:
        incumbent, blocks = self.incumbent, self.data.blocks
        incumbent.gap = gap
        if self.can_enumerate:
            length = count_sets(self.data) * blocks.width / blocks.size
            if length > GREEDY_FIRST:
                self.relaxation.plans.find_first()
            if length > RELAXATION_FIRST and aim > Aim.FIRST_PLAN and gap >= FINEST_RELAXED_GAP:
                self.relaxation.prove(branch=False)
            try:
                if self._wants_more(aim) and aim == Aim.FIRST_PLAN:
                    self.enumeration.find_plan()
                if self._wants_more(aim):
                    self.enumeration.prove()
            except TooLarge as reason:
                self._stop_enumerating(reason)
        if beyond_hub_sets(self.data) and (bound := self._list_within(self.pool.context.limits)) is not None:
            incumbent.raise_bound(bound)
        elif not self.can_enumerate:
            self.relaxation.plans.find_first()
            if incumbent.best.modules is None:
                self._screen_for_plans()
            if self._wants_more(aim):
                self.relaxation.prove(branch=aim == Aim.PROVE)
        return incumbent.best

    @cached_property
    def enumeration(self) -> Enumeration:
        self.note(Detail(f"Enumerating all {count_sets(self.data):,} hub sets."))
        entries = table_entries(self.memory_limit)
        return Enumeration(self.pool, self.data, self.cut_pool, self.incumbent, entries)

    @cached_property
    def relaxation(self) -> "RelaxationSearch":
        from mshub_dist.solver.relaxation.search import RelaxationSearch  # which loads numba

        self.note(Detail("Finding plans by local search, and bounding them by a Lagrangian relaxation."))
        search = RelaxationSearch(self.pool, self.data, self.cut_pool, self.incumbent, self._enumerate_within)
        if self.start is not None:
            search.start_near(*self.start)
        return search

    def _screen_for_plans(self) -> None:
        """Where few hub sets can serve every pair, or none can, the relaxation is slow to find that out."""
        data = self.data
        if data.can_shrink or count_sets(data) > MOST_SCREENED_SETS or screen_work(data) > SCREEN_WORK:
            return
        screen = Screen(self.pool, data, HubSets.every(data.existing_hubs, data.others, max(data.max_hubs)))
        screen.tighten(math.inf, 1)
        if screen.bound == math.inf:  # it knows nothing of a budget or risk, so only this carries over
            self.incumbent.raise_bound(math.inf)
        else:
            for hubs in screen.shortlist(3).hubs[-1]:
                self.relaxation.plans.start_from(hubs)

    def _enumerate_within(self, limits: HubLimits) -> float | None:
        """The bound of the plans within `limits`, or None if they are too many."""
        if beyond_hub_sets(self.data):
            return self._list_within(limits)
        data = SubmodelData(replace(self.pool.context, limits=limits), self.data.submodel)
        incumbent, entries = BranchIncumbent(self.incumbent), table_entries(self.memory_limit)
        if screen_work(data) > BRANCH_WORK:
            return None
        try:
            check_enumeration(data, entries, MOST_BRANCH_SETS)
            Enumeration(self.pool, data, self.cut_pool, incumbent, entries).prove()
        except TooLarge:
            return None
        return incumbent.best.bound

    def _list_within(self, limits: HubLimits) -> float | None:
        """The same, by listing hub configurations."""
        at = np.ix_(np.array([node.tree_node for node in self.data.submodel.nodes]), self.data.hubs)
        if (self.data.fewest > self.data.most).any():  # such a hub may be missing from `data.hubs`
            return math.inf
        try:
            listing = list_configurations(self.data, limits.fewest[at], limits.most[at])
            return ConfigurationSearch(self.evaluator, self.incumbent, listing).prove()
        except TooLarge:
            return None

    @cached_property
    def evaluator(self) -> BlockEvaluator:
        return BlockEvaluator(self.pool, self.data, self.cut_pool, guess_multipliers(self.pool, self.data)[0])

    def _wants_more(self, aim: Aim) -> bool:
        return not self.incumbent.proven and (aim > Aim.FIRST_PLAN or self.incumbent.best.modules is None)

    def _stop_enumerating(self, reason: TooLarge) -> None:
        self.note(Detail(f"{reason}."))
        self.can_enumerate = False
        vars(self).pop("enumeration", None)  # frees its tables
