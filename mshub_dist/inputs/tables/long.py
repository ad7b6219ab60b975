"""Loads the columns of a long table, from text or Parquet, without making Python objects of its cells."""

from collections import Counter, deque
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from mshub_dist.inputs import limits
from mshub_dist.inputs.tables.arrow import number_column, opened
from mshub_dist.inputs.tables.delimited import split_rows
from mshub_dist.inputs.tables.numbers import decimal_mark
from mshub_dist.inputs.tables.records import (
    Amounts,
    Coded,
    Loaded,
    Loader,
    Records,
    fitted,
    is_comment,
    without_footer,
)
from mshub_dist.inputs.tables.table import Row
from mshub_dist.inputs.tables.text import open_text
from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.errors import InputError

_MOST_ODD_ROWS = 100_000
_BLOCK_BYTES = 1 << 22
_TAIL_BYTES = 1 << 16
_CODED = pa.dictionary(pa.int32(), pa.string())


def text_loader(data: bytes, delimiter: str, top: Records, top_rows: list[Row]) -> Loader:
    """`data` is UTF-8. `top` is the table as its first rows show it, and `top_rows` are those rows."""
    skipped, end = top_rows[0][0] - 1, table_end(data, delimiter)
    width = Counter(len(cells) for _, cells in top_rows).most_common(1)[0][0]
    line_count = data.count(b"\n", 0, end) + 1 - skipped
    limits.refuse_over(limits.LANE_ROWS, line_count, "rows", top.source)

    def load(names: Sequence[int], numbers: Sequence[int]) -> Loaded:
        odd: list[tuple[int, str]] = []  # rows of another width

        def set_aside(row: csv.InvalidRow) -> str:
            odd.append((row.number, row.text))
            return "skip" if len(odd) <= _MOST_ODD_ROWS else "error"

        kinds = {str(at): _CODED for at in names} | {str(at): pa.string() for at in numbers}
        try:
            table = csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)[:end]),
                csv.ReadOptions(
                    column_names=[str(at) for at in range(width)], skip_rows=skipped, use_threads=False,
                    block_size=_BLOCK_BYTES,
                ),
                csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                csv.ConvertOptions(
                    include_columns=list(kinds), include_missing_columns=True, column_types=kinds,
                    check_utf8=False,
                ),
            )  # fmt: skip
        except pa.ArrowException as error:
            _check_quotes(data, delimiter, top.source)
            place = f"{top.source}, row {odd[0][0]}" if odd else top.source
            cause = f"this and many more rows do not have {width} cells" if odd else str(error)[:100]
            raise InputError(f"{place}: {cause}") from None
        count = table.num_rows + len(odd)
        if count != line_count:
            _check_quotes(data, delimiter, top.source)
        lines = np.delete(
            np.arange(skipped + 1, skipped + 1 + count), [line - skipped - 1 for line, _ in odd]
        )
        rows = [(line, cells) for line, text in odd for _, cells in split_rows([text], delimiter, top.source)]
        if rows := fitted([row for row in rows if not is_comment(row[1])], top.header, top.source):
            more = pa.table({at: [cells[int(at)] for _, cells in rows] for at in kinds}, table.schema)
            lines = np.append(lines, [line for line, _ in rows])
            table, lines = pa.concat_tables([table, more]).take(np.argsort(lines)), np.sort(lines)
        mark = decimal_mark(top.sampled_numbers(), None)
        loaded = (
            lines,
            [_coded(table[str(at)]) for at in names],
            [_amounts(table[str(at)], mark) for at in numbers],
        )
        del table
        pa.default_memory_pool().release_unused()  # NumPy goes on from here, and has its own memory
        return loaded

    return load


def table_end(data: bytes, delimiter: str) -> int:
    """Where the last row ends, before blank lines and remarks."""
    lines = data[-_TAIL_BYTES:].split(b"\n")
    rows: list[Row] = []
    for at, line in enumerate(lines[1:], 1):
        text = line.decode().rstrip("\r")
        # A line with an open quotation mark is part of a cell of several lines.
        if text.count('"') % 2 or "\r" in text:
            rows.append((at, ["", text]))
        else:
            rows += [(at, cells) for _, cells in split_rows([text], delimiter, "", strict=False)]
    last = max((at for at, _ in without_footer(rows, [])), default=0)
    return len(data) - sum(len(line) + 1 for line in lines[last + 1 :])


def parquet_loader(data: bytes, top: Records) -> Loader:
    def load(names: Sequence[int], numbers: Sequence[int]) -> Loaded:
        with opened(data, limits.LANE_ROWS, top.source) as file:
            header = file.schema_arrow.names
            if len(set(header)) < len(header):
                raise InputError(f"{top.source}: two of its columns have the same name")

            def column(position: int) -> pa.ChunkedArray:
                values = file.read([header[position]], use_threads=False).column(0)
                values.validate(full=True)
                return values

            mark = decimal_mark(top.sampled_numbers(), None)
            return (
                np.arange(1, file.metadata.num_rows + 1),
                [_coded(column(at)) for at in names],
                [_amounts(column(at), mark) for at in numbers],
            )

    return load


def _check_quotes(data: bytes, delimiter: str, source: str) -> None:
    """PyArrow lets a quotation mark that is left open swallow the rows below it."""
    deque(split_rows(open_text(data, "utf-8"), delimiter, source), maxlen=0)


def _coded(column: pa.ChunkedArray) -> Coded[str]:
    encoded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    encoded = encoded.combine_chunks()
    values = encoded.dictionary
    if pa.types.is_floating(values.type):
        values = values.cast(pa.string())  # 3, and not 3.0
    texts = ["" if value is None else str(value) for value in values.to_pylist()]
    indices = encoded.indices.cast(pa.int32())
    if indices.null_count:
        indices, texts = indices.fill_null(len(texts)), [*texts, ""]
    return Coded(texts, np.from_dlpack(indices).astype(np.int32))


def _amounts(column: pa.ChunkedArray, mark: str | None) -> Amounts:
    """Typed numbers, and text that is plainly a number with the decimal `mark`, are parsed here."""
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return Amounts(Coded([""], np.zeros(len(column), np.int32)), _floats(column))
    column = column.cast(pa.string())
    fraction = "" if mark is None else rf"([{mark}]\d+)?"
    is_plain = pc.match_substring_regex(column, rf"^-?\d{{1,30}}{fraction}$")
    nothing = pa.nulls(1, pa.string())[0]
    plain = pc.if_else(is_plain, column, nothing)
    if mark == ",":
        plain = pc.replace_substring(plain, ",", ".")
    return Amounts(_coded(pc.if_else(is_plain, nothing, column)), _floats(plain))


def _floats(column: pa.ChunkedArray) -> Floats:
    """NaN for what is missing or infinite."""
    numbers = number_column(column.cast(pa.float64(), safe=False))
    return np.where(numbers.empty | np.isinf(numbers.values), np.nan, numbers.values)
