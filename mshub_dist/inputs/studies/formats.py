"""Which format a study needs."""

from collections.abc import Mapping
from pathlib import Path

from mshub_dist.inputs.networks.reading import ROWS, find_file
from mshub_dist.inputs.studies.study import BY_HUB_KEYS, Study, annual_keys, columns_named
from mshub_dist.problem.calendar import CALENDAR_KEYS

FORMAT = 2
# The keys that format 1 has not got.
FORMAT_2_KEYS = (
    "origin", "destination", "node_key", "where", "period", "fill_distances", "scenario_names",
    "running_cost", "handling_cost", "closing_cost", "removal_cost", "leased", "budget", "own_hub_rule",
    "max_feeder_distance", "max_trunk_distance", "speed", "times", "handling_time", "promises", "unmet_cost",
    "outages", *(name for name in CALENDAR_KEYS if name != "discount_rate"),
)  # fmt: skip


def beyond_format_1(study: Study) -> list[str]:
    """The keys, and the uses of older keys, that need format 2."""
    keys = [name for name in FORMAT_2_KEYS if getattr(study, name) not in (getattr(Study, name), {})]
    keys += [f"{name} by column" for name in BY_HUB_KEYS if name not in keys and columns_named(study, name)]
    keys += annual_keys(study)
    return keys + ["module_capacity by hub"] * isinstance(study.module_capacity, Mapping)


def reads_as_format_1(study: Study) -> bool:
    """A calendar must not change how the network is read."""
    of_calendar = {*CALENDAR_KEYS, *annual_keys(study)}
    return of_calendar.issuperset(beyond_format_1(study)) and not _has_new_sources(study)


def format_of(study: Study) -> int:
    """The oldest format that can hold it."""
    return 2 if beyond_format_1(study) or _has_new_sources(study) else 1


def _has_new_sources(study: Study) -> bool:
    files = (find_file(option, Path()) for option in (study.flows, study.distances) if option)
    return study.flows == ROWS or any(file and file[1] for file in files)
