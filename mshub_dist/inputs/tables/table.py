"""A table as it was read, before its cells are given a meaning."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults, nearest
from mshub_dist.inputs.tables.coded import Coded
from mshub_dist.inputs.tables.tuning import READER
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.formatting import listed, quoted

SEPARATOR = "\0"  # between the cells of a TextColumn
# The columns that hold names. All others hold numbers.
NAME_COLUMNS = frozenset(
    {"id", "node", "hub", "origin", "destination"}
    | {"tree_node", "parent", "scenario_set", "scenario", "period"}
    | {"demand_table", "factor_table", "cost_table"}
)


class TextRow(NamedTuple):
    line: int  # its number in the file
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """The columns that a table should have."""

    required: tuple[str, ...]
    max_rows: int
    optional: tuple[str, ...] = ()
    short_rows: bool = True  # whether a row may leave off its last cells

    def matches(self, cells: Iterable[str]) -> int:
        """How many of its columns the cells name."""
        return len({key(cell) for cell in cells} & {key(name) for name in self.required + self.optional})


@dataclass(frozen=True, eq=False)
class TextColumn:
    packed: str  # one string, since a million small ones take several times the memory

    @classmethod
    def of(cls, cells: Iterable[str]) -> "TextColumn":
        texts = list(cells)
        packed = SEPARATOR.join(texts)
        if packed.count(SEPARATOR) >= len(texts):
            packed = SEPARATOR.join(text.replace(SEPARATOR, "\ufffd") for text in texts)
        return cls(packed)

    def texts(self) -> list[str]:
        return self.packed.split(SEPARATOR)

    def as_coded(self) -> Coded[str]:
        return Coded.of(self.texts())


class CodedColumn(TextColumn):
    """A long column of a few names, whose text is made only if it is asked for."""

    def __init__(self, coded: Coded[str]) -> None:
        self.coded = Coded([name.replace(SEPARATOR, "\ufffd") for name in coded.values], coded.codes)

    @cached_property
    def packed(self) -> str:
        return SEPARATOR.join(self.texts())

    def texts(self) -> list[str]:
        return list(np.array(self.coded.values, dtype=object)[self.coded.codes])

    def as_coded(self) -> Coded[str]:
        return self.coded


@dataclass(frozen=True, eq=False)
class NumberColumn:
    values: Floats  # [row]
    empty: Bools  # [row]

    @classmethod
    def of(cls, values: ArrayLike) -> "NumberColumn":
        """Infinity, which means none or not offered, is an empty cell."""
        flat = np.asarray(values, dtype=float).ravel()
        return cls(flat, flat == np.inf)

    def texts(self) -> list[str]:
        cells = zip(self.values.tolist(), self.empty.tolist())
        return ["" if empty else number_text(value) for value, empty in cells]


Column = TextColumn | NumberColumn


@dataclass(frozen=True, eq=False)
class Table:
    source: str  # how messages name it
    columns: dict[str, Column]
    rows: Ints  # [row] the number by which a person finds it
    usual_decimal: str | None = "."  # the decimal mark to assume where the numbers do not show it


def key(header: str) -> str:
    """A header without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(value).removesuffix(".0")


def find_columns(header: Sequence[str], layout: Layout, where: str) -> dict[str, int]:
    """The position of each column of `layout`. Other columns are passed over, unless they look misspelt."""
    faults = Faults()
    known = {key(name): name for name in layout.required + layout.optional}
    positions: dict[str, int] = {}
    for position, cell in enumerate(header):
        name = known.get(key(cell))
        if name in positions:
            faults.add(f"{where}: the column {name} appears twice")
        elif name is not None:
            positions[name] = position
    others = {key(cell): cell for cell in header if key(cell) and key(cell) not in known}
    for name in known.values():
        if name in positions:
            continue
        near = nearest(key(name), others, likeness=0.6 if name in layout.required else 0.8)
        if near is not None:
            faults.add(f"{where}: the column {quoted(others[near])} is unknown; did you mean {name}?")
        elif name in layout.required:
            faults.add(f"{where}: the column {name} is missing")
    faults.raise_any()
    return positions


def find_header(top: Sequence[TextRow], layout: Layout, source: str) -> tuple[TextRow, dict[str, int]]:
    """The row of `top` that names the most columns, and their positions. Rows above it are titles."""
    if not top:
        raise InputError(f"{source}: it is empty; it needs the columns {', '.join(layout.required)}")
    header = max(top[: READER.header_rows], key=lambda row: layout.matches(row.cells))
    if not layout.matches(header.cells):
        raise InputError(
            f"{source}: no row names the columns {', '.join(layout.required)}; "
            f"the first row is {listed(top[0].cells)}"
        )
    return header, find_columns(header.cells, layout, f"{source}, row {header.line}")


def table_from_rows(rows: Iterator[TextRow], layout: Layout, source: str, usual_decimal: str | None) -> Table:
    """Find the header among `rows`, none of which is blank, and gather the columns below it."""
    top = list(islice(rows, READER.header_rows))
    header, positions = find_header(top, layout, source)
    body = fit_rows(
        chain(top[top.index(header) + 1 :], rows),
        source,
        width=len(header.cells),
        fewest=0 if layout.short_rows else max(positions.values()) + 1,
        without=header.cells,  # joined files repeat it
        max_rows=layout.max_rows,
    )
    parts: dict[str, list[str]] = {name: [] for name in positions}
    lines: list[int] = []
    while batch := list(islice(body, READER.batch_rows)):
        numbers, cells = zip(*batch)
        lines += numbers
        if len(lines) > layout.max_rows:
            raise InputError(f"{source}: it has more rows than the limit of {layout.max_rows:,}")
        transposed = list(zip(*cells))
        for name, position in positions.items():
            parts[name].append(SEPARATOR.join(transposed[position]))
    columns: dict[str, Column] = {name: TextColumn(SEPARATOR.join(parts.pop(name))) for name in positions}
    return Table(source, columns, np.array(lines, dtype=np.int64), usual_decimal)


def fit_rows(
    rows: Iterable[TextRow],
    source: str,
    *,
    width: int,
    fewest: int,
    without: list[str] | None = None,
    max_rows: int = limits.LANE_ROWS,
    has_header: bool = True,
) -> Iterator[TextRow]:
    """The rows at one width, but for those whose cells are `without`.

    The cells of a row may have shifted if it has fewer than `fewest`, or text beyond `width`. All such
    rows are reported at the end.
    """
    misfits: list[tuple[int, int]] = []  # the line, and its number of cells
    for row in rows:
        cells = row.cells
        if len(cells) == width:
            if cells != without:
                yield row
        elif len(cells) >= fewest and not "".join(cells[width:]).strip():
            yield resized(row, width)
        else:
            misfits.append((row.line, len(cells)))
            if len(misfits) > max_rows:
                break

    def describe(misfit: tuple[int, int]) -> str:
        line, count = misfit
        fault = f"{source}, row {line}: {count} cells"
        if not has_header:
            return f"{fault}, where the rows around it have {width}"
        if count < width:
            return f"{fault} under a header of {width}; some are missing"
        return f"{fault} under a header of {width}; a name or number that holds the separator needs quotes"

    faults = Faults()
    faults.add_each(misfits, describe)
    faults.raise_any()


def resized(row: TextRow, width: int) -> TextRow:
    """The row cut to `width` cells, or filled up with empty ones."""
    if len(row.cells) == width:
        return row
    return TextRow(row.line, row.cells[:width] + [""] * (width - len(row.cells)))
