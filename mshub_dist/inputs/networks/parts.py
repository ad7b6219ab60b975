"""What can be found in a network file, before it is known which part plays which role."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.tables.cells import Cells
from mshub_dist.inputs.tables.table import Row, Table, TextColumn
from mshub_dist.problem.aliases import Floats

TOTALS = ("total", "totals", "sum", "grandtotal")  # labels of rows and columns that are no nodes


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

    def place(self, row: Row) -> str:
        return f"{self.source}, row {row[0]}"

    @contextmanager
    def cells(self, rows: Sequence[Row], columns: dict[str, int]) -> Iterator[Cells]:
        """Some columns of `rows`, by name. Their faults are raised on leaving."""
        texts = {
            name: TextColumn.of(cell_at(cells, position) for _, cells in rows)
            for name, position in columns.items()
        }
        table = Table(self.source, dict(texts), np.array([line for line, _ in rows]), self.usual_decimal)
        faults = Faults()
        yield Cells(table, faults, self.stated_decimal)
        faults.raise_any()

    def numbers(self, rows: Sequence[Row], low: float = 0) -> Floats:
        """Every cell of `rows` in reading order, with infinity for an empty one."""
        lines = np.repeat([line for line, _ in rows], [len(cells) for _, cells in rows])
        column = TextColumn.of(cell for _, cells in rows for cell in cells)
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
    ids: tuple[str, ...] | None = None  # second names, by which matrices may refer to the nodes
    coordinates: Floats | None = None
    geographic: bool = False
    values: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class NodeCount:
    place: str
    count: int


# A string is a note for the user.
Part = Matrix | NodeTable | NodeCount | str


def cell_at(cells: Sequence[str], position: int) -> str:
    return cells[position].strip() if position < len(cells) else ""


def filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.strip()]


def refuse_many_nodes(count: int, where: str) -> None:
    limits.refuse_over(limits.NODES, count, "nodes", where)
