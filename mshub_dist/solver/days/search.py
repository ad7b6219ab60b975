"""The search from mean days. Each round takes four steps, on more mean days than the one before:

1. Group the real days, and choose hubs on the mean days, by the root's relaxation and local search.
2. Fit the modules to a finer grouping, which shows the peaks; from the second round on, to the real days.
3. Route the real days, if there is no plan yet, or this one gains much or may close the gap.
4. Bound all plans of the real days, each of which borrows the multipliers of its mean day.

No real day keeps multipliers of its own, so memory and the relaxation's time follow the mean days.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import Pool
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.result import Detail
from mshub_dist.problem.submodel import SubmodelSolution
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.days.borrowing import Borrowing, bound_by_borrowing
from mshub_dist.solver.days.grouping import Grouping, group_days
from mshub_dist.solver.days.mean_instance import mean_submodel
from mshub_dist.solver.days.mean_pool import MeanPool
from mshub_dist.solver.days.profiles import day_profiles
from mshub_dist.solver.days.tuning import MEAN_DAYS
from mshub_dist.solver.incumbent import Incumbent
from mshub_dist.solver.pricing.guessing import Guesses, guess_multipliers
from mshub_dist.solver.relaxation.branching import root_limits
from mshub_dist.solver.relaxation.primal.local_search import LocalSearch
from mshub_dist.solver.relaxation.primal.tuning import LOCAL_SEARCH
from mshub_dist.solver.relaxation.search import RelaxationSearch, cost_ceiling
from mshub_dist.solver.relaxation.shards import ScenarioShards, weighted_scenarios
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.evaluator import BlockEvaluator
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios


class MeanDays(NamedTuple):
    """A grouping as a problem of its own, with all that a search on it needs."""

    grouping: Grouping
    pool: MeanPool
    data: SubmodelData
    cut_pool: CutPool
    incumbent: Incumbent

    def of(self, real: WeightedScenarios) -> tuple[WeightedScenarios, Ints]:
        """The scenario set that stands for a real one, and by real day the position of its mean day there."""
        node = real.nodes[0]
        mean_set = self.grouping.sets[self.grouping.set_of[int(self.data.tree_nodes[node])]]
        return self.data.scenario_set_at[node], mean_set.group

    def local_search(self, chain: Ints | None = None) -> LocalSearch:
        guesses = guess_multipliers(self.pool, self.data, chain)
        return LocalSearch(self.pool, self.data, self.cut_pool, self.incumbent, guesses)


class MeanDaySearch:
    def __init__(
        self,
        pool: Pool,
        data: SubmodelData,
        cut_pool: CutPool,
        incumbent: Incumbent,
        note: Callable[[str], None],
    ) -> None:
        self.pool = pool
        self.data = data
        self.cut_pool = cut_pool
        self.incumbent = incumbent
        self.note = note
        self.before_routing: Callable[[], None] = lambda: None  # the next fan-out routes the first plan
        self.limits = root_limits(data)  # None if they leave no plan
        self.count = MEAN_DAYS.first_per_stage * data.stages  # of the mean days in the next round
        self.can_refine = True  # false once the days of each group are all alike
        self.plans: LocalSearch | None = None  # on the real days
        self.start: Ints | None = None  # a schedule near which the next round begins
        self.proof: Arrays = {}  # the best result of borrowing, if there is one

    def run(self, needs_bound: bool) -> None:
        """Go on until the incumbent is within the gap. Unless it `needs_bound`, end with the first plan."""
        while not self.incumbent.proven and (needs_bound or not self.incumbent.has_plan):
            days = self._next_mean_days()
            if days is None:
                return
            search = self._choose_hubs(days)
            schedule = days.incumbent.best.modules
            had_plan = self.incumbent.has_plan
            if schedule is not None and not had_plan:
                self._first_plan(schedule, search.plans.chain, needs_bound)
            if needs_bound and not self.incumbent.proven:
                self._bound_real_days(days, search)
            if schedule is not None and had_plan and not self.incumbent.proven:
                self._fit_to_real_days(schedule, MEAN_DAYS.module_rounds)
            self.pool.release(search.root.result)

    def find_multipliers(self) -> Arrays:
        """The `proof`, after as many rounds as the incumbent's gap needs. No real day is routed."""
        while not self.incumbent.proven and (days := self._next_mean_days()) is not None:
            search = self._choose_hubs(days)
            self._bound_real_days(days, search)
            self.pool.release(search.root.result)
        return self.proof

    def route(self, schedule: Ints) -> None:
        """Route the real days and offer the plan. If some day does not fit, it gets more modules."""
        data = self.data
        has_room = (np.count_nonzero(schedule, axis=1) <= data.max_hubs).all()
        cost = math.inf
        if has_room and data.allows(schedule) and data.can_pay_for(schedule):
            cost = self.incumbent.try_schedule(self._router, schedule, math.inf).cost
        if cost == math.inf:
            self._fit_to_real_days(schedule, LOCAL_SEARCH.first_rounds)

    def best_substitute(self, schedule: Ints) -> int | None:
        """That of `LocalSearch`, on the first round's mean days."""
        if self.limits is None:
            return None
        days = self._mean_days(self.count)
        return days.local_search().best_substitute(schedule)

    # Mean days

    @cached_property
    def _profiles(self) -> dict[WeightedScenarios, Floats]:
        return day_profiles(self.pool, self.data)

    def _mean_days(self, count: float) -> MeanDays:
        assert self.limits is not None
        grouping = group_days(self.data, self._profiles, count)
        pool = MeanPool(self.pool, self.data, grouping, self.limits)
        data = SubmodelData(pool.context, mean_submodel(self.data.submodel, grouping))
        gap = max(MEAN_DAYS.gap_share * self.incumbent.gap, MEAN_DAYS.finest_gap)
        incumbent = Incumbent(gap, has_relaxed_nodes=True)
        return MeanDays(grouping, pool, data, CutPool.empty(blocks_of(data.instance)), incumbent)

    def _next_mean_days(self) -> MeanDays | None:
        """None once they would save too little."""
        real = self.data.scenario_count
        if self.limits is None or not self.can_refine or self.count >= MEAN_DAYS.largest_share * real:
            return None
        days = self._mean_days(self.count)
        count = days.grouping.count
        self.can_refine = count >= self.count
        self.count = MEAN_DAYS.growth * count
        self.note(Detail(f"Solving {count:,} mean days in place of {real:,} scenarios."))
        return days

    def _fine_mean_days(self) -> MeanDays:
        most = MEAN_DAYS.largest_share * self.data.scenario_count
        return self._mean_days(min(MEAN_DAYS.fitting_days, most))

    def _choose_hubs(self, days: MeanDays) -> RelaxationSearch:
        """Step 1."""
        search = RelaxationSearch(days.pool, days.data, days.cut_pool, days.incumbent, lambda limits: None)
        if self.start is not None:
            search.plans.start_near(self.start)
        search.plans.find_first()
        search.bound_root()
        if days.incumbent.has_plan:
            self.start = days.incumbent.best.modules
        return search

    # Plans

    def _first_plan(self, schedule: Ints, chain: Ints, needs_bound: bool) -> None:
        """Steps 2 and 3, in the first round that has a schedule."""
        fitting = self._fine_mean_days().local_search(chain)
        fitting.fit_modules(schedule, MEAN_DAYS.module_rounds)
        if fitting.estimate == math.inf:  # the next round sees the peaks, and may choose other hubs
            return
        self.start = fitting.schedule
        is_relaxed = [node.relaxed for node in self.data.submodel.nodes]
        if all(is_relaxed) and not needs_bound:
            # Only the hubs are wanted. Without routes, this estimate is never taken for a plan's cost.
            self.incumbent.offer(SubmodelSolution(-math.inf, fitting.estimate, fitting.schedule))
        elif any(is_relaxed):  # those nodes count at their bounds, so their days must be priced
            self._fit_to_real_days(fitting.schedule, rounds=0)
        else:
            self.before_routing()
            self.route(fitting.schedule)

    @cached_property
    def _router(self) -> BlockEvaluator:
        """It prices nothing, so it needs no guesses."""
        router = BlockEvaluator(self.pool, self.data, self.cut_pool, guesses={})
        router.routes_roughly = True
        return router

    def _fit_to_real_days(self, schedule: Ints, rounds: int) -> None:
        """Price every real day, change the modules in so many `rounds`, and route them if that may pay."""
        if self.plans is None:
            self.plans = self._real_search()
            if self.incumbent.best.modules is not None:  # so that the search knows what it has to beat
                self.plans.fit_modules(self.incumbent.best.modules, rounds=0)
                self.plans.route_if_promising()
        self.plans.fit_modules(schedule, rounds)
        self.plans.route_if_promising()

    def _real_search(self) -> LocalSearch:
        """Pricing starts each real day from the guess for its mean day."""
        days = self._fine_mean_days()
        lent = guess_multipliers(days.pool, days.data)
        by_set = {}
        for each in self.data.scenario_sets:
            mean_set, mean_day = days.of(each)
            guess = lent.by_set[mean_set]
            by_set[each] = replace(guess, capacity=guess.capacity[mean_day], origins=guess.origins[mean_day])
        plans = LocalSearch(self.pool, self.data, self.cut_pool, self.incumbent, Guesses(by_set, lent.chain))
        plans.evaluator.routes_roughly = True
        return plans

    # Bounds

    def _bound_real_days(self, days: MeanDays, search: RelaxationSearch) -> None:
        """Step 4."""
        if self.limits is None or not search.root.passes:
            return
        lenders = ScenarioShards(days.data)
        shard_of = {
            (days.data.scenario_sets[each.scenario_set], each.position): shard
            for shard, each in enumerate(lenders.scenarios)
        }
        lender = []
        for day in weighted_scenarios(self.data):
            mean_set, mean_day = days.of(self.data.scenario_sets[day.scenario_set])
            lender.append(shard_of[mean_set, int(mean_day[day.position])])
        borrowing = Borrowing(self.data.submodel, self.limits, np.array(lender), lenders.units)
        result = bound_by_borrowing(self.pool, self.data, borrowing, search.root.result)

        bound = float(result["bound"])
        self.incumbent.raise_bound(math.inf if bound >= cost_ceiling(self.data) else bound)
        if bound > self.proof.get("bound", 0.0):
            self.pool.release(self.proof)
            self.proof = result
        else:
            self.pool.release(result)
