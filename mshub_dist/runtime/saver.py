"""Keeps a run folder up to date through one sitting."""

import time
from contextlib import suppress

from mshub_dist.errors import InputError
from mshub_dist.results.result import Result
from mshub_dist.results.run_folder.folder import FAILURE_FILE, RunFolder
from mshub_dist.results.run_folder.lock import Lock
from mshub_dist.results.run_folder.output import write_result
from mshub_dist.results.run_folder.reading import read_result, read_summary
from mshub_dist.results.run_folder.standing import Standing, read_standing, save_plan, save_progress
from mshub_dist.runtime.failures import TaskFailure
from mshub_dist.runtime.journal import Journal
from mshub_dist.runtime.tracker import Tracker

SAVE_SECONDS = 2.0
IDLE_SAVE_SECONDS = 30.0  # when only the time has changed


class Saver:
    def __init__(self, folder: RunFolder, lock: Lock, tracker: Tracker) -> None:
        """Reads what earlier sittings saved, and hands it to `tracker`."""
        self.location = folder.store.location
        self._store, self._lock, self._tracker = folder.store, lock, tracker
        self._checkpoints = folder.checkpoints()
        self.journal = Journal(self._checkpoints, tracker.note)
        self._saved = read_standing(self._checkpoints, tracker.note)
        self._checkpoints.drop_damaged()
        tasks = self.journal.records
        earlier = self._saved if self._saved.plan else _with_written_result(folder, self._saved)
        seconds = max([earlier.seconds, *(task.received for task in tasks)])
        tracker.carry_on(earlier, seconds, 1 + max([earlier.sitting, *(task.sitting for task in tasks)]))
        self._due = time.monotonic() + SAVE_SECONDS

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + SAVE_SECONDS
            self._save(IDLE_SAVE_SECONDS)

    def finish(self, result: Result, error: BaseException | None) -> None:
        self._save(0.0)
        if isinstance(error, TaskFailure):
            self._store.write({FAILURE_FILE: error.record()})
        elif result.stop_reason in ("gap_reached", "finished"):
            self._store.remove(FAILURE_FILE)
        write_result(self._store, result, list(self.journal.records))

    def _save(self, idle_seconds: float) -> None:
        self._lock.check()
        self.journal.save()
        standing = self._tracker.standing()
        new_plan = standing.plan is not None and standing.plan is not self._saved.plan
        if standing.plan is not None and new_plan:
            save_plan(self._checkpoints, standing.plan)
        if (
            new_plan
            or standing.history != self._saved.history
            or standing.seconds >= self._saved.seconds + idle_seconds
        ):
            save_progress(self._checkpoints, standing)
            self._saved = standing


def _with_written_result(folder: RunFolder, standing: Standing) -> Standing:
    """Where no checkpoint has a plan any more, the result of the last sitting may still have one."""
    with suppress(InputError):
        if read_summary(folder) is not None and (result := read_result(folder)).plan is not None:
            return Standing(result.plan, result.lower_bound, result.history, result.seconds, standing.sitting)
    return standing
