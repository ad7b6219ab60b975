"""The coordinator's account of a run's parts: which are still needed, and where they can be read."""

import hashlib
import json
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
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
    """The parts among a run's checkpoints."""

    def names(self) -> list[str]: ...

    def read(self, name: str) -> bytes | None:
        """None if the file is damaged or gone."""
        ...

    def write(self, parts: Mapping[str, bytes]) -> None: ...

    def remove(self, name: str) -> None: ...

    @property
    def reach(self) -> "Reach": ...


# Opens the same files on a worker. It gives None, or raises MshubError, if they are out of its reach.
Reach = Callable[[], PartFiles | None]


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


def batches(names: Iterable[str], spill: Spill) -> Iterator[dict[str, bytes]]:
    """These parts by name, a few at a time."""
    batch: dict[str, bytes] = {}
    for name in names:
        if (data := spill.get(name)) is not None:
            batch[name] = data
        if sum(map(len, batch.values())) > SHARDS.batch_bytes:
            yield batch
            batch = {}
    if batch:
        yield batch


class Parts:
    """A part stays for as long as anything *holds* it: a running task, a result, or a save."""

    def __init__(self, budget: float, note: Callable[[str], None]) -> None:
        self.files: PartFiles | None = None
        self.is_checkpointed = False  # or `files` are only read
        self._note = note
        self._spill = Spill(budget)
        self._holders: Counter[str] = Counter()
        self._sizes: dict[str, int] = {}  # of the held parts that this attempt made
        self._of_task: list[str] = []  # those that the running sharded task holds
        self._unsaved: set[str] = set()
        self._stored: set[str] = set()  # the files that there may be
        self._has_lost_any = False
        self._lock = threading.Lock()
        self._removing = threading.Lock()

    def checkpoint_in(self, files: PartFiles) -> None:
        self.files = files
        self.is_checkpointed = True
        self._stored = set(files.names())

    @property
    def reach(self) -> Reach | None:
        """None unless owners may write parts to the store themselves."""
        return self.files.reach if self.files is not None and self.is_checkpointed else None

    def is_held(self, name: str) -> bool:
        return name in self._holders

    def size(self, name: str) -> int:
        return self._sizes.get(name, 0)

    def hold(self, names: Iterable[str]) -> None:
        with self._lock:
            self._holders.update(names)

    def let_go(self, names: Iterable[str]) -> None:
        with self._lock:
            for name in names:
                self._holders[name] -= 1
                if not self._holders[name]:
                    del self._holders[name]
                    self._spill.remove(name)
                    self._unsaved.discard(name)
                    self._sizes.pop(name, None)

    def hold_for_task(self, kept: list[Kept]) -> None:
        names = [each.name for each in kept]
        self.hold(names)
        self._of_task.extend(names)
        self._sizes.update(kept)

    def put_for_task(self, name: str, data: bytes) -> None:
        self.hold_for_task([Kept(name, len(data))])
        self.put(name, data)

    def end_task(self) -> None:
        """Once its result holds the parts that it refers to."""
        self.let_go(self._of_task)
        self._of_task = []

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
        assert self.files is not None
        for batch in batches((name for name in names if name in self._unsaved), self._spill):
            self._stored.update(batch)
            self.files.write(batch)
            with self._lock:
                self._unsaved.difference_update(batch)

    def remove_files_except(self, needed: Set[str]) -> None:
        """The files of parts that are held stay too."""
        for name in self._stored - needed:
            with self._removing:
                if self.files is not None and name not in self._holders:
                    self.files.remove(name)
                    self._stored.remove(name)

    def close(self) -> None:
        self._spill.close()
