"""Large text, read by column with PyArrow. It gives what reading by row would give, only sooner."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from statistics import mode

import numpy as np
import pyarrow as pa
from pyarrow import csv

from mshub_dist.inputs import limits
from mshub_dist.inputs.tables.arrow import named_column, raw_columns
from mshub_dist.inputs.tables.delimited import TextFile, split_line, split_rows
from mshub_dist.inputs.tables.numbers import decimal_mark
from mshub_dist.inputs.tables.records import (
    ColumnRequest,
    Loader,
    RawColumns,
    Records,
    fit_to_header,
    is_comment,
    without_footer,
)
from mshub_dist.inputs.tables.table import (
    NAME_COLUMNS,
    SEPARATOR,
    CodedColumn,
    Column,
    Layout,
    Table,
    TextColumn,
    TextRow,
    find_header,
)
from mshub_dist.inputs.tables.text import open_text
from mshub_dist.inputs.tables.tuning import READER
from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.errors import InputError

_NO_MARK = "\x01"  # as the decimal mark, it lets only whole numbers pass


@dataclass(frozen=True, eq=False)
class _Body:
    """The rows of a table, below its header."""

    data: bytes  # the whole file, as UTF-8
    source: str
    delimiter: str
    skipped: int  # lines above the first row
    end: int  # the byte at which the last row ends
    width: int  # cells in a regular row

    @cached_property
    def line_count(self) -> int:
        return self.data.count(b"\n", 0, self.end) + 1 - self.skipped

    def lines(self, count: int) -> Ints:
        return np.arange(self.skipped + 1, self.skipped + 1 + count)

    def read(self, types: Mapping[int, pa.DataType], mark: str = ".", **parsing: object) -> pa.Table:
        """The columns at the positions of `types`, each named by its position."""
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(self.data)[: self.end]),
            csv.ReadOptions(
                column_names=[str(at) for at in range(self.width)],
                skip_rows=self.skipped,
                use_threads=False,
                block_size=READER.block_bytes,
            ),
            csv.ParseOptions(delimiter=self.delimiter, **parsing),
            csv.ConvertOptions(
                include_columns=[str(at) for at in types],
                include_missing_columns=True,
                column_types={str(at): kind for at, kind in types.items()},
                null_values=[""],
                decimal_point=mark,
                check_utf8=False,
            ),
        )

    def check_quotes(self) -> None:
        """PyArrow lets a quotation mark that is left open swallow the rows below it, so read every row."""
        deque(split_rows(open_text(self.data, "utf-8"), self.delimiter, self.source), maxlen=0)


def regular_table(text: TextFile, delimiter: str, layout: Layout) -> Table | None:
    """The columns of `layout`, or None if any row or number is irregular, and must be read by row."""
    top = list(islice(text.rows(delimiter), READER.top_rows))
    header, positions = find_header(top, layout, text.source)
    numeric = [at for name, at in positions.items() if name not in NAME_COLUMNS]
    below = [row.cells for row in top if row.line > header.line]
    sample = TextColumn.of(cells[at] for cells in below for at in numeric if at < len(cells))
    data = text.utf8()
    tail = data[-READER.tail_bytes :]
    end = len(data) - len(tail) + len(tail.rstrip(b"\r\n"))
    body = _Body(data, text.source, delimiter, skipped=header.line, end=end, width=len(header.cells))
    limits.refuse_over(layout.max_rows, body.line_count, "rows", text.source)
    types = {at: pa.float64() if at in numeric else pa.string() for at in positions.values()}
    try:
        table = body.read(types, mark=decimal_mark([sample], usual=None) or _NO_MARK)
    except pa.ArrowException:
        return None
    if table.num_rows != body.line_count:  # blank lines, or cells of several lines, put the row numbers out
        return None
    columns = {name: named_column(name, table[str(at)]) for name, at in positions.items()}
    if any(map(_has_doubtful_name, columns.values())):
        return None
    return Table(text.source, columns, body.lines(table.num_rows))


def text_loader(data: bytes, delimiter: str, table: Records, first_rows: list[TextRow]) -> Loader:
    """Loads the columns of `table`, whatever its rows hold. `data` is the whole file, as UTF-8."""
    end = table_end(data, delimiter)
    width = mode(len(row.cells) for row in first_rows)
    body = _Body(data, table.source, delimiter, skipped=first_rows[0].line - 1, end=end, width=width)
    limits.refuse_over(limits.LANE_ROWS, body.line_count, "rows", table.source)

    def load(wanted: ColumnRequest) -> RawColumns:
        columns = _read_columns(body, table.header, wanted)
        pa.default_memory_pool().release_unused()  # NumPy goes on from here, and has its own memory
        return columns

    return load


def table_end(data: bytes, delimiter: str) -> int:
    """The byte at which the last row ends, before blank lines and remarks."""
    lines = data[-READER.tail_bytes :].split(b"\n")
    rows = []
    for at, line in enumerate(lines[1:], 1):
        text = line.decode().rstrip("\r")
        if text.count('"') % 2 or "\r" in text:  # part of a cell of several lines, and so no lone remark
            rows.append(TextRow(at, ["", text]))
        elif cells := split_line(text, delimiter, ""):
            rows.append(TextRow(at, cells))
    last = max((row.line for row in without_footer(rows, [])), default=0)
    return len(data) - sum(len(line) + 1 for line in lines[last + 1 :])


def _read_columns(body: _Body, header: Sequence[str], wanted: ColumnRequest) -> RawColumns:
    types = dict.fromkeys(wanted.names, pa.dictionary(pa.int32(), pa.string()))
    types |= dict.fromkeys(wanted.numbers, pa.string())
    table, odd = _read_with_odd_rows(body, types)
    count = table.num_rows + len(odd)
    if count != body.line_count:
        body.check_quotes()
    lines = np.delete(body.lines(count), [line - body.skipped - 1 for line in odd])

    # A row of another width is put back in its place, if it only lacks or adds empty cells.
    rows = [TextRow(line, split_line(text, body.delimiter, body.source)) for line, text in odd.items()]
    rows = fit_to_header([row for row in rows if row.cells and not is_comment(row)], header, body.source)
    if rows:
        more = pa.table({str(at): [row.cells[at] for row in rows] for at in types}, table.schema)
        lines = np.append(lines, [row.line for row in rows])
        table = pa.concat_tables([table, more]).take(np.argsort(lines))
        lines = np.sort(lines)
    return raw_columns(lines, lambda at: table[str(at)], wanted)


def _read_with_odd_rows(body: _Body, types: Mapping[int, pa.DataType]) -> tuple[pa.Table, dict[int, str]]:
    """The rows of the usual width, and by line the text of all others."""
    odd: dict[int, str] = {}

    def set_aside(row: csv.InvalidRow) -> str:
        odd[row.number] = row.text
        return "skip" if len(odd) <= READER.odd_rows else "error"

    try:
        table = body.read(
            types, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        )
    except pa.ArrowException as error:
        body.check_quotes()
        if not odd:
            raise InputError(f"{body.source}: {str(error)[:100]}") from None
        raise InputError(
            f"{body.source}, row {min(odd)}: this and many more rows do not have {body.width} cells"
        ) from None
    return table, odd


def _has_doubtful_name(column: Column) -> bool:
    """An empty name may be a row of nothing but delimiters, and a quote one that follows a space."""
    if not isinstance(column, TextColumn):
        return False
    if isinstance(column, CodedColumn):
        column = TextColumn.of(column.coded.values)
    return '"' in column.packed or 2 * SEPARATOR in f"{SEPARATOR}{column.packed}{SEPARATOR}"
