"""The instance with a grouping's mean days in place of the real ones. It guides, and bounds nothing."""

import threading
from collections import deque
from dataclasses import replace
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.fields import FIELDS, SCENARIO_FIELDS, Unit
from mshub_dist.problem.instance import Instance, Scenario, ScenarioSet
from mshub_dist.problem.submodel import Submodel
from mshub_dist.solver.days.grouping import LEAST_WEIGHT, Grouping, MeanSet
from mshub_dist.solver.days.tuning import MEAN_DAYS

_COSTS = {field.name for field in FIELDS if field.unit in (Unit.MONEY, Unit.MONEY_PER_FLOW)}

_lock = threading.Lock()
_in_use: WeakKeyDictionary[Instance, WeakValueDictionary[str, Instance]] = WeakKeyDictionary()  # by digest
_latest: WeakKeyDictionary[Instance, deque[Instance]] = WeakKeyDictionary()  # a worker's next task needs it


def mean_instance(instance: Instance, grouping: Grouping) -> Instance:
    """One process builds it once. Tree nodes outside the grouping get the first mean set."""
    with _lock:
        known = _in_use.setdefault(instance, WeakValueDictionary())
        mean = known.get(grouping.digest)
        if mean is None:
            mean = known[grouping.digest] = _build(instance, grouping)
            _latest.setdefault(instance, deque(maxlen=1)).append(mean)
        return mean


def mean_submodel(submodel: Submodel, grouping: Grouping) -> Submodel:
    """Every node is relaxed, since nobody needs the routes of a mean day."""
    weights = [tuple(each.probabilities.tolist()) for each in grouping.sets]
    nodes = []
    for node in submodel.nodes:
        own = weights[grouping.set_of[node.tree_node]]
        nodes.append(replace(node, scenarios=tuple(range(len(own))), scenario_weights=own, relaxed=True))
    return replace(submodel, nodes=tuple(nodes))


def _build(instance: Instance, grouping: Grouping) -> Instance:
    sets = tuple(
        ScenarioSet(f"mean set {place}", _mean_days(instance, each))
        for place, each in enumerate(grouping.sets)
    )
    scenario_set = np.array([grouping.set_of.get(node, 0) for node in range(len(instance.tree))])
    return replace(instance, tree=replace(instance.tree, scenario_set=scenario_set), scenario_sets=sets)


def _mean_days(instance: Instance, mean_set: MeanSet) -> tuple[Scenario, ...]:
    set_weights = np.bincount(
        instance.tree.scenario_set[mean_set.tree_nodes], mean_set.node_weights + LEAST_WEIGHT
    )
    sets = np.flatnonzero(set_weights)
    mean_days = []
    arrays: dict[str, Floats] = {}
    for group, probability in enumerate(mean_set.probabilities.tolist()):
        is_member = mean_set.group == group
        positions = mean_set.positions[is_member].tolist()
        days = [instance.scenario_sets[each].scenarios[position] for each in sets for position in positions]
        weights = np.outer(set_weights[sets], mean_set.day_weights[is_member] + LEAST_WEIGHT).ravel()
        for name in SCENARIO_FIELDS:
            values = _typical(name, days, weights / weights.sum())
            if name not in arrays or not np.array_equal(values, arrays[name]):  # or they share one array
                arrays[name] = values
        mean_days.append(Scenario(f"mean day {group}", probability, **arrays))
    return tuple(mean_days)


def _typical(name: str, days: list[Scenario], weights: Floats) -> Floats:
    """The mean of demand and of costs. What is offered, outages and time limits are the likeliest day's."""
    if name == "demand":
        return sum((weight * day.demand for day, weight in zip(days, weights)), start=np.zeros(()))
    likeliest = getattr(days[int(weights.argmax())], name)
    if name not in _COSTS:
        return likeliest
    sample = np.unique(np.linspace(0, len(days) - 1, MEAN_DAYS.averaged_costs).astype(int))
    values = np.array([getattr(days[place], name) for place in sample])
    if (values == likeliest).all():
        return likeliest
    values = np.where(np.isfinite(values), values, likeliest)
    mean = np.tensordot(weights[sample] / weights[sample].sum(), values, 1)
    return np.where(np.isfinite(likeliest), mean, np.inf)
