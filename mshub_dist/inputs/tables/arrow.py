"""Parquet and Arrow tables. Arrays cross as buffers, since PyArrow's own conversions import pandas."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mshub_dist.inputs import limits
from mshub_dist.inputs.tables.table import Column, Layout, NumberColumn, Row, Table, TextColumn, find_columns
from mshub_dist.problem.errors import InputError


def read_parquet(data: bytes, layout: Layout, source: str) -> Table:
    with opened(data, layout.max_rows, source) as file:
        header = file.schema_arrow.names
        wanted = [header[position] for position in find_columns(header, layout, source).values()]
        table = file.read(wanted, use_threads=False)
        table.validate(full=True)
        return from_arrow(table, layout, source)


def parquet_rows(data: bytes, source: str, most: int | None = None) -> list[Row]:
    """The header and the rows as text, or only the first `most`, where the columns are not known."""
    with opened(data, limits.LANE_ROWS, source) as file:
        count = min(file.metadata.num_rows, most or limits.LANE_ROWS)
        limits.refuse_over(limits.WORKBOOK_CELLS, count * file.metadata.num_columns, "cells", source)
        if count < file.metadata.num_rows:
            table = pa.Table.from_batches([next(file.iter_batches(count, use_threads=False))])
        else:
            table = file.read(use_threads=False)
        table.validate(full=True)
        rows = zip(*(_column(column).texts() for column in table.columns))
        return [
            (line, list(cells))
            for line, cells in enumerate([table.column_names, *rows])
            if "".join(cells).strip()
        ]


@contextmanager
def opened(data: bytes, max_rows: int, source: str) -> Iterator[pq.ParquetFile]:
    try:
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        about = file.metadata
        limits.refuse_over(max_rows, about.num_rows, "rows", source)
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.refuse_over(limits.UNPACKED_PARQUET_BYTES, unpacked, "bytes when unpacked", source)
        yield file
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{source}: it is damaged or is not a Parquet file ({cause!r})") from None


def from_arrow(table: pa.Table, layout: Layout, source: str) -> Table:
    positions = find_columns(table.column_names, layout, source)
    columns = {name: _column(table.column(position)) for name, position in positions.items()}
    return Table(source, columns, np.arange(1, table.num_rows + 1))


def parquet_bytes(columns: Mapping[str, Column], whole: frozenset[str]) -> bytes:
    """The columns named in `whole` are stored as integers."""
    arrays = [_array(column, name in whole) for name, column in columns.items()]
    sink = pa.BufferOutputStream()
    pq.write_table(
        pa.Table.from_arrays(arrays, list(columns)), sink, compression="zstd", write_page_checksum=True
    )
    return bytes(sink.getvalue())


def _column(column: pa.ChunkedArray) -> Column:
    if column.type != pa.float64() or not len(column):
        cells = column.to_pylist()
        if pa.types.is_floating(column.type):
            return NumberColumn(
                np.array(cells, dtype=float), np.array([cell is None for cell in cells], bool)
            )
        if pa.types.is_string(column.type) and not column.null_count:
            return TextColumn.of(cells)
        # A fourth decimal keeps a typed 1.234 from being read as a thousand and more.
        suffix = "0" if pa.types.is_decimal(column.type) and column.type.scale == 3 else ""
        return TextColumn.of("" if cell is None else f"{cell}{suffix}" for cell in cells)
    return number_column(column)


def number_column(column: pa.ChunkedArray) -> NumberColumn:
    """`column` holds doubles, and is not empty."""
    array = pa.concat_arrays(column.chunks)
    valid, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    empty = np.zeros(len(array), dtype=bool)
    if array.null_count:
        empty = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[span] == 0
    return NumberColumn(np.frombuffer(data, np.float64, span.stop)[span], empty)


def _array(column: Column, whole: bool) -> pa.Array:
    if isinstance(column, TextColumn):
        data = np.frombuffer(column.packed.encode() + b"\0", np.uint8)
        ends = np.flatnonzero(data == 0)
        offsets = np.append(0, ends - np.arange(len(ends))).astype(np.int32)
        kind, filled, buffers = pa.string(), np.diff(offsets) > 0, [offsets, data[data != 0]]
    else:
        values = np.where(column.empty, 0, column.values).astype(np.int64 if whole else np.float64)
        kind, filled, buffers = pa.int64() if whole else pa.float64(), ~column.empty, [values]
    valid = np.packbits(filled, bitorder="little")
    return pa.Array.from_buffers(kind, len(filled), [pa.py_buffer(buffer) for buffer in (valid, *buffers)])
