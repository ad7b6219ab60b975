"""Text tables with commas, semicolons, tabs or bars between the cells."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from mshub_dist.inputs import limits
from mshub_dist.inputs.tables.table import HEADER_SEARCH_ROWS, Layout, Row, Table, table_from_rows
from mshub_dist.inputs.tables.text import find_encoding, open_text
from mshub_dist.problem.errors import InputError

DELIMITERS = (",", ";", "\t", "|")
BULK_BYTES = 2_000_000  # a smaller file is read in the time that importing PyArrow takes
_SAMPLE_ROWS = 1000


def read_delimited(data: bytes, layout: Layout, source: str, encoding: str | None = None) -> Table:
    encoding = find_encoding(data, source, encoding)

    def header_matches(delimiter: str) -> int:
        best = 0
        with suppress(InputError):
            rows = split_rows(open_text(data, encoding), delimiter, source, strict=False)
            for _, cells in islice(rows, HEADER_SEARCH_ROWS):
                best = max(best, layout.matches(cells))
        return best

    delimiter = max(DELIMITERS, key=header_matches)
    # A table with a low limit on rows is best refused by the general reader, which stops there.
    if len(data) > BULK_BYTES and layout.max_rows > limits.SCENARIOS:
        from mshub_dist.inputs.tables.bulk import read_bulk

        top = list(islice(split_rows(open_text(data, encoding), delimiter, source), _SAMPLE_ROWS))
        utf8 = data if encoding.startswith("utf-8") else data.decode(encoding).encode()
        if (table := read_bulk(utf8, top, delimiter, layout, source)) is not None:
            return table
        del utf8
    rows = split_rows(open_text(data, encoding), delimiter, source)
    return table_from_rows(rows, layout, source, usual_decimal(delimiter))


def usual_decimal(delimiter: str) -> str | None:
    """Spreadsheets write semicolons and tabs in countries with either decimal mark."""
    return None if delimiter in ";\t" else "."


def split_rows(lines: Iterable[str], delimiter: str, source: str, strict: bool = True) -> Iterator[Row]:
    """The rows that are not blank, each with the line on which it starts."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            first, line = line + 1, reader.line_num
            if len(cells) > limits.COLUMNS:
                limits.refuse_over(limits.COLUMNS, len(cells), "columns", f"{source}, row {first}")
            if strict and line > first and _swallows_rows(cells, delimiter):
                raise InputError(f"{source}, row {first}: a quotation mark opens here and is not closed")
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield first, cells
    except csv.Error as error:
        raise InputError(f"{source}, row {line + 1}: {error}; is a quotation mark left open?") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines is really rows of the table, rather than a note with line breaks."""
    least = max(1, len(cells) - 1)
    return any(part.count(delimiter) >= least for cell in cells for part in cell.split("\n")[1:])
