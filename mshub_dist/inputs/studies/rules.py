"""What the values of a study may be."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import quoted
from mshub_dist.inputs.instances.header import CALENDAR_RULES
from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.numbers import plain


@dataclass(frozen=True)
class Rule:
    holds: Callable[[Any], bool]
    wanted: str  # ends the sentence "it must be ..."

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            lambda value: self.holds(value) or other.holds(value), f"{self.wanted}, or {other.wanted}"
        )


def number(wanted: str, within: Callable[[Any], bool]) -> Rule:
    def holds(value: Any) -> bool:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        return is_number and abs(value) <= limits.LARGEST_NUMBER and within(value)

    return Rule(holds, wanted)


def whole(low: int, high: int) -> Rule:
    return number(
        f"a whole number from {low} to {high:,}", lambda n: low <= n <= high and isinstance(n, Integral)
    )


def word(*words: str) -> Rule:
    return Rule(lambda value: isinstance(value, str) and value in words, " or ".join(f'"{w}"' for w in words))


def list_of(rule: Rule, wanted: str) -> Rule:
    return Rule(
        lambda value: isinstance(value, tuple) and bool(value) and all(map(rule.holds, value)), wanted
    )


def by_node(rule: Rule, wanted: str) -> Rule:
    def holds(value: Any) -> bool:
        return isinstance(value, Mapping) and all(
            isinstance(k, str) and rule.holds(v) for k, v in value.items()
        )

    return Rule(holds, wanted)


def by_hub(rule: Rule) -> Rule:
    return rule | COLUMN | by_node(rule | COLUMN, "a table of such by hub")


def records(kind: type, wanted: str) -> Rule:
    return list_of(Rule(lambda value: isinstance(value, kind), ""), wanted)


TEXT = Rule(lambda value: isinstance(value, str) and bool(value.strip()), "text in quotes")
TRUTH = Rule(lambda value: isinstance(value, bool), "true or false")
AMOUNT = number("a number, 0 or more", lambda value: value >= 0)
POSITIVE = number("a number above 0", lambda value: value > 0)
FRACTION = number("a number from 0 to 1 (0.3 is 30%)", lambda value: 0 <= value <= 1)
# 5 is far more likely a slip for 5% than a sixfold rise in one stage.
GROWTH = number("a number from -1 to below 5 (0.05 is 5% up)", lambda value: -1 <= value < 5)
ANNUAL_GROWTH = number("a number from -1 to below 2 (0.05 is 5% up)", lambda value: -1 <= value < 2)
CALENDAR = {name: Rule(*rule) for name, rule in CALENDAR_RULES.items()}
NAMES = list_of(TEXT | whole(0, 10**18), "a list of names")
_CELL = Rule(lambda value: isinstance(value, str | Integral) and not isinstance(value, bool), "")
FILTERS = by_node(_CELL | list_of(_CELL, ""), 'a table of values by column, such as { mode = "truck" }')
COLUMN = Rule(TEXT.holds, "a column's name")
AMOUNT_BY_HUB = by_hub(AMOUNT)
COUNT_BY_STAGE = whole(0, limits.NODES) | list_of(whole(0, limits.NODES), "a list with one for each stage")
MODULES = whole(0, limits.MODULES)
MODULES_BY_HUB = COLUMN | by_node(MODULES | COLUMN, "a table of whole numbers by hub")


def key(default: Any, rule: Rule, comment: str = "", example: object = None, section: str = "") -> Any:
    """A key with an `example` is shown, commented out, in a file that does not set it."""
    about = {"rule": rule, "comment": comment, "example": example, "section": section}
    return field(default=default, metadata=about)


def value_faults(kind: type, values: Mapping[str, Any]) -> list[str]:
    """What is wrong with those of `values` that are keys of `kind`, each judged on its own."""
    faults = []
    for declared in fields(kind):
        value, rule = frozen(values.get(declared.name)), declared.metadata["rule"]
        if (
            declared.name in values
            and not (value is None and declared.default is None)
            and not rule.holds(value)
        ):
            faults.append(f"{declared.name} is {quoted(values[declared.name])}; it must be {rule.wanted}")
    return faults


def frozen(value: Any) -> Any:
    """Lists as tuples, tables as copies and NumPy's numbers as Python's, so that a study cannot change."""
    value = plain(value)
    if isinstance(value, list | tuple):
        return tuple(map(frozen, value))
    return {name: frozen(entry) for name, entry in value.items()} if isinstance(value, Mapping) else value


def refuse_huge(values: Floats, name: str) -> None:
    if not (values <= limits.LARGEST_NUMBER).all():
        raise InputError(f"{name} grows beyond {limits.LARGEST_NUMBER:g}; lower the growth or the scale")


def settle(record: object) -> None:
    if faults := value_faults(type(record), vars(record)):
        raise InputError(faults)
    for name, value in vars(record).items():
        object.__setattr__(record, name, frozen(value))
