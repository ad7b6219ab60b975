"""The record of finished tasks. A run resumes by running its method again and being answered from here."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mshub_dist.executor.packing import Packed
from mshub_dist.executor.task_keys import TaskKeys
from mshub_dist.executor.tasks import Task


@dataclass(frozen=True)
class TaskRecord:
    """Where and when one task ran. Times are the run's seconds, which go on counting across resumes."""

    attempt: int  # 1 is the solve, and each resume adds one
    map: int
    label: str
    host: str
    pid: int
    start: float
    end: float
    map_start: float
    received: float


Entry = tuple[str, Packed, TaskRecord]  # a task's key, result and record


class Journal:
    """The method's thread asks and adds; the coordinator's thread saves."""

    def __init__(self, code_digest: str, read: Callable[[str], dict[str, Packed] | None]) -> None:
        """`read` gives the results in a saved file, by key, or None if the file is damaged."""
        self.records: list[TaskRecord] = []
        self._read, self._keys = read, TaskKeys(code_digest)
        self._files: dict[str, str] = {}  # by key; the results stay on disk until they are asked for
        self._open: tuple[str, dict[str, Packed] | None] = ("", None)
        self._unsaved: list[Entry] = []
        self._lock = threading.Lock()

    def add_saved(self, key: str, file: str, record: TaskRecord) -> None:
        self._files.setdefault(key, file)
        self.records.append(record)

    def keys(self, map_number: int, tasks: Sequence[Task]) -> list[str]:
        return [self._keys.key(map_number, task) for task in tasks]

    def recall(self, keys: Sequence[str]) -> dict[int, Packed]:
        """The known results, by position in `keys`."""
        known = {}
        for file, index in sorted((self._files[key], i) for i, key in enumerate(keys) if key in self._files):
            if self._open[0] != file:
                self._open = (file, self._read(file))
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

    def save(self, write: Callable[[list[Entry]], None]) -> None:
        with self._lock:
            entries = list(self._unsaved)
        if entries:
            write(entries)
            with self._lock:
                del self._unsaved[: len(entries)]
