"""Which working states a resume may need, and so which must be on disk."""

import threading
from collections.abc import Iterable, Set
from typing import NamedTuple, Protocol

from mshub_dist.executor.shards.parts import PartFiles, Parts
from mshub_dist.executor.tasks import part_names
from mshub_dist.problem.aliases import Arrays


class StoredState(NamedTuple):
    file: str
    key: str  # of the task whose result it belongs to
    map: int
    parts: tuple[str, ...] = ()


class Due(NamedTuple):
    """What one save must see to."""

    unsaved: dict[str, tuple[int, Arrays]]  # by key, the map's number and the state
    released: set[str]
    parts: list[str]  # of the unsaved states; they are held until those are written


class StateFiles(Protocol):
    @property
    def parts(self) -> PartFiles | None:
        """None if the run's format has no parts."""
        ...

    def read(self, file: str) -> Arrays | None:
        """None if the file is damaged or gone."""
        ...

    def write(self, key: str, map_number: int, state: Arrays) -> str: ...

    def remove(self, file: str) -> None: ...


class States:
    """The method's thread adds, recalls and releases; the thread that writes checkpoints saves."""

    def __init__(self, files: StateFiles, stored: Iterable[StoredState], journalled: Set[str]) -> None:
        """`stored` is oldest first, and `journalled` has the keys that a replay may recall."""
        self._files = files
        self._parts: Parts | None = None
        self._stored = list(stored)
        self._unclaimed = set(self._stored)  # by this attempt's replay, so far
        self._orphans = {state for state in self._stored if state.key not in journalled}
        self._unsaved: dict[str, tuple[int, Arrays]] = {}
        self._released: set[str] = set()
        self._maps_passed = 0.0
        self._lock = threading.Lock()

    def save_with(self, parts: Parts) -> None:
        """From now on the parts are checkpointed with their states, if the run's format allows."""
        if self._files.parts is not None:
            parts.checkpoint_in(self._files.parts)
            self._parts = parts

    def add(self, key: str, map_number: int, state: Arrays) -> None:
        with self._lock:
            self._unsaved[key] = map_number, state

    def recall(self, key: str) -> Arrays | None:
        with self._lock:
            found = [stored for stored in self._stored if stored.key == key]
            self._unclaimed.difference_update(found)
        return next(filter(None, (self._files.read(stored.file) for stored in reversed(found))), None)

    def release(self, key: str) -> None:
        with self._lock:
            self._unsaved.pop(key, None)
            self._released.add(key)

    def passed(self, maps: float) -> None:
        """A state that these first maps did not recall is out of any replay's reach."""
        self._maps_passed = maps

    def due(self) -> Due:
        with self._lock:
            names = [name for _, state in self._unsaved.values() for name in part_names(state)]
            if self._parts is not None:
                self._parts.hold(names)
            return Due(dict(self._unsaved), set(self._released), names)

    def write(self, due: Due) -> None:
        if self._parts is not None:
            try:
                self._parts.save(due.parts)
            finally:
                self._parts.let_go(due.parts)
        for key, (map_number, state) in due.unsaved.items():
            file = self._files.write(key, map_number, state)
            with self._lock:
                self._stored.append(StoredState(file, key, map_number, tuple(part_names(state))))
                self._unsaved.pop(key, None)

    def remove_needless(self, due: Due) -> None:
        """Only once all that had been journalled at the time of `due` is saved."""
        for stored in self._needless(due.released):
            self._files.remove(stored.file)
            with self._lock:
                self._stored.remove(stored)
        with self._lock:
            self._released -= due.released
        if self._parts is not None:
            self._parts.remove_files_except({name for stored in self._stored for name in stored.parts})

    def _needless(self, released: Set[str]) -> list[StoredState]:
        with self._lock:
            needless = []
            newer_stays = False
            for stored in reversed(self._stored):
                if stored in self._unclaimed and (stored in self._orphans or stored.map <= self._maps_passed):
                    # Until then it may be all that the run's bound can be checked by.
                    if newer_stays:
                        needless.append(stored)
                elif stored.key in released:
                    needless.append(stored)
                else:
                    newer_stays = True
            return needless
