"""Study files."""

import os
import re
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any

from mshub_dist.inputs.faults import suggestion
from mshub_dist.inputs.instances.header import check_format, toml_value
from mshub_dist.inputs.networks.reading import find_file
from mshub_dist.inputs.studies.entries import Branch, Outage, Promise
from mshub_dist.inputs.studies.formats import FORMAT, format_of, newer_keys
from mshub_dist.inputs.studies.rules import value_faults
from mshub_dist.inputs.studies.study import Study
from mshub_dist.inputs.tables.text import read_toml
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.fields import FACTORS_FORMAT
from mshub_dist.problem.formatting import quoted

FILE_KEYS = ("flows", "distances", "node_table", "periods", "times")
# A year, or a column's number, may be written without quotes.
_NUMBERS_AS_TEXT = ("flows", "distances", "origin", "destination", "period", "times")
_LISTS_OF_TABLES = {"branches": Branch, "promises": Promise, "outages": Outage}


def read_study(path: str | os.PathLike[str]) -> Study:
    """Files that the study names are looked for beside it. Raises InputError with every fault found."""
    path = Path(path)
    values = read_toml(path)
    version = values.get("format", FORMAT)
    check_format(version, FORMAT, str(path))
    if version < FACTORS_FORMAT:  # these differ only in their keys
        del values["format"]
    faults: list[str] = []
    for name in _NUMBERS_AS_TEXT:
        if type(values.get(name)) is int:
            values[name] = str(values[name])
    _make_entries(values, faults)
    faults += _faults(Study, values)
    for name in FILE_KEYS:
        value = values.get(name)
        if isinstance(value, str) and value and (name == "periods" or find_file(value, path.parent)):
            values[name] = str(path.parent / value)
    # Keys that contradict one another can be found even beside an unknown key.
    known = {key.name: values[key.name] for key in fields(Study) if key.name in values}
    if "max_hubs" in known and not value_faults(Study, known):
        try:
            study = Study(**known)
            faults += _format_faults(study, version)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(f"{path}: {fault}" for fault in faults)
    return study


def write_study(study: Study, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a commented study file, which `read_study` reads back as the same study."""
    write_text(Path(path), study_text(study, Path(path).parent), overwrite)


def write_text(path: Path, text: str, overwrite: bool) -> None:
    try:
        if path.exists() and not overwrite:
            raise InputError(f"{path}: it exists already; choose another name or pass --overwrite")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: it cannot be written: {(error.strerror or str(error)).lower()}") from None


def study_text(study: Study, folder: Path, hints: Mapping[str, object] | None = None) -> str:
    """With `hints`, the keys that are not set are shown too, commented out, with these or stock examples."""
    lines = [f"format = {format_of(study)}"]
    section = ""
    for key in fields(Study):
        about = key.metadata
        value = getattr(study, key.name)
        section = about["section"] or section
        if key.name in FILE_KEYS and value is not None and (file := find_file(value, Path())):
            path, part = file
            value = Path(os.path.relpath(path, folder)).as_posix() + (f":{part}" if part else "")
        example = None if hints is None else hints.get(key.name, about["example"])
        if key.name == "format" or (value == key.default and example is None):
            continue
        if section:
            lines += ["", f"# ---- {section} ----", ""]
            section = ""
        lines += [f"# {line}" for line in about["comment"].splitlines()]
        if value != key.default or value == example:
            lines.append(f"{key.name} = {toml_text(value)}")
        else:
            lines.append(f"# {key.name} = {toml_text(example)}")
    return "\n".join(lines) + "\n"


def _format_faults(study: Study, version: int) -> list[str]:
    newer = {name: needed for name, needed in newer_keys(study).items() if needed > version}
    if not newer:
        return []
    return [f"format is {version}, which has no {', '.join(newer)}; write format = {max(newer.values())}"]


def _make_entries(values: dict[str, Any], faults: list[str]) -> None:
    """Turns each list of tables into its entries, or drops it if one of them has a fault."""
    for name, kind in _LISTS_OF_TABLES.items():
        tables = values.get(name)
        if isinstance(tables, list) and all(isinstance(table, dict) for table in tables):
            values[name] = [_entry(kind, table, number, faults) for number, table in enumerate(tables, 1)]
            if None in values[name]:
                del values[name]


def _entry(kind: type, table: Mapping[str, Any], number: int, faults: list[str]) -> object | None:
    found = _faults(kind, table)
    try:
        if not found:
            return kind(**table)
    except InputError as error:
        found += error.faults
    faults += [f"{kind.__name__.lower()} {number}: {fault}" for fault in found]
    return None


def _faults(kind: type, values: Mapping[str, Any]) -> list[str]:
    keys = [key.name for key in fields(kind)]
    faults = []
    for name, value in values.items():
        if name in keys:
            continue
        hint = suggestion(name, keys)
        if kind is not Study and name in (key.name for key in fields(Study)):
            heading = next(key for key, held in _LISTS_OF_TABLES.items() if held is kind)
            hint = f"; if it is meant for the whole study, move it above the first [[{heading}]]"
        elif kind is Study and isinstance(value, dict) and set(value) & set(keys):
            hint = f"; a study has no sections, so remove the line [{name}]"
        faults.append(f"the key {quoted(name)} is unknown{hint}")
    faults += [
        f"{key.name} is missing" for key in fields(kind) if key.default is MISSING and key.name not in values
    ]
    return faults + value_faults(kind, values)


def toml_text(value: Any) -> str:
    """The value of a key, as a study file spells it."""
    if is_dataclass(value):
        stated = [key.name for key in fields(value) if getattr(value, key.name) != key.default]
        value = {name: getattr(value, name) for name in stated}
    if isinstance(value, Mapping):
        entries = [f"{_toml_key(name)} = {toml_text(entry)}" for name, entry in value.items()]
        return "{ " + ", ".join(entries) + " }"
    if isinstance(value, tuple):
        entries = [toml_text(entry) for entry in value]
        if isinstance(value[0], Branch) or sum(map(len, entries)) > 70:
            return "[\n" + "".join(f"    {entry},\n" for entry in entries) + "]"
        return f"[{', '.join(entries)}]"
    return toml_value(value)


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_]+", name) else toml_value(name)
