"""Writes the part of a run folder that says what came out."""

import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields

import mshub_dist
from mshub_dist.results.plan import CostSplit
from mshub_dist.results.result import Progress, Result
from mshub_dist.results.run_folder.folder import FORMAT, HISTORY_FILE, SUMMARY_FILE, TASKS_FILE, to_json
from mshub_dist.results.run_folder.parquet import integers, reals, strings, table_of, to_parquet
from mshub_dist.results.run_folder.store import Store
from mshub_dist.results.tables import PLAN_FILE, ROUTES_FILE, plan_file, routes_file

COST_KINDS = tuple(kind.name for kind in fields(CostSplit))


@dataclass(frozen=True)
class TaskRecord:
    """Where and when one task ran. Times are the run's seconds, which go on counting across resumes."""

    sitting: int
    map: int
    label: str
    host: str
    pid: int
    start: float
    end: float
    map_start: float
    received: float


def write_result(store: Store, result: Result, tasks: Sequence[TaskRecord]) -> None:
    files = {HISTORY_FILE: _history_file(result.history), TASKS_FILE: _tasks_file(tasks)}
    if result.plan is not None:
        files[PLAN_FILE] = plan_file(result.instance, result.plan)
        files[ROUTES_FILE] = routes_file(result.instance, result.plan)
    files[SUMMARY_FILE] = to_json(_summary(result))  # last, since it vouches for the others
    store.write(files)


def _summary(result: Result) -> dict[str, object]:
    return {
        "format": FORMAT,
        "status": result.status,
        "stop_reason": result.stop_reason,
        "message": result.message,
        "cost": result.cost,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "seconds": result.seconds,
        "costs": asdict(result.costs) if result.costs else dict.fromkeys(COST_KINDS),
        "instance": result.instance.name,
        "method": result.settings.method,
        "asked_gap": result.settings.gap,
        "versions": _versions(result.settings.solver),
    }


def _versions(solver: str) -> dict[str, str | None]:
    from importlib import metadata

    versions = {"mshub-dist": getattr(mshub_dist, "__version__", None), "python": platform.python_version()}
    for package in (
        "numpy",
        "numba",
        "pyarrow",
        "highspy",
        "pyomo",
        "ray",
        *["gurobipy"] * (solver == "gurobi"),
    ):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = None
    return versions


def _history_file(history: Sequence[Progress]) -> bytes:
    columns = {
        "seconds": reals([row.seconds for row in history]),
        "phase": strings([row.phase for row in history]),
        "done": reals([row.done for row in history]),
        "cost": reals([row.cost for row in history]),
        "lower_bound": reals([row.lower_bound for row in history]),
        "gap": reals([row.gap for row in history]),
    }
    return to_parquet(table_of(columns))


def _tasks_file(tasks: Sequence[TaskRecord]) -> bytes:
    tasks = sorted(tasks, key=lambda task: (task.sitting, task.map, task.start))
    map_end: dict[tuple[int, int], float] = {}
    for task in tasks:
        map_end[task.sitting, task.map] = max(task.received, map_end.get((task.sitting, task.map), 0.0))
    columns = {
        "sitting": integers([task.sitting for task in tasks]),
        "map": integers([task.map for task in tasks]),
        "label": strings([task.label for task in tasks]),
        "host": strings([task.host for task in tasks]),
        "pid": integers([task.pid for task in tasks]),
        "start": reals([task.start for task in tasks]),
        "end": reals([task.end for task in tasks]),
        "map_start": reals([task.map_start for task in tasks]),
        "map_end": reals([map_end[task.sitting, task.map] for task in tasks]),
    }
    return to_parquet(table_of(columns))
