"""Starts and resumes runs: the lock, the run folder and an attempt, in an order that loses nothing."""

from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from mshub_dist.executor.resources import Resources
from mshub_dist.executor.seats import NoLicence, keeping_seat
from mshub_dist.methods import run as methods
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.result import Progress, RunResult
from mshub_dist.problem.submodel import Problem
from mshub_dist.runs.checkpoint_writer import CheckpointWriter
from mshub_dist.runs.coordinator import Listener, open_attempt
from mshub_dist.runs.folder.output import write_result
from mshub_dist.runs.folder.reading import explained, read_result, read_summary
from mshub_dist.runs.folder.run_folder import RUN_FILE, RunFolder, check_vacant, clear, holds_run, read_json
from mshub_dist.runs.storage.lock import acquire
from mshub_dist.runs.storage.lock_file import LOCK_FILE
from mshub_dist.runs.storage.store import Store

_FINAL = ("gap_reached", "finished", "bound_only", "infeasible")


@keeping_seat()
def start_run(
    problem: Problem, store: Store | None, overwrite: bool, resources: Resources, listener: Listener | None
) -> RunResult:
    if store is not None:
        store.note = partial(_note, listener)
        check_vacant(store, overwrite, problem.instance)
    methods.check_method(problem.instance, problem.settings)
    with open_attempt(problem, resources, listener) as attempt:
        if store is None:
            return attempt.run(None)
        made_here = store.path is not None and not store.path.exists()
        with closing(acquire(store)) as lock:
            check_vacant(store, overwrite)  # again, now that nobody else can be writing
            writer = CheckpointWriter(RunFolder.create(store, problem), lock, attempt.recorder)
            try:
                return attempt.run(writer)
            except InputError as error:
                if attempt.recorder.best is not None or isinstance(error, NoLicence):
                    raise
                # Such as a licence that is too small. The corrected command must find the folder free.
                clear(store)
                lock.close()
                store.remove(LOCK_FILE)
                if made_here and store.path is not None:
                    with suppress(OSError):
                        store.path.rmdir()
                raise


def write_run(store: Store, result: RunResult, overwrite: bool) -> None:
    """For a result that no method found."""
    assert result.limits is not None
    with closing(acquire(store)):
        check_vacant(store, overwrite)
        RunFolder.create(store, Problem(result.instance, result.settings, result.limits))
        write_result(store, result, [])


def start_or_resume_run(
    problem: Problem, store: Store | None, overwrite: bool, resources: Resources, listener: Listener | None
) -> RunResult:
    """For a command that a scheduler repeats. Only a run that the same command began is carried on."""
    if store is None:
        raise InputError("resume needs out, the run folder to look in")
    store.note = partial(_note, listener)
    if holds_run(store):
        folder = RunFolder.open(store)
        differences = folder.differences(problem)
        if not differences:
            _note(listener, f"Resuming {store.location}")
            gap = min(problem.settings.gap, folder.problem.current_settings.gap)
            resources = replace(resources, memory_limit=problem.settings.memory_limit)
            return _resume(folder, gap, resources, listener)
        if not overwrite:
            raise InputError(
                f"{store.location} holds a run with {'; '.join(differences)}. Choose another --out, "
                "replace it with --overwrite, or carry it on as it is with `mshub resume`"
            )
    return start_run(problem, store, overwrite, resources, listener)


def resume_run(store: Store, gap: float | None, resources: Resources, listener: Listener | None) -> RunResult:
    store.note = partial(_note, listener)
    return _resume(RunFolder.open(store), gap, resources, listener)


@keeping_seat()
def _resume(
    folder: RunFolder, gap: float | None, resources: Resources, listener: Listener | None
) -> RunResult:
    store = folder.store
    if not _tightens(folder.problem, gap) and (result := _final_result(folder, listener)):
        return result
    with closing(acquire(store)) as lock:
        if read_json(store, RUN_FILE) != folder.record:  # another coordinator wrote it while we waited
            expected = folder.problem
            folder = RunFolder.open(store)
            if folder.differences(expected):
                raise InputError(f"{store.location}: another run has just replaced the one to be resumed")
        problem = folder.problem
        if gap is not None and _tightens(problem, gap):
            problem = replace(problem, tighter_gaps=(*problem.tighter_gaps, gap))
        methods.check_method(problem.instance, problem.settings)
        with open_attempt(problem, resources, listener) as attempt:
            writer = CheckpointWriter(folder, lock, attempt.recorder)
            if problem is not folder.problem:
                folder.save_gaps(problem.tighter_gaps)
            return explained(folder, attempt.run(writer))


def _tightens(problem: Problem, gap: float | None) -> bool:
    if gap is None:
        return False
    current = problem.current_settings.gap
    if replace(problem.settings, gap=gap).gap > current:
        raise InputError(f"--gap is {gap!r}, and this run's is {current!r}; a resume can only tighten it")
    return gap < current


def _final_result(folder: RunFolder, listener: Listener | None) -> RunResult | None:
    """None unless the run has ended for good and its result is intact."""
    try:
        summary = read_summary(folder)
        if summary is None or summary["stop_reason"] not in _FINAL:
            return None
        return read_result(folder) if summary["asked_gap"] == folder.problem.current_settings.gap else None
    except InputError as error:
        _note(listener, f"The result is written again. {error.faults[-1]}")
        return None


def _note(listener: Listener | None, text: str) -> None:
    if listener is not None:
        listener(Progress(0.0, "starting", 0.0, None, None, text))
