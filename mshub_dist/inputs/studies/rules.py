"""How the keys of a study are declared, and what their values may be."""

from collections.abc import Mapping
from dataclasses import field, fields
from typing import Any

from mshub_dist.inputs import limits
from mshub_dist.inputs.instances.header import HEADER_KEYS
from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.calendar import CALENDAR_KEYS
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.validation import (
    AMOUNT,
    LARGEST_NUMBER,
    TEXT,
    Rule,
    is_whole,
    list_of,
    number,
    plain,
    table_of,
    whole,
)


def by_hub(rule: Rule) -> Rule:
    return rule | COLUMN | table_of(rule | COLUMN, "a table of such by hub")


def records(kind: type, wanted: str) -> Rule:
    return list_of(Rule(lambda value: isinstance(value, kind), ""), wanted)


# 5 is far more likely a slip for 5% than a sixfold rise in one stage.
GROWTH = number("a number from -1 to below 5 (0.05 is 5% up)", lambda value: -1 <= value < 5)
ANNUAL_GROWTH = number("a number from -1 to below 2 (0.05 is 5% up)", lambda value: -1 <= value < 2)
CALENDAR = {name: HEADER_KEYS[name].rule for name in CALENDAR_KEYS}
NAMES = list_of(TEXT | whole(0, 10**18), "a list of names")
_CELL = Rule(lambda value: isinstance(value, str) or is_whole(value), "")
FILTERS = table_of(_CELL | list_of(_CELL, ""), 'a table of values by column, such as { mode = "truck" }')
COLUMN = Rule(TEXT.holds, "a column's name")
AMOUNT_BY_HUB = by_hub(AMOUNT)
COUNT_BY_STAGE = whole(0, limits.NODES) | list_of(whole(0, limits.NODES), "a list with one for each stage")
MODULES = whole(0, limits.MODULES)
MODULES_BY_HUB = COLUMN | table_of(MODULES | COLUMN, "a table of whole numbers by hub")


def key(
    default: Any,
    rule: Rule,
    comment: str,
    *,
    example: object = None,
    section: str = "",
    first_format: int = 1,
) -> Any:
    """Declares a key. Its `comment` stands above it in a study file, and in the docs' reference.

    A key with an `example` is shown, commented out, in a file that does not set it. The first key of a
    `section` names it.
    """
    about = {"comment": comment, "example": example, "section": section, "first_format": first_format}
    return field(default=default, metadata=about | {"rule": rule})


def value_faults(kind: type, values: Mapping[str, Any]) -> list[str]:
    """What is wrong with those of `values` that are keys of `kind`, each judged on its own."""
    faults = []
    for declared in fields(kind):
        if declared.name not in values:
            continue
        given = values[declared.name]
        is_left_out = given is None and declared.default is None
        rule = declared.metadata["rule"]
        if not is_left_out and not rule.holds(frozen(given)):
            faults.append(f"{declared.name} is {quoted(given)}; it must be {rule.wanted}")
    return faults


def frozen(value: Any) -> Any:
    """Lists as tuples, tables as copies and NumPy's numbers as Python's, so that a study cannot change."""
    value = plain(value)
    if isinstance(value, list | tuple):
        return tuple(map(frozen, value))
    return {name: frozen(entry) for name, entry in value.items()} if isinstance(value, Mapping) else value


def refuse_huge(values: Floats, name: str) -> None:
    if not (values <= LARGEST_NUMBER).all():
        raise too_large(name)


def too_large(name: str) -> InputError:
    return InputError(f"{name} grows beyond {LARGEST_NUMBER:g}; lower the growth or the scale")


def validate_and_freeze(record: object) -> None:
    if faults := value_faults(type(record), vars(record)):
        raise InputError(faults)
    for name, value in vars(record).items():
        object.__setattr__(record, name, frozen(value))
