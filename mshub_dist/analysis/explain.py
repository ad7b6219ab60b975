"""Why this site? What the best plan without it would be, and what that would cost."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from mshub_dist.analysis.options import pass_on_signal
from mshub_dist.api import Result
from mshub_dist.backends.choice import DIRECT_SOLVERS
from mshub_dist.executor.resources import Resources
from mshub_dist.methods.run import check_method
from mshub_dist.problem.aliases import Arrays, Location
from mshub_dist.problem.alternatives import Without, with_alternatives
from mshub_dist.problem.errors import InputError, InputWarning, StorageError
from mshub_dist.problem.result import Progress, RunResult
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits, Problem
from mshub_dist.runs.explaining import find_alternatives
from mshub_dist.runs.folder.alternatives import read_alternatives, write_alternatives
from mshub_dist.runs.folder.reading import read_result
from mshub_dist.runs.folder.run_folder import RunFolder
from mshub_dist.runs.folder.saved_states import read_states
from mshub_dist.runs.storage.store import open_store
from mshub_dist.solver.sizing import has_many_days


def explain(
    run: Result | Location,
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
    """The run's result, with an entry in `alternatives` for each hub that its plan opens now.

    Each is solved to `gap`, by default the run's own. A run folder keeps the answers, so that its reports
    show them and another call only adds to them. The other options are those of `solve`, and
    `memory_limit` is by default the run's own.
    """
    started = time.monotonic() if started is None else started
    resources = Resources(started, time_limit, workers, address, solver_seats, memory_limit)
    folder, result = _open(run)
    if result.plan is None:
        raise InputError(f"{result.folder or 'run'}: there is no plan to explain. {result.message}")
    own = result.settings
    settings = Settings(
        method="exact",
        gap=own.gap if gap is None else gap,
        solver=own.solver if own.solver in DIRECT_SOLVERS else Settings.solver,
        memory_limit=resources.memory_limit or own.memory_limit,
        risk_weight=own.risk_weight,
        risk_tail=own.risk_tail,
    )
    check_method(result.instance, settings)
    problem = Problem(result.instance, settings, result.limits or HubLimits.free(result.instance))
    known: dict[str, Without] = {}
    multipliers: Arrays = {}
    if folder is not None:
        with suppress(InputError):
            known = read_alternatives(folder)
    if folder is not None and not has_many_days(result.instance):
        states = (state for state in read_states(folder) if "state_bound" in state)
        multipliers = max(states, key=lambda state: float(state["state_bound"]), default={})
    try:
        stop_reason = find_alternatives(result, problem, known, multipliers, folder, resources, on_progress)
    finally:
        if folder is not None:
            _keep(folder, known)
    pass_on_signal(stop_reason)
    return Result(**vars(with_alternatives(result, known)))


def _open(run: Result | Location) -> tuple[RunFolder | None, RunResult]:
    """The run's folder and its result. A Result's folder is used only while it still holds that run."""
    if not isinstance(run, RunResult):
        folder = RunFolder.open(open_store(run))
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # what is damaged is redone
            return folder, read_result(folder)
    if run.folder is not None and run.limits is not None:
        with suppress(InputError):
            folder = RunFolder.open(open_store(run.folder))
            asked = Problem(run.instance, replace(run.settings, gap=0.0), run.limits)
            if not folder.differences(asked):
                return folder, run
    return None, run


def _keep(folder: RunFolder, known: dict[str, Without]) -> None:
    answered = {hub: each for hub, each in known.items() if each.lower_bound or each.hubs_now is not None}
    try:
        if answered:
            write_alternatives(folder, answered)
    except StorageError as error:
        warnings.warn(f"{error}, so the run's reports will not show the answers", InputWarning, stacklevel=3)
