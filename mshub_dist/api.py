"""Solve, resume, read and verify runs. Each command of the command line is one call here."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mshub_dist.executor.resources import Resources
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.fix import read_limits
from mshub_dist.inputs.instances.load import load
from mshub_dist.problem.aliases import Location
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.result import Progress, RunResult
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import Problem
from mshub_dist.problem.validation import plain
from mshub_dist.runs.folder.reading import read_result, verify_folder
from mshub_dist.runs.folder.run_folder import RunFolder
from mshub_dist.runs.storage.store import open_store
from mshub_dist.verifier.verdict import Verdict

if TYPE_CHECKING:
    from mshub_dist.report.case import Case


@dataclass(frozen=True, eq=False, repr=False)
class Result(RunResult):
    """A run's result, with its reports, frames and plots."""

    def report(self, out: str | os.PathLike[str], *, table: str | None = None, baseline: Any = None) -> Path:
        """Write a page (.html), a workbook (.xlsx) or one table (.csv; "plan" unless named) to `out`.

        With a `baseline`, which is a Result, an Evaluation or a run folder, it leads with the saving.
        """
        from mshub_dist.report.write import write_report

        return write_report(case_of(self, baseline), out, table)

    def frame(self, table: str = "plan", *, baseline: Any = None) -> Any:
        """One table as a pandas DataFrame.

        They are summary, schedule, plan, utilisation, costs, paths, progress, routes, unserved (by
        scenario), unmet (by pair), delivery (by time), cash_flow, futures, alternatives, assumptions,
        shortfalls and, with a `baseline`, saving.
        """
        from mshub_dist.report.notebook import data_frame

        return data_frame(case_of(self, baseline), table)

    def plot(
        self, kind: str = "map", *, tree_node: str | None = None, scenario: str | None = None, ax: Any = None
    ) -> Any:
        """Draw the map, tree, utilisation, costs or progress, and return the matplotlib Axes.

        The map shows the root and its first scenario, unless others are named.
        """
        from mshub_dist.report.plots import plot

        return plot(self, kind, tree_node, scenario, ax)

    def __repr__(self) -> str:
        shown = ("status", "stop_reason", "cost", "lower_bound", "gap")
        figures = ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)
        return f"Result({self.instance.name!r}, {figures})"

    def _repr_html_(self) -> str:
        from mshub_dist.report.pages.page import render_summary

        return render_summary(case_of(self))


def solve(
    instance: Instance | Location,
    out: Location | None = None,
    *,
    fix: Any = None,
    time_limit: float | None = None,
    workers: int | None = None,
    address: str | None = None,
    solver_seats: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    started: float | None = None,
    **settings: Any,
) -> Result:
    """Find a verified plan for an instance, or for the instance in a folder.

    `out` is the run folder, a path or an s3:// location; without it nothing is written and nothing can be
    resumed. `settings` are the other flags of `mshub solve`, such as `method` and `gap`. `fix` forces or
    forbids hubs: a file, or its rows. `time_limit` is in seconds from `started`, a reading of
    `time.monotonic()` that defaults to now. `on_progress` is called on the caller's thread, a few times a
    second. With `resume`, a run at `out` is carried on if it has this instance, settings and `fix`.

    An infeasible instance, a time limit, Ctrl-C and SIGTERM all give a Result, which says what happened. Bad
    input raises InputError. A failure raises MshubError, after the run has been saved.
    """
    from mshub_dist.runs.starting import start_or_resume_run, start_run

    started = time.monotonic() if started is None else started
    faults = Faults()
    with faults.gathering():
        resources = Resources(started, time_limit, workers, address, solver_seats)
    with faults.gathering():
        chosen = Settings(**settings)
    with faults.gathering():
        loaded = instance if isinstance(instance, Instance) else load(instance)
        limits = read_limits(loaded, fix)
    faults.raise_any()
    store = None if out is None else open_store(out)
    start = start_or_resume_run if resume else start_run
    return Result(**vars(start(Problem(loaded, chosen, limits), store, overwrite, resources, on_progress)))


def _with_settings_as_keywords(function: Callable[..., Any]) -> Signature:
    """So that help() and notebooks show each setting in place of `**settings`."""
    *own, _ = signature(function).parameters.values()
    settings = [each.replace(kind=each.KEYWORD_ONLY) for each in signature(Settings).parameters.values()]
    return signature(function).replace(parameters=own + settings)


solve.__signature__ = _with_settings_as_keywords(solve)  # type: ignore[attr-defined]


def resume(
    run: Location,
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    address: str | None = None,
    solver_seats: int | None = None,
    memory_limit: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    started: float | None = None,
) -> Result:
    """Carry on from a run folder. A finished run is returned as it is, unless `gap` is tighter than its own.

    The other options are those of `solve`, and hold for this call alone. Without a `memory_limit`, the one
    with which the run began holds.
    """
    from mshub_dist.runs.starting import resume_run

    started = time.monotonic() if started is None else started
    resources = Resources(started, time_limit, workers, address, solver_seats, memory_limit)
    return Result(**vars(resume_run(open_store(run), plain(gap), resources, on_progress)))


def load_run(run: Location) -> Result:
    """The result in a run folder, verified again. Until a run ends, its last checkpoint stands in."""
    return Result(**vars(read_result(RunFolder.open(open_store(run)))))


def as_result(run: Any) -> Result:
    """The Result of a Result, an Evaluation or a run folder."""
    run = getattr(run, "result", run)
    if not isinstance(run, Result | str | os.PathLike):
        raise InputError(f"a run is a Result, an Evaluation or a run folder, not {type(run).__name__}")
    return run if isinstance(run, Result) else load_run(run)


def case_of(result: Result, baseline: Any = None) -> "Case":
    from mshub_dist.report.case import Case

    return Case.checked(result, None if baseline is None else as_result(baseline))


def verify(
    run: Location, *, bound: bool = False, workers: int | None = None, address: str | None = None
) -> Verdict:
    """Check a run folder's plan against every constraint, and its summary against the recomputed cost.

    With `bound`, the run's Lagrangian multipliers are evaluated too. If it has none, some are found first.
    `workers` and `address` are those of `solve`. A small plan is checked here, unless `address` is given.
    """
    resources = Resources(time.monotonic(), workers=workers, address=address)
    folder = RunFolder.open(open_store(run))
    if bound:
        from mshub_dist.runs.recheck import verify_with_bound

        return verify_with_bound(folder, resources)
    from mshub_dist.runs.workers import run_where_it_pays

    return run_where_it_pays(folder.problem, resources, partial(verify_folder, folder))
