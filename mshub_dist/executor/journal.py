"""The record of finished tasks. A run resumes by running its method again and being answered from here."""

import hashlib
import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, fields, is_dataclass
from types import FunctionType
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.packing import Packed
from mshub_dist.executor.shards.states import States
from mshub_dist.executor.shards.work import ShardWork
from mshub_dist.executor.tasks import STATE_OWNER, Part, Task
from mshub_dist.executor.traffic import Traffic
from mshub_dist.problem.aliases import Arrays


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
    shard_work: ShardWork | None = None  # of a sharded task
    traffic: Traffic = field(default_factory=Traffic)


class Entry(NamedTuple):
    key: str
    result: Packed
    record: TaskRecord
    has_state: bool


class Journal:
    """The method's thread asks and adds; the coordinator's thread saves."""

    def __init__(
        self, code_digest: str, read: Callable[[str], dict[str, Packed] | None], states: States
    ) -> None:
        """`read` gives the results in a saved file, by key, or None if the file is damaged."""
        self.records: list[TaskRecord] = []
        self._read = read
        self._keys = TaskKeys(code_digest)
        self._files: dict[str, str] = {}  # by key; the results stay on disk until they are asked for
        self._open_file = ""  # the last that was read
        self._open_results: dict[str, Packed] | None = None
        self._unsaved: list[Entry] = []
        self.states = states
        self._with_state: set[str] = set()  # keys
        self._owners: dict[str, set[int]] = {}  # by key, the unreleased results; equal tasks share a key
        self._lacking: set[str] = set()  # the keys of unreleased results whose state was not found
        self._lock = threading.Lock()

    def add_saved(self, key: str, file: str, record: TaskRecord, has_state: bool) -> None:
        self._files.setdefault(key, file)
        if has_state:
            self._with_state.add(key)
        self.records.append(record)

    def count_checkpoint(self, size: int) -> None:
        if self.records:
            self.records[-1].traffic.checkpoints += size

    def keys(self, map_number: int, tasks: Sequence[Task]) -> list[str]:
        return [self._keys.key(map_number, task) for task in tasks]

    def recall(self, keys: Sequence[str]) -> dict[int, Packed]:
        """The known results, by position in `keys`."""
        known = {}
        saved = sorted((self._files[key], index) for index, key in enumerate(keys) if key in self._files)
        for file, index in saved:
            if file != self._open_file:
                self._open_results = self._read(file)
                self._open_file = file
            if self._open_results is not None:
                known[index] = self._open_results.get(keys[index], ())
        return known

    def recall_state(self, key: str) -> Arrays:
        """Empty if the result never had one, or it is no longer on disk."""
        state = self.states.recall(key) if key in self._with_state else {}
        if state is None:
            self._lacking.add(key)
        return state or {}

    def newly_lost_states(self) -> int:
        """Asked when replay ends. By then a state that was removed on purpose has been released again."""
        count = len(self._lacking)
        self._lacking.clear()
        return count

    def add(self, key: str, result: Packed | None, state: Arrays, record: TaskRecord) -> None:
        """`result` is None for a task that ran, but must not be remembered."""
        with self._lock:
            self.records.append(record)
            if result is not None:
                self._unsaved.append(Entry(key, result, record, bool(state)))
                if state:
                    self._with_state.add(key)
                    self.states.add(key, record.map, state)

    def label(self, key: str, index: int) -> Arrays:
        """What `release` knows a result by."""
        if key not in self._with_state:
            return {}
        self._owners.setdefault(key, set()).add(index)
        return {STATE_OWNER: np.array(f"{key} {index}")}

    def release(self, result: Arrays) -> None:
        if STATE_OWNER not in result:
            return
        key, index = str(result[STATE_OWNER]).split()
        owners = self._owners.get(key, set())
        owners.discard(int(index))
        if not owners:
            self._owners.pop(key, None)
            self._lacking.discard(key)
            with self._lock:
                self.states.release(key)

    def end_map(self, map_number: int, results: Sequence[Packed]) -> None:
        self._keys.advance(results)
        self.states.passed(map_number)

    def end_method(self) -> None:
        self.states.passed(math.inf)

    def save(self, write: Callable[[list[Entry]], None]) -> None:
        """In an order that leaves, at any moment, the states that the unsaved tasks need."""
        with self._lock:
            entries = list(self._unsaved)
            due = self.states.due()
        self.states.write(due)
        if entries:
            write(entries)
            with self._lock:
                del self._unsaved[: len(entries)]
        self.states.remove_needless(due)


class TaskKeys:
    """Names a task's result by everything that it depends on, the same in any process on any machine.

    What a method broadcasts follows from the results before it, so those stand in for it in a key.
    """

    def __init__(self, code_digest: str) -> None:
        self._earlier = hashlib.sha256(code_digest.encode())

    def key(self, map_number: int, task: Task) -> str:
        digest = self._earlier.copy()
        _feed(digest.update, (map_number, task.function_name, task.args))
        return digest.hexdigest()[:32]

    def advance(self, results: Iterable[Packed]) -> None:
        for result in results:
            for name, dtype, shape, data in result:
                self._earlier.update(f"{name}{dtype}{shape}".encode())
                self._earlier.update(data)
            self._earlier.update(b";")


def _feed(update: Callable[[bytes], None], value: object) -> None:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | str | bytes | range):
        update(f"{value!r},".encode())
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        update(f"array{value.dtype.str}{value.shape}".encode())
        update(value.tobytes())
    elif isinstance(value, tuple | list):
        if all(type(item) is int for item in value):  # common, and slow one at a time
            update(f"{list(value)}".encode())
            return
        update(f"sequence{len(value)}:".encode())
        for item in value:
            _feed(update, item)
    elif isinstance(value, Mapping):
        _feed(update, ("mapping", *value.items()))
    elif isinstance(value, Set):
        _feed(update, ("set", *sorted(value)))
    elif isinstance(value, Part):  # a replay may lack its arrays
        _feed(update, ("part", value.name))
    elif isinstance(value, FunctionType):
        _feed(update, ("function", value.__module__, value.__qualname__))
    elif is_dataclass(value):
        members = [getattr(value, each.name) for each in fields(value)]
        _feed(update, (type(value).__name__, *members))
    else:
        raise TypeError(f"a task's argument cannot be a {type(value).__name__}")
