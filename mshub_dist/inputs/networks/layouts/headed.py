"""Where a table with a header starts and ends. What its columns mean is not decided here."""

import re

from mshub_dist.inputs.networks import words
from mshub_dist.inputs.networks.lanes.columns import names_ends
from mshub_dist.inputs.networks.lanes.node_tables import is_node_header
from mshub_dist.inputs.networks.layouts.bare import end_of_run, is_data, is_matrix, starts_run
from mshub_dist.inputs.networks.layouts.labelled import find_frame
from mshub_dist.inputs.networks.parts import Part, Sheet, cell_at, filled
from mshub_dist.inputs.networks.reading import Reading
from mshub_dist.inputs.tables.numbers import is_number, is_value
from mshub_dist.inputs.tables.records import without_footer
from mshub_dist.inputs.tables.table import HEADER_SEARCH_ROWS
from mshub_dist.problem.errors import InputError

_YEAR = re.compile(r"(19|20)\d\d(0\d|1[0-2])?")
_ROWS_AHEAD = 20
_NARROW = 4  # columns, as in i, j, flow, distance


def heads_table(sheet: Sheet, at: int, reading: Reading) -> bool:
    """Prose and titles use the words of headers too, but have no rows to match below them."""
    if at + 1 == len(sheet.rows):
        return False
    cells, below = sheet.rows[at][1], sheet.rows[at + 1][1]
    is_known = _is_known_header(cells, reading)
    if len(filled(cells)) == 1:
        return is_known and len(filled(below)) == 1
    if sheet.is_spaced:
        fits = len(below) == len(cells) and any(map(is_value, below))
        return fits and (is_known or (":=" not in cells and _is_text(cells) and _names_measure(cells[2:])))
    is_fuller = len(filled(below)) >= len(filled(cells))
    if is_fuller and _is_text(below) and _is_known_header(below, reading) and _stands_apart(sheet, at + 1):
        return False
    if _is_matrix_header(sheet, at + 1) or not (is_known or _may_be_header(sheet, at)):
        return False
    if _names_measure(cells) or any(map(_is_plain_end, cells)) or not starts_run(sheet, at + 1):
        return True
    # What is left may be the names of the nodes above a matrix, such as A to Z or Home and Work.
    if is_known and (len(cells) <= _NARROW or reading.origin or not names_ends(cells, reading)):
        return True
    end = end_of_run(sheet, at + 1)
    goes_on = end == at + 2 < len(sheet.rows) and len(filled(sheet.rows[end][1])) > 1
    return goes_on or not is_matrix(sheet.rows[at + 1 : end], len(filled(cells)))


def opens_with_table(sheet: Sheet, reading: Reading) -> bool:
    """Whether a table starts before the first row of numbers alone, which then counts no nodes."""
    for at, (_, cells) in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]):
        if all(map(is_number, filled(cells))):
            break
        if len(filled(cells)) > 1 and heads_table(sheet, at, reading):
            # Other words above a row of numbers may name the count and the parameters.
            below = sheet.rows[at + 1][1]
            return names_ends(cells, reading) or not all(map(is_number, [below[0], *filled(below)]))
    return False


def end_of_table(sheet: Sheet, header: int, reading: Reading) -> int:
    """A table goes on, whatever its rows lack, until another one starts."""
    titles = sheet.rows[header][1]
    first = next((c for _, c in sheet.rows[header + 1 : header + _ROWS_AHEAD] if any(map(is_number, c))), [])
    numeric = [at for at, cell in enumerate(first) if is_number(cell)][-2:]
    has_text, has_first = not all(map(is_number, filled(first))), bool(cell_at(first, 0))
    heading = None  # the first of the lone texts just above
    for at in range(header + 2, len(sheet.rows)):
        cells = sheet.rows[at][1]
        if len(filled(cells)) == 1 < len(filled(titles)) and not is_number(filled(cells)[0]):
            heading = heading or at
            continue
        is_other_width = len(cells) > len(titles) or (len(cells) < len(titles) and not sheet.is_grid)
        if cells == titles:
            starts = heading is not None
        elif is_other_width or not all(is_value(cell_at(cells, position)) for position in numeric):
            starts = _is_known_header(cells, reading) and heads_table(sheet, at, reading)
            starts = (starts and (is_other_width or _stands_apart(sheet, at))) or bool(find_frame(sheet, at))
            starts = starts or (heading is not None and is_other_width and is_data(cells))
        else:  # it may be a row of this table, so only a whole matrix counts
            starts = has_first and not cells[0].strip() and _is_matrix_header(sheet, at)
            starts = starts or (heading is not None and has_text and _is_square(sheet, at))
        if starts and heading is None:
            return at
        if starts and heading is not None:
            # A name from the rows above is a lane that has lost its other cells.
            above = {cell for _, row in sheet.rows[header + 1 : heading] for cell in row}
            heading = next((h for h in range(heading, at) if filled(sheet.rows[h][1])[0] not in above), at)
            if heading < at or cells != titles:
                return heading
        heading = None
    return len(sheet.rows)


def read_headed(sheet: Sheet, header: int, end: int, title: str) -> list[Part]:
    top, below = sheet.rows[header], sheet.rows[header + 1 : end]
    rows = below if len(filled(top[1])) == 1 else without_footer(below, top[1])
    if all(cells == top[1] for _, cells in rows):
        raise InputError(f"{sheet.place(top)}: there are no rows below the header")
    footer = [f"the text from {sheet.place(row)} on is not used" for row in below[len(rows) :][:1]]
    return [sheet.records(top, rows, title), *footer]


def _is_known_header(cells: list[str], reading: Reading) -> bool:
    """Beside numbers, which may be years or months, only the plainest words make a header."""
    if not any(map(is_number, cells)):
        return names_ends(cells, reading) or is_node_header(cells)
    plain = [cell for cell in cells if cell in (reading.origin, reading.destination) or _is_plain_end(cell)]
    is_years = _is_text(cells)
    return names_ends(cells if is_years else plain, reading) or (is_years and is_node_header(cells[:1]))


def _may_be_header(sheet: Sheet, at: int) -> bool:
    """A header in words that are not known: text alone, above as many columns that hold some numbers."""
    cells, *ahead = (cells for _, cells in sheet.rows[at : at + 1 + _ROWS_AHEAD])
    spare = len(filled(cells)) - len(filled(ahead[0]))
    if not _is_text(cells) or spare < -1 or (len(ahead[0]) != len(cells) and not sheet.is_grid):
        return False
    # Full text below is the header, and this its title.
    if not any(is_number(cell) for row in (ahead if spare > 0 else ahead[:1]) for cell in row):
        return False
    # A first lane without a header has text too, and may have a flow of 2000.
    return not any(map(is_number, cells)) or _stands_apart(sheet, at)


def _names_measure(cells: list[str]) -> bool:
    """A node may be called N1 or Miles City."""
    return any(
        words.measure_of(cell)
        and len("".join(name := words.words_of(cell))) > 1
        and words.PLACES.isdisjoint(name)
        for cell in cells
    )


def _is_text(cells: list[str]) -> bool:
    """Words, and no number but years."""
    years = [_YEAR.fullmatch(cell.strip()) for cell in cells if is_number(cell)]
    return all(years) and len(years) < len(filled(cells))


def _is_plain_end(cell: str) -> bool:
    side = words.side_of(cell)
    return side is not None and (side[2] or bool({"from", "to"} & set(words.words_of(cell))))


def _stands_apart(sheet: Sheet, at: int) -> bool:
    """The words of a header do not come again in the rows below it."""
    cells = sheet.rows[at][1]
    below = {cell for _, row in sheet.rows[at + 1 : at + _ROWS_AHEAD] if row != cells for cell in row}
    return below.isdisjoint(cell for cell in cells if not is_value(cell))


def _is_matrix_header(sheet: Sheet, at: int) -> bool:
    """Lanes name the same nodes again and again, where a matrix has one row for each of its columns."""
    frame = find_frame(sheet, at)
    if frame is None or (not frame.header[0] and cell_at(frame.header, frame.label_column)):
        return False
    labels = [cell_at(row, frame.label_column) for _, row in frame.rows]
    return len(set(labels)) == len(labels) >= len(filled(frame.header[frame.label_column + 1 :])) - 1


def _is_square(sheet: Sheet, at: int) -> bool:
    """Whether a bare matrix starts here."""
    cells = filled(sheet.rows[at][1])
    rows = sheet.rows[at : at + len(cells)]
    return len(rows) == len(cells) and all(is_number(cell) for _, row in rows for cell in filled(row))
