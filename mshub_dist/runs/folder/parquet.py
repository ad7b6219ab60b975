"""Arrow columns and Parquet bytes, made without `pyarrow.array`, which would import pandas, slowly."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import ArrayLike

from mshub_dist.problem.errors import InputError
from mshub_dist.runs.storage.store import Store


def _validity(present: np.ndarray) -> pa.Buffer | None:
    return None if present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))


def integers(values: ArrayLike) -> pa.Array:
    data = np.ascontiguousarray(values, dtype=np.int64)
    return pa.Array.from_buffers(pa.int64(), len(data), [None, pa.py_buffer(data)])


def reals(values: ArrayLike | Sequence[float | None]) -> pa.Array:
    """None and NaN become null."""
    data = np.ascontiguousarray(values, dtype=np.float64)
    return pa.Array.from_buffers(pa.float64(), len(data), [_validity(~np.isnan(data)), pa.py_buffer(data)])


def _pieces(values: Sequence[bytes], kind: pa.DataType, offset_type: type) -> pa.Array:
    offsets: np.ndarray = np.cumsum([0, *map(len, values)]).astype(offset_type)
    return pa.Array.from_buffers(
        kind, len(values), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(values))]
    )


def blobs(values: Sequence[bytes]) -> pa.Array:
    return _pieces(values, pa.large_binary(), np.int64)


def strings(values: Sequence[str]) -> pa.Array:
    return _pieces([value.encode(errors="replace") for value in values], pa.string(), np.int32)


def named(numbers: ArrayLike, names: Sequence[str]) -> pa.Array:
    """The name of each number, dictionary-encoded; null where the number is negative."""
    data = np.asarray(numbers, dtype=np.int32)
    buffers = [_validity(data >= 0), pa.py_buffer(np.maximum(data, 0))]
    return pa.DictionaryArray.from_arrays(
        pa.Array.from_buffers(pa.int32(), len(data), buffers), strings(names)
    )


def table_of(columns: Mapping[str, pa.Array]) -> pa.Table:
    return pa.Table.from_arrays(list(columns.values()), names=list(columns))


class ParquetBuffer:
    """A file in memory, with a row group for each table. Dictionary columns are stored as plain strings."""

    def __init__(self, **options: object) -> None:
        """`options` are those of `ParquetWriter`."""
        self._options = {"store_schema": False, "write_page_checksum": True, **options}
        self._sink = pa.BufferOutputStream()
        self._writer: pq.ParquetWriter | None = None

    def add(self, table: pa.Table) -> None:
        if self._writer is None:
            self._writer = pq.ParquetWriter(self._sink, table.schema, **self._options)
        self._writer.write_table(table)

    def close(self, metadata: Mapping[str, str] | None = None) -> bytes:
        assert self._writer is not None
        if metadata:
            self._writer.add_key_value_metadata(metadata)
        self._writer.close()
        return self._sink.getvalue().to_pybytes()


def to_parquet(table: pa.Table, metadata: Mapping[str, str] | None = None) -> bytes:
    file = ParquetBuffer()
    file.add(table)
    return file.close(metadata)


def from_parquet(data: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True).read(use_threads=False)


def tables_in(data: bytes, where: str, names: Sequence[str], rows: int) -> Iterator[pa.Table]:
    """At least one, each of at most so many rows, with the columns of `names` dictionary-encoded."""
    with _blaming(where):
        footer = pq.ParquetFile(pa.BufferReader(data))
        file = pq.ParquetFile(
            pa.BufferReader(data),
            metadata=footer.metadata,
            read_dictionary=[name for name in names if name in footer.schema_arrow.names],
            page_checksum_verification=True,
        )
        if not file.metadata.num_rows:
            yield file.read(use_threads=False)
        for batch in file.iter_batches(rows, use_threads=False):
            yield pa.Table.from_batches([batch])


def read_bytes(store: Store, name: str) -> bytes:
    data = store.read(name)
    if data is None:
        raise InputError(f"{name} is missing from {store.location}")
    return data


def read_table(store: Store, name: str) -> pa.Table:
    """Raises InputError if the file is missing or damaged."""
    data = read_bytes(store, name)
    with _blaming(f"{name} in {store.location}"):
        return from_parquet(data)


@contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{where} is damaged: {error}") from error


def metadata_of(data: bytes, key: str) -> bytes:
    return (pq.ParquetFile(pa.BufferReader(data)).metadata.metadata or {})[key.encode()]
