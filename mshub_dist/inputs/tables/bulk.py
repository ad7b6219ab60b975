"""The fast way through a large, regular text table. Whatever is irregular is left to the general reader."""

from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from mshub_dist.inputs import limits
from mshub_dist.inputs.tables.arrow import from_arrow
from mshub_dist.inputs.tables.cells import NAME_COLUMNS
from mshub_dist.inputs.tables.numbers import decimal_mark
from mshub_dist.inputs.tables.table import (
    SEPARATOR,
    Layout,
    Row,
    Table,
    TextColumn,
    find_columns,
    find_header,
)

_NO_MARK = "\x01"  # where the first rows show no decimal mark, only whole numbers pass


def read_bulk(data: bytes, top: list[Row], delimiter: str, layout: Layout, source: str) -> Table | None:
    """`data` is UTF-8 and `top` its first rows. None unless the general reader would give the same."""
    start = find_header(top, layout, source)
    line, header = top[start]
    positions = find_columns(header, layout, f"{source}, row {line}")
    numeric = [position for name, position in positions.items() if name not in NAME_COLUMNS]
    sample = TextColumn.of(
        cells[at] for _, cells in islice(top, start + 1, None) for at in numeric if at < len(cells)
    )
    tail = data[-4096:]
    count = data.count(b"\n") - tail[len(tail.rstrip(b"\r\n")) :].count(b"\n") + 1 - line
    limits.refuse_over(layout.max_rows, count, "rows", source)
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(
                column_names=[str(at) for at in range(len(header))], skip_rows=line, use_threads=False
            ),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                include_columns=[str(at) for at in positions.values()],
                column_types={
                    str(at): pa.float64() if at in numeric else pa.string() for at in positions.values()
                },
                null_values=[""],
                decimal_point=decimal_mark([sample], None) or _NO_MARK,
            ),
        )
    except pa.ArrowException:
        return None
    if table.num_rows != count:  # blank lines, or cells of several lines, would put the row numbers out
        return None
    columns = from_arrow(table.rename_columns(list(positions)), layout, source).columns
    for column in columns.values():
        # An empty name may be a row of nothing but separators, and a quote one that follows a space.
        if isinstance(column, TextColumn) and (
            '"' in column.packed or 2 * SEPARATOR in f"{SEPARATOR}{column.packed}{SEPARATOR}"
        ):
            return None
    return Table(source, columns, np.arange(line + 1, line + 1 + count))
