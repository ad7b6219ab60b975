"""Starts and resumes runs: the lock, the run folder and a sitting, in an order that loses nothing."""

from contextlib import closing, suppress
from dataclasses import replace

from mshub_dist.errors import InputError
from mshub_dist.methods import run as methods
from mshub_dist.results.result import Progress, Result
from mshub_dist.results.run_folder.folder import RUN_FILE, Problem, RunFolder, check_vacant, clear, read_json
from mshub_dist.results.run_folder.lock import LOCK_FILE, acquire
from mshub_dist.results.run_folder.reading import read_result, read_summary
from mshub_dist.results.run_folder.store import Store
from mshub_dist.runtime.resources import Resources
from mshub_dist.runtime.saver import Saver
from mshub_dist.runtime.sitting import Listener, open_sitting

_FINAL = ("gap_reached", "finished", "bound_only", "infeasible")


def start_run(
    problem: Problem, store: Store | None, overwrite: bool, resources: Resources, listener: Listener | None
) -> Result:
    if store is not None:
        check_vacant(store, overwrite, problem.instance)
    methods.check_method(problem.instance, problem.settings)
    with open_sitting(problem, resources, listener) as sitting:
        if store is None:
            return sitting.run(None)
        made_here = store.path is not None and not store.path.exists()
        with closing(acquire(store)) as lock:
            check_vacant(store, overwrite)  # again, now that nobody else can be writing
            saver = Saver(RunFolder.create(store, problem), lock, sitting.tracker)
            try:
                return sitting.run(saver)
            except InputError:
                if sitting.tracker.best is not None:
                    raise
                # Such as a licence that is too small. The corrected command must find the folder free.
                clear(store)
                lock.close()
                store.remove(LOCK_FILE)
                if made_here and store.path is not None:
                    with suppress(OSError):
                        store.path.rmdir()
                raise


def resume_run(store: Store, gap: float | None, resources: Resources, listener: Listener | None) -> Result:
    folder = RunFolder.open(store)
    if not _tightens(folder.problem, gap) and (result := _final_result(folder, listener)):
        return result
    with closing(acquire(store)) as lock:
        if read_json(store, RUN_FILE) != folder.record:  # another coordinator wrote it while we waited
            folder = RunFolder.open(store)
        problem = folder.problem
        if gap is not None and _tightens(problem, gap):
            problem = replace(problem, tighter_gaps=(*problem.tighter_gaps, gap))
        methods.check_method(problem.instance, problem.settings)
        with open_sitting(problem, resources, listener) as sitting:
            saver = Saver(folder, lock, sitting.tracker)
            if problem is not folder.problem:
                folder.save_gaps(problem.tighter_gaps)
            return sitting.run(saver)


def _tightens(problem: Problem, gap: float | None) -> bool:
    if gap is None:
        return False
    current = problem.current_settings.gap
    if replace(problem.settings, gap=gap).gap > current:
        raise InputError(f"--gap is {gap!r}, and this run's is {current!r}; a resume can only tighten it")
    return gap < current


def _final_result(folder: RunFolder, listener: Listener | None) -> Result | None:
    """None unless the run has ended for good and its result is intact."""
    try:
        summary = read_summary(folder)
        if summary is None or summary["stop_reason"] not in _FINAL:
            return None
        return read_result(folder) if summary["asked_gap"] == folder.problem.current_settings.gap else None
    except InputError as error:
        if listener is not None:
            listener(
                Progress(0.0, "starting", 0.0, None, None, f"The result is written again. {error.faults[-1]}")
            )
        return None
