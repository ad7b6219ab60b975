"""The record of finished tasks. A run resumes by running its method again and being answered from here."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import asdict

from mshub_dist.results.run_folder.arrays import Packed
from mshub_dist.results.run_folder.checkpoints import Checkpoints
from mshub_dist.results.run_folder.output import TaskRecord
from mshub_dist.runtime.task_keys import TaskKeys, code_digest
from mshub_dist.work import Task


class Journal:
    """The method's thread asks and adds; the coordinator's thread saves."""

    def __init__(self, checkpoints: Checkpoints, note: Callable[[str], None]) -> None:
        self.records: list[TaskRecord] = []
        self.other_release = False
        self._checkpoints = checkpoints
        self._keys = TaskKeys()
        self._files: dict[str, str] = {}  # by key; the results stay on disk until they are asked for
        self._open: tuple[str, dict[str, Packed] | None] = ("", None)
        self._unsaved: list[tuple[str, Packed, TaskRecord]] = []
        self._lock = threading.Lock()
        for checkpoint in checkpoints.scan("tasks", note):
            self.other_release |= checkpoint.about["code"] != code_digest()
            for task in checkpoint.about["tasks"]:
                self._files.setdefault(task.pop("key"), checkpoint.name)
                self.records.append(TaskRecord(**task))
        if self.other_release:
            note(
                "Another release began this run. Its plan and bound are kept, and its tasks are solved again"
            )

    def keys(self, map_number: int, tasks: Sequence[Task]) -> list[str]:
        return [self._keys.key(map_number, task) for task in tasks]

    def recall(self, keys: Sequence[str]) -> dict[int, Packed]:
        """The known results, by position in `keys`."""
        known = {}
        for file, index in sorted((self._files[key], i) for i, key in enumerate(keys) if key in self._files):
            if self._open[0] != file:
                self._open = (file, self._checkpoints.records(file))
            if (results := self._open[1]) is not None:
                known[index] = results.get(keys[index], ())
        return known

    def add(self, key: str, result: Packed | None, record: TaskRecord) -> None:
        """`result` is None for a task that ran, but must not be remembered."""
        with self._lock:
            self.records.append(record)
            if result is not None:
                self._unsaved.append((key, result, record))

    def end_map(self, results: Sequence[Packed]) -> None:
        self._keys.advance(results)

    def save(self) -> None:
        with self._lock:
            entries = list(self._unsaved)
        if entries:
            about = {
                "code": code_digest(),
                "tasks": [{"key": key, **asdict(record)} for key, _, record in entries],
            }
            self._checkpoints.write("tasks", about, {key: result for key, result, _ in entries})
            with self._lock:
                del self._unsaved[: len(entries)]
