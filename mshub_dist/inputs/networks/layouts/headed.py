"""Where a table with a header starts and ends. What its columns mean is not decided here."""

import re

from mshub_dist.inputs.networks import words
from mshub_dist.inputs.networks.lanes.columns import names_ends
from mshub_dist.inputs.networks.lanes.node_tables import is_node_header
from mshub_dist.inputs.networks.layouts.bare import end_of_run, is_data, is_matrix, starts_run
from mshub_dist.inputs.networks.layouts.labelled import find_frame
from mshub_dist.inputs.networks.parts import Part, Sheet, cell_at, filled
from mshub_dist.inputs.networks.reading import Reading
from mshub_dist.inputs.tables.numbers import is_no_value, is_number
from mshub_dist.inputs.tables.records import without_footer
from mshub_dist.problem.errors import InputError

_YEAR = re.compile(r"(19|20)\d\d(0\d|1[0-2])?")
_ROWS_AHEAD = 20


def heads_table(sheet: Sheet, at: int, reading: Reading) -> bool:
    """Prose and titles use the words of headers too, but have no rows to match below them."""
    if at + 1 == len(sheet.rows):
        return False
    cells, below = sheet.rows[at][1], sheet.rows[at + 1][1]
    is_known = _is_known_header(cells, reading)
    if len(filled(cells)) == 1:
        return is_known and len(filled(below)) == 1
    ahead = [cells for _, cells in sheet.rows[at + 1 : at + 1 + _ROWS_AHEAD]]
    if sheet.is_spaced:
        if len(below) != len(cells) or not any(is_number(cell) or is_no_value(cell) for cell in below):
            return False
        is_known = is_known or (":=" not in cells and any(map(words.measure_of, cells[2:])))
        return is_known and not (is_data(cells) and not _is_known_header(cells, reading))
    is_fuller = len(filled(below)) >= len(filled(cells))
    if (is_fuller and _is_known_header(below, reading)) or find_frame(sheet, at + 1) is not None:
        return False
    if is_known:
        return True
    # A header in words that are not known: text alone, above as many columns that hold some numbers.
    if any(is_number(cell) and not _YEAR.fullmatch(cell.strip()) for cell in cells) or is_number(cells[0]):
        return False
    if len(filled(cells)) < len(filled(below)) - 1 or (len(below) != len(cells) and not sheet.is_grid):
        return False
    if not any(is_number(cell) for row in (ahead[:1] if is_fuller else ahead) for cell in row):
        return False
    if any(map(is_number, cells)) and not _are_years(cells, ahead):
        return False
    if any(map(words.measure_of, cells[1:])) or not starts_run(sheet, at + 1):
        return True
    return not is_matrix(sheet.rows[at + 1 : end_of_run(sheet, at + 1)], len(filled(cells)))


def end_of_table(sheet: Sheet, header: int, reading: Reading) -> int:
    """A table goes on, whatever its rows lack, until another one starts."""
    titles = sheet.rows[header][1]
    first = next((c for _, c in sheet.rows[header + 1 : header + _ROWS_AHEAD] if any(map(is_number, c))), [])
    numeric = [at for at, cell in enumerate(first) if is_number(cell)][-2:]
    has_text = not all(map(is_number, filled(first)))
    heading = None  # the first of the lone texts just above
    for at in range(header + 2, len(sheet.rows)):
        cells = sheet.rows[at][1]
        if len(filled(cells)) == 1 < len(filled(titles)) and not is_number(filled(cells)[0]):
            heading = heading or at
            continue
        is_wider = len(cells) > len(titles)
        if heading is not None and is_data(cells):
            is_narrower = len(cells) < len(titles) and not sheet.is_grid
            if is_wider or is_narrower or (has_text and _is_square(sheet, at)):
                return heading
        texts = (cell_at(cells, position) for position in numeric)
        is_odd = is_wider or not cells[0].strip() or not all(is_number(t) or is_no_value(t) for t in texts)
        if (is_odd or not numeric) and (cells != titles or heading is not None):
            is_header = _is_known_header(cells, reading) and (numeric or len(cells) != len(titles))
            if (is_header and heads_table(sheet, at, reading)) or (is_odd and find_frame(sheet, at)):
                return heading or at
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
    is_years = all(_YEAR.fullmatch(cell.strip()) for cell in cells if is_number(cell))
    return names_ends(cells if is_years else plain, reading) or (is_years and is_node_header(cells[:1]))


def _is_plain_end(cell: str) -> bool:
    side = words.side_of(cell)
    return side is not None and (side[2] or bool({"from", "to"} & set(words.words_of(cell))))


def _are_years(cells: list[str], below: list[list[str]]) -> bool:
    """As against a lane without a header whose flow happens to be 2000: its names come again below."""
    return not {cell for cell in filled(cells) if not is_number(cell)} & {c for row in below for c in row}


def _is_square(sheet: Sheet, at: int) -> bool:
    """Whether a bare matrix starts here."""
    cells = filled(sheet.rows[at][1])
    rows = sheet.rows[at : at + len(cells)]
    return len(rows) == len(cells) and all(is_number(cell) for _, row in rows for cell in filled(row))
