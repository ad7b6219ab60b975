"""Reads an instance from a folder of tables or from one workbook."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mshub_dist.inputs.faults import Faults, nearest, suggestion
from mshub_dist.inputs.instances.checks.assemble import assemble, refuse_large
from mshub_dist.inputs.instances.header import HEADER_KEYS, TEXT_SETTINGS, Header, read_header
from mshub_dist.inputs.instances.schema import (
    FACTOR_AXES,
    SETTINGS_FILE,
    SETTINGS_SHEET,
    TABLES,
    first_format_of,
    is_required,
    layouts,
)
from mshub_dist.inputs.tables.files import read_table, sheet_table
from mshub_dist.inputs.tables.numbers import parse_number
from mshub_dist.inputs.tables.table import Layout, Table, key
from mshub_dist.inputs.tables.text import parse_toml, read_bytes, read_toml
from mshub_dist.inputs.tables.workbook import Workbook, is_workbook
from mshub_dist.problem.aliases import Location
from mshub_dist.problem.errors import InputError, InputWarning
from mshub_dist.problem.fields import fields_in
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.instance import Instance

_SUFFIXES = (".csv", ".parquet", ".tsv", ".txt", ".xlsx")
_ADDED_TABLES = [name for name in TABLES if name not in layouts(1)]  # misspelt, one would go unnoticed


def load(path: Location) -> Instance:
    """Read and check an instance folder or .xlsx workbook. Raises InputError with every fault found."""
    path = Path(path)
    try:
        if path.name == SETTINGS_FILE and path.is_file():
            path = path.parent
        if path.is_dir():
            return load_files({entry.name: entry for entry in sorted(path.iterdir())}, path)
        if not path.exists():
            beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"{path}: there is no such folder or file{suggestion(path.name, beside)}")
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'it cannot be read').lower()}") from None
    data = read_bytes(path)
    if is_workbook(data, str(path)):
        workbook = Workbook(data, str(path))
        if is_instance_workbook(workbook):
            return load_workbook(workbook)
    raise InputError(
        f"{path}: it is not an instance, which is a folder with {SETTINGS_FILE} or a workbook with "
        f"the sheets {SETTINGS_SHEET}, {', '.join(layouts(1))}; "
        "to make one from a network, use mshub init and mshub generate"
    )


def is_instance_workbook(workbook: Workbook) -> bool:
    """Networks too have sheets called nodes, links and distances, so those prove nothing."""
    sheets = {key(sheet) for sheet in workbook.sheets}
    return len(sheets & {SETTINGS_SHEET, "stages", "tree", "hubcosts", "scenarios"}) >= 2


def load_workbook(workbook: Workbook) -> Instance:
    faults = Faults()
    sheets = {sheet: sheet for sheet in workbook.sheets}
    header = Header()
    settings = _pick(SETTINGS_SHEET, sheets, workbook.source, "sheet", faults, required=True)
    if settings is not None:
        header = read_header(_sheet_settings(workbook, settings, faults), workbook.place(settings), faults)
    tables = {}
    for name in _table_names(header, sheets, workbook.place):
        if sheet := _pick(name, sheets, workbook.source, "sheet", faults, _is_required(name, header, sheets)):
            with faults.gathering():
                tables[name] = _in_format(name, header, partial(sheet_table, workbook, sheet))
    return assemble(header, tables, faults)


def load_files(files: Mapping[str, bytes | Path], source: Location = "instance") -> Instance:
    """Read an instance from its files by name, or from their contents such as `instance_files` returns."""
    folder = Path(source)
    faults = Faults()
    stems = {name: Path(name).stem for name in files if Path(name).suffix.lower() in _SUFFIXES}
    settings = next((name for name in files if name.lower() == SETTINGS_FILE), None)
    header = Header()
    if settings is None:
        if not {key(stem) for stem in stems.values()} & {key(name) for name in TABLES}:
            raise InputError(f"{folder}: it is not an instance; it has neither {SETTINGS_FILE} nor any table")
        faults.add(f"{folder}: {SETTINGS_FILE} is missing")
    else:
        values = None
        with faults.gathering():
            file = files[settings]
            values = read_toml(file) if isinstance(file, Path) else parse_toml(file, str(folder / settings))
        if values is not None:
            header = read_header(values, str(folder / settings), faults)
    tables: dict[str, Table] = {}
    for name in _table_names(header, stems, lambda file: str(folder / file)):
        if found := _pick(name, stems, str(folder), "table", faults, _is_required(name, header, stems)):
            if name in ("links", *FACTOR_AXES):
                refuse_large(tables, is_factored=name != "links")
            with faults.gathering():
                file = files[found]
                data = read_bytes(file) if isinstance(file, Path) else file
                read = partial(read_table, data, source=str(folder / found), encoding=header.encoding)
                tables[name] = _in_format(name, header, read)
                del data, read
    return assemble(header, tables, faults)


def _table_names(header: Header, stems: Mapping[str, str], place: Callable[[str], str]) -> list[str]:
    """The tables of the instance's format. Those of a later format are passed over, with a warning."""
    own = layouts(header.format)
    later = {key(name): first_format_of(name) for name in TABLES if name not in own}
    for entry, stem in stems.items():
        if key(stem) in later:
            _passed_over(place(entry), "this table", header, later[key(stem)])
    return list(own)


def _in_format(name: str, header: Header, read: Callable[[Layout], Table]) -> Table:
    """A column of a later format is one more extra column, which may hold anything, but gets a warning."""
    layout = layouts(header.format)[name]
    later = {field.column: field for field in fields_in(name) if field.first_format > header.format}
    if not later:
        return read(layout)

    def read_with(*columns: str) -> Table | None:
        with suppress(InputError):
            return read(replace(layout, optional=(*layout.optional, *columns)))
        return None

    with_all = read_with(*later)
    if with_all and not with_all.columns.keys() & later:
        return with_all
    table = read(layout)
    for column, field in later.items():
        found = with_all or read_with(column)
        if found and column in found.columns:
            _passed_over(table.source, f"the column {column}", header, field.first_format)
    return table


def _passed_over(where: str, what: str, header: Header, needed: int) -> None:
    cause = f"as the instance has format = {header.format}; set format = {needed} to use it"
    warnings.warn(f"{where}: {what} is ignored, {cause}", InputWarning, stacklevel=1)


def _is_required(table: str, header: Header, stems: Mapping[str, str]) -> bool:
    if table == "distances":
        return header.settings["max_link_distance"] is not None
    found = {key(stem) for stem in stems.values()}
    return is_required(table, [name for name in layouts(header.format) if key(name) in found])


def _pick(
    name: str, stems: Mapping[str, str], where: str, kind: str, faults: Faults, required: bool
) -> str | None:
    """The one file or sheet that holds the table `name`."""
    found = [entry for entry, stem in stems.items() if key(stem) == key(name)]
    # The workbook from which a table was exported often lies beside it.
    found = [entry for entry in found if entry.lower().endswith((".csv", ".parquet"))] or found
    known = {key(table) for table in (*TABLES, SETTINGS_SHEET)}
    others = {stem: entry for entry, stem in stems.items() if key(stem) not in known}
    if len(found) > 1:
        faults.add(
            f"{where}: both {quoted(found[0])} and {quoted(found[1])} hold the {kind} {name}; keep one"
        )
    elif not found and name in _ADDED_TABLES and (near := nearest(name, others, 0.85)):
        faults.add(f"{where}: the {kind} {quoted(others[near])} is unknown; did you mean {name}?")
    elif not found and required:
        near = nearest(name, others)
        files = f" ({name}.csv or {name}.parquet)" if kind == "table" else ""
        why = ", and max_link_distance needs it" if name == "distances" else ""
        hint = f"; is {quoted(others[near])} meant to be it?" if near else ""
        faults.add(f"{where}: the {kind} {name}{files} is missing{why}{hint}")
    return found[0] if len(found) == 1 else None


def _sheet_settings(workbook: Workbook, sheet: str, faults: Faults) -> dict[str, Any]:
    """Rows of a key and its value. A row with one cell is a title, or a setting left empty."""
    known = {key(name): name for name in ("format", *HEADER_KEYS)}
    values: dict[str, Any] = {}
    for line, cells in workbook.rows(sheet):
        filled = [cell.strip() for cell in cells if cell.strip()]
        is_heading = set(map(key, filled[:2])) in ({"key", "value"}, {"setting", "value"})
        if len(filled) < 2 or is_heading:
            continue
        if key(filled[0]) not in known and key(filled[1]) in known:
            filled = [filled[1], filled[0]]
        name = known.get(key(filled[0]), filled[0])
        if name in values:
            faults.add(f"{workbook.place(sheet)}, row {line}: {quoted(name)} is set twice")
        values[name] = filled[1] if name in TEXT_SETTINGS else _setting(filled[1])
    return values


def _setting(text: str) -> object:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError):
        number = parse_number(text, None)
        return int(number) if number.is_integer() else number
    return text
