"""Solve, resume, read and verify runs. Each command of the command line is one call here."""

import os
import time
from collections.abc import Callable
from typing import Any, Literal

from mshub_dist.errors import InputError
from mshub_dist.instance.data import Instance
from mshub_dist.instance.load import load
from mshub_dist.model.submodel import HubLimits
from mshub_dist.results.result import Progress, Result
from mshub_dist.results.run_folder.folder import Problem, RunFolder
from mshub_dist.results.run_folder.reading import read_result, verify_folder
from mshub_dist.results.run_folder.store import open_store
from mshub_dist.results.verify import Verdict
from mshub_dist.runtime.resources import Resources
from mshub_dist.settings import Settings

Location = str | os.PathLike[str]


def solve(
    instance: Instance | Location,
    out: Location | None = None,
    *,
    method: str | None = None,
    gap: float = 0.01,
    solver: str = "highs",
    submodels: str = "decomposed",
    seed: int = 0,
    strategy: int | None = None,
    fixed_stages: int | None = None,
    lookahead_stages: int | None = None,
    node_keep: float | None = None,
    scenario_keep: float | None = None,
    relaxed_stages: int | Literal["all"] | None = None,
    executions: int | None = None,
    select: str | None = None,
    bound: bool = False,
    bound_only: bool = False,
    memory_limit: int | None = None,
    fix: Any = None,
    time_limit: float | None = None,
    workers: int | None = None,
    address: str | None = None,
    solver_seats: int | None = None,
    overwrite: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    started: float | None = None,
) -> Result:
    """Find a verified plan for an instance, or for the instance in a folder.

    `out` is the run folder, a path or an s3:// location; without it nothing is written and nothing can be
    resumed. The options from `method` to `memory_limit` are those of `Settings`. `fix` forces or forbids
    hubs: a file, or its rows. `time_limit` is in seconds from `started`, a reading of `time.monotonic()` that
    defaults to now. `on_progress` is called on the caller's thread, a few times a second.

    An infeasible instance, a time limit, Ctrl-C and SIGTERM all give a Result, which says what happened. Bad
    input raises InputError. A failure raises MshubError, after the run has been saved.
    """
    from mshub_dist.runtime.runs import start_run

    started = time.monotonic() if started is None else started
    faults = _Faults()
    resources = faults.collect(lambda: Resources(started, time_limit, workers, address, solver_seats))
    settings = faults.collect(
        lambda: Settings(
            method=method,
            gap=gap,
            solver=solver,
            submodels=submodels,
            seed=seed,
            strategy=strategy,
            fixed_stages=fixed_stages,
            lookahead_stages=lookahead_stages,
            node_keep=node_keep,
            scenario_keep=scenario_keep,
            relaxed_stages=relaxed_stages,
            executions=executions,
            select=select,
            bound=bound,
            bound_only=bound_only,
            memory_limit=memory_limit,
        )
    )
    loaded = faults.collect(lambda: instance if isinstance(instance, Instance) else load(instance))
    limits = faults.collect(lambda: None if loaded is None else _limits(loaded, fix))
    if faults:
        raise InputError(faults)
    store = None if out is None else open_store(out)
    return start_run(Problem(loaded, settings, limits), store, overwrite, resources, on_progress)


def resume(
    run: Location,
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    address: str | None = None,
    solver_seats: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    started: float | None = None,
) -> Result:
    """Carry on from a run folder. A finished run is returned as it is, unless `gap` is tighter than its own.

    The other options are those of `solve`, and hold for this call alone.
    """
    from mshub_dist.runtime.runs import resume_run

    started = time.monotonic() if started is None else started
    resources = Resources(started, time_limit, workers, address, solver_seats)
    return resume_run(open_store(run), gap, resources, on_progress)


def load_run(run: Location) -> Result:
    """The result in a run folder, verified again. Until a run ends, its last checkpoint stands in."""
    return read_result(RunFolder.open(open_store(run)))


def verify(run: Location) -> Verdict:
    """Check a run folder's plan against every constraint, and its summary against the recomputed cost."""
    return verify_folder(RunFolder.open(open_store(run)))


def _limits(instance: Instance, fix: Any) -> HubLimits:
    if fix is None:
        return HubLimits.free(instance)
    if isinstance(fix, HubLimits):
        return fix
    from mshub_dist.analysis.fix import read_limits

    return read_limits(instance, fix)


class _Faults(list[str]):
    """Lets one error list what is wrong with the options and with the instance."""

    def collect(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except InputError as error:
            self.extend(error.faults)
            return None
