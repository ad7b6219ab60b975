"""Keeps a run folder up to date through one attempt."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from mshub_dist.executor.outcomes import TaskFailure
from mshub_dist.executor.stopping import start_abandonable
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.result import RunResult
from mshub_dist.runs.folder.output import write_result
from mshub_dist.runs.folder.reading import read_result, read_summary
from mshub_dist.runs.folder.run_folder import FAILURE_FILE, FIRST_FORMAT, RunFolder, to_json
from mshub_dist.runs.folder.saved_tasks import read_journal, save_tasks
from mshub_dist.runs.folder.snapshot import Snapshot, read_snapshot, save_progress
from mshub_dist.runs.recorder import Recorder
from mshub_dist.runs.storage.lock import Lease
from mshub_dist.runs.tuning import RUN


class CheckpointWriter:
    """It writes on a thread of its own, so that a slow or absent store holds up no clock and no signal."""

    def __init__(self, folder: RunFolder, lock: Lease, recorder: Recorder) -> None:
        """Reads what earlier attempts saved, and hands it to `recorder`."""
        self.location = folder.store.location
        self._store = folder.store
        self._lock = lock
        self._recorder = recorder
        self._writing: threading.Thread | None = None
        self._failure: BaseException | None = None
        self._checkpoints = folder.checkpoints()
        self.journal, self.other_release = read_journal(self._checkpoints, recorder.note)
        self._plans = folder.saved_plans(self._checkpoints, recorder.note)
        self._saved = replace(read_snapshot(self._checkpoints, recorder.note), plan=self._plans.newest())
        self._checkpoints.drop_damaged()
        tasks = self.journal.records
        earlier = self._saved if self._saved.plan else _with_written_result(folder, self._saved)
        seconds = max([earlier.seconds, *(task.received for task in tasks)])
        last_attempt = max([earlier.attempt, *(task.attempt for task in tasks)])
        recorder.carry_on(earlier, seconds, last_attempt + 1)
        self._due = time.monotonic() + RUN.save_seconds
        self._store.note = recorder.note  # from now on it is heard on the writing thread

    def save_if_due(self) -> None:
        """Raises the failure of an earlier save."""
        if self._busy():
            return
        self._raise_failure()
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + RUN.save_seconds
            idle = RUN.idle_save_seconds if self._store.path else RUN.object_idle_save_seconds
            self._start(partial(self._save, idle))

    def finish(self, result: RunResult, error: BaseException | None, meanwhile: Callable[[], None]) -> None:
        self._await(meanwhile)
        self._failure = None  # what that save left undone is tried again now
        self._start(partial(self._write_result, result, error))
        self._await(meanwhile)
        self._raise_failure()

    def _start(self, write: Callable[[], None]) -> None:
        def work() -> None:
            try:
                write()
            except BaseException as error:
                self._failure = error

        self._writing = start_abandonable("mshub-checkpoints", work)

    def _busy(self) -> bool:
        return self._writing is not None and self._writing.is_alive()

    def _await(self, meanwhile: Callable[[], None]) -> None:
        while self._writing is not None and self._busy():
            meanwhile()
            self._writing.join(RUN.progress_seconds)

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _write_result(self, result: RunResult, error: BaseException | None) -> None:
        self._save(0.0)
        self._lock.check()  # again, as saving may have waited long for the store
        if isinstance(error, TaskFailure):
            self._store.write({FAILURE_FILE: to_json({"format": FIRST_FORMAT, **error.record()})})
        elif result.stop_reason in ("gap_reached", "finished"):
            self._store.remove(FAILURE_FILE)
        write_result(self._store, result, list(self.journal.records))

    def _save(self, idle_seconds: float) -> None:
        self._lock.check()
        self.journal.save(partial(save_tasks, self._checkpoints))
        snapshot = self._recorder.snapshot()
        new_plan = snapshot.plan is not None and snapshot.plan is not self._saved.plan
        if snapshot.plan is not None and new_plan:
            self._plans.save(snapshot.plan)
        if (
            new_plan
            or snapshot.history != self._saved.history
            or snapshot.seconds >= self._saved.seconds + idle_seconds
        ):
            save_progress(self._checkpoints, snapshot)
            self._saved = snapshot


def _with_written_result(folder: RunFolder, snapshot: Snapshot) -> Snapshot:
    """Where no checkpoint has a plan any more, the result of the last attempt may still have one."""
    with suppress(InputError):
        if read_summary(folder) is not None and (result := read_result(folder)).plan is not None:
            return Snapshot(result.plan, result.lower_bound, result.history, result.seconds, snapshot.attempt)
    return snapshot
