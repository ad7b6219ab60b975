"""Which format a study needs."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

from mshub_dist.inputs.networks.reading import ROWS, find_file
from mshub_dist.inputs.studies.entries import Branch
from mshub_dist.inputs.studies.study import BY_HUB_KEYS, Study, annual_keys, columns_named
from mshub_dist.problem.calendar import CALENDAR_KEYS

FORMAT = max(key.metadata["first_format"] for key in fields(Study))


def newer_keys(study: Study) -> dict[str, int]:
    """The keys in use that format 1 has not got, and the newer uses of older keys, each with its format."""
    found = {}
    records: list[Study | Branch] = [study, *study.branches]
    for record in records:
        for key in fields(record):
            is_set = getattr(record, key.name) not in (key.default, {})
            if is_set and key.metadata["first_format"] > 1:
                found[key.name] = key.metadata["first_format"]
    for name in BY_HUB_KEYS:
        if name not in found and columns_named(study, name):
            found[f"{name} by column"] = 2
    if isinstance(study.module_capacity, Mapping):
        found["module_capacity by hub"] = 2
    return found


def reads_as_format_1(study: Study) -> bool:
    """Neither a calendar nor the leave to use factors may change how the network is read."""
    harmless = {"format", *CALENDAR_KEYS, *annual_keys(study)}
    return harmless.issuperset(newer_keys(study)) and not _has_new_sources(study)


def format_of(study: Study) -> int:
    """The oldest format that can hold it."""
    return max([2 if _has_new_sources(study) else 1, *newer_keys(study).values()])


def _has_new_sources(study: Study) -> bool:
    """Whether it counts rows as flows, or names a sheet or column within another file."""
    files = (find_file(option, Path()) for option in (study.flows, study.distances) if option)
    return study.flows == ROWS or any(file and file[1] for file in files)
