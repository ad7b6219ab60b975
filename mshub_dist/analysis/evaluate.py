"""Prices a given plan: its hubs stay as they are, and every scenario is routed as well as they allow."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mshub_dist.analysis.given_hubs import Router
from mshub_dist.analysis.given_plan import read_plan
from mshub_dist.analysis.options import ANALYSIS, checked_instance, pass_on_signal
from mshub_dist.api import Result
from mshub_dist.executor.placement import Needs
from mshub_dist.executor.resources import Resources
from mshub_dist.executor.seats import keeping_seat
from mshub_dist.executor.tasks import Pool, needs_licence
from mshub_dist.methods.memory import routing_footprint
from mshub_dist.methods.submodels import Reporter
from mshub_dist.problem.aliases import Location
from mshub_dist.problem.compact.packed_routes import count_blocks, has_large_plans
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import CostSplit, Plan
from mshub_dist.problem.result import Progress, RunResult, Shortfall, relative_gap
from mshub_dist.problem.settings import Risk, Settings
from mshub_dist.problem.submodel import HubLimits, Problem
from mshub_dist.problem.validation import plain
from mshub_dist.runs.coordinator import open_attempt
from mshub_dist.runs.folder.reading import status_of
from mshub_dist.runs.folder.run_folder import check_vacant
from mshub_dist.runs.starting import write_run
from mshub_dist.runs.storage.store import open_store
from mshub_dist.verifier.costs import mean_costs, tail_cost, totals, tree_node_costs
from mshub_dist.verifier.verdict import check_plan


@dataclass(frozen=True, eq=False)
class Evaluation:
    """There is a plan, and a cost, only if every scenario was routed."""

    instance: Instance
    plan: Plan | None  # verified
    costs: CostSplit | None
    lower_bound: float | None  # on the objective of these hubs, however they are routed
    shortfalls: tuple[Shortfall, ...]
    undecided: int  # scenarios that were neither routed nor proven impossible within the limits
    tail_cost: float | None = None
    objective: float | None = None  # without a risk weight it is the cost
    result: Result | None = None  # this evaluation as a run, for reports, baselines and comparisons

    @property
    def cost(self) -> float | None:
        return None if self.costs is None else self.costs.total

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.lower_bound)


@keeping_seat()
def evaluate(
    instance: Instance | str | os.PathLike[str],
    plan: Any,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    gap: float = 0.01,
    solver: str = "highs",
    time_limit: float | None = None,
    workers: int | None = None,
    address: str | None = None,
    solver_seats: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    started: float | None = None,
    risk_weight: float = Risk.weight,
    risk_tail: float = Risk.tail,
) -> Evaluation:
    """The expected cost of `plan` on `instance`, or the scenarios whose demand it cannot carry.

    `plan` is a Result, a run folder, or a table (a file or rows) with the columns `hub`, `modules` and,
    optionally, `stage` or `tree_node`. It may come from an instance with other scenarios. None keeps today's
    network as it is. Each scenario is routed to within `gap`. A plan that breaks a rule on building hubs
    raises InputError. The risk options weigh the plan as they do in `solve`; they change no route.

    `out` is a run folder to write, which reports can show and take as their baseline. The other options are
    those of `solve`.
    """
    started = time.monotonic() if started is None else started
    gap, time_limit = map(plain, (gap, time_limit))
    risk = Risk(plain(risk_weight), plain(risk_tail))
    instance = checked_instance(instance, gap, solver, time_limit, risk, workers)
    pairs = len(instance.nodes) ** 2 * count_blocks(instance)
    if address is None and workers is None and pairs < ANALYSIS.few_pairs:
        workers = 1
    resources = Resources(started, time_limit, workers, address, solver_seats)
    if plan is None:  # a limit that makes the plan consolidate does not bind today's network
        today = int(np.count_nonzero(instance.existing_modules))
        instance = replace(instance, max_hubs=tuple(max(most, today) for most in instance.max_hubs))
    given = read_plan(instance, plan)
    store = None if out is None else open_store(out)
    if store is not None:
        check_vacant(store, overwrite, instance)
    settings = Settings(method="exact", gap=gap, solver=solver, risk_weight=risk_weight, risk_tail=risk_tail)
    problem = Problem(instance, settings, HubLimits.free(instance))
    router = Router(instance, given)
    with open_attempt(problem, resources, on_progress, _needs(instance, solver, resources)) as attempt:
        routed = attempt.run(None, partial(_route_all, router, gap, time_limit))
    pass_on_signal(routed.stop_reason)
    found = _conclude(router, routed, risk)
    result = _as_result(found, given, settings, time.monotonic() - started)
    if store is not None:
        write_run(store, result, overwrite)
    return replace(found, result=replace(result, folder=store.location if store else None))


def _as_result(found: Evaluation, given: Plan, settings: Settings, seconds: float) -> Result:
    """The result of a run whose limits on hubs allow only the given plan, which can be resumed as one."""
    status = status_of(found.objective, found.lower_bound, settings.gap)
    if found.shortfalls:
        first = found.shortfalls[0]
        status = reason = "infeasible"
        message = (
            f"The given hubs cannot carry {len(found.shortfalls):,} of the scenarios. "
            f"At tree node {first.tree_node!r}, in scenario {first.scenario!r}, {first.reason}."
        )
    elif status == "optimal":
        reason = "finished"
        message = "The given hubs were priced."
    else:
        reason = "time_limit"
        message = "The routing was not finished within the limits."
    return Result(
        instance=found.instance,
        settings=settings,
        status=status,
        stop_reason=reason,
        message=message,
        plan=found.plan,
        costs=found.costs,
        lower_bound=found.lower_bound,
        seconds=seconds,
        limits=HubLimits(given.modules, given.modules),
        tail_cost=found.tail_cost,
        shortfalls=found.shortfalls,
    )


def _needs(instance: Instance, solver: str, resources: Resources) -> Needs:
    licensed = needs_licence(solver)
    # Work that is taken to be long begins on threads at once, where a short one would wait for its workers.
    stays_on_threads = not licensed and resources.address is None
    return Needs(
        is_long=stays_on_threads or has_large_plans(instance),
        threads_suffice=True,
        licensed=licensed,
        footprint=routing_footprint(instance),
    )


def _route_all(router: Router, gap: float, time_limit: float | None, pool: Pool, reporter: Reporter) -> None:
    """The method of an attempt, which has the plan verified as soon as it is final."""
    # Against a clock, routing everything matters more than routing anything well.
    gaps = (gap,) if time_limit is None else (ANALYSIS.any_routing_gap, gap)
    margin = min(ANALYSIS.margin_share * (time_limit or 0.0), ANALYSIS.longest_margin_seconds)
    for step, step_gap in enumerate(gaps):
        reporter.progress("routing", step / len(gaps), (step + 1) / len(gaps))
        router.improve(pool, step_gap, margin)
    if (plan := router.plan()) is not None:
        reporter.plan(plan, cost=0.0)  # which only ranks it among others


def _conclude(router: Router, routed: RunResult, risk: Risk) -> Evaluation:
    """Puts the routes and bounds of all scenarios together. `routed` is the result of `_route_all`."""
    instance = router.instance
    shortfalls = []
    undecided = 0
    of_hubs = tree_node_costs(instance, Plan(router.given.modules, {}))
    bound = mean_costs(instance.tree, of_hubs).total
    least_spent = totals(of_hubs)  # [tree node]
    for (node, position), block in router.block_at.items():
        scenario = instance.scenarios_at(node)[position]
        best = router.best[block]
        chance = float(instance.tree.weight[node] * scenario.probability)
        if block in router.reasons:
            name = instance.tree.names[node]
            shortfalls.append(Shortfall(name, scenario.name, chance, router.reasons[block]))
            continue
        bound += chance * best.bound
        least_spent[node] += scenario.probability * best.bound
        if best.cost == math.inf:
            undecided += 1
    found = Evaluation(
        instance, plan=None, costs=None, lower_bound=None, shortfalls=tuple(shortfalls), undecided=undecided
    )
    if shortfalls:
        return found
    bound = risk.objective(bound, tail_cost(instance.tree, least_spent, risk.tail))
    plan = routed.plan or router.plan()
    if plan is None:
        return replace(found, lower_bound=bound)
    costs = routed.costs
    tail = routed.tail_cost
    if costs is None or tail is None:  # time ran out before it was verified
        verdict = check_plan(instance, plan, risk)
        if verdict.violations:
            raise MshubError(f"the routes that were found fail verification: {verdict.violations[0]}")
        costs = verdict.costs
        tail = verdict.tail_cost
    objective = risk.objective(costs.total, tail)
    priced = replace(found, plan=plan, costs=costs, tail_cost=tail, objective=objective)
    return replace(priced, lower_bound=min(bound, objective))
