"""Turns the rows of any table of fields into arrays, by the declarations in problem/fields.py."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mshub_dist.inputs import limits
from mshub_dist.inputs.instances.schema import AXES, OPTIONAL_TABLES, most_rows
from mshub_dist.inputs.tables.cells import Cells
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.fields import NODE_AXES, NodeList, Unit, fields_in
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.instance import NodeRows

_PLACES = {
    "scenario": "in",
    "tree_node": "at tree node",
    "stage": "in stage",
    "demand_table": "in demand table",
    "factor_table": "in factor table",
    "cost_table": "in cost table",
}


@dataclass(frozen=True, eq=False)
class Axis:
    """What the cells of a key column may name."""

    labels: list[str]  # each position, as messages name it
    locate: Callable[[Cells], Ints]  # each row's position, or -1 after a fault
    counts: Bools | None = None  # by position; the rows of the others are passed over

    @classmethod
    def of_names(
        cls, column: str, index: Mapping[str, int], home: str, counts: Bools | None = None
    ) -> "Axis":
        """`home` is the table that defines the names."""
        labels = [quoted(name) for name in index]
        return cls(labels, lambda cells: cells.lookup(column, index, f"the {home} table"), counts)


@dataclass(frozen=True, eq=False)
class PlacedRows:
    """Where each row of a table belongs in its arrays."""

    axes: dict[str, Axis]
    at: dict[str, NDArray[np.int32]]  # by axis, each row's position
    kept: Bools  # the rows that count
    cell: Ints  # of each kept row, in the flattened array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes.values())

    def array(self, by_row: Floats, empty: float | None) -> Floats:
        """Cells without a row hold `empty`, or 0 if that is None."""
        array = np.full(self.shape, empty or 0.0)
        array.reshape(-1)[self.cell] = by_row if self.kept.all() else by_row[self.kept]
        return array

    def has_row(self) -> Bools:
        return self.array(np.ones(len(self.kept)), 0.0) > 0

    def describe(self, row: int) -> str:
        return describe_cell(self.axes, [positions[row] for positions in self.at.values()])


def read_fields(cells: Cells, table: str, empty: Mapping[str, float] | None = None) -> dict[str, Floats]:
    """The numbers by row, for each field that the table holds. `empty` overrules what an empty cell is."""
    values = {}
    for field in fields_in(table):
        if cells.has(field.column):
            blank = (empty or {}).get(field.name, field.empty)
            whole = field.unit is Unit.COUNT
            values[field.name] = cells.numbers(field.column, blank, high=field.most, whole=whole)
    # An optional table may be left without rows, but for the distances, which others rely on.
    if table in OPTIONAL_TABLES and not values and (len(cells) or table == "distances"):
        columns = " or ".join(field.column for field in fields_in(table))
        cells.faults.add(f"{cells.source}: the column {columns} is missing")
    return values


def place_rows(cells: Cells, table: str, known: Mapping[str, Axis]) -> PlacedRows | None:
    """None if `known` lacks an axis, because the table that defines it could not be read."""
    axes = {name: known[name] for name in AXES[table] if name in known}
    at = {name: axis.locate(cells).astype(np.int32) for name, axis in axes.items()}
    if len(axes) < len(AXES[table]):
        return None
    shape = [len(axis.labels) for axis in axes.values()]
    limits.refuse_over(most_rows(table), math.prod(shape), _what_is_counted(table), cells.source)

    cell = np.zeros(len(cells), dtype=np.int64)
    for positions, length in zip(at.values(), shape):
        cell *= length
        cell += positions
    for positions in at.values():
        cell[positions < 0] = -1
    kept = cells.first_of_each(cell, lambda row: describe_cell(axes, [each[row] for each in at.values()]))
    for name, axis in axes.items():
        if axis.counts is not None:
            kept[kept] = axis.counts[at[name][kept]]
    return PlacedRows(axes, at, kept, cell if kept.all() else cell[kept])


def read_arrays(cells: Cells, table: str, known: Mapping[str, Axis]) -> dict[str, Floats]:
    """The arrays of a table that has no rules of its own. Rows may be left out."""
    values = read_fields(cells, table)
    rows = place_rows(cells, table, known)
    if rows is None:
        return {}
    fields = [field for field in fields_in(table) if field.name in values]
    return {field.name: rows.array(values[field.name], field.empty) for field in fields}


def read_list(cells: Cells, declared: NodeList, known: Mapping[str, Axis]) -> NodeRows:
    """A row that is repeated counts once, and one whose hub is no candidate is passed over."""
    if not known.keys() >= set(declared.axes):
        return ()
    at = {name: known[name].locate(cells) for name in declared.axes}
    rows = np.column_stack(list(at.values()))
    if "hub" in at:
        rows = rows[np.asarray(known["hub"].counts)[at["hub"]]]
    return tuple(sorted(set(map(tuple, rows.tolist()))))


def describe_cell(axes: Mapping[str, Axis], positions: list[int]) -> str:
    """Such as "hub 'Lyon' at tree node 'now'"."""
    named = {name: axis.labels[position] for (name, axis), position in zip(axes.items(), positions)}
    parts = []
    if "origin" in named and "destination" in named:
        noun = "link" if named.keys() & {"scenario", "cost_table"} else "pair"
        parts.append(f"the {noun} {named.pop('origin')} to {named.pop('destination')}")
    parts += [f"{name} {label}" for name, label in named.items() if name in NODE_AXES]
    text = " and ".join(parts)
    if not text and "scenario" in named:
        return named["scenario"]
    for name, words in _PLACES.items():
        if name in named:
            text += f" {words} {named[name]}"
    return text


def _what_is_counted(table: str) -> str:
    if table == "links":
        return limits.LINKS_IN_WORDS
    nouns = ["node" if axis in NODE_AXES else axis.replace("_", " ") for axis in AXES[table]]
    return " times ".join(f"{noun}s" for noun in nouns)
