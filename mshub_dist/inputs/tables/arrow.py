"""Parquet and Arrow tables. Arrays cross as buffers, since PyArrow's own conversions import pandas."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mshub_dist.inputs import limits
from mshub_dist.inputs.tables.coded import Coded, MixedColumn
from mshub_dist.inputs.tables.records import ColumnRequest, RawColumns
from mshub_dist.inputs.tables.table import (
    NAME_COLUMNS,
    CodedColumn,
    Column,
    Layout,
    NumberColumn,
    Table,
    TextColumn,
    TextRow,
    find_columns,
)
from mshub_dist.inputs.tables.tuning import READER
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.errors import InputError


@dataclass(frozen=True, eq=False)
class ParquetFile:
    data: bytes
    source: str

    def table(self, layout: Layout) -> Table:
        with self._opened(layout.max_rows) as file:
            header = file.schema_arrow.names
            columns = {}
            for name, at in find_columns(header, layout, self.source).items():
                columns[name] = named_column(name, _read(file, [header[at]]).column(0))
                pa.default_memory_pool().release_unused()  # NumPy goes on from here, and has its own memory
            return Table(self.source, columns, np.arange(1, file.metadata.num_rows + 1))

    def rows(self, most: int = limits.LANE_ROWS) -> list[TextRow]:
        """The header and the first rows, as text."""
        with self._opened(limits.LANE_ROWS) as file:
            count = min(file.metadata.num_rows, most)
            limits.refuse_over(limits.WORKBOOK_CELLS, count * file.metadata.num_columns, "cells", self.source)
            if count < file.metadata.num_rows:
                table = pa.Table.from_batches([next(file.iter_batches(count, use_threads=False))])
                table.validate(full=True)
            else:
                table = _read(file, None)
            rows = [table.column_names, *zip(*(to_column(column).texts() for column in table.columns))]
            return [TextRow(line, list(cells)) for line, cells in enumerate(rows) if "".join(cells).strip()]

    def load(self, wanted: ColumnRequest) -> RawColumns:
        """The loader of its `Records`. One column at a time is held."""
        with self._opened(limits.LANE_ROWS) as file:
            header = file.schema_arrow.names
            if len(set(header)) < len(header):
                raise InputError(f"{self.source}: two of its columns have the same name")
            lines = np.arange(1, file.metadata.num_rows + 1)
            return raw_columns(lines, lambda at: _read(file, [header[at]]).column(0), wanted)

    @contextmanager
    def _opened(self, max_rows: int) -> Iterator[pq.ParquetFile]:
        try:
            file = pq.ParquetFile(pa.BufferReader(self.data), page_checksum_verification=True)
            about = file.metadata
            limits.refuse_over(max_rows, about.num_rows, "rows", self.source)
            unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
            limits.refuse_over(limits.UNPACKED_PARQUET_BYTES, unpacked, "bytes when unpacked", self.source)
            yield file
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"{self.source}: it is damaged or is not a Parquet file ({cause!r})") from None


def table_from_arrow(table: pa.Table, layout: Layout, source: str) -> Table:
    positions = find_columns(table.column_names, layout, source)
    columns = {name: named_column(name, table.column(position)) for name, position in positions.items()}
    return Table(source, columns, np.arange(1, table.num_rows + 1))


def named_column(name: str, column: pa.ChunkedArray) -> Column:
    """Like `to_column`, but a long column of names makes no Python object for each cell."""
    if name in NAME_COLUMNS and pa.types.is_string(column.type) and len(column) > READER.coded_rows:
        return CodedColumn(_coded(column))
    return to_column(column)


def to_column(column: pa.ChunkedArray) -> Column:
    """Floats stay numbers, and any other type becomes text."""
    kind = column.type
    if pa.types.is_floating(kind) and len(column):
        return _number_column(column)
    if pa.types.is_string(kind) and not column.null_count:
        return TextColumn.of(column.to_pylist())
    # A fourth decimal keeps a typed 1.234 from being read as a thousand and more.
    suffix = "0" if pa.types.is_decimal(kind) and kind.scale == 3 else ""
    return TextColumn.of("" if cell is None else f"{cell}{suffix}" for cell in column.to_pylist())


def raw_columns(
    lines: Ints, column_at: Callable[[int], pa.ChunkedArray], wanted: ColumnRequest
) -> RawColumns:
    """No Python object is made for each cell."""
    return RawColumns(
        lines=lines,
        names={at: _coded(column_at(at)) for at in wanted.names},
        amounts={at: _mixed(column_at(at), wanted.mark) for at in wanted.numbers},
    )


def parquet_bytes(columns: Mapping[str, Column], whole: frozenset[str]) -> bytes:
    """The columns named in `whole` are stored as integers."""
    arrays = [_array(column, name in whole) for name, column in columns.items()]
    sink = pa.BufferOutputStream()
    table = pa.Table.from_arrays(arrays, list(columns))
    # Without Arrow's own schema, coded names are read back as plain text.
    is_coded = any(isinstance(column, CodedColumn) for column in columns.values())
    pq.write_table(table, sink, compression="zstd", write_page_checksum=True, store_schema=not is_coded)
    return bytes(sink.getvalue())


def _read(file: pq.ParquetFile, names: list[str] | None) -> pa.Table:
    table = file.read(names, use_threads=False)
    table.validate(full=True)
    return table


def _number_column(column: pa.ChunkedArray) -> NumberColumn:
    """`column` is not empty."""
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    array = pa.concat_arrays(column.chunks)
    valid, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    empty = np.zeros(len(array), dtype=bool)
    if array.null_count:
        empty = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[span] == 0
    return NumberColumn(np.frombuffer(data, np.float64, span.stop)[span], empty)


def _coded(column: pa.ChunkedArray) -> Coded[str]:
    encoded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    encoded = encoded.combine_chunks()
    values = encoded.dictionary
    if pa.types.is_floating(values.type):
        values = values.cast(pa.string())  # 3, and not 3.0
    texts = ["" if value is None else str(value) for value in values.to_pylist()]
    indices = encoded.indices.cast(pa.int32())
    if indices.null_count:
        indices = indices.fill_null(len(texts))
        texts.append("")
    return Coded(texts, np.from_dlpack(indices).astype(np.int32))


def _mixed(column: pa.ChunkedArray, mark: str | None) -> MixedColumn:
    """Typed numbers, and text that is plainly a number with the decimal `mark`, are parsed here."""
    import pyarrow.compute as pc  # slow to import, and an instance never needs it

    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return MixedColumn(Coded.empty(len(column)), _floats(column))
    column = column.cast(pa.string())
    fraction = "" if mark is None else rf"([{mark}]\d+)?"
    is_plain = pc.match_substring_regex(column, rf"^-?\d{{1,30}}{fraction}$")
    nothing = pa.nulls(1, pa.string())[0]
    plain = pc.if_else(is_plain, column, nothing)
    if mark == ",":
        plain = pc.replace_substring(plain, ",", ".")
    return MixedColumn(_coded(pc.if_else(is_plain, nothing, column)), _floats(plain))


def _floats(column: pa.ChunkedArray) -> Floats:
    """NaN for what is missing or infinite."""
    numbers = _number_column(column)
    return np.where(numbers.empty | np.isinf(numbers.values), np.nan, numbers.values)


def _array(column: Column, whole: bool) -> pa.Array:
    """An Arrow array over the column's own buffers, in which an empty cell is null."""
    if isinstance(column, CodedColumn):
        codes = column.coded.codes
        indices = pa.Array.from_buffers(pa.int32(), len(codes), [None, pa.py_buffer(codes)])
        return pa.DictionaryArray.from_arrays(indices, _array(TextColumn.of(column.coded.values), False))
    if isinstance(column, TextColumn):
        data = np.frombuffer(column.packed.encode() + b"\0", np.uint8)
        ends = np.flatnonzero(data == 0)
        offsets = np.append(0, ends - np.arange(len(ends))).astype(np.int32)
        kind = pa.string()
        filled = np.diff(offsets) > 0
        buffers = [offsets, data[data != 0]]
    else:
        kind = pa.int64() if whole else pa.float64()
        filled = ~column.empty
        buffers = [np.where(filled, column.values, 0).astype(np.int64 if whole else np.float64)]
    valid = np.packbits(filled, bitorder="little")
    return pa.Array.from_buffers(kind, len(filled), [pa.py_buffer(buffer) for buffer in (valid, *buffers)])
