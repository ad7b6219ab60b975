"""One table as CSV that a spreadsheet can open safely."""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

# A spreadsheet set to another separator also starts a cell after a semicolon, a tab or a line end.
_FORMULA_START = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")


@lru_cache(maxsize=2**16)  # millions of routes repeat a few names
def as_text(name: str) -> str:
    """`name` with an apostrophe wherever a spreadsheet could take what follows for a formula."""
    return _FORMULA_START.sub("'", name)


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    # Without the byte-order mark Excel reads UTF-8 as Windows-1252.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
