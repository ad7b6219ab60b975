"""Finds numbers that look like stand-ins for "not offered": those far above the others of their kind."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats
from mshub_dist.problem.compact.factors import sharing
from mshub_dist.problem.features import all_scenarios, features
from mshub_dist.problem.fields import ALL_HUB_COSTS, HUB_COSTS, UNIT_COSTS
from mshub_dist.problem.instance import Instance, Scenario

JUMP = 1e6  # a stand-in is at least this, and this many times the largest real value
_DECADES = 400  # reaches below the smallest float


class SharedValues(NamedTuple):
    """An array of a column, which is built when it is read."""

    read: Callable[[], Floats]
    uses: int = 1  # how many scenarios have it
    scenario: Scenario | None = None  # the first of those


def least_stand_in(arrays: Sequence[SharedValues]) -> float:
    """Where stand-ins begin: above the lowest jump that has a tenth of the values below it. Else infinite."""
    if not any(_finite_from(JUMP, each.read()).any() for each in arrays):
        return np.inf
    counts = np.zeros(2 * _DECADES, np.int64)
    for each in arrays:
        values = each.read()
        decades = np.floor(np.log10(values[(values > 0) & (values < np.inf)])).astype(np.int64)
        counts += each.uses * np.bincount(decades + _DECADES, minlength=len(counts))
    used = np.flatnonzero(counts)
    for low, high in zip(used - _DECADES, used[1:] - _DECADES):
        is_jump = min(high - low, high) >= np.log10(JUMP)
        if is_jump and counts[: low + _DECADES + 1].sum() >= counts.sum() / 10:
            return 10.0 ** (high - 1)
    return np.inf


def stand_in_notes(instance: Instance) -> Iterator[str]:
    """A note for each column that has stand-ins. Unit costs and fixed costs are judged apart."""
    used = features(instance)
    unit_costs = [*UNIT_COSTS, "unmet_cost"] if "unmet_cost" in used else UNIT_COSTS
    hub_costs = [name for name in ALL_HUB_COSTS if name in (*HUB_COSTS, *used)]
    for names in (unit_costs, ("allocation_setup", "edge_setup", *hub_costs)):
        columns = {name: _arrays(instance, name) for name in names}
        least = least_stand_in([each for arrays in columns.values() for each in arrays])
        if least == np.inf:
            continue
        for name, arrays in columns.items():
            counts = [each.uses * np.count_nonzero(_finite_from(least, each.read())) for each in arrays]
            if not any(counts):
                continue
            first = arrays[np.flatnonzero(counts)[0]]
            row, node = np.argwhere(_finite_from(least, first.read()))[0]
            cure = "use --fix, or empty the link's unit costs"
            if name in (*unit_costs, "closing_cost", "removal_cost"):
                cure = "leave the cell empty"
            place = _place(instance, first.scenario, row, node)
            yield stand_in_note(name, first.read()[row, node], place, int(sum(counts)), cure)


def _arrays(instance: Instance, column: str) -> list[SharedValues]:
    if column in ALL_HUB_COSTS:
        return [SharedValues(partial(getattr, instance, column))]
    groups = sharing(all_scenarios(instance), column)
    return [SharedValues(partial(getattr, group[0], column), len(group), group[0]) for group in groups]


def _finite_from(least: float, values: Floats) -> Bools:
    return (values >= least) & (values < np.inf)


def _place(instance: Instance, scenario: Scenario | None, row: int, node: int) -> str:
    """A cell in words: of this scenario, or else of the hubs' costs."""
    if scenario is None:
        return f"hub {instance.nodes[node]!r} at tree node {instance.tree.names[row]!r}"
    scenario_set = next(each for each in instance.scenario_sets if scenario in each.scenarios)
    pair = f"{instance.nodes[row]!r} to {instance.nodes[node]!r}"
    return f"{pair} in scenario {scenario.name!r} of set {scenario_set.name!r}"


def stand_in_note(column: str, value: float, place: str, count: int, cure: str) -> str:
    more = f" (and {count - 1:,} more like it)" if count > 1 else ""
    return (
        f'{column} is {value:.6g} for {place}{more}, which looks like a stand-in for "not offered". It is '
        f"taken as a real value, and paid if nothing else works. To forbid it, {cure}."
    )
