"""Proves by arithmetic that a budget is too small: for the hubs that are forced, or for the demand."""

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.submodel import HubLimits

_MARGIN = 1 + 2e-6  # beyond what the verifier forgives


def explain_budget(
    instance: Instance, implied: HubLimits, node: int, needs: list[tuple[Scenario, float]]
) -> str | None:
    """`needs` has scenarios of the tree node, each with its demand that must go through hubs."""
    budget = instance.max_investment_at(node)
    forced = _forced_investment(instance, implied, node)
    if forced > budget * _MARGIN:
        return (
            f"the hubs that must open, grow, shrink or close there take an investment of at least "
            f"{forced:.7g}, but max_investment is {budget:.7g}"
        )
    path = instance.tree.path(node)
    budget = sum(instance.max_investment_at(each) for each in path)
    for scenario, demand in needs:
        least = _price_of_capacity(instance, implied, path, scenario, demand / _MARGIN)
        if least > budget * _MARGIN:
            allowed = f"is {budget:.7g}"
            if len(path) > 1:
                allowed = f"comes to {budget:.7g} over stages 1 to {len(path)}"
            return (
                f"in scenario {scenario.name!r}, a demand of {demand:.7g} cannot go non-stop, and the "
                f"capacity for it takes an investment of at least {least:.6g}, but "
                f"max_investment {allowed}"
            )
    return None


def _forced_investment(instance: Instance, implied: HubLimits, node: int) -> float:
    """Each hub's cheapest step from what its parent may have to what it may have."""
    parent = instance.tree.parent[node]
    if parent < 0:
        low, high = instance.existing_modules, instance.existing_modules
    else:
        low, high = implied.fewest[parent], implied.most[parent]
    fewest, most = implied.fewest[node], implied.most[node]
    total = 0.0
    for k in np.flatnonzero(fewest > high):
        opening = instance.build_cost[node, k] + instance.initial_module_cost[node, k] * fewest[k]
        growing = instance.extra_module_cost[node, k] * (fewest[k] - high[k])
        total += min(np.inf if low[k] else opening, growing if high[k] else np.inf)
    for k in np.flatnonzero(most < low):
        shrinking = instance.removal_cost[node, k] * (low[k] - most[k])
        closing = instance.closing_cost[node, k]
        total += min(np.inf if fewest[k] else closing, shrinking if most[k] else np.inf)
    return float(total)


def _price_of_capacity(
    instance: Instance, implied: HubLimits, path: list[int], scenario: Scenario, demand: float
) -> float:
    """The least that hubs for this demand cost along `path`, were modules sold in fractions."""
    most = implied.most[path[-1]]
    module = instance.capacity * scenario.availability  # [node]: the flow that one module takes
    existing = np.minimum(instance.existing_modules, most)
    short = demand - module @ existing
    k = np.flatnonzero((most > existing) & (module > 0))
    if short <= 0 or not len(k):
        return 0.0

    def cheapest(costs: Floats) -> Floats:
        return costs[path][:, k].min(axis=0)

    initial = cheapest(instance.initial_module_cost)
    room = (most - existing)[k]
    build = np.where(existing[k] > 0, 0, cheapest(instance.build_cost))
    # At the root a hub is opened or expanded. Over more stages it may be both, or be closed and built again.
    extra = cheapest(instance.extra_module_cost)
    each = np.minimum(initial, extra) if len(path) > 1 else np.where(existing[k] > 0, extra, initial)
    price = build + each * room
    capacity = module[k] * room
    order = np.argsort(price / capacity)
    bought = np.diff(np.minimum(capacity[order].cumsum(), short), prepend=0)
    return float(max((bought / capacity[order]) @ price[order], (build + each).min()))
