"""Scenarios that are held as factors, and build their arrays when they are read.

A year of days on a tree is then one demand table for each day, and not seven arrays for each day of each
scenario set. Whoever keeps the arrays of all scenarios loses that saving.
"""

import hashlib
import pickle
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mshub_dist.problem.aliases import Floats, freeze
from mshub_dist.problem.fields import FIELD, NEUTRAL, SCENARIO_FIELDS, fields_in
from mshub_dist.problem.instance import Instance, Scenario, ScenarioSet, constant, without_vanishing
from mshub_dist.problem.validation import LARGEST_NUMBER

# The arrays of a cost table. The cost scale multiplies those that are money.
COST_FIELDS = tuple(field.name for field in fields_in("links") if field.name != "demand")
# The arrays by node, which each scenario holds itself.
OWN_FIELDS = tuple(name for name in SCENARIO_FIELDS if name not in ("demand", *COST_FIELDS))


@dataclass(frozen=True)
class CacheTuning:
    """How many of the arrays that were built last are kept."""

    most_bytes: int = 16 * 1024**2
    fewest_arrays: int = 16  # however large they are, so that one scenario's all stay


CACHE = CacheTuning()
_TOTALS: WeakKeyDictionary[ScenarioSet, tuple[float, ...]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class SharedTable:
    """Arrays by name, to which many scenarios refer."""

    arrays: Mapping[str, Floats]

    def __post_init__(self) -> None:
        for values in self.arrays.values():
            values.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedTable, (self.arrays,)  # read-only again, and the same bytes whatever was cached

    @cached_property
    def digest(self) -> bytes:
        digest = hashlib.sha256()
        for name in sorted(self.arrays):
            digest.update(name.encode())
            digest.update((self.arrays[name] + 0.0).tobytes())  # no minus zero
        return digest.digest()

    @cached_property
    def largest(self) -> dict[str, float]:
        """Of each array's finite values."""
        return {name: float(each.max(initial=0, where=each < np.inf)) for name, each in self.arrays.items()}


def demand_table(demand: Floats) -> SharedTable:
    return SharedTable({"demand": np.array(demand, dtype=float)})  # a view would keep its whole stack alive


def node_factors(origin: Floats, destination: Floats, own: Floats) -> SharedTable:
    """By node. `own` multiplies a node's demand to itself, in place of the other two."""
    return SharedTable({"origin_factor": origin, "destination_factor": destination, "own_factor": own})


def cost_table(arrays: Mapping[str, Floats]) -> SharedTable:
    """An extension that is left out or neutral is not held."""
    given = {name: arrays[name] for name in COST_FIELDS if name in arrays}
    used = [name for name in given if name not in NEUTRAL or (given[name] != NEUTRAL[name]).any()]
    return SharedTable({name: np.array(given[name], dtype=float) for name in used})


class Factors(NamedTuple):
    """What a scenario's arrays by [origin, destination] are made of."""

    demand_table: SharedTable
    demand_scale: float
    node_factors: SharedTable | None
    cost_table: SharedTable
    cost_scale: float

    @property
    def size(self) -> int:
        return len(self.demand_table.arrays["demand"])

    def overflowing(self) -> str | None:
        """A field that comes out above the largest number allowed."""
        for name, largest in self.cost_table.largest.items():
            if FIELD[name].paid is not None and largest * self.cost_scale > LARGEST_NUMBER:
                return name
        growth = 1.0 if self.node_factors is None else max(1.0, *self.node_factors.largest.values()) ** 2
        if self.demand_table.largest["demand"] * self.demand_scale * growth <= LARGEST_NUMBER:
            return None
        demand = _product(self.demand_table, "demand", self.demand_scale, self.node_factors)
        return None if demand.max() <= LARGEST_NUMBER else "demand"


class FactoredScenario(Scenario):
    """Made by `factored`. Calling the class, as `dataclasses.replace` does, gives a plain scenario."""

    factors: Factors

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        return Scenario(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (vars(self),)


def factored(name: str, probability: float, factors: Factors, **own: Floats) -> FactoredScenario:
    """`own` has any of OWN_FIELDS, each with a value for every node."""
    if "availability" in own:
        own["availability"] = without_vanishing(own["availability"])
    neutral = {field: constant(NEUTRAL[field], (factors.size,)) for field in OWN_FIELDS}
    return _restored({"name": name, "probability": probability, "factors": factors, **neutral, **own})


def varied(scenario: Scenario, **changes: Any) -> Scenario:
    """Like `dataclasses.replace` for the name, the probability and OWN_FIELDS, but factors stay factors."""
    if isinstance(scenario, FactoredScenario):
        return factored(**vars(scenario) | changes)
    return replace(scenario, **changes)


def is_factored(instance: Instance) -> bool:
    """Whether any of its scenarios is."""
    groups = instance.scenario_sets
    return any(isinstance(each, FactoredScenario) for group in groups for each in group.scenarios)


def held_bytes(instance: Instance) -> int:
    """What its scenarios' arrays take, with those that are cached after being built."""
    held: dict[int, Floats] = {}  # by id, since scenarios share arrays
    for group in instance.scenario_sets:
        for part in (part for scenario in group.scenarios for part in _parts(scenario)):
            arrays = part.arrays.values() if isinstance(part, SharedTable) else [part]
            held |= {id(each): each for each in arrays if isinstance(each, np.ndarray) and any(each.strides)}
    return sum(each.nbytes for each in held.values()) + is_factored(instance) * CACHE.most_bytes


def expanded(instance: Instance) -> Instance:
    """Its plain twin, with the same values to the last bit."""
    sets = [
        replace(group, scenarios=tuple(map(replace, group.scenarios))) for group in instance.scenario_sets
    ]
    return replace(instance, scenario_sets=tuple(sets))


def source_of(scenario: Scenario, name: str) -> Hashable:
    """Found without building the array. Scenarios with the same source have the same values."""
    if not isinstance(scenario, FactoredScenario) or name in OWN_FIELDS:
        return id(getattr(scenario, name))
    factors = scenario.factors
    if name == "demand":
        by_node = factors.node_factors and factors.node_factors.digest
        return factors.demand_table.digest, factors.demand_scale, by_node
    is_scaled = FIELD[name].paid is not None and name in factors.cost_table.arrays
    return factors.cost_table.digest, factors.cost_scale if is_scaled else 1.0


def sharing(scenarios: Iterable[Scenario], *names: str) -> list[list[Scenario]]:
    """The scenarios in groups that share these arrays, so that each is looked at once. The order is kept."""
    groups: dict[Hashable, list[Scenario]] = {}
    for scenario in scenarios:
        groups.setdefault(tuple(source_of(scenario, name) for name in names), []).append(scenario)
    return list(groups.values())


def total_demands(scenario_set: ScenarioSet) -> tuple[float, ...]:
    """By scenario. They are kept, since each takes a whole array to find."""
    if scenario_set not in _TOTALS:
        _TOTALS[scenario_set] = tuple(float(each.demand.sum()) for each in scenario_set.scenarios)
    return _TOTALS[scenario_set]


def set_digest(scenario_set: ScenarioSet) -> bytes:
    """Sets with one digest have the same arrays in the same order, whatever their names and probabilities."""
    digest = hashlib.sha256()
    for scenario in scenario_set.scenarios:
        for part in _parts(scenario):
            if isinstance(part, SharedTable):
                data = part.digest
            else:
                data = part.tobytes() if isinstance(part, np.ndarray) else pickle.dumps(part)
            digest.update(len(data).to_bytes(8, "little"))
            digest.update(data)
    return digest.digest()


def _parts(scenario: Scenario) -> list[object]:
    if isinstance(scenario, FactoredScenario):
        return [*scenario.factors, *(getattr(scenario, name) for name in OWN_FIELDS)]
    names = [field.name for field in fields(scenario) if field.name not in ("name", "probability")]
    return [getattr(scenario, name) for name in names]


def _restored(attributes: Mapping[str, Any]) -> FactoredScenario:
    scenario = object.__new__(FactoredScenario)
    vars(scenario).update(attributes)
    freeze(scenario)
    return scenario


def _read(name: str, scenario: FactoredScenario) -> Floats:
    factors = scenario.factors
    size = factors.size
    if name == "demand":
        return _cache(size)(factors.demand_table, name, factors.demand_scale, factors.node_factors)
    if name not in factors.cost_table.arrays:
        return constant(NEUTRAL[name], (size, size))
    if FIELD[name].paid is None:
        return factors.cost_table.arrays[name]
    return _cache(size)(factors.cost_table, name, factors.cost_scale, None)


@cache
def _cache(size: int) -> Callable[[SharedTable, str, float, SharedTable | None], Floats]:
    """`_product`, with a memory of its last results on networks of this size."""
    return lru_cache(max(CACHE.fewest_arrays, CACHE.most_bytes // (8 * size**2 + 512)))(_product)


def _product(table: SharedTable, name: str, scale: float, by_node: SharedTable | None) -> Floats:
    values = table.arrays[name]
    # What is not offered stays so at a scale of 0.
    product = values * scale if scale else np.where(np.isinf(values), np.inf, 0.0)
    if by_node is not None:
        growth = by_node.arrays["origin_factor"][:, None] * by_node.arrays["destination_factor"]
        np.fill_diagonal(growth, by_node.arrays["own_factor"])
        product *= growth
    product.flags.writeable = False
    return product


for _name in ("demand", *COST_FIELDS):
    setattr(FactoredScenario, _name, property(partial(_read, _name)))
