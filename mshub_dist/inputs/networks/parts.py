"""What can be found in a network file, before it is known which part plays which role."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.tables.cells import Cells
from mshub_dist.inputs.tables.numbers import is_no_value
from mshub_dist.inputs.tables.records import SAMPLE_ROWS, Records, fitted, rows_loader
from mshub_dist.inputs.tables.table import Row, Table, TextColumn
from mshub_dist.problem.aliases import Bools, Floats

TOTALS = ("total", "totals", "grandtotal", "subtotal")  # labels of rows and columns that are no nodes
_PERHAPS_TOTALS = ("sum", "all", "tot", "world", "summe", "gesamt")  # SUM and ALL are airports too
_MOST_TOTALS = 20


@dataclass(frozen=True, eq=False)
class Sheet:
    """A text file or a worksheet, cut into cells."""

    source: str
    title: str  # of a worksheet
    rows: list[Row]  # none is blank
    usual_decimal: str | None
    stated_decimal: str | None
    is_grid: bool = False  # cells cannot shift, so a short row is one that ends in empty cells
    is_spaced: bool = False  # cut at spaces, so a title falls into as many cells as it has words
    among: Container[str] | None = None  # the only nodes that matter, where they are known already

    def place(self, row: Row) -> str:
        return f"{self.source}, row {row[0]}"

    def records(self, header: Row, rows: list[Row], title: str) -> Records:
        names = tuple(" ".join(cell.split()) for cell in header[1])
        rows = fitted(rows, names, self.source, self.is_grid)
        spread = rows[:SAMPLE_ROWS] + rows[SAMPLE_ROWS :: 1 + len(rows) // SAMPLE_ROWS]
        sample = [row for row in spread if row[1] != header[1]]
        return Records(
            self.source, header[0], title, names, sample, rows_loader(rows), self.usual_decimal,
            self.stated_decimal,
        )  # fmt: skip

    def numbers(self, rows: Sequence[Row], low: float = 0) -> Floats:
        """Every cell of `rows` in reading order, with infinity for one that has no value."""
        lines = np.repeat([line for line, _ in rows], [len(cells) for _, cells in rows])
        column = TextColumn.of("" if is_no_value(cell) else cell for _, cells in rows for cell in cells)
        faults = Faults()
        table = Table(self.source, {"the value": column}, lines, self.usual_decimal)
        values = Cells(table, faults, self.stated_decimal).numbers("the value", np.inf, low=low)
        faults.raise_any()
        return values


@dataclass(frozen=True, eq=False)
class Matrix:
    name: str  # its sheet, heading or column header; may be empty
    form: str  # how it was laid out, for people
    source: str
    values: Floats  # infinite where empty
    labels: tuple[str, ...] | None = None
    usual_role: str | None = None  # "flows" or "distances", where its place in the layout says so
    may_omit_nodes: bool = False  # a list of pairs need not mention every node
    faults: tuple[str, ...] = ()  # of a column in a list; they count only if the column is used


@dataclass(frozen=True, eq=False)
class NodeTable:
    source: str
    size: int
    labels: tuple[str, ...] | None = None
    aliases: tuple[
        tuple[str, ...], ...
    ] = ()  # other names for the same nodes, by which matrices may call them
    coordinates: Floats | None = None
    geographic: bool = False
    values: dict[str, Floats] = field(default_factory=dict)
    faults: dict[str, list[str]] = field(default_factory=dict)  # of the values, by column


@dataclass(frozen=True)
class Place:
    """A node as a table describes it."""

    name: str
    details: frozenset[str] = frozenset()  # what stands beside the name, such as a state, in lower case
    marks: tuple[str, ...] = ()  # those details that set it apart from others of the same name

    @property
    def label(self) -> str:
        return ", ".join((self.name, *self.marks))

    def agrees_with(self, details: Container[str]) -> bool:
        return all(mark.casefold() in details for mark in self.marks)


@dataclass(frozen=True)
class NodeCount:
    place: str
    count: int


# A string is a note for the user.
Part = Matrix | Records | NodeTable | NodeCount | str


def cell_at(cells: Sequence[str], position: int) -> str:
    return cells[position].strip() if position < len(cells) else ""


def filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.strip()]


def refuse_many_nodes(count: int, where: str) -> None:
    limits.refuse_over(limits.NODES, count, "nodes", where)


def may_be_total(label: str) -> bool:
    words = label.casefold().split()
    return bool(words) and (words[0] in (*_PERHAPS_TOTALS, *TOTALS) or words[-1] in TOTALS)


def proven_totals(labels: Sequence[str], values: Floats) -> list[int]:
    """The positions of those labels that may be a node or a total, and whose values are the sums."""
    doubtful = np.array([may_be_total(label) for label in labels], dtype=bool)
    values = np.nan_to_num(values, posinf=0)

    def adds_up(at: int, parts: Bools) -> bool:
        inner = values[np.ix_(parts, parts)]
        stated = np.concatenate([values[parts, at], values[at, parts], [values[at, at]]])
        sums = np.concatenate([inner.sum(axis=1), inner.sum(axis=0), [inner.sum()]])
        given = stated > 0
        # One sum may be chance, so it is not enough against a code such as SUM or a name such as All Saints.
        is_code = len(labels[at]) == 3 and labels[at].isupper()
        last = labels[at].casefold().split()[-1]
        least = 2 if is_code or last not in (*_PERHAPS_TOTALS, *TOTALS, "origins", "destinations") else 1
        return bool(given.sum() >= least and np.allclose(stated[given], sums[given], rtol=0.01))

    positions = np.flatnonzero(doubtful)[:_MOST_TOTALS].tolist()
    return [at for at in positions if adds_up(at, ~doubtful) or adds_up(at, np.arange(len(labels)) != at)]
