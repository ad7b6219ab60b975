"""Reads what came out of a run, trusting none of it: the plan is verified and priced again."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mshub_dist.executor.tasks import Context, PlainPool, Pool
from mshub_dist.problem.alternatives import with_alternatives
from mshub_dist.problem.compact.packed_routes import Place
from mshub_dist.problem.errors import InputError, InputWarning
from mshub_dist.problem.plan import COST_NAMES, Plan, Routes
from mshub_dist.problem.result import Progress, RunResult, Shortfall, relative_gap
from mshub_dist.problem.submodel import Problem
from mshub_dist.runs.checking import BlockChecker
from mshub_dist.runs.folder.alternatives import read_alternatives
from mshub_dist.runs.folder.parquet import read_bytes, read_table
from mshub_dist.runs.folder.plan_files import PLAN_FILE, modules_in, step_faults
from mshub_dist.runs.folder.route_files import ROUTE_FILES, ROUTES_FILE
from mshub_dist.runs.folder.route_reading import read_route_parts, routes_from_files
from mshub_dist.runs.folder.run_folder import FIRST_FORMAT, HISTORY_FILE, SUMMARY_FILE, RunFolder, read_json
from mshub_dist.runs.folder.snapshot import read_snapshot
from mshub_dist.verifier.blocks import check_each_block
from mshub_dist.verifier.verdict import UNPRICED, CheckBlocks, Verdict, check_plan

GAP_TOLERANCE = 1e-9  # a gap that passes the asked one by no more than this is rounding
_MOST_PARTS = 10**6  # a summary that claims more is damaged
_TEXTS = ("status", "stop_reason", "message")
_NUMBERS = ("seconds", "asked_gap")
_NUMBERS_OR_NULL = ("cost", "lower_bound", "gap")
# What the first release did not write into a summary of format 1.
_LATER_CLAIMS = ("objective", "tail_cost", "costs.running", "costs.closing", "costs.handling", "costs.unmet")


def check_against(problem: Problem, plan: Plan, check_blocks: CheckBlocks = check_each_block) -> Verdict:
    """The verifier's verdict, with the run's own limits on hubs checked too."""
    instance = problem.instance
    limits = problem.limits
    verdict = check_plan(instance, plan, problem.settings.risk, check_blocks)
    if math.isnan(verdict.costs.total):
        return verdict
    # The verifier has spoken of the limits that the instance itself sets.
    too_many = (plan.modules > limits.most) & (limits.most < instance.max_modules)
    outside = (plan.modules < limits.fewest) | too_many
    breaches = [
        f"tree node {instance.tree.names[node]!r}: hub {instance.nodes[hub]!r} has {plan.modules[node, hub]} "
        f"modules, and --fix asked for {limits.fewest[node, hub]} to {limits.most[node, hub]}"
        for node, hub in np.argwhere(outside).tolist()
    ]
    return replace(verdict, violations=(*verdict.violations, *breaches))


def status_of(objective: float | None, lower_bound: float | None, asked_gap: float) -> str:
    if objective is None:
        return "no_plan"
    gap = relative_gap(objective, lower_bound)
    return "optimal" if gap is not None and gap <= asked_gap + GAP_TOLERANCE else "feasible"


def exit_status(status: str, stop_reason: str) -> int:
    """That of the command whose run ended in this way."""
    by_reason = {"interrupted": 130, "terminated": 143, "failed": 1, "bound_only": 0}
    by_status = {"infeasible": 3, "no_plan": 4}
    return by_reason.get(stop_reason, by_status.get(status, 0))


def read_summary(folder: RunFolder) -> dict[str, Any] | None:
    """None until an attempt has ended."""
    summary = read_json(folder.store, SUMMARY_FILE)
    if summary is None:
        return None
    bad = [key for key in _TEXTS if not isinstance(summary.get(key), str)]
    bad += [key for key in _NUMBERS if not _is_number(summary.get(key))]
    bad += [key for key in _NUMBERS_OR_NULL if key not in summary or not _is_number(summary[key] or 0)]
    if not isinstance(summary.get("costs"), dict):
        bad.append("costs")
    if not _are_shortfalls(summary.get("shortfalls", [])):
        bad.append("shortfalls")
    parts = summary.get("route_parts", 1)
    if type(parts) is not int or not 0 < parts <= _MOST_PARTS:
        bad.append("route_parts")
    if bad:
        raise InputError(f"{folder.store.location}/{SUMMARY_FILE} is damaged: see its {', '.join(bad)}")
    return summary


def verify_folder(folder: RunFolder, pool: Pool | None = None) -> Verdict:
    """With a `pool`, its workers read and check a large plan."""
    summary = read_summary(folder)
    if summary is None:
        raise InputError(
            f"{folder.store.location}: this run has not ended, so it has no plan to verify; resume it"
        )
    if not _claims_plan(summary):
        raise InputError(f"{folder.store.location}: there is no plan to verify. {summary['message']}")
    return _stored_plan(folder, summary, pool)[1]


def read_result(folder: RunFolder) -> RunResult:
    summary = read_summary(folder)
    result = _unfinished_result(folder) if summary is None else _finished_result(folder, summary)
    return explained(folder, result)


def explained(folder: RunFolder, result: RunResult) -> RunResult:
    """The result, with the alternatives that the folder holds for it."""
    try:
        return with_alternatives(result, read_alternatives(folder))
    except InputError as error:  # the run itself is whole
        warnings.warn(f"{error}; `mshub explain` writes it again", InputWarning, stacklevel=1)
        return result


def _finished_result(folder: RunFolder, summary: dict[str, Any]) -> RunResult:
    plan = costs = tail_cost = None
    if _claims_plan(summary):
        plan, verdict = _stored_plan(folder, summary)
        if verdict.violations:
            refusal = (
                f"{folder.store.location}: the stored plan fails verification; `mshub resume` writes it again"
            )
            raise InputError([refusal, *verdict.violations])
        costs = verdict.costs
        tail_cost = verdict.tail_cost
    return RunResult(
        instance=folder.problem.instance,
        settings=replace(folder.problem.settings, gap=summary["asked_gap"]),
        status=summary["status"],
        stop_reason=summary["stop_reason"],
        message=summary["message"],
        plan=plan,
        costs=costs,
        lower_bound=summary["lower_bound"],
        seconds=summary["seconds"],
        history=_history(folder),
        tail_cost=tail_cost,
        folder=folder.store.location,
        limits=folder.problem.limits,
        shortfalls=tuple(Shortfall(**each) for each in summary.get("shortfalls", ())),
    )


def _unfinished_result(folder: RunFolder) -> RunResult:
    checkpoints = folder.checkpoints()
    snapshot = read_snapshot(checkpoints)
    plan = folder.saved_plans(checkpoints, lambda text: None).newest()
    checker = BlockChecker()
    verdict = check_against(folder.problem, plan, checker) if plan else None
    passed = verdict if verdict and not verdict.violations else None
    settings = folder.problem.current_settings
    return RunResult(
        instance=folder.problem.instance,
        settings=settings,
        status=status_of(passed.objective if passed else None, snapshot.lower_bound, settings.gap),
        stop_reason="interrupted",
        message="The run is still going, or was killed; this is its last checkpoint.",
        plan=checker.with_sums(folder.problem.instance, plan) if plan and passed else None,
        costs=passed.costs if passed else None,
        tail_cost=passed.tail_cost if passed else None,
        lower_bound=snapshot.lower_bound,
        seconds=snapshot.seconds,
        history=snapshot.history,
        folder=folder.store.location,
        limits=folder.problem.limits,
    )


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _are_shortfalls(rows: object) -> bool:
    types = {"tree_node": str, "scenario": str, "probability": float, "reason": str}
    return isinstance(rows, list) and all(
        isinstance(row, dict) and {key: type(value) for key, value in row.items()} == types for row in rows
    )


def _claims_plan(summary: dict[str, Any]) -> bool:
    return summary["status"] in ("optimal", "feasible") or summary["cost"] is not None


def _history(folder: RunFolder) -> tuple[Progress, ...]:
    columns = ("seconds", "phase", "done", "cost", "lower_bound")
    try:
        return tuple(
            Progress(**{name: row[name] for name in columns}, objective=row.get("objective"))
            for row in read_table(folder.store, HISTORY_FILE).to_pylist()
        )
    except (InputError, KeyError):  # the checkpoints hold the same rows
        return read_snapshot(folder.checkpoints()).history


def _stored_plan(
    folder: RunFolder, summary: dict[str, Any], pool: Pool | None = None
) -> tuple[Plan | None, Verdict]:
    instance = folder.problem.instance
    extended = folder.record["format"] > FIRST_FORMAT
    try:
        hubs = read_table(folder.store, PLAN_FILE)
        plan = Plan(modules_in(instance, hubs), _stored_routes(folder, summary, extended, pool))
    except InputError as error:
        return None, Verdict(error.faults, UNPRICED)
    checker = BlockChecker(pool)
    verdict = check_against(folder.problem, plan, checker)
    violations = (
        *verdict.violations,
        *step_faults(instance, plan, hubs),
        *_summary_faults(summary, verdict, extended),
    )
    return None if violations else checker.with_sums(instance, plan), replace(verdict, violations=violations)


def _stored_routes(
    folder: RunFolder, summary: dict[str, Any], extended: bool, pool: Pool | None
) -> Mapping[Place, Routes]:
    problem = folder.problem
    store = folder.store
    if "route_parts" in summary:
        pool = pool or PlainPool(Context(problem.instance, problem.limits))
        return read_route_parts(store, summary["route_parts"], pool)
    files = {name: read_bytes(store, name) for name in ROUTE_FILES if extended or name == ROUTES_FILE}
    return routes_from_files(problem.instance, files, store.location)


def _summary_faults(summary: dict[str, Any], verdict: Verdict, extended: bool) -> list[str]:
    if math.isnan(verdict.costs.total):
        return []
    faults = _cost_faults(summary, verdict, extended) or _bound_faults(summary, verdict)
    return [f"{SUMMARY_FILE}: {fault}" for fault in faults]


def _cost_faults(summary: dict[str, Any], verdict: Verdict, extended: bool) -> list[str]:
    costs = verdict.costs
    totals = {"cost": costs.total, "objective": verdict.objective, "tail_cost": verdict.tail_cost}
    claims: dict[str, Any] = {key: (summary.get(key), found) for key, found in totals.items()}
    claims |= {f"costs.{kind}": (summary["costs"].get(kind), getattr(costs, kind)) for kind in COST_NAMES}
    if not extended and "objective" not in summary:
        claims = {key: claim for key, claim in claims.items() if key not in _LATER_CLAIMS}
    return [
        f"{key} is {claimed!r}, and the plan and routes give {found!r}"
        for key, (claimed, found) in claims.items()
        if not _is_number(claimed) or abs(claimed - found) > 1e-9 * max(costs.total, found)
    ]


def _bound_faults(summary: dict[str, Any], verdict: Verdict) -> list[str]:
    """Of a summary whose costs are right."""
    faults = []
    bound = summary["lower_bound"]
    if bound is not None and bound > verdict.objective * (1 + 1e-9):
        name = "cost" if verdict.objective == verdict.costs.total else "objective"
        faults.append(f"lower_bound is {bound!r}, above the {name} of the plan, {verdict.objective!r}")
    claimed = summary.get("objective", summary["cost"])
    gap = relative_gap(claimed, bound)
    stated = summary["gap"]
    agrees = gap is stated if gap is None or stated is None else abs(gap - stated) <= GAP_TOLERANCE
    if not agrees:
        faults.append(f"gap is {stated!r}, and the cost and bound give {gap!r}")
    status = status_of(claimed, bound, summary["asked_gap"])
    if summary["status"] != status:
        faults.append(f"status is {summary['status']!r}, and the cost and bound give {status!r}")
    return faults
