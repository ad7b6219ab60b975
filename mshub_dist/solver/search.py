"""Solves a submodel: it enumerates hub sets where it can, and bounds them all at once where not."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING

from mshub_dist.executor.tasks import Pool
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.result import Detail
from mshub_dist.problem.submodel import HubLimits, Submodel, SubmodelSolution
from mshub_dist.solver.enumeration.configurations import ConfigurationSearch, list_configurations
from mshub_dist.solver.enumeration.screen import Screen
from mshub_dist.solver.enumeration.search import Enumeration
from mshub_dist.solver.incumbent import Incumbent, RestrictedIncumbent
from mshub_dist.solver.pricing.guessing import guess_multipliers
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.evaluator import BlockEvaluator
from mshub_dist.solver.schedules.states import TooLarge
from mshub_dist.solver.sizing import (
    SIZING,
    beyond_hub_sets,
    check_enumeration,
    count_sets,
    has_many_days,
    screen_work,
    table_entries,
)
from mshub_dist.solver.submodel_data import SubmodelData

if TYPE_CHECKING:
    from mshub_dist.solver.days.search import MeanDaySearch
    from mshub_dist.solver.relaxation.search import RelaxationSearch


class Aim(IntEnum):
    FIRST_PLAN = 0  # a good solution, with whatever bound comes with it
    SOLVE = 1  # within the gap; past enumeration, as close as the root's relaxation shows
    PROVE = 2  # within the gap; past enumeration, by branching


class Search:
    """One submodel's search. It can be taken further after it has returned."""

    def __init__(
        self,
        pool: Pool,
        submodel: Submodel,
        cut_pool: CutPool,
        memory_limit: int | None,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.pool = pool
        self.cut_pool = cut_pool
        self.note = note
        self.table_entries = table_entries(memory_limit)
        self.data = SubmodelData(pool.context, submodel)
        self.incumbent = Incumbent(gap=1.0, has_relaxed_nodes=any(node.relaxed for node in submodel.nodes))
        self.start: tuple[Ints, Arrays] | None = None  # a similar problem's schedule and multipliers
        self.before_routing_days: Callable[[], None] = lambda: None  # as for `MeanDaySearch`
        self.can_enumerate = True
        try:
            check_enumeration(self.data, self.table_entries, SIZING.most_sets)
        except TooLarge as reason:
            self._stop_enumerating(reason)

    def solve(self, gap: float, aim: Aim = Aim.PROVE) -> SubmodelSolution:
        """Take the first way that suffices: mean days, hub sets, hub configurations, or the relaxation."""
        self.incumbent.gap = gap
        if self.starts_from_mean_days:
            self.mean_days.run(needs_bound=aim == Aim.PROVE)
            if self.incumbent.proven or (self.incumbent.has_plan and aim != Aim.PROVE):
                return self.incumbent.best
        if not self._solve_by_hub_sets(aim) and not self._solve_by_configurations():
            self._solve_by_relaxation(aim)
        return self.incumbent.best

    def best_substitute(self, schedule: Ints) -> int | None:
        """The new hub that does best in the place of those in `schedule` that are forbidden."""
        if self.starts_from_mean_days:
            return self.mean_days.best_substitute(schedule)
        return self.relaxation.plans.best_substitute(schedule)

    @property
    def starts_from_mean_days(self) -> bool:
        return has_many_days(self.data.instance) and len(self.data.hubs) > 0

    def _solve_by_hub_sets(self, aim: Aim) -> bool:
        """False if enumeration is out of reach, which may show only on the way."""
        if not self.can_enumerate:
            return False
        self._try_quicker_ways(aim)
        try:
            if self._wants_more(aim) and aim == Aim.FIRST_PLAN:
                self.enumeration.find_plan()
            if self._wants_more(aim):
                self.enumeration.prove()
        except TooLarge as reason:
            self._stop_enumerating(reason)
        return self.can_enumerate

    def _try_quicker_ways(self, aim: Aim) -> None:
        """Before a long enumeration, find a greedy plan. Before a longer one, try to prove it at the root."""
        length = count_sets(self.data) * self.data.blocks.width / self.data.blocks.size
        if length > SIZING.greedy_first:
            self.relaxation.plans.find_first()
        may_suffice = self.incumbent.gap >= SIZING.finest_relaxed_gap
        if length > SIZING.relaxation_first and may_suffice and aim != Aim.FIRST_PLAN:
            self.relaxation.prove(branch=False)

    def _solve_by_configurations(self) -> bool:
        """For a tiny submodel with rules that hub sets cannot follow. False for any other."""
        if not beyond_hub_sets(self.data):
            return False
        limits = self.data.limits
        bound = math.inf if limits is None else self._list_configurations(limits)
        if bound is None:
            return False
        self.incumbent.raise_bound(bound)
        return True

    def _solve_by_relaxation(self, aim: Aim) -> None:
        self.relaxation.plans.find_first()
        if not self.incumbent.has_plan:
            self._screen_for_plans()
        if self._wants_more(aim):
            self.relaxation.prove(branch=aim == Aim.PROVE)

    @cached_property
    def enumeration(self) -> Enumeration:
        self.note(Detail(f"Enumerating all {count_sets(self.data):,} hub sets."))
        return Enumeration(self.pool, self.data, self.cut_pool, self.incumbent, self.table_entries)

    @cached_property
    def mean_days(self) -> "MeanDaySearch":
        from mshub_dist.solver.days.search import MeanDaySearch  # which loads numba

        search = MeanDaySearch(self.pool, self.data, self.cut_pool, self.incumbent, self.note)
        search.before_routing = self.before_routing_days
        if self.start is not None:
            search.start, _ = self.start
        return search

    @cached_property
    def relaxation(self) -> "RelaxationSearch":
        from mshub_dist.solver.relaxation.search import RelaxationSearch  # which loads numba

        self.note(Detail("Finding plans by local search, and bounding them by a Lagrangian relaxation."))
        search = RelaxationSearch(self.pool, self.data, self.cut_pool, self.incumbent, self._enumerate_within)
        if self.start is not None:
            search.start_near(*self.start)
        return search

    @cached_property
    def _evaluator(self) -> BlockEvaluator:
        """Shared by all searches over hub configurations."""
        guesses, _ = guess_multipliers(self.pool, self.data)
        return BlockEvaluator(self.pool, self.data, self.cut_pool, guesses)

    def _screen_for_plans(self) -> None:
        """Where few hub sets can serve every pair, or none can, the relaxation is slow to find that out."""
        data = self.data
        if data.can_shrink:  # the screen's hubs only grow
            return
        if count_sets(data) > SIZING.most_sets_for_plan or screen_work(data) > SIZING.most_work_for_plan:
            return
        screen = Screen(self.pool, data)
        screen.tighten(cutoff=math.inf, steps=1)
        if screen.bound == math.inf:  # it knows nothing of a budget or risk, so only this carries over
            self.incumbent.raise_bound(math.inf)
            return
        largest_sets = screen.shortlist(3).hubs[-1]
        for hubs in largest_sets:
            self.relaxation.plans.start_from(hubs)

    def _enumerate_within(self, limits: HubLimits) -> float | None:
        """Solve a node of branch and bound, and give its bound. None if it holds too many plans."""
        if beyond_hub_sets(self.data):
            return self._list_configurations(limits)
        context = replace(self.pool.context, limits=self.data.instance_limits(limits))
        data = SubmodelData(context, self.data.submodel)
        if screen_work(data) > SIZING.most_work_in_node:
            return None
        incumbent = RestrictedIncumbent(self.incumbent)
        try:
            check_enumeration(data, self.table_entries, SIZING.most_sets_in_node)
            Enumeration(self.pool, data, self.cut_pool, incumbent, self.table_entries).prove()
        except TooLarge:
            return None
        return incumbent.best.bound

    def _list_configurations(self, limits: HubLimits) -> float | None:
        """Search the hub configurations within `limits`, and give their bound. None if they are too many."""
        try:
            listing = list_configurations(self.data, limits)
            return ConfigurationSearch(self._evaluator, self.incumbent, listing).prove()
        except TooLarge:
            return None

    def _wants_more(self, aim: Aim) -> bool:
        return not self.incumbent.proven and (aim != Aim.FIRST_PLAN or not self.incumbent.has_plan)

    def _stop_enumerating(self, reason: TooLarge) -> None:
        if not self.starts_from_mean_days:
            self.note(Detail(f"{reason}."))
        self.can_enumerate = False
        vars(self).pop("enumeration", None)  # frees its tables
