"""Tables with a header: lists of origins and destinations, and lists of nodes."""

import re
from collections.abc import Sequence

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults, quoted
from mshub_dist.inputs.networks.parts import (
    TOTALS,
    Matrix,
    NodeTable,
    Part,
    Sheet,
    cell_at,
    filled,
    refuse_many_nodes,
)
from mshub_dist.inputs.tables.cells import Cells
from mshub_dist.inputs.tables.numbers import is_number
from mshub_dist.inputs.tables.table import Row, key
from mshub_dist.problem.errors import InputError

_ORIGIN = ("origin", "from", "source", "orig", "o", "i")
_DESTINATION = ("destination", "to", "target", "dest", "d", "j")
_NAME = ("node", "name", "city", "nodename", "cityname", "location", "site", "place", "airport", "town")
_ID = ("id", "nodeid", "code", "no", "number", "index")
_GEOGRAPHIC = {"longitude": ("longitude", "lon", "long", "lng"), "latitude": ("latitude", "lat")}
_PLANE = {"x": ("x", "xcoord", "xcoordinate"), "y": ("y", "ycoord", "ycoordinate")}


def is_header(cells: Sequence[str]) -> bool:
    return not any(map(is_number, cells)) and bool(pair_columns(cells) or is_node_header(cells))


def pair_columns(header: Sequence[str]) -> tuple[int, int] | None:
    """The positions of the origin and the destination."""
    plain = [re.sub(r"(?i)[\W_]*(city|node|name|id|code)\s*$", "", cell) for cell in header]
    origin, destination = _position(plain, _ORIGIN), _position(plain, _DESTINATION)
    return None if origin is None or destination is None else (origin, destination)


def is_node_header(header: Sequence[str]) -> bool:
    return bool(_axes(header)) or _position(header, _NAME + _ID) is not None


def read_pairs(
    sheet: Sheet, header: Sequence[str], rows: list[Row], ends: tuple[int, int], heading: str
) -> list[Part]:
    """One matrix for each column of numbers."""
    columns = _number_columns(header, rows, set(ends))
    if not columns:
        raise InputError(
            f"{sheet.place(rows[0])}: the list of origins and destinations has no column of numbers"
        )
    _refuse_misfits(sheet, header, rows)
    totals = {
        name for name in {cell_at(cells, at) for _, cells in rows for at in ends} if key(name) in TOTALS
    }
    parts: list[Part] = ["the totals in the list are not used"] if totals else []
    rows = [row for row in rows if not totals or totals.isdisjoint(cell_at(row[1], at) for at in ends)]
    if not rows:
        return parts
    with sheet.cells(rows, {"origin": ends[0], "destination": ends[1], **columns}) as cells:
        names = list(dict.fromkeys(cells.coded("origin")[0] + cells.coded("destination")[0]))
        refuse_many_nodes(len(names), sheet.source)
        limits.refuse_over(limits.LINKS, len(columns) * len(names) ** 2, "matrix cells", sheet.source)
        if all(name.isdecimal() and len(name) < 19 for name in names):
            names.sort(key=int)
        index, size = {name: number for number, name in enumerate(names)}, len(names)
        origin, destination = (cells.lookup(end, index, "the list") for end in ("origin", "destination"))
        cells.first_of_each(
            origin * size + destination,
            lambda row: f"the pair {quoted(names[origin[row]])} to {quoted(names[destination[row]])}",
        )
        for order, (column, position) in enumerate(columns.items()):
            values = np.full((size, size), np.inf)
            own = Faults()
            numbers = Cells(cells.table, own, cells.decimal).numbers(column, np.inf)
            values[origin, destination] = np.where(np.isnan(numbers), np.inf, numbers)
            name = cell_at(header, position)
            if len(columns) == 1:
                name = name if heading in ("", name) else f"{heading} {name}".strip()
            role = ("flows", "distances")[order] if len(columns) == 2 and not name else None
            form = "a list of pairs"
            parts.append(Matrix(name, form, sheet.source, values, tuple(names), role, True, tuple(own.found)))
    return parts


def read_node_table(sheet: Sheet, header: Sequence[str], rows: list[Row]) -> NodeTable:
    refuse_many_nodes(len(rows), sheet.source)
    _refuse_misfits(sheet, header, rows)
    axes = _axes(header)
    name, number = _position(header, _NAME), _position(header, _ID)
    if name is None:
        texts = (at for at in range(len(header)) if at not in axes.values() and at != number)
        name = next((at for at in texts if all(_is_word(cell_at(cells, at)) for _, cells in rows)), number)
    labels = {column: at for column, at in (("node", name), ("id", number)) if at is not None}
    others = _number_columns(header, rows, {*labels.values(), *axes.values()})
    with sheet.cells(rows, {**others, **labels, **axes}) as cells:
        names = {column: tuple(cells.define(column)[0]) for column in labels}
        most = {"longitude": 360, "latitude": 90, "x": limits.LARGEST_NUMBER, "y": limits.LARGEST_NUMBER}
        points = [cells.numbers(axis, low=-most[axis], high=most[axis]) for axis in axes]
        values = {column: cells.lenient_numbers(column) for column in others}
    coordinates = np.column_stack(points) if points else None
    return NodeTable(
        sheet.source, len(rows), names.get("node"), names.get("id"), coordinates, "latitude" in axes, values
    )


def _position(header: Sequence[str], words: Sequence[str]) -> int | None:
    keys = [key(re.sub(r"[(\[].*", "", cell)) for cell in header]
    return next((keys.index(word) for word in words if word in keys), None)


def _axes(header: Sequence[str]) -> dict[str, int]:
    for system in (_GEOGRAPHIC, _PLANE):
        found = {axis: at for axis, words in system.items() if (at := _position(header, words)) is not None}
        if len(found) == 2:
            return found
    return {}


def _is_word(cell: str) -> bool:
    return bool(cell) and not is_number(cell)


def _number_columns(header: Sequence[str], rows: list[Row], taken: set[int]) -> dict[str, int]:
    """By the name that messages give them. Row numbers, which data frames write first, are left out."""
    columns: dict[str, int] = {}
    sample = rows[:: 1 + len(rows) // 1000]
    for at in range(len(header)):
        cells = filled([cell_at(cells, at) for _, cells in sample])
        name = cell_at(header, at)
        is_index = key(name) in _ID or (not name and at < min(taken, default=0))
        if at not in taken and not is_index and cells and 2 * sum(map(is_number, cells)) >= len(cells):
            reserved = name in (*columns, "", "origin", "destination", "node", *_GEOGRAPHIC, *_PLANE)
            columns[f"column {at + 1}" if reserved else name] = at
    return columns


def _refuse_misfits(sheet: Sheet, header: Sequence[str], rows: list[Row]) -> None:
    named = max((at + 1 for at, cell in enumerate(header) if cell.strip()), default=len(header))
    faults = Faults()
    faults.add_each(
        [row for row in rows if not sheet.is_grid and (len(row[1]) < named or filled(row[1][len(header) :]))],
        lambda row: f"{sheet.place(row)}: {len(row[1])} cells, where the table has {len(header)} columns",
    )
    faults.raise_any()
