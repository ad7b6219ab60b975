"""Keeps a run folder up to date through one attempt."""

import time
from contextlib import suppress
from functools import partial

from mshub_dist.executor.failures import TaskFailure
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.result import RunResult
from mshub_dist.runs.folder.output import write_result
from mshub_dist.runs.folder.reading import read_result, read_summary
from mshub_dist.runs.folder.run_folder import FAILURE_FILE, FORMAT, RunFolder, to_json
from mshub_dist.runs.folder.saved_tasks import read_journal, save_tasks
from mshub_dist.runs.folder.snapshot import Snapshot, read_snapshot, save_plan, save_progress
from mshub_dist.runs.recorder import IncumbentRecorder
from mshub_dist.runs.storage.lock import Lock

SAVE_SECONDS = 2.0
IDLE_SAVE_SECONDS = 30.0  # when only the time has changed


class CheckpointWriter:
    def __init__(self, folder: RunFolder, lock: Lock, recorder: IncumbentRecorder) -> None:
        """Reads what earlier attempts saved, and hands it to `recorder`."""
        self.location = folder.store.location
        self._store, self._lock, self._recorder = folder.store, lock, recorder
        self._checkpoints = folder.checkpoints()
        self.journal, self.other_release = read_journal(self._checkpoints, recorder.note)
        self._saved = read_snapshot(self._checkpoints, recorder.note)
        self._checkpoints.drop_damaged()
        tasks = self.journal.records
        earlier = self._saved if self._saved.plan else _with_written_result(folder, self._saved)
        seconds = max([earlier.seconds, *(task.received for task in tasks)])
        recorder.carry_on(earlier, seconds, 1 + max([earlier.attempt, *(task.attempt for task in tasks)]))
        self._due = time.monotonic() + SAVE_SECONDS

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + SAVE_SECONDS
            self._save(IDLE_SAVE_SECONDS)

    def finish(self, result: RunResult, error: BaseException | None) -> None:
        self._save(0.0)
        if isinstance(error, TaskFailure):
            self._store.write({FAILURE_FILE: to_json({"format": FORMAT, **error.record()})})
        elif result.stop_reason in ("gap_reached", "finished"):
            self._store.remove(FAILURE_FILE)
        write_result(self._store, result, list(self.journal.records))

    def _save(self, idle_seconds: float) -> None:
        self._lock.check()
        self.journal.save(partial(save_tasks, self._checkpoints))
        snapshot = self._recorder.snapshot()
        new_plan = snapshot.plan is not None and snapshot.plan is not self._saved.plan
        if snapshot.plan is not None and new_plan:
            save_plan(self._checkpoints, snapshot.plan)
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
