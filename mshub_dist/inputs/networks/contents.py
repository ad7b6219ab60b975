"""What one file offers: matrices and columns that may be flows or distances, and node tables."""

from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path

from mshub_dist.inputs.networks import words
from mshub_dist.inputs.networks.lanes.columns import alike_columns, find_columns, find_ends, names_ends
from mshub_dist.inputs.networks.lanes.node_tables import ID, axes_of, is_node_header
from mshub_dist.inputs.networks.lanes.summing import Column
from mshub_dist.inputs.networks.layouts.files import read_parts
from mshub_dist.inputs.networks.parts import Matrix, NodeCount, NodeTable
from mshub_dist.inputs.networks.reading import ROWS, Reading
from mshub_dist.inputs.networks.roles import Source
from mshub_dist.inputs.tables.numbers import is_no_value
from mshub_dist.inputs.tables.records import SAMPLE_ROWS, Records
from mshub_dist.inputs.tables.table import key


@dataclass
class Contents:
    path: Path
    sources: list[Source] = field(default_factory=list)
    lane_tables: list[Records] = field(default_factory=list)
    node_tables: list[Records | NodeTable] = field(default_factory=list)
    counts: list[NodeCount] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def find(self, option: str) -> Source | None:
        """By its name, or failing that by its number."""
        named = [source for source in self.sources if key(source.name) and key(source.name) == key(option)]
        if not named:
            named = [
                next((source for source in self.sources if _is_at(source, table, found[0])), None)
                or Column(table.header[found[0]], table, found[0])
                for table in self.lane_tables
                if len(found := find_columns(table.header, option, by_number=False) or []) == 1
            ]
        if len(named) == 1:
            return named[0]
        if option in map(str, range(1, len(self.sources) + 1)):
            return self.sources[int(option) - 1]
        return (
            Column(ROWS, self.lane_tables[0], None) if option == ROWS and len(self.lane_tables) == 1 else None
        )


def read_contents(
    path: Path, reading: Reading, holds_flows: bool, among: Container[str] | None = None
) -> Contents:
    parts, contents = read_parts(path, reading, among), Contents(path)
    tables = [part for part in parts if isinstance(part, Records)]
    lanes = [
        table
        for table in tables
        if names_ends(table.header, reading) or (not is_node_header(table.header) and alike_columns(table))
    ]
    is_alone = not any(isinstance(part, Matrix) for part in parts)
    if is_alone and not lanes:  # then a table that may hold lanes is asked about
        lanes = [
            table
            for table in tables
            if not is_node_header(table.header) or (not axes_of(table.header) and _may_hold_lanes(table))
        ][:1]
    for part in parts:
        if isinstance(part, Matrix):
            contents.sources.append(part)
        elif isinstance(part, Records) and part in lanes:
            ends = find_ends(part, reading, strict=holds_flows and is_alone and len(lanes) == 1)
            contents.lane_tables.append(part)
            contents.sources += _columns(part, ends.names)
        elif isinstance(part, NodeTable) or (isinstance(part, Records) and is_node_header(part.header)):
            contents.node_tables.append(part)
        elif isinstance(part, NodeCount):
            contents.counts.append(part)
        else:
            contents.notes.append(part if isinstance(part, str) else f"not used: the table at {part.place}")
    return contents


def _may_hold_lanes(table: Records) -> bool:
    return bool(alike_columns(table)) or any(map(words.side_of, table.header))


def _columns(table: Records, ends: tuple[int, int]) -> list[Column]:
    """Those of numbers, but for row numbers; and those named for a role whose first rows do not show it."""
    positions = [
        at
        for at in table.number_columns
        if at not in ends and key(table.header[at]) not in ID and (table.header[at] or at > min(ends))
    ]
    for at, name in enumerate(table.header):
        if at not in (*positions, *ends) and words.column_measure(name) in ("flows", "distances"):
            cells = [cell for cell in table.examples(at) if not is_no_value(cell)]
            if any(cell[0].isdigit() for cell in cells) or (
                not cells and 2 * len(table.sample) > SAMPLE_ROWS
            ):
                positions.append(at)
    heading = table.title if len(positions) == 1 and table.title != table.header[positions[0]] else ""
    return [Column(f"{heading} {table.header[at]}".strip(), table, at) for at in positions]


def _is_at(source: Source, table: Records, position: int) -> bool:
    return isinstance(source, Column) and source.table is table and source.position == position
