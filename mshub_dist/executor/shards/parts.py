"""The coordinator's account of a run's parts: which are still needed, and where they can be read."""

import hashlib
import json
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Set
from typing import NamedTuple, Protocol

import numpy as np

from mshub_dist.executor.packing import frozen
from mshub_dist.executor.shards.spill import Spill
from mshub_dist.executor.tuning import SHARDS
from mshub_dist.problem.aliases import Arrays

_ALIGNMENT = 16  # of each array within a part


class Kept(NamedTuple):
    """What an owner says of a part that it has made."""

    name: str
    array_bytes: int


class PartFiles(Protocol):
    """The parts among a run's checkpoints. It can be pickled, for a worker that may reach them too."""

    def names(self) -> list[str]: ...

    def read(self, name: str) -> bytes | None:
        """None if the file is damaged or gone."""
        ...

    def write(self, parts: Mapping[str, bytes]) -> None: ...

    def remove(self, name: str) -> None: ...


def encode(arrays: Arrays) -> bytes:
    """A line of JSON with each array's name, type and shape, and then their contents."""
    arrays = frozen(arrays)
    header = json.dumps([[name, array.dtype.str, array.shape] for name, array in arrays.items()])
    sections = [f"{header}\n".encode(), *(array.tobytes() for array in arrays.values())]
    return b"".join(piece for each in sections for piece in (each, bytes(-len(each) % _ALIGNMENT)))


def decode(data: bytes) -> Arrays:
    """Read-only views of `data`."""
    end = data.index(b"\n") + 1
    arrays = {}
    for name, dtype, shape in json.loads(data[:end]):
        start = end + -end % _ALIGNMENT
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), start).reshape(shape)
        end = start + arrays[name].nbytes
    return arrays


def name_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


class Parts:
    """A part stays for as long as anything *holds* it: a running task, a result, or a save."""

    def __init__(self, budget: float, note: Callable[[str], None]) -> None:
        self.files: PartFiles | None = None
        self.is_checkpointed = False  # or `files` are only read
        self.on_forgetting: Callable[[list[str]], None] = lambda names: None
        self._note = note
        self._spill = Spill(budget)
        self._holders: Counter[str] = Counter()
        self._unsaved: set[str] = set()
        self._stored: set[str] = set()  # the files that there may be
        self._has_lost_any = False
        self._lock = threading.Lock()
        self._removing = threading.Lock()

    def checkpoint_in(self, files: PartFiles) -> None:
        self.files = files
        self.is_checkpointed = True
        self._stored = set(files.names())

    def hold(self, names: Iterable[str]) -> None:
        with self._lock:
            self._holders.update(names)

    def let_go(self, names: Iterable[str]) -> None:
        forgotten = []
        with self._lock:
            for name in names:
                self._holders[name] -= 1
                if not self._holders[name]:
                    del self._holders[name]
                    self._spill.remove(name)
                    self._unsaved.discard(name)
                    forgotten.append(name)
        if forgotten:
            self.on_forgetting(forgotten)

    def put(self, name: str, data: bytes) -> None:
        """The part must be held."""
        self._spill.put(name, data)
        with self._lock:
            self._unsaved.add(name)

    def expect_files(self, names: Iterable[str]) -> None:
        """Owners are about to write these held parts themselves."""
        with self._removing:
            self._stored.update(names)

    def read(self, name: str) -> bytes | None:
        data = self._spill.get(name)
        if data is None and self.files is not None:
            data = self.files.read(name)
        if data is None and not self._has_lost_any:
            self._has_lost_any = True
            self._note("Part of a working state is damaged or missing, so its work starts from nothing")
        return data

    def arrays(self, name: str) -> Arrays:
        data = self.read(name)
        return {} if data is None else decode(data)

    def save(self, names: Iterable[str]) -> None:
        """Writes those of these held parts that have no file yet, a few at a time."""
        batch: dict[str, bytes] = {}
        for name in names:
            if name in self._unsaved and (data := self._spill.get(name)) is not None:
                batch[name] = data
            if sum(map(len, batch.values())) > SHARDS.batch_bytes:
                self._write(batch)
                batch = {}
        self._write(batch)

    def remove_files_except(self, needed: Set[str]) -> None:
        """The files of parts that are held stay too."""
        for name in self._stored - needed:
            with self._removing:
                if self.files is not None and name not in self._holders:
                    self.files.remove(name)
                    self._stored.remove(name)

    def close(self) -> None:
        self._spill.close()

    def _write(self, batch: dict[str, bytes]) -> None:
        if batch and self.files is not None:
            self._stored.update(batch)
            self.files.write(batch)
            with self._lock:
                self._unsaved.difference_update(batch)
