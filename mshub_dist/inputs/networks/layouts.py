"""Walks down a sheet and hands each table on it to the reader of its layout."""

from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.networks.bare import is_data, read_bare
from mshub_dist.inputs.networks.counted import read_counted
from mshub_dist.inputs.networks.headed import is_header, pair_columns, read_node_table, read_pairs
from mshub_dist.inputs.networks.labelled import find_frame, read_labelled
from mshub_dist.inputs.networks.parts import NodeCount, Part, Sheet, cell_at, filled
from mshub_dist.inputs.tables.numbers import is_number
from mshub_dist.problem.errors import InputError

_HEADING_WORDS = 6
_MOST_PROSE_ROWS = 1000


def find_parts(sheet: Sheet) -> list[Part]:
    counted = read_counted(sheet)
    if counted is not None:
        return counted
    faults = Faults()
    parts: list[Part] = []
    rows, at, last_table = sheet.rows, 0, 0
    above: list[str] = []
    while at < len(rows):
        cells = rows[at][1]
        text = " ".join(" ".join(above).split())
        heading = text if len(text.split()) <= _HEADING_WORDS else ""
        heading = f"{sheet.title} {heading}".strip() if parts or not sheet.title else sheet.title
        end = at + 1
        with faults.gathering():
            if (frame := find_frame(sheet, at)) is not None:
                end = frame.end
                parts += read_labelled(sheet, frame, heading)
            elif _heads_list(sheet, at) and (end := _end_of_list(sheet, at)) > at + 1:
                ends, body = pair_columns(cells), [row for row in rows[at + 1 : end] if row[1] != cells]
                if not body:
                    raise InputError(f"{sheet.place(rows[at])}: there are no rows below the header")
                parts += (
                    read_pairs(sheet, cells, body, ends, heading)
                    if ends
                    else [read_node_table(sheet, cells, body)]
                )
            elif _starts_run(sheet, at):
                end = _end_of_run(sheet, at)
                found = read_bare(sheet, above, rows[at:end], heading)
                # A lone number that opens a file of several sections counts their nodes.
                number = filled(cells)[0].strip()
                if not parts and end == at + 1 < len(rows) and len(filled(cells)) == 1 and _is_count(number):
                    found = [NodeCount(sheet.place(rows[at]), int(number))]
                parts += found
            else:
                above, at = cells, end
                if at - last_table > _MOST_PROSE_ROWS:
                    place = sheet.place(rows[last_table])
                    faults.add(f"{place}: no table starts in the next {_MOST_PROSE_ROWS:,} rows")
                    break
                continue
        above, at, last_table = [], end, end
    faults.raise_any()
    if parts and above:
        parts.append(f"the text from {sheet.place(rows[last_table])} on is not used")
    return parts


def _heads_list(sheet: Sheet, at: int) -> bool:
    """Prose and titles use the words of headers too, but have no rows to match below them."""
    cells = sheet.rows[at][1]
    if at + 1 == len(sheet.rows) or not is_header(cells):
        return False
    below = sheet.rows[at + 1][1]
    if len(filled(cells)) == 1:
        return len(filled(below)) == 1
    if sheet.is_spaced:
        return len(below) == len(cells) and any(map(is_number, below))
    return not is_header(below) and find_frame(sheet, at + 1) is None


def _last_number(cells: list[str]) -> int:
    """Rows with a number in this same place belong together, which spares them the slower tests."""
    return next((at for at in reversed(range(len(cells))) if is_number(cells[at])), len(cells) - 1)


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) < 4


def _starts_run(sheet: Sheet, at: int) -> bool:
    """A title such as "Flows of 2031" looks like a pair, but unlike the row below it."""
    cells = sheet.rows[at][1]
    if not is_data(cells):
        return False
    if all(map(is_number, filled(cells))):
        return True
    below = sheet.rows[at + 1][1] if at + 1 < len(sheet.rows) else []
    return is_data(below) and (len(below) == len(cells) or is_number(filled(cells)[1]) or len(cells) > 3)


def _end_of_run(sheet: Sheet, start: int) -> int:
    """A damaged row stays in the run, to be reported; only a heading or another table ends it."""
    width, value = len(sheet.rows[start][1]), _last_number(sheet.rows[start][1])
    for at in range(start + 1, len(sheet.rows)):
        cells = sheet.rows[at][1]
        if len(cells) == width and cells[0].strip() and is_number(cells[value]):
            continue
        if not any(map(is_number, cells)) or find_frame(sheet, at) is not None:
            return at
        is_other_width = abs(len(filled(cells)) - width) > 1
        if not is_data(cells) and not is_number(cells[0]) and (is_other_width or at - start == width):
            return at
    return len(sheet.rows)


def _end_of_list(sheet: Sheet, header: int) -> int:
    """A list goes on until a heading or the header of another table."""
    first = sheet.rows[header][1]
    width = len(filled(first))
    value = _last_number(sheet.rows[header + 1][1])
    for at in range(header + 1, len(sheet.rows)):
        cells = sheet.rows[at][1]
        if cells == first or (
            len(cells) <= len(first) and cell_at(cells, 0) and is_number(cell_at(cells, value))
        ):
            continue
        if find_frame(sheet, at) is not None or (width > 1 and _heads_list(sheet, at)):
            return at
        is_heading = len(filled(cells)) == 1 < width and not is_number(filled(cells)[0])
        # The start of a name in the row above is a row cut short.
        is_heading = is_heading and not any(
            cell.startswith(filled(cells)[0]) for cell in sheet.rows[at - 1][1]
        )
        if is_heading and (at + 1 == len(sheet.rows) or _opens_table(sheet, at + 1, len(first))):
            return at
    return len(sheet.rows)


def _opens_table(sheet: Sheet, at: int, width_before: int) -> bool:
    cells = sheet.rows[at][1]
    is_other_run = is_data(cells) and len(cells) != width_before
    return is_other_run or len(filled(cells)) == 1 or is_header(cells) or find_frame(sheet, at) is not None
