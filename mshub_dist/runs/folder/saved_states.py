"""Working states, as checkpoints: one file for each result that has one."""

from collections.abc import Callable, Iterator

from mshub_dist.executor.packing import pack, unpack
from mshub_dist.executor.shards.states import StoredState
from mshub_dist.problem.aliases import Arrays
from mshub_dist.runs.folder.checkpoints import Checkpoints
from mshub_dist.runs.folder.run_folder import RunFolder

_KIND = "state"


class SavedStates:
    """A `StateFiles`."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        self._checkpoints = checkpoints

    def scan(self, note: Callable[[str], None]) -> Iterator[StoredState]:
        """Newest first."""
        for found in self._checkpoints.scan(_KIND, note):
            yield StoredState(found.name, found.about["key"], found.about["map"])

    def read(self, file: str) -> Arrays | None:
        records = self._checkpoints.records(file)
        return unpack(records[_KIND], copy=False) if records else None

    def write(self, key: str, map_number: int, state: Arrays) -> str:
        return self._checkpoints.write(_KIND, {"key": key, "map": map_number}, {_KIND: pack(state)})

    def remove(self, file: str) -> None:
        self._checkpoints.remove(file)


def read_states(folder: RunFolder, note: Callable[[str], None] = lambda text: None) -> Iterator[Arrays]:
    """The `state_*` arrays of each sound stored state, newest first. They are read-only."""
    files = SavedStates(folder.checkpoints())
    for stored in files.scan(note):
        if (state := files.read(stored.file)) is not None:
            yield state
