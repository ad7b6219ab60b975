"""Which extensions of the paper's model an instance or a run uses, and so which format it needs."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.calendar import CALENDAR_FORMAT, NO_CALENDAR
from mshub_dist.problem.compact.factors import is_factored, sharing
from mshub_dist.problem.fields import FACTORS_FORMAT, FIELDS, LISTS, SETTINGS, Field
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.settings import RISK_NEUTRAL, Risk

FEATURES = (
    *(field.name for field in FIELDS if field.is_extension and field.changes_plans),
    *(setting.name for setting in SETTINGS if setting.first_format > 1),
    *(each.name for each in LISTS),
    "risk_weight",
)
_USED: WeakKeyDictionary[Instance, dict[str, int]] = WeakKeyDictionary()


def features(instance: Instance, risk: Risk = RISK_NEUTRAL) -> tuple[str, ...]:
    """The extensions in use that can change a plan, in the order of FEATURES."""
    used = set(extensions_used(instance))
    if risk.weight > 0:
        used.add("risk_weight")
    return tuple(name for name in FEATURES if name in used)


def format_of(instance: Instance) -> int:
    """The oldest format that holds all of it, so that earlier releases read whatever they can solve."""
    least = 1 if instance.calendar == NO_CALENDAR else CALENDAR_FORMAT
    if is_factored(instance):
        least = FACTORS_FORMAT
    return max([least, *extensions_used(instance).values()])


def extensions_used(instance: Instance) -> dict[str, int]:
    """The fields and settings beyond format 1 that are not neutral, each with its first format."""
    if instance not in _USED:
        _USED[instance] = _find_extensions(instance)
    return dict(_USED[instance])


def all_scenarios(instance: Instance) -> list[Scenario]:
    """Those of every set, in order."""
    return [each for group in instance.scenario_sets for each in group.scenarios]


def distinct_arrays(instance: Instance, name: str) -> Iterator[Floats]:
    """A scenario field's arrays, one at a time. One that many scenarios share comes once."""
    return (getattr(group[0], name) for group in sharing(all_scenarios(instance), name))


def _find_extensions(instance: Instance) -> dict[str, int]:
    used = {}
    for field in FIELDS:
        if field.is_extension and _is_used(instance, field):
            used[field.name] = field.first_format
    for setting in SETTINGS:
        if setting.first_format > 1 and getattr(instance, setting.name) != setting.default:
            used[setting.name] = setting.first_format
    return used | {each.name: each.first_format for each in LISTS if getattr(instance, each.name)}


def arrays_of(instance: Instance, field: Field) -> list[Floats]:
    """A field's array for each scenario of each set, or else the instance's one array, if it has one.

    On a factored instance this builds them all, so prefer `distinct_arrays`.
    """
    if field.axes[0] == "scenario":
        return [getattr(each, field.name) for each in all_scenarios(instance)]
    values = getattr(instance, field.name)
    if values is None:
        return []
    if isinstance(values, tuple):  # by stage, with None for no limit
        values = np.array([np.inf if each is None else each for each in values], dtype=float)
    return [values]


def at_hubs(values: Floats, field: Field, hubs: list[int]) -> Floats:
    """Only these nodes along the axis hub, if the field has one. The last axes must be the field's."""
    if "hub" not in field.axes:
        return values
    return values.take(hubs, axis=field.axes.index("hub") - len(field.axes))


def _is_used(instance: Instance, field: Field) -> bool:
    hubs = list(instance.candidates)
    if field.name == "times":  # absent unless given, and kept even if every cell is empty
        return instance.times is not None
    if field.name == "site_capacity":  # a site that states the instance's own capacity changes nothing
        return bool((instance.capacity[hubs] != instance.module_capacity).any())
    by_scenario = field.axes[0] == "scenario"
    arrays = distinct_arrays(instance, field.name) if by_scenario else arrays_of(instance, field)
    return any((at_hubs(values, field, hubs) != field.empty).any() for values in arrays)
