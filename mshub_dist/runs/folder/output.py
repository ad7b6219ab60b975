"""Writes the part of a run folder that says what came out."""

import platform
from collections.abc import Sequence
from dataclasses import asdict

from mshub_dist.executor.journal import TaskRecord
from mshub_dist.executor.shards.work import ShardWork
from mshub_dist.executor.traffic import Traffic
from mshub_dist.problem.plan import COST_NAMES
from mshub_dist.problem.result import Progress, RunResult
from mshub_dist.runs.folder.parquet import integers, reals, strings, table_of, to_parquet
from mshub_dist.runs.folder.plan_files import PLAN_FILE, plan_file
from mshub_dist.runs.folder.route_files import ROUTE_FILES, route_files, write_route_parts
from mshub_dist.runs.folder.run_folder import (
    FIRST_FORMAT,
    FIRST_FORMAT_WITH_PARTS,
    HISTORY_FILE,
    SUMMARY_FILE,
    TASKS_FILE,
    is_stored_in_parts,
    run_format,
    to_json,
)
from mshub_dist.runs.storage.store import Store
from mshub_dist.version import VERSION


def write_result(store: Store, result: RunResult, tasks: Sequence[TaskRecord]) -> None:
    """The summary comes last, since it vouches for the other files."""
    files = {HISTORY_FILE: _history_file(result.history), TASKS_FILE: _tasks_file(tasks)}
    instance = result.instance
    version = run_format(instance, result.settings)
    summary = {"format": version} | _summary(result)
    if result.plan is not None:
        extended = version > FIRST_FORMAT
        files[PLAN_FILE] = plan_file(instance, result.plan, extended)
        if version >= FIRST_FORMAT_WITH_PARTS:
            # A table may be a folder, which cannot be replaced at once. Meanwhile the run is unfinished.
            for name in (SUMMARY_FILE, *ROUTE_FILES):
                store.remove(name)
        if is_stored_in_parts(instance, version):
            summary["route_parts"] = write_route_parts(store, instance, result.plan.routes)
        else:
            files |= route_files(instance, result.plan.routes, extended)
    store.write(files | {SUMMARY_FILE: to_json(summary)})


def _summary(result: RunResult) -> dict[str, object]:
    summary: dict[str, object] = {
        "status": result.status,
        "stop_reason": result.stop_reason,
        "message": result.message,
        "cost": result.cost,
        "tail_cost": result.tail_cost,
        "objective": result.objective,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "seconds": result.seconds,
        "costs": asdict(result.costs) if result.costs else dict.fromkeys(COST_NAMES),
        "instance": result.instance.name,
        "method": result.settings.method,
        "asked_gap": result.settings.gap,
        "risk_weight": result.settings.risk.weight,
        "risk_tail": result.settings.risk.tail,
        "versions": _versions(result.settings.solver),
    }
    if result.shortfalls:
        summary["shortfalls"] = [asdict(shortfall) for shortfall in result.shortfalls]
    return summary


def installed_version(package: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _versions(solver: str) -> dict[str, str | None]:
    packages = ["numpy", "numba", "pyarrow", "highspy", "pyomo", "ray"]
    if solver == "gurobi":
        packages.append("gurobipy")
    libraries = {package: installed_version(package) for package in packages}
    return {"mshub-dist": VERSION, "python": platform.python_version(), **libraries}


def _history_file(history: Sequence[Progress]) -> bytes:
    columns = {
        "seconds": reals([row.seconds for row in history]),
        "phase": strings([row.phase for row in history]),
        "done": reals([row.done for row in history]),
        "cost": reals([row.cost for row in history]),
        "lower_bound": reals([row.lower_bound for row in history]),
        "gap": reals([row.gap for row in history]),
        "objective": reals([row.objective for row in history]),
    }
    return to_parquet(table_of(columns))


def _tasks_file(tasks: Sequence[TaskRecord]) -> bytes:
    tasks = sorted(tasks, key=lambda task: (task.attempt, task.map, task.start))
    map_end: dict[tuple[int, int], float] = {}
    for task in tasks:
        map_end[task.attempt, task.map] = max(task.received, map_end.get((task.attempt, task.map), 0.0))
    shard_work = [task.shard_work or ShardWork() for task in tasks]
    columns = {
        "sitting": integers([task.attempt for task in tasks]),
        "map": integers([task.map for task in tasks]),
        "label": strings([task.label for task in tasks]),
        "host": strings([task.host for task in tasks]),
        "pid": integers([task.pid for task in tasks]),
        "start": reals([task.start for task in tasks]),
        "end": reals([task.end for task in tasks]),
        "map_start": reals([task.map_start for task in tasks]),
        "map_end": reals([map_end[task.attempt, task.map] for task in tasks]),
        "shards": integers([work.shards for work in shard_work]),
        "shard_parts": integers([work.parts for work in shard_work]),
        "shard_calls": integers([work.calls for work in shard_work]),
        "shard_seconds": reals([work.seconds for work in shard_work]),
        "shard_wait": reals([work.waited for work in shard_work]),
    }
    for kind in asdict(Traffic()):
        columns[f"bytes_{kind}"] = integers([getattr(task.traffic, kind) for task in tasks])
    return to_parquet(table_of(columns))
