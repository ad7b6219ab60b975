"""Finds plans: it rounds the relaxation's hubs, and moves on while the Lagrangian cuts show a gain.

`patterns.py` says which hubs could be open where, `ranking.py` picks the best few of those patterns, and
`modules.py` makes a schedule of each. Only the best schedule is routed.
"""

import math
from itertools import product

import numpy as np

from mshub_dist.executor.tasks import Pool
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.blocks import NO_HUB
from mshub_dist.solver.incumbent import Incumbent
from mshub_dist.solver.pricing.guessing import Guesses
from mshub_dist.solver.relaxation.primal.modules import ModuleChooser
from mshub_dist.solver.relaxation.primal.patterns import Neighbourhood
from mshub_dist.solver.relaxation.primal.ranking import PatternRanking
from mshub_dist.solver.relaxation.primal.tuning import LOCAL_SEARCH
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.evaluator import BlockEvaluator
from mshub_dist.solver.submodel_data import SubmodelData


class LocalSearch:
    """A schedule's *estimate* is its cost with every block at its Lagrangian bound."""

    def __init__(
        self, pool: Pool, data: SubmodelData, cut_pool: CutPool, incumbent: Incumbent, guesses: Guesses
    ) -> None:
        self.data = data
        self.incumbent = incumbent
        self.chain = guesses.chain
        self.evaluator = BlockEvaluator(pool, data, cut_pool, guesses.by_set)
        self.neighbourhood = Neighbourhood(data)
        self.chooser = ModuleChooser(self.evaluator)
        self.ranking = PatternRanking(self.chooser)
        self.tried_patterns: set[bytes] = set()
        self.tried_starts: set[bytes] = set()
        self.schedule = np.zeros(data.shape, np.int64)  # that of the lowest estimate so far
        self.estimate = math.inf
        self.routed_estimate = math.inf  # of the schedule that was routed last

    # First plans

    def find_first(self) -> None:
        """Unless there is a plan, try the greedy hubs."""
        scores = np.zeros(self.data.shape)  # the earlier a hub joined the chain, the higher
        for hubs in self.chain:
            scores[:, hubs[hubs != NO_HUB]] += 1
        count = len(self.chain) - 1
        order = np.argsort(-scores[0], kind="stable")[:count]
        # An open hub must hold its own traffic with the other hubs, so fewer or quieter ones may do.
        for size, skipped in product((count, count // 2, count // 4), (0, 1, 3)):
            hubs = order[skipped : skipped + size]
            self.start_from(hubs, scores[0, hubs])

    def start_from(self, hubs: Ints, priority: Floats | float = 1.0) -> None:
        """Unless there is a plan, try these hubs. Where not all have room, their `priority` decides."""
        if self.incumbent.has_plan:
            return
        scores = np.zeros(self.data.shape)
        scores[:, hubs] = priority
        pattern = self.neighbourhood.from_scores(scores, threshold=0)
        self._try([pattern], self.data.most / 2, LOCAL_SEARCH.first_rounds)
        self._route()

    def start_near(self, schedule: Ints) -> None:
        """Try `schedule` less the hubs that are forbidden, alone and with another hub in their place."""
        self._substitute(schedule, [NO_HUB, *self.data.hubs.tolist()], LOCAL_SEARCH.tried_substitutes)
        self._route()

    def best_substitute(self, schedule: Ints) -> int | None:
        """The new hub that does best in the place of those that are forbidden."""
        others = [hub for hub in self.data.others if not schedule[0, hub]]
        ranked = self._substitute(schedule, others, LOCAL_SEARCH.tried_moves)
        # Under a budget, no swap may be legal until other hubs give way. The ranking then decides.
        for pattern, hub in product([self.schedule > 0, *ranked], others):
            if pattern[0, hub]:
                return hub
        return None

    def _substitute(self, schedule: Ints, hubs: list[int], count: int) -> list[Bools]:
        """Rank each of `hubs` in the place of those that are forbidden, and try the best `count` patterns."""
        kept = (schedule > 0) & self.neighbourhood.permitted
        lost_modules = np.where(kept, 0, schedule).max(axis=1, keepdims=True)  # [node, 1]
        sites = np.arange(kept.shape[1])
        swaps = (kept | ((lost_modules > 0) & (sites == hub)) for hub in hubs)
        distinct = {each.tobytes(): each for each in swaps if self.neighbourhood.is_valid(each)}
        best = self.ranking.shortlist(list(distinct.values()))[:count]
        self._try(best, np.where(kept, schedule, lost_modules), LOCAL_SEARCH.first_rounds)
        return best

    # Better plans

    def improve(self, frequency: Floats, thorough: bool) -> None:
        """Round the relaxation's mean choices, by [node, hub, modules]. If `thorough`, make moves too."""
        share_open, modules = self._averages(frequency)
        thresholds = LOCAL_SEARCH.thorough_thresholds if thorough else LOCAL_SEARCH.thresholds
        rounded = [self.neighbourhood.from_scores(share_open, threshold) for threshold in thresholds]
        self._try(rounded, modules, LOCAL_SEARCH.rounds)
        if thorough:
            self._descend(share_open.max(axis=0) > LOCAL_SEARCH.sometimes_open, modules)
        if thorough or self._is_worth_routing():
            self._route()
        self._close_gap_by_milps()

    def fit_modules(self, schedule: Ints, rounds: int) -> None:
        """Try the hubs of a schedule that was made for other scenarios, with modules near its own."""
        pattern = schedule > 0
        if np.array_equal(pattern, self.schedule > 0):  # the modules in hand were fitted to these scenarios
            schedule = self.schedule
        self._try([pattern], schedule.astype(float), rounds)

    def route_if_promising(self) -> None:
        if self._is_worth_routing():
            self._route()

    def close_slack(self) -> None:
        """Bring the best schedule's routings to within a fraction of the gap."""
        if self.estimate < self.incumbent.best.cost:
            allowed = max(self.incumbent.gap, LOCAL_SEARCH.finest_slack_gap) / 4 * self.estimate
            self.incumbent.close_slack(self.evaluator, self.schedule, allowed)

    def _averages(self, frequency: Floats) -> tuple[Floats, Floats]:
        """By [node, network node]: how often the hub is open, and its mean modules when it is."""
        share_open = np.zeros(self.data.shape)
        share_open[:, self.data.hubs] = 1 - frequency[:, :, 0]
        modules = np.zeros(self.data.shape)
        modules[:, self.data.hubs] = frequency @ self.data.module_counts
        return share_open, modules / np.maximum(share_open, 0.01)

    def _descend(self, may_enter: Bools, modules: Floats) -> None:
        """Make moves until none gains, or the incumbent is within the gap."""
        while self.estimate < math.inf and not self.incumbent.proven:
            if self._is_worth_routing():
                self._route()
            if self.incumbent.proven:
                return
            has_gained = self._move(may_enter, modules)
            if not has_gained:
                return

    def _move(self, may_enter: Bools, modules: Floats) -> bool:
        """Try the best few of the new patterns one move away, until one gains. Tells whether one did."""
        pattern = self.schedule > 0
        hubs = np.flatnonzero(may_enter | pattern.any(axis=0)).tolist()
        distinct = {each.tobytes(): each for each in self.neighbourhood.neighbours(pattern, hubs)}
        new = [each for key, each in distinct.items() if key not in self.tried_patterns]
        wanted = np.where(pattern, self.schedule, modules)
        return self._try(self.ranking.shortlist(new), wanted, LOCAL_SEARCH.rounds, until_gain=True)

    def _try(self, patterns: list[Bools], wanted: Floats, rounds: int, until_gain: bool = False) -> bool:
        """Choose modules for each pattern, starting near `wanted`, and keep the schedule of lowest estimate.

        Tells whether any gained.
        """
        starts = []
        for pattern in filter(self.neighbourhood.is_valid, patterns):
            start = self.chooser.nearest(pattern, wanted)
            if start is not None and start.tobytes() not in self.tried_starts:
                starts.append((pattern, start))
        # All starts are priced in one fan-out.
        self.evaluator.tolerance = self.incumbent.pricing_tolerance
        self.evaluator.price(each for _, start in starts for each in self.evaluator.configurations(start))
        has_gained = False
        for pattern, start in starts:
            if start.tobytes() in self.tried_starts:  # two patterns were the same
                continue
            self.tried_starts.add(start.tobytes())
            self.tried_patterns.add(pattern.tobytes())
            schedule, estimate = self.chooser.improve(start, self.estimate, rounds)
            if estimate < self.estimate * (1 - LOCAL_SEARCH.least_gain):
                self.schedule = schedule
                self.estimate = estimate
                has_gained = True
                if until_gain:
                    break
        return has_gained

    # Routing

    def _is_worth_routing(self) -> bool:
        gains_much = self.estimate < self.routed_estimate * (1 - LOCAL_SEARCH.routed_at_once)
        may_close_gap = self.estimate * (1 - self.incumbent.gap) < self.incumbent.best.bound
        return gains_much or may_close_gap

    def _route(self) -> None:
        """Route the best schedule, if it is better than the last one routed, and offer the plan."""
        for attempt in range(LOCAL_SEARCH.repairs + 1):
            if self.estimate >= self.routed_estimate:
                return
            tried = self.incumbent.try_schedule(self.evaluator, self.schedule, self.incumbent.best.cost)
            # Routing may have shown that the blocks cost more than their cuts said, or cannot be routed.
            lower = tried.lower_bound
            is_undecided = tried.cost == math.inf and lower < self.incumbent.best.cost
            self.estimate = math.inf if is_undecided else lower
            self.routed_estimate = self.estimate
            if lower == math.inf and attempt < LOCAL_SEARCH.repairs:  # more modules may be all that it needs
                self.schedule, self.estimate = self.chooser.improve(
                    self.schedule, cutoff=math.inf, rounds=LOCAL_SEARCH.first_rounds
                )

    def _close_gap_by_milps(self) -> None:
        """MILPs halve the routings' slack cheaply. Beyond that, raising the bound is usually quicker."""
        incumbent = self.incumbent
        slack = incumbent.best.cost - self.estimate
        allowed = incumbent.best.bound / (1 - incumbent.gap) - self.estimate
        if not incumbent.proven and 0 < slack / 2 < allowed:
            incumbent.close_slack(self.evaluator, self.schedule, allowed)
