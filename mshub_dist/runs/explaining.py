"""Asks of each hub that a run's plan opens now what the best plan without it would cost."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mshub_dist.executor.resources import Resources, default_workers
from mshub_dist.executor.seats import keeping_seat
from mshub_dist.executor.tasks import Pool, Task
from mshub_dist.methods.infeasibility import explain_infeasibility, no_plan_exists
from mshub_dist.methods.submodels import Reporter
from mshub_dist.methods.without import Start, limits_without, solve_without
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.alternatives import Without, opened_now, runner_up
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.result import RunResult, checked_bound, relative_gap
from mshub_dist.problem.submodel import Problem
from mshub_dist.runs.coordinator import Listener, open_attempt
from mshub_dist.runs.folder.reading import GAP_TOLERANCE, check_against
from mshub_dist.runs.folder.run_folder import RunFolder
from mshub_dist.solver.routing.results import unpack_solution

FORCED = "the run forces this hub"
NOT_FOUND = "no plan without it was found in time, and none was ruled out"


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
    with open_attempt(problem, resources, listener) as attempt:
        if folder is not None:
            attempt.read_parts_of(folder)
        return attempt.run(None, search.run).stop_reason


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
        assert self.result.plan is not None
        start = Start(self.result.plan.modules, self.result.lower_bound or 0.0)
        settings = self.problem.settings
        names = self.problem.instance.nodes
        phase = "with the next site" if needs_site else "without each hub"
        width = max(1, len(hubs))
        if self.resources.time_limit is not None:
            # They go in rounds, so that each has its share of the time and a late one loses no other.
            width = self.resources.workers or default_workers()
        for first in range(0, len(hubs), width):
            batch = hubs[first : first + width]
            rounds_left = math.ceil((len(hubs) - first) / width)
            seconds = 0.9 * pool.context.clock.remaining() / rounds_left
            reporter.progress(phase, first / len(hubs), (first + len(batch)) / len(hubs))
            how = (needs_site, start, settings, seconds)
            tasks = [
                Task(f"without {names[hub]}", solve_without, (hub, *how), threaded=True) for hub in batch
            ]
            for hub, packed in zip(batch, pool.map(tasks, self.multipliers)):
                found = _verified(self.problem, hub, packed)
                self.known[names[hub]] = _updated(self.known[names[hub]], needs_site, found, packed)


def _updated(known: Without, needs_site: bool, found: Without, packed: Arrays) -> Without:
    if not needs_site:
        return known.joined(found)
    if known.next is not None and known.next.site == found.site:
        return replace(known, next=known.next.joined(found))
    # That no site would do is recorded only if the clock did not decide it.
    return replace(known, next=found) if found.hubs_now or packed["in_time"] else known


def _verified(problem: Problem, hub: int, packed: Arrays) -> Without:
    instance = problem.instance
    solution = unpack_solution(instance, packed)
    site = int(packed["site"][0]) if len(packed["site"]) else None
    name = None if site is None else instance.nodes[site]
    if solution.modules is None:
        reason = no_plan_exists(instance) if solution.bound == math.inf else NOT_FOUND
        return Without(solution.bound, reason=reason, site=name)
    narrowed = replace(problem, limits=limits_without(problem.limits, hub, site))
    verdict = check_against(narrowed, Plan(solution.modules, solution.routes))
    if verdict.violations:
        raise MshubError(
            f"the plan without {instance.nodes[hub]!r} fails verification: {verdict.violations[0]}"
        )
    now = solution.modules[0]
    hubs = {instance.nodes[node]: int(now[node]) for node in np.flatnonzero(now)}
    return Without(checked_bound(solution.bound, verdict.objective), verdict.objective, hubs, site=name)
