"""Listens to a method: verifies its plans, keeps the best plan and bound, and writes their history."""

import math
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace

from mshub_dist.executor.tasks import Stopped
from mshub_dist.problem.compact.packed_routes import joined_routes
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.plan import CostSplit, Plan
from mshub_dist.problem.result import FIRST_PLAN, ROUTING_DAYS, Progress, checked_bound
from mshub_dist.problem.submodel import Problem
from mshub_dist.runs.checking import BlockChecker
from mshub_dist.runs.folder.reading import check_against
from mshub_dist.runs.folder.snapshot import Snapshot
from mshub_dist.runs.tuning import RUN


@dataclass(frozen=True, eq=False)
class VerifiedPlan:
    plan: Plan
    costs: CostSplit
    tail_cost: float
    objective: float


class Recorder:
    """A `Reporter`. The method's thread reports to it; the coordinator's thread reads it."""

    def __init__(self, problem: Problem, started: float) -> None:
        self.news: deque[Progress] = deque()  # rows and notes that the caller has yet to hear
        self.best: VerifiedPlan | None = None  # over all attempts
        self.rejection: str | None = None
        self.attempt = 1
        self.checker = (
            BlockChecker()
        )  # for the method's plans alone, so that a replay asks for the same tasks
        self._problem = problem
        self._unverified: list[tuple[float, Plan]] = []  # with the costs that the method gave
        self._origin = started
        self._own_best: VerifiedPlan | None = None  # of this attempt's pass through the method
        self._bound: float | None = None
        self._history: list[Progress] = []
        self._phase = "starting"
        self._done = 0.0
        self._after_map: float | None = None
        self._closed = False
        self._lock = threading.RLock()

    def carry_on(self, earlier: Snapshot, seconds: float, attempt: int) -> None:
        """Start from what earlier attempts found."""
        self._origin -= seconds
        self.attempt = attempt
        self._bound = earlier.lower_bound
        self._history = list(earlier.history)
        if earlier.plan is not None:
            self.best = self._verified(earlier.plan, BlockChecker())
        self._add_row()

    def seconds(self) -> float:
        return time.monotonic() - self._origin

    def plan(self, plan: Plan, cost: float) -> None:
        """A large plan is verified by the workers. If they do not get through it, `keep_late_plan` does."""
        if self._own_best is not None and not cost < self._own_best.objective:
            return
        own = Plan(plan.modules.copy(), joined_routes(plan.routes))
        with self._lock:
            if self._closed:
                return
            self._unverified.append((cost, own))
        with suppress(Stopped):  # the method may still have a bound to tell
            found = self._verified(own, self.checker)
            with self._lock:
                if not self._closed:
                    self._unverified.remove((cost, own))
                    self._keep(found)

    def keep_late_plan(self) -> None:
        """Once closed, verifies here the plans that time ran out on, until the cheapest has passed."""
        checker = BlockChecker(known=self.checker.known)
        for cost, plan in sorted(self._unverified, key=lambda late: late[0]):
            if self.best is not None and not cost < self.best.objective:
                return
            if found := self._verified(plan, checker):
                with self._lock:
                    self._keep(found)
                return

    def bound(self, value: float) -> None:
        with self._lock:
            if not self._closed and math.isfinite(value) and (self._bound is None or value > self._bound):
                self._bound = max(0.0, float(value))  # no cost is negative
                self._add_row()

    def progress(self, phase: str, done: float, after_map: float | None = None) -> None:
        with self._lock:
            if self._phase == FIRST_PLAN and self.best is None and phase != ROUTING_DAYS:
                return  # a method's own estimates are of what follows
            self._phase = phase
            self._done = min(1.0, max(0.0, float(done)))
            self._after_map = after_map

    def task_finished(self, left: int) -> None:
        """Move the progress on by one task of a map that has `left` more to go."""
        with self._lock:
            if self._phase == FIRST_PLAN:  # of unknown length, so each task takes a share of what is left
                self._done += (1 - self._done) * RUN.first_plan_step / (left + 1) ** 0.5
            elif self._after_map is not None:
                self._done += (self._after_map - self._done) / (left + 1)
                if not left:
                    self._after_map = None

    def note(self, text: str) -> None:
        self.news.append(replace(self.now(), note=text))

    def now(self) -> Progress:
        with self._lock:
            state = Progress(self.seconds(), self._phase, self._done, None, self._bound)
            if self.best is None:
                return state
            objective = self.best.objective
            bound = None if self._bound is None else min(self._bound, objective)
            return replace(state, cost=self.best.costs.total, lower_bound=bound, objective=objective)

    def snapshot(self) -> Snapshot:
        with self._lock:
            now = self.now()
            plan = self.best.plan if self.best else None
            return Snapshot(plan, now.lower_bound, tuple(self._history), now.seconds, self.attempt)

    def keep_own_plan(self) -> None:
        """A finished run has the plan of an unbroken one, not one that an interrupted solver happened on."""
        with self._lock:
            self.best = self._own_best or self.best
            self._add_row()

    def close(self) -> None:
        """Hear no more from a method that was given up on."""
        with self._lock:
            self._closed = True

    def _keep(self, found: VerifiedPlan | None) -> None:
        if found is None or not _cheaper(found, self._own_best):
            return
        self._own_best = found
        if _cheaper(found, self.best):
            self.best = found
            self._add_row()

    def _verified(self, plan: Plan, checker: BlockChecker) -> VerifiedPlan | None:
        verdict = check_against(self._problem, plan, checker)
        if not verdict.violations:
            summed = checker.with_sums(self._problem.instance, plan)
            return VerifiedPlan(summed, verdict.costs, verdict.tail_cost, verdict.objective)
        self.rejection = verdict.violations[0]
        self.note(f"A plan failed verification and was dropped: {self.rejection}")
        return None

    def _add_row(self) -> None:
        """Adds one to the history if the plan or the bound is new. A bound above the plan voids them all."""
        try:
            checked_bound(self._bound or 0.0, self.best.objective if self.best else math.inf)
        except MshubError:
            self._bound = None
            self._history = [replace(row, lower_bound=None) for row in self._history]
            raise
        row = self.now()
        last = (self._history[-1].objective, self._history[-1].lower_bound) if self._history else (None, None)
        if (row.objective, row.lower_bound) != last:
            self._history.append(row)
            self.news.append(row)


def _cheaper(found: VerifiedPlan, than: VerifiedPlan | None) -> bool:
    return than is None or found.objective < than.objective
