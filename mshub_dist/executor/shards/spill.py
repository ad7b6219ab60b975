"""Bytes by key: in memory within a budget, and in a temporary file beyond it."""

import tempfile
import threading
from collections import defaultdict
from collections.abc import Hashable, Set
from typing import IO, NamedTuple

from mshub_dist.problem.errors import StorageError


class _Slot(NamedTuple):
    offset: int
    size: int


class Spill:
    """Any thread may use it. The file has no name, so it goes with the process, however that ends."""

    def __init__(self, budget: float) -> None:
        self._room = budget
        self._in_memory: dict[Hashable, bytes] = {}
        self._in_file: dict[Hashable, _Slot] = {}
        self._file: IO[bytes] | None = None
        self._end = 0
        self._free: dict[int, list[int]] = defaultdict(list)  # the offsets of unused slots, by their length
        self._lock = threading.RLock()

    def put(self, key: Hashable, data: bytes) -> None:
        with self._lock:
            self.remove(key)
            if len(data) <= self._room:
                self._room -= len(data)
                self._in_memory[key] = data
                return
            try:
                self._in_file[key] = self._write(data)
            except OSError as error:
                raise StorageError(
                    f"cannot write what the memory does not hold to {tempfile.gettempdir()}: "
                    f"{error.strerror or error}. Set TMPDIR to a disk with more room"
                ) from error

    def get(self, key: Hashable) -> bytes | None:
        with self._lock:
            if self._file is None or key not in self._in_file:
                return self._in_memory.get(key)
            slot = self._in_file[key]
            self._file.seek(slot.offset)
            return self._file.read(slot.size)

    def remove(self, key: Hashable) -> None:
        with self._lock:
            self._room += len(self._in_memory.pop(key, b""))
            if slot := self._in_file.pop(key, None):
                self._free[_slot_length(slot.size)].append(slot.offset)

    def remove_all_but(self, keys: Set[Hashable]) -> None:
        with self._lock:
            for key in {*self._in_memory, *self._in_file} - keys:
                self.remove(key)

    def close(self) -> None:
        with self._lock:
            self.remove_all_but(set())
            if self._file is not None:
                self._file.close()
                self._file = None

    def _write(self, data: bytes) -> _Slot:
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="mshub-")  # noqa: SIM115
        length = _slot_length(len(data))
        if self._free[length]:
            offset = self._free[length].pop()
        else:
            offset = self._end
            self._end += length
        self._file.seek(offset)
        self._file.write(data)
        self._file.flush()
        return _Slot(offset, len(data))


def _slot_length(size: int) -> int:
    """A power of two, so that a slot can be used again. What is never written of it takes no disk."""
    return 1 << size.bit_length()
