"""Asks of each hub that a run's plan opens now what the best plan without it would cost."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mshub_dist.executor.placement import Needs
from mshub_dist.executor.resources import Resources, default_workers
from mshub_dist.executor.seats import keeping_seat
from mshub_dist.executor.tasks import Pool, Task
from mshub_dist.methods.infeasibility import explain_infeasibility, no_plan_exists
from mshub_dist.methods.run import needs_of
from mshub_dist.methods.submodels import Reporter
from mshub_dist.methods.without import (
    Start,
    choose_site,
    limits_without,
    solve_from,
    solve_without,
)
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.alternatives import Without, opened_now, runner_up
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.result import Progress, RunResult, checked_bound, relative_gap
from mshub_dist.problem.submodel import Problem
from mshub_dist.runs.coordinator import Listener, RunMethod, open_attempt
from mshub_dist.runs.folder.reading import GAP_TOLERANCE, check_against
from mshub_dist.runs.folder.run_folder import RunFolder
from mshub_dist.solver.routing.results import unpack_solution
from mshub_dist.solver.sizing import has_many_days

FORCED = "the run forces this hub"
NOT_FOUND = "no plan without it was found in time, and none was ruled out"
_SIGNALLED = ("interrupted", "terminated")
_CUT_SHORT = ("time_limit", *_SIGNALLED)


@keeping_seat()
def find_alternatives(
    result: RunResult,
    problem: Problem,
    known: dict[str, Without],
    multipliers: Arrays,
    folder: RunFolder | None,
    resources: Resources,
    listener: Listener | None,
) -> str:
    """Adds to `known`, as far as the time allows, and says why it stopped. `folder` has the multipliers."""
    instance = problem.instance
    for hub in opened_now(result):
        name = instance.nodes[hub]
        if problem.limits.fewest[:, hub].any():
            known[name] = Without(math.inf, reason=FORCED)
        elif reason := explain_infeasibility(instance, limits_without(problem.limits, hub)):
            known[name] = Without(math.inf, reason=reason)
        else:
            known.setdefault(name, Without(reason=NOT_FOUND))
    search = _AlternativeSearch(result, problem, known, multipliers, resources)
    if not search.without_proof() and not search.without_next_site():
        return "finished"
    if has_many_days(instance):
        return _Turns(search, listener).take_all()
    with open_attempt(problem, resources, listener, _needs_of_tasks(problem)) as attempt:
        if folder is not None:
            attempt.read_parts_of(folder)
        return attempt.run(None, search.run).stop_reason


def _needs_of_tasks(problem: Problem) -> Needs:
    """Each task is a whole search, which keeps its own shards."""
    needs = needs_of(problem.instance, problem.settings)
    one = needs.footprint
    task = one.task + one.shards
    return replace(needs, footprint=replace(one, task=task, shards=0.0), has_searches=True)


@dataclass
class _AlternativeSearch:
    result: RunResult
    problem: Problem
    known: dict[str, Without]  # by hub
    multipliers: Arrays
    resources: Resources

    def run(self, pool: Pool, reporter: Reporter) -> None:
        self._solve(pool, reporter, self.without_proof(), needs_site=False)
        self._solve(pool, reporter, self.without_next_site(), needs_site=True)

    @property
    def start(self) -> Start:
        assert self.result.plan is not None
        return Start(self.result.plan.modules, self.result.lower_bound or 0.0)

    def keep(self, hub: int, needs_site: bool, found: Without, in_time: bool) -> None:
        name = self.problem.instance.nodes[hub]
        self.known[name] = _updated(self.known[name], needs_site, found, in_time)

    def without_proof(self) -> list[int]:
        """The hubs whose best alternative is not yet known within the gap."""
        return [hub for hub, found in self._by_hub().items() if not self._is_proven(found)]

    def without_next_site(self) -> list[int]:
        """The hubs whose alternative opens no other site now, and whose next site is still to be priced."""
        hubs = []
        for hub, found in self._by_hub().items():
            if found.hubs_now is None or runner_up(self.result, found):
                continue
            if found.next is None or (found.next.site is not None and not self._is_proven(found.next)):
                hubs.append(hub)
        return hubs

    def _by_hub(self) -> dict[int, Without]:
        return {hub: self.known[self.problem.instance.nodes[hub]] for hub in opened_now(self.result)}

    def _is_proven(self, found: Without) -> bool:
        if found.objective == math.inf:
            return found.lower_bound == math.inf
        gap = relative_gap(found.objective, found.lower_bound) or 0.0
        return gap <= self.problem.settings.gap + GAP_TOLERANCE

    def _solve(self, pool: Pool, reporter: Reporter, hubs: list[int], needs_site: bool) -> None:
        settings = self.problem.settings
        names = self.problem.instance.nodes
        width = max(1, len(hubs))
        if self.resources.time_limit is not None:
            # They go in rounds, so that each has its share of the time and a late one loses no other.
            width = self.resources.workers or default_workers()
        for first in range(0, len(hubs), width):
            batch = hubs[first : first + width]
            rounds_left = math.ceil((len(hubs) - first) / width)
            seconds = 0.9 * pool.context.clock.remaining() / rounds_left
            reporter.progress(_phase(needs_site), first / len(hubs), (first + len(batch)) / len(hubs))
            how = (needs_site, self.start, settings, seconds)
            tasks = [
                Task(f"without {names[hub]}", solve_without, (hub, *how), threaded=True) for hub in batch
            ]
            for hub, packed in zip(batch, pool.map(tasks, self.multipliers)):
                self.keep(hub, needs_site, _verified(self.problem, hub, packed), bool(packed["in_time"]))


@dataclass
class _Turns:
    """One search after another. Each is an attempt of its own, since workers know one set of limits."""

    search: _AlternativeSearch
    listener: Listener | None
    phase: str = ""
    done: float = 0.0  # of the phase
    stop_reason: str = "finished"

    def take_all(self) -> str:
        for needs_site in (False, True):
            hubs = self.search.without_next_site() if needs_site else self.search.without_proof()
            for turn, hub in enumerate(hubs):
                self.phase = _phase(needs_site)
                self.done = turn / len(hubs)
                now = time.monotonic()
                end = self.search.resources.started + (self.search.resources.time_limit or math.inf)
                self._take(hub, needs_site, deadline=now + (end - now) / (len(hubs) - turn))
        return self.stop_reason

    def _take(self, hub: int, needs_site: bool, deadline: float) -> None:
        search = self.search
        settings = search.problem.settings
        site = None
        if needs_site:
            chosen: list[int | None] = []

            def choose(pool: Pool, reporter: Reporter) -> None:
                chosen.append(choose_site(search.start, settings, pool))

            self._attempt(hub, None, deadline, choose)
            if not chosen:
                return
            site = chosen[0]
            if site is None:
                search.keep(hub, needs_site, Without(reason=NOT_FOUND), in_time=True)
                return
        result = self._attempt(hub, site, deadline, partial(solve_from, search.start, settings))
        if result is not None:
            bound = math.inf if result.status == "infeasible" else result.lower_bound or 0.0
            modules = None if result.plan is None else result.plan.modules
            found = _without(search.problem.instance, site, bound, modules, result.objective or 0.0)
            search.keep(hub, needs_site, found, in_time=result.stop_reason not in _CUT_SHORT)

    def _attempt(self, hub: int, site: int | None, deadline: float, method: RunMethod) -> RunResult | None:
        """None if there is no time for it, or a signal has come."""
        now = time.monotonic()
        if deadline <= now or self.stop_reason in _SIGNALLED:
            return None
        problem = self.search.problem
        limits = limits_without(problem.limits, hub, site).implied(problem.instance)
        time_limit = None if deadline == math.inf else deadline - now
        resources = replace(self.search.resources, started=now, time_limit=time_limit)
        with open_attempt(replace(problem, limits=limits), resources, self._tell) as attempt:
            result = attempt.run(None, method)
        if result.stop_reason in _CUT_SHORT:
            self.stop_reason = result.stop_reason
        return result

    def _tell(self, row: Progress) -> None:
        """One search's cost and bound would be taken for the run's."""
        if self.listener is not None:
            seconds = time.monotonic() - self.search.resources.started
            self.listener(Progress(seconds, self.phase, self.done, None, None, row.note))


def _phase(needs_site: bool) -> str:
    return "with the next site" if needs_site else "without each hub"


def _updated(known: Without, needs_site: bool, found: Without, in_time: bool) -> Without:
    if not needs_site:
        return known.joined(found)
    if known.next is not None and known.next.site == found.site:
        return replace(known, next=known.next.joined(found))
    # That no site would do is recorded only if the clock did not decide it.
    return replace(known, next=found) if found.hubs_now or in_time else known


def _verified(problem: Problem, hub: int, packed: Arrays) -> Without:
    instance = problem.instance
    solution = unpack_solution(instance, packed)
    site = int(packed["site"][0]) if len(packed["site"]) else None
    if solution.modules is None:
        return _without(instance, site, solution.bound, None, math.inf)
    narrowed = replace(problem, limits=limits_without(problem.limits, hub, site))
    verdict = check_against(narrowed, Plan(solution.modules, solution.routes))
    if verdict.violations:
        raise MshubError(
            f"the plan without {instance.nodes[hub]!r} fails verification: {verdict.violations[0]}"
        )
    return _without(instance, site, solution.bound, solution.modules, verdict.objective)


def _without(
    instance: Instance, site: int | None, bound: float, modules: Ints | None, objective: float
) -> Without:
    """`modules` and `objective` are of a verified plan, if there is one."""
    name = None if site is None else instance.nodes[site]
    if modules is None:
        return Without(bound, reason=no_plan_exists(instance) if bound == math.inf else NOT_FOUND, site=name)
    hubs = {instance.nodes[node]: int(modules[0, node]) for node in np.flatnonzero(modules[0])}
    return Without(checked_bound(bound, objective), objective, hubs, site=name)
