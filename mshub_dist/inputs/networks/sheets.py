"""Cuts a network file into cells, whatever separates them."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from mshub_dist.inputs import limits
from mshub_dist.inputs.networks.parts import Sheet, filled
from mshub_dist.inputs.tables.delimited import split_rows, usual_decimal
from mshub_dist.inputs.tables.numbers import is_number
from mshub_dist.inputs.tables.table import Row
from mshub_dist.inputs.tables.text import find_encoding, open_text, read_bytes
from mshub_dist.inputs.tables.workbook import Workbook, is_workbook
from mshub_dist.problem.errors import InputError

_SAMPLE_LINES = 200
_MOST_ROWS = 2 * limits.NODES**2 + 1000
_WORD = re.compile(r'"([^"]*)"|([^\s;]+)')


def read_sheets(path: Path, decimal: str | None, encoding: str | None) -> tuple[list[Sheet], list[str]]:
    """The sheets of a file, and notes on how it was read."""
    source = str(path)
    data = read_bytes(path, limits.NETWORK_FILE_BYTES)
    if is_workbook(data, source):
        book = Workbook(data, source)
        return [
            Sheet(book.place(title), title, _gathered(book.rows(title)), None, decimal, is_grid=True)
            for title in book.sheets
        ], []
    if data.startswith(b"PAR1"):
        from mshub_dist.inputs.tables.arrow import parquet_rows

        return [Sheet(source, "", parquet_rows(data, source), ".", decimal)], []
    encoding = find_encoding(data, source, encoding)
    notes = [] if encoding.startswith("utf") else [f"{path.name} is not Unicode and was read as {encoding}"]
    text = open_text(data, encoding).read()
    limits.refuse_over(_MOST_ROWS, text.count("\n"), "lines", source)
    lines = text.split("\n")
    delimiter = _delimiter(lines, source)
    if delimiter is None:
        return [Sheet(source, "", _gathered(_words(lines)), ".", decimal, is_spaced=True)], notes
    rows = split_rows((line + "\n" for line in lines), delimiter, source)
    return [Sheet(source, "", _gathered(rows), usual_decimal(delimiter), decimal)], notes


def _gathered(rows: Iterable[Row]) -> list[Row]:
    """Without comment lines and an empty margin on the left."""
    kept = [row for row in rows if not (row[1][0].startswith("# ") and len(filled(row[1])) == 1)]
    margin = min((next(i for i, cell in enumerate(cells) if cell.strip()) for _, cells in kept), default=0)
    return [(line, cells[margin:]) for line, cells in kept] if margin else kept


def _words(lines: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if '"' in line or ";" in line:  # AMPL ends its data with a semicolon
            cells = [within or word for within, word in _WORD.findall(line)]
        else:
            cells = line.split()
        if "".join(cells).strip():
            yield number, cells


def _delimiter(lines: list[str], source: str) -> str | None:
    """What separates the numbers on most lines; None for spaces."""
    spread = islice(lines, 0, None, 1 + len(lines) // _SAMPLE_LINES)
    sample = [line[:2000] for line in spread if re.search(r"\d", line[:2000])]
    for delimiter in ";\t|,":
        split = spaced = 0
        for line in sample:
            try:
                cells = next((cells for _, cells in split_rows([line], delimiter, source)), [])
            except InputError:
                continue
            words = line.split()
            if delimiter == "," and len(words) > 1 and all(is_number(w) and w[-1] != "," for w in words):
                spaced += 1  # the commas are within the numbers
            elif delimiter == "\t" and any(map(_is_several_numbers, cells)):
                spaced += 1
            else:
                split += len(cells) > 1 and any(map(is_number, cells))
        if split and 2 * split >= len(sample) and not (delimiter == "\t" and spaced):
            return delimiter
    return None


def _is_several_numbers(cell: str) -> bool:
    return not is_number(cell) and len(words := cell.split()) > 1 and all(map(is_number, words))
