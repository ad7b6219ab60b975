"""Working states, as checkpoints: one file for each result that has one, and one for each of its parts."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

from numpy.typing import NDArray

from mshub_dist.executor.packing import pack, unpack
from mshub_dist.executor.shards.parts import Reach, decode, name_of
from mshub_dist.executor.shards.states import StoredState
from mshub_dist.executor.tasks import part_names, shard_and_name
from mshub_dist.problem.aliases import Arrays
from mshub_dist.runs.folder.checkpoints import FOLDER, PARTS_FORMAT, Checkpoints
from mshub_dist.runs.folder.run_folder import RunFolder
from mshub_dist.runs.storage.lock import holder_token
from mshub_dist.runs.storage.store import Store, open_store

_KIND = "state"
_PARTS_FOLDER = f"{FOLDER}/parts"


class SavedParts:
    """A `PartFiles`. A file's name is the digest of its content."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def names(self) -> list[str]:
        return self._store.names(_PARTS_FOLDER)

    def read(self, name: str) -> bytes | None:
        data = self._store.read(f"{_PARTS_FOLDER}/{name}")
        return data if data is not None and name_of(data) == name else None

    def write(self, parts: Mapping[str, bytes]) -> None:
        self._store.write({f"{_PARTS_FOLDER}/{name}": data for name, data in parts.items()})

    def remove(self, name: str) -> None:
        self._store.remove(f"{_PARTS_FOLDER}/{name}")

    @cached_property
    def reach(self) -> Reach:
        return partial(_reached, str(self._store.path or self._store.location), holder_token(self._store))


def _reached(location: str, token: str | None) -> SavedParts | None:
    """On another machine the same path may be another folder, which this coordinator's lease is not in."""
    store = open_store(location).impatient()  # the coordinator is the one to wait for a store that is away
    return SavedParts(store) if token is not None and holder_token(store) == token else None


class SavedStates:
    """A `StateFiles`."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        self.parts = SavedParts(checkpoints.store) if checkpoints.format >= PARTS_FORMAT else None
        self._checkpoints = checkpoints

    def scan(self, note: Callable[[str], None]) -> Iterator[StoredState]:
        """Newest first."""
        for found in self._checkpoints.scan(_KIND, note):
            about = found.about
            yield StoredState(found.name, about["key"], about["map"], tuple(about.get("parts", ())))

    def read(self, file: str) -> Arrays | None:
        records = self._checkpoints.records(file)
        return unpack(records[_KIND], copy=False) if records else None

    def write(self, key: str, map_number: int, state: Arrays) -> str:
        about: dict[str, object] = {"key": key, "map": map_number}
        if names := part_names(state):
            about["parts"] = names
        return self._checkpoints.write(_KIND, about, {_KIND: pack(state)})

    def remove(self, file: str) -> None:
        self._checkpoints.remove(file)


def read_states(folder: RunFolder, note: Callable[[str], None] = lambda text: None) -> Iterator[Arrays]:
    """The `state_*` arrays of each sound stored state, newest first. They are read-only.

    A state in parts holds only references to them: see `WithParts`, or `Attempt.read_parts_of`.
    """
    files = SavedStates(folder.checkpoints())
    for stored in files.scan(note):
        if (state := files.read(stored.file)) is not None:
            yield state


class WithParts(dict[str, NDArray[Any]]):
    """A stored state, in which asking for `state_S_NAME` reads the part of shard S, and keeps only that."""

    def __init__(self, state: Arrays, folder: RunFolder) -> None:
        super().__init__(state)
        self._files = SavedParts(folder.store)
        self._names = part_names(state)
        self._open: dict[int, Arrays] = {}  # by shard

    def __missing__(self, key: str) -> NDArray[Any]:
        """Raises ValueError if the part is damaged or missing."""
        found = shard_and_name(key)
        if found is None or found[0] >= len(self._names):
            raise KeyError(key)
        shard, name = found
        arrays = self._open.get(shard)
        if arrays is None:
            data = self._files.read(self._names[shard])
            if data is None:
                raise ValueError(f"{_PARTS_FOLDER}/{self._names[shard]} is damaged or missing")
            arrays = decode(data)
            self._open = {shard: arrays}
        return arrays[name]
