"""Walks down a sheet and hands each table on it to the reader of its layout."""

from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.networks.layouts.bare import end_of_run, read_bare, starts_run
from mshub_dist.inputs.networks.layouts.counted import read_counted
from mshub_dist.inputs.networks.layouts.headed import end_of_table, heads_table, opens_with_table, read_headed
from mshub_dist.inputs.networks.layouts.labelled import find_frame, read_labelled
from mshub_dist.inputs.networks.parts import NodeCount, Part, Sheet, filled
from mshub_dist.inputs.networks.reading import Reading

_HEADING_WORDS = 6
_MOST_PROSE_ROWS = 1000


def find_parts(sheet: Sheet, reading: Reading) -> list[Part]:
    counted = None if opens_with_table(sheet, reading) else read_counted(sheet)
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
            elif heads_table(sheet, at, reading):
                end = end_of_table(sheet, at, reading)
                parts += read_headed(sheet, at, end, heading)
            elif starts_run(sheet, at):
                end = end_of_run(sheet, at)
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


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) < 4
