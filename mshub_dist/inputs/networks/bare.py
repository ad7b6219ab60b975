"""Runs of numbers with at most a heading above them: matrices, lists of pairs, and values by node."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults, listed
from mshub_dist.inputs.networks.headed import read_pairs
from mshub_dist.inputs.networks.parts import (
    Matrix,
    NodeCount,
    NodeTable,
    Part,
    Sheet,
    cell_at,
    filled,
    refuse_many_nodes,
)
from mshub_dist.inputs.tables.cells import clean_name
from mshub_dist.inputs.tables.numbers import is_number
from mshub_dist.inputs.tables.table import Row
from mshub_dist.problem.errors import InputError


def is_data(cells: Sequence[str]) -> bool:
    """Numbers after at most two names, as against prose that mentions some."""
    texts = filled(cells)
    if len(texts) > 20:
        texts = texts[:: len(texts) // 10]
    count = sum(map(is_number, texts))
    return 2 * count > len(texts) or (len(texts) > 2 and count == len(texts) - 2 and is_number(texts[-1]))


def read_bare(sheet: Sheet, above: Sequence[str], rows: list[Row], heading: str) -> list[Part]:
    """`above` is the row of text just before `rows`, if there is one."""
    parts: list[Part] = []
    if len(filled(rows[0][1])) == 1 and (len(rows) == 1 or len(filled(rows[1][1])) > 1):
        number = filled(rows[0][1])[0].strip()
        if len(rows) == 1:
            return [f"the lone number {number} in {sheet.source} is not used"]
        if number.isdecimal() and len(number) < 19:
            parts.append(NodeCount(sheet.place(rows[0]), int(number)))
            rows = rows[1:]
    rows = _even(sheet, rows)
    height, width = len(rows), len(rows[0][1])
    above = [cell for cell in above if cell not in ("param:", "param", ":=", ":")]
    labels = [clean_name(cell) for cell in filled(above)]
    if width == height + 1 and _has_names(rows, 0) and not _has_names(rows, 1):
        names = [clean_name(cells[0]) for _, cells in rows]
        if len(labels) >= height > 1 and len(above) in (height, width):
            raise InputError(
                f"{sheet.place(rows[0])}: the matrix has the rows {listed(names)} but the columns "
                f"{listed(labels[-height:])}; they must name the same nodes"
            )
        return [*parts, _matrix(sheet, [(line, cells[1:]) for line, cells in rows], heading, names)]

    is_pairs = width >= 3 and _are_pairs(rows)
    if width > 1 and height % width == 0 and not (is_pairs and height > width):
        if is_pairs and not all(is_number(cells[0]) for _, cells in rows):
            return [*parts, *_pairs(sheet, above, rows, heading)]
        if is_pairs:
            raise InputError(
                f"{sheet.place(rows[0])}: these {height} rows may be a matrix or a list of pairs; "
                "add a header with the nodes' names, or with origin and destination"
            )
        if len(labels) == width == height and not (sheet.is_spaced and any(map(str.islower, labels))):
            return [*parts, _matrix(sheet, rows, sheet.title, labels)]
        starts = range(0, height, width)
        return [*parts, *(_matrix(sheet, rows[at : at + width], heading, None) for at in starts)]
    if width >= 3 and height > 1 and (is_pairs or _are_pairs(rows, repeats=True)):
        return [*parts, *_pairs(sheet, above, rows, heading)]
    if width == 1 or height == 1:
        values = sheet.numbers(rows, -limits.LARGEST_NUMBER)
        return [*parts, NodeTable(sheet.source, len(values), values={heading or "value": values})]
    hint = "; coordinates need a header, x and y or latitude and longitude" if width < 5 else ""
    raise InputError(
        f"{sheet.place(rows[0])}: {height} rows of {width} cells are neither a square matrix "
        f"nor a list of origins and destinations{hint}"
    )


def _has_names(rows: list[Row], column: int) -> bool:
    return any(cells[column].strip() and not is_number(cells[column]) for _, cells in rows)


def _even(sheet: Sheet, rows: list[Row]) -> list[Row]:
    """The rows at one width, without columns at either side that are empty or hold only remarks."""
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    if sheet.is_grid:
        width = max(len(cells) for _, cells in rows)
    faults = Faults()
    faults.add_each(
        [row for row in rows if not sheet.is_grid and (len(row[1]) < width or filled(row[1][width:]))],
        lambda row: f"{sheet.place(row)}: {len(row[1])} cells, where the rows around it have {width}",
    )
    faults.raise_any()
    while width > 1 and not any(is_number(cell_at(cells, width - 1)) for _, cells in rows):
        width -= 1
    start = 0
    while start < width - 1 and not any(cell_at(cells, start) for _, cells in rows):
        start += 1
    return [(line, (cells + [""] * (width - len(cells)))[start:width]) for line, cells in rows]


def _are_pairs(rows: list[Row], repeats: bool = False) -> bool:
    """Whether the first two columns name nodes: few, from one stock, and no pair twice."""
    pairs = [(cells[0].strip(), cells[1].strip()) for _, cells in rows]
    origins, destinations = (set(ends) for ends in zip(*pairs))
    names = origins | destinations
    if any(not name or (is_number(name) and not name.isdecimal()) for name in names):
        return False
    if not any(map(is_number, names)):
        return True
    distinct = len(set(pairs))
    # The first two columns of a small matrix can pass for pairs too, but they seldom count 1, 2, 3.
    if len(rows) <= 3 * len(rows[0][1]) and all(map(str.isdecimal, names)):
        counted = {str(number) for number in range(1, len(names) + 1)}
        has_zero_diagonal = all(cells[at % len(cells)].strip() == "0" for at, (_, cells) in enumerate(rows))
        if has_zero_diagonal or names not in (counted, {str(int(name) - 1) for name in counted}):
            return False
    return len(names) <= len(rows) + 1 and (distinct == len(rows) or (repeats and 2 * distinct > len(rows)))


def _pairs(sheet: Sheet, above: Sequence[str], rows: list[Row], heading: str) -> list[Part]:
    width = len(rows[0][1])
    if len(above) == width:
        return read_pairs(sheet, above, rows, (0, 1), sheet.title)
    header = ["", "", *above] if len(above) == width - 2 > 1 else [""] * width  # AMPL names only the values
    return read_pairs(sheet, header, rows, (0, 1), heading)


def _matrix(sheet: Sheet, rows: list[Row], name: str, labels: list[str] | None) -> Matrix:
    size = len(rows)
    refuse_many_nodes(size, sheet.source)
    if labels is not None and (len(set(labels)) < size or "" in labels):
        raise InputError(f"{sheet.place(rows[0])}: the names of the matrix must differ: {listed(labels)}")
    values = sheet.numbers(rows).reshape(size, size)
    count = np.arange(size)
    if labels is None and size > 3 and (values[0] == count).all() and (values[:, 0] == count).all():
        raise InputError(
            f"{sheet.place(rows[0])}: the first row and column count 0, 1, 2, so they may be labels "
            "or values; empty the corner cell if they are labels, or add labels if they are not"
        )
    form = "a bare matrix" if labels is None else "a matrix with labels on one side"
    return Matrix(name, form, sheet.source, values, None if labels is None else tuple(labels))
