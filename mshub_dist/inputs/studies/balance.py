"""Notices costs so far out of proportion that their units cannot be the same."""

import numpy as np

from mshub_dist.problem.compact.factors import sharing
from mshub_dist.problem.instance import Instance, Scenario

# Shares of the whole cost. A day taken for a year is a factor of 250.
LEAST_TRANSPORT = 0.03
LEAST_INVESTMENT = 0.004
STAND_IN = 1e3  # times the median cost of a leg
_LEGS = ("collection_cost", "transfer_cost", "distribution_cost")


def unit_slip(instance: Instance) -> str | None:
    """A cost that is exactly 0 was left out on purpose, and is no slip."""
    transport, investment, upkeep = _rough_costs(instance)
    total = transport + investment + upkeep
    advice = (
        f"The flows are taken to cover one {instance.calendar.period}. If that is wrong, set days_per_year "
        "and years_per_stage. Else check that rate and the hubs' costs are in the same unit of money"
    )
    for name, cost, least in (
        ("transport", transport, LEAST_TRANSPORT),
        ("investment", investment, LEAST_INVESTMENT),
    ):
        if 0 < cost < least * total:
            return (
                f"{name} comes to only about {100 * cost / total:.1g}% of the cost, which is nearly always a "
                f"slip of units. {advice}"
            )
    return None


def _rough_costs(instance: Instance) -> tuple[float, float, float]:
    """Of sending all flow directly, and of building and keeping all the allowed hubs at average sites."""
    tree = instance.tree
    hubs = list(instance.candidates)
    by_set = [
        sum(_direct_cost(alike) for alike in sharing(group.scenarios, *_LEGS))
        for group in instance.scenario_sets
    ]
    transport = float(tree.weight @ np.array(by_set)[tree.scenario_set])
    count = min(max(instance.max_hubs), len(hubs))
    if not count:
        return transport, 0.0, 0.0
    demand = max(float(each.demand.sum()) for each in instance.scenarios_at(0))
    modules = np.clip(np.ceil(demand / count / instance.capacity), 1, np.maximum(instance.max_modules, 1))
    building = (instance.build_cost[0] + modules * instance.initial_module_cost[0])[hubs]
    upkeep = (tree.weight @ (instance.running_cost + modules * instance.maintenance_cost))[hubs]
    owned = building[building > 0]  # a leased site says nothing about the price of building
    investment = count * float(owned.mean()) if len(owned) else 0.0
    return transport, investment, count * float(upkeep.mean())


def _direct_cost(scenarios: list[Scenario]) -> float:
    """Weighted by their probabilities. They all have the same unit costs.

    A lane that no one leg serves, or only at a stand-in for that, counts as the longest that one does.
    """
    legs = np.array([getattr(scenarios[0], name) for name in _LEGS])
    unit = np.fmax.reduce(np.where(np.isfinite(legs), legs, np.nan), axis=0)
    offered = unit[unit > 0]
    if not len(offered):
        return 0.0
    longest = offered[offered <= STAND_IN * np.median(offered)].max()
    unit = np.fmin(unit, longest)
    return float(sum(each.probability * np.vdot(each.demand, unit) for each in scenarios))
