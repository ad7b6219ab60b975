"""Asks of each hub that a run's plan opens now what the best plan without it would cost."""

import math
from dataclasses import replace

import numpy as np

from mshub_dist.executor.resources import Resources, default_workers
from mshub_dist.executor.seats import keeping_seat
from mshub_dist.executor.tasks import Pool, Task
from mshub_dist.methods.infeasibility import explain_infeasibility, no_plan_exists
from mshub_dist.methods.reporter import Reporter
from mshub_dist.methods.without import Start, limits_without, solve_without
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.alternatives import Without, opened_now
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.result import RunResult, checked_bound, relative_gap
from mshub_dist.problem.statement import Problem
from mshub_dist.problem.submodel import SubmodelSolution
from mshub_dist.runs.coordinator import Listener, open_attempt
from mshub_dist.runs.folder.reading import GAP_TOLERANCE, check_against
from mshub_dist.solver.routing.results import unpack_solution

FORCED = "the run forces this hub"
NOT_FOUND = "no plan without it was found in time, and none was ruled out"


@keeping_seat()
def find_alternatives(
    result: RunResult, problem: Problem, known: dict[str, Without], multipliers: Arrays,
    resources: Resources, listener: Listener | None,
) -> str:  # fmt: skip
    """Adds to `known`, as far as the time allows, and says why it stopped."""
    instance, settings, due = problem.instance, problem.settings, []
    for hub in opened_now(result):
        name, limits = instance.nodes[hub], limits_without(problem.limits, hub)
        if problem.limits.fewest[:, hub].any():
            known[name] = Without(math.inf, reason=FORCED)
        elif reason := explain_infeasibility(instance, limits):
            known[name] = Without(math.inf, reason=reason)
        elif not _is_settled(known.setdefault(name, Without(reason=NOT_FOUND)), settings.gap):
            due.append(hub)
    if not due:
        return "finished"
    assert result.plan is not None
    start = Start(result.plan.modules, result.lower_bound or 0.0)
    # Against a clock they go in rounds, so that each hub gets its share and a late round loses no other.
    width = int(resources.workers or default_workers(settings.memory_limit))
    width = len(due) if resources.time_limit is None else width

    def method(pool: Pool, reporter: Reporter) -> None:
        for first in range(0, len(due), width):
            hubs = due[first : first + width]
            seconds = 0.9 * pool.context.clock.remaining() / math.ceil((len(due) - first) / width)
            reporter.progress("without each hub", first / len(due), (first + len(hubs)) / len(due))
            tasks = [
                Task(f"without {instance.nodes[hub]}", solve_without, (hub, start, settings, seconds), True)
                for hub in hubs
            ]
            for hub, packed in zip(hubs, pool.map(tasks, multipliers)):
                found = _verified(problem, hub, unpack_solution(packed))
                known[instance.nodes[hub]] = known[instance.nodes[hub]].joined(found)

    with open_attempt(problem, resources, listener) as attempt:
        return attempt.run(None, method).stop_reason


def _is_settled(found: Without, gap: float) -> bool:
    if found.objective == math.inf:
        return found.lower_bound == math.inf
    return (relative_gap(found.objective, found.lower_bound) or 0.0) <= gap + GAP_TOLERANCE


def _verified(problem: Problem, hub: int, solution: SubmodelSolution) -> Without:
    instance = problem.instance
    if solution.modules is None:
        return Without(
            solution.bound, reason=no_plan_exists(instance) if solution.bound == math.inf else NOT_FOUND
        )
    narrowed = replace(problem, limits=limits_without(problem.limits, hub))
    verdict = check_against(narrowed, Plan(solution.modules, solution.routes))
    if verdict.violations:
        raise MshubError(
            f"the plan without {instance.nodes[hub]!r} fails verification: {verdict.violations[0]}"
        )
    now = solution.modules[0]
    hubs = {instance.nodes[node]: int(now[node]) for node in np.flatnonzero(now)}
    return Without(checked_bound(solution.bound, verdict.objective), verdict.objective, hubs)
