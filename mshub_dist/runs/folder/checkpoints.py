"""Checkpoint files: named arrays in Parquet, with the file's checksum in its name."""

import hashlib
import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from mshub_dist.executor.packing import Packed, PackedArray
from mshub_dist.runs.folder.parquet import (
    ParquetBuffer,
    blobs,
    from_parquet,
    metadata_of,
    strings,
    table_of,
)
from mshub_dist.runs.storage.store import PARTIAL, Store, check_format

FORMAT = 3  # the newest of a run. A checkpoint has the format of its run.
PARTS_FORMAT = 3  # the first in which working states are in parts
FOLDER = "checkpoints"
_GROUP_BYTES = 8 * 2**20
_NAME = re.compile(r"(?P<number>\d+)-(?P<kind>[a-z]+)-(?P<checksum>[0-9a-f]{16})\.parquet")


@dataclass(frozen=True)
class Checkpoint:
    name: str
    about: dict[str, Any]


class Checkpoints:
    """The files of one run. A file is written once and never changed."""

    def __init__(self, store: Store, fingerprints: Mapping[str, str], run_format: int) -> None:
        self.store = store
        self.format = run_format
        self._fingerprints = dict(fingerprints)
        self._listed = store.names(FOLDER)
        matches = [match for name in self._listed if (match := _NAME.fullmatch(name))]
        matches.sort(key=lambda match: int(match["number"]))
        self._kinds = {match.string: match["kind"] for match in matches}
        self._count = int(matches[-1]["number"]) if matches else 0
        self._damaged: list[str] = []
        self.on_writing: Callable[[int], None] = lambda size: None  # hears of each file's bytes

    def write(self, kind: str, about: Mapping[str, Any], records: Mapping[str, Packed]) -> str:
        rows = [(record, array) for record, packed in records.items() for array in packed]
        file = ParquetBuffer(use_dictionary=False, write_statistics=False)
        # A row group is copied several times as it is encoded, so a large state gets many.
        size = sum(len(array.data) for _, array in rows)
        height = max(1, len(rows) // (1 + size // _GROUP_BYTES))
        for first in range(0, max(1, len(rows)), height):
            file.add(_table_of(rows[first : first + height]))
        header = {"format": self.format, "fingerprints": self._fingerprints, **about}
        data = file.close({"mshub": json.dumps(header)})
        if size > _GROUP_BYTES:
            del file
            pa.default_memory_pool().release_unused()  # or Arrow keeps its copies from the shards
        self._count += 1
        name = f"{self._count:06d}-{kind}-{_checksum(data)}.parquet"
        self.store.write({f"{FOLDER}/{name}": data})
        self._kinds[name] = kind
        self.on_writing(len(data))
        return name

    def scan(self, kind: str, note: Callable[[str], None]) -> Iterator[Checkpoint]:
        """The sound files of one kind, newest first. `note` hears of the others."""
        for name in reversed(self._names(kind)):
            where = f"{FOLDER}/{name}"
            data = self._sound_bytes(name)
            if data is None:
                note(f"{where} is damaged or cut off; its work is done again")
                self._damaged.append(name)
                del self._kinds[name]
                continue
            about = json.loads(metadata_of(data, "mshub"))
            check_format(where, about["format"], FORMAT)
            if about["fingerprints"] == self._fingerprints:
                yield Checkpoint(name, about)
            else:
                note(f"{where} belongs to another instance or other settings, and is ignored")
                del self._kinds[name]

    def records(self, name: str) -> dict[str, Packed] | None:
        """None if the file is no longer sound. A record without arrays is not listed."""
        data = self._sound_bytes(name)
        if data is None:
            return None
        records: dict[str, list[PackedArray]] = {}
        for row in from_parquet(data).to_pylist():
            shape = tuple(int(size) for size in row["shape"].split(",") if size)
            records.setdefault(row["record"], []).append(
                PackedArray(row["name"], row["dtype"], shape, row["data"])
            )
        return {record: tuple(arrays) for record, arrays in records.items()}

    def drop_superseded(self, kind: str) -> None:
        """Keep the newest file of a kind, and the one before in case that is damaged."""
        for name in self._names(kind)[:-2]:
            self.remove(name)

    def remove(self, name: str) -> None:
        self.store.remove(f"{FOLDER}/{name}")
        del self._kinds[name]

    def drop_damaged(self) -> None:
        for name in self._damaged + [name for name in self._listed if name.endswith(PARTIAL)]:
            self.store.remove(f"{FOLDER}/{name}")

    def _names(self, kind: str) -> list[str]:
        return [name for name, its_kind in self._kinds.items() if its_kind == kind]

    def _sound_bytes(self, name: str) -> bytes | None:
        data = self.store.read(f"{FOLDER}/{name}")
        return data if data is not None and name.endswith(f"-{_checksum(data)}.parquet") else None


def _table_of(rows: list[tuple[str, PackedArray]]) -> pa.Table:
    columns = {
        "record": strings([record for record, _ in rows]),
        "name": strings([array.name for _, array in rows]),
        "dtype": strings([array.dtype for _, array in rows]),
        "shape": strings([",".join(map(str, array.shape)) for _, array in rows]),
        "data": blobs([array.data for _, array in rows]),
    }
    return table_of(columns)


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
