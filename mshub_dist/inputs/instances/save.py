"""Writes an instance as a folder of CSV or Parquet tables, or as one workbook."""

import csv
import io
import re
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.instances.columns import WHOLE_COLUMNS, instance_columns
from mshub_dist.inputs.instances.factor_columns import factor_columns
from mshub_dist.inputs.instances.header import header_values, toml_value
from mshub_dist.inputs.instances.schema import SETTINGS_FILE, SETTINGS_SHEET, TABLES
from mshub_dist.inputs.tables.table import Column, NumberColumn, TextColumn, key, number_text
from mshub_dist.problem.aliases import Location
from mshub_dist.problem.compact.factors import is_factored
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.features import all_scenarios
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.instance import Instance

_BATCH_ROWS = 100_000
_WORKBOOK_LINKS = 400_000  # so that the workbook stays under the unpacked size that can be read back


def save(instance: Instance, path: Location, *, tables: str = "csv", overwrite: bool = False) -> None:
    """Write a folder of "csv" or "parquet" tables, or one workbook if `path` ends in .xlsx.

    `overwrite` replaces an instance that is there, and leaves any other files in its folder alone.
    """
    path = Path(path)
    if tables not in ("csv", "parquet"):
        raise InputError(f"--tables is {quoted(tables)}; it must be csv or parquet")
    try:
        if path.suffix.lower() == ".xlsx":
            _save_workbook(instance, path, overwrite)
        else:
            _save_folder(instance, path, tables, overwrite)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written: {(error.strerror or str(error)).lower()}") from None


def _save_workbook(instance: Instance, path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path}: it exists already; choose another name or pass --overwrite")
    _write(path.parent, {path.name: _workbook_bytes(instance, str(path))}, stale=[])


def _save_folder(instance: Instance, path: Path, tables: str, overwrite: bool) -> None:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: it is a file, and an instance needs a folder or a name that ends in .xlsx")
    present = list(path.iterdir()) if path.is_dir() else []
    if present and not overwrite:
        raise InputError(f"{path}: the folder is not empty; choose another or pass --overwrite")
    if present and not (path / SETTINGS_FILE).exists():
        raise InputError(f"{path}: the folder holds other things than an instance, so it is not overwritten")
    files = instance_files(instance, tables)
    for name, data in files.items():
        if len(data) > limits.FILE_BYTES:
            raise InputError(f"{path / name}: it would be too large to read back; use --tables parquet")
    known = {key(name) for name in TABLES}
    old = [entry for entry in present if key(entry.stem) in known and entry.suffix in (".csv", ".parquet")]
    _write(path, files, stale=[entry for entry in old if entry.name not in files])


def instance_files(instance: Instance, tables: str = "parquet") -> dict[str, bytes]:
    """The files of an instance folder by name. Loading them gives the same instance, bit for bit."""
    settings = "".join(f"{name} = {toml_value(value)}\n" for name, value in header_values(instance).items())
    files = {SETTINGS_FILE: settings.encode()}
    for name, columns in instance_columns(instance).items():
        if tables == "parquet":
            from mshub_dist.inputs.tables.arrow import parquet_bytes

            files[f"{name}.parquet"] = parquet_bytes(columns, WHOLE_COLUMNS)
        else:
            files[f"{name}.csv"] = _csv_bytes(columns)
    return files


def _write(folder: Path, files: Mapping[str, bytes], stale: list[Path]) -> None:
    """Nothing is replaced until every file has been written, so a full disk loses nothing."""
    is_new = not folder.exists()
    staging = folder / f".writing-{uuid.uuid4().hex}"
    staging.mkdir(parents=True)
    try:
        for name, data in files.items():
            (staging / name).write_bytes(data)
        for name in reversed(list(files)):  # the settings, which mark the folder as an instance, come last
            (staging / name).replace(folder / name)
        for entry in stale:
            entry.unlink()
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def _csv_bytes(columns: Mapping[str, Column]) -> bytes:
    """Each distinct name, and each distinct number of a batch, is turned into text once."""
    names = {name: column.as_coded() for name, column in columns.items() if isinstance(column, TextColumn)}
    # Without the mark, Excel shows the accents of UTF-8 names wrongly.
    plain = all(name.isascii() for coded in names.values() for name in coded.values)
    cells_of = {name: np.array(list(map(_csv_cell, coded.values)), object) for name, coded in names.items()}
    data = io.BytesIO()
    data.write(f"{','.join(columns)}\n".encode("utf-8" if plain else "utf-8-sig"))
    for start in range(0, _row_count(columns), _BATCH_ROWS):
        part = slice(start, start + _BATCH_ROWS)
        cells = [
            _number_cells(column, part)
            if isinstance(column, NumberColumn)
            else cells_of[name][names[name].codes[part]].tolist()
            for name, column in columns.items()
        ]
        data.write("\n".join(map(",".join, zip(*cells))).encode() + b"\n")
    return data.getvalue()


def _csv_cell(name: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([name, ""])
    return line.getvalue().removesuffix(",\n")


def _number_cells(column: NumberColumn, part: slice) -> list[str]:
    values = np.where(column.empty[part], np.inf, column.values[part])
    distinct, codes = np.unique(values + 0.0, return_inverse=True)  # no minus zero
    return list(np.array(NumberColumn.of(distinct).texts(), object)[codes].tolist())


def _link_rows(instance: Instance) -> int:
    if not is_factored(instance):
        return len(all_scenarios(instance)) * len(instance.nodes) ** 2
    tables = factor_columns(instance).values()
    return sum(_row_count(columns) for columns in tables)


def _row_count(columns: Mapping[str, Column]) -> int:
    last = list(columns.values())[-1]
    return len(last.values if isinstance(last, NumberColumn) else last.texts())


def _workbook_bytes(instance: Instance, where: str) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    links = _link_rows(instance)
    limits.refuse_over(_WORKBOOK_LINKS, links, "link rows in a workbook (a folder holds more)", where)
    book = Workbook(write_only=True)

    def cell(sheet: object, value: object) -> object:
        """Text stays text, even if it starts with =, and a number keeps all its digits."""
        if value is None or value == "":
            return None
        if isinstance(value, bool):
            return value
        text = value if isinstance(value, str) else number_text(float(value))  # type: ignore[arg-type]
        made = WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "\ufffd", text))
        made.data_type = "s" if isinstance(value, str) else "n"
        return made

    sheet = book.create_sheet(SETTINGS_SHEET)
    for setting in (("key", "value"), *header_values(instance).items()):
        sheet.append([cell(sheet, value) for value in setting])
    for name, columns in instance_columns(instance).items():
        sheet = book.create_sheet(name)
        sheet.append(list(columns))
        values = [
            [None if empty else value for value, empty in zip(column.values, column.empty)]
            if isinstance(column, NumberColumn)
            else column.texts()
            for column in columns.values()
        ]
        for row in zip(*values):
            sheet.append([cell(sheet, value) for value in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
