"""Which routes a scenario offers to a pair, whatever hubs are open.

The check of a plan and the recheck of a bound both ask here, so a new rule on routes is one more entry of
`route_rules`. A route goes from origin i through first hub k and last hub l to destination j.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance, Scenario


class HubRoutes(NamedTuple):
    """Routes through hubs, as arrays of node numbers that broadcast against each other."""

    i: Ints
    j: Ints
    k: Ints
    l: Ints

    def describe(self, instance: Instance, r: int) -> str:
        i, j, k, l = (repr(instance.nodes[column[r]]) for column in self)
        hubs = k if k == l else f"{k} and {l}"
        return f"the route from {i} to {j} through {hubs}"

    def times(self, instance: Instance) -> Floats:
        """The travel times of the legs, and the handling time of each hub once."""
        assert instance.times is not None
        i, j, k, l = self
        travel = instance.times
        stay = instance.handling_time
        return travel[i, k] + stay[k] + np.where(k == l, 0, travel[k, l] + stay[l]) + travel[l, j]


def on_links(table: Floats, start: Ints, end: Ints) -> Floats:
    """`table[start, end]`, in half the time."""
    return table.ravel().take(start * len(table) + end)


class Check(NamedTuple):
    """One rule, applied to many routes, pairs or hubs at once."""

    broken: Bools
    # The violation at one index. Only the check of a plan asks for it, and its arrays are flat.
    describe: Callable[[int], str]


def route_rules(
    instance: Instance, scenario: Scenario, routes: HubRoutes, time_tolerance: float = TIME_TOLERANCE
) -> Iterator[Check]:
    """Every rule that keeps a pair off a route."""
    i, j, k, l = routes
    yield from _leg_rules(instance, "collection", scenario.collection_cost, i, k)
    yield from _leg_rules(instance, "transfer", scenario.transfer_cost, k, l)
    yield from _leg_rules(instance, "distribution", scenario.distribution_cost, l, j)
    if instance.times is not None:
        taken = routes.times(instance)
        limit = scenario.max_time[i, j]
        yield Check(
            taken > limit * (1 + time_tolerance),
            lambda r: f"{routes.describe(instance, r)} takes {taken[r]:.9g}, but max_time is {limit[r]:.9g}",
        )


def _leg_rules(instance: Instance, use: str, unit_cost: Floats, start: Ints, end: Ints) -> Iterator[Check]:
    def leg(r: int) -> str:
        return f"{use} from {instance.nodes[start[r]]!r} to {instance.nodes[end[r]]!r}"

    yield Check(np.isinf(on_links(unit_cost, start, end)), lambda r: f"{leg(r)} is not offered")
    if instance.max_link_distance is not None and instance.distances is not None:
        length = instance.distances[start, end]
        longest = instance.max_link_distance
        yield Check(
            (length > longest) & (start != end),
            lambda r: f"{leg(r)} covers {length[r]:.9g}, but max_link_distance is {longest:.9g}",
        )


def is_offered(instance: Instance, scenario: Scenario, routes: HubRoutes) -> Bools:
    """Whether a route keeps every rule, and neither hub is down (in a plan, that breaks the capacity)."""
    offered = (scenario.availability[routes.k] > 0) & (scenario.availability[routes.l] > 0)
    for check in route_rules(instance, scenario, routes):
        if check.broken.any():
            offered = offered & ~check.broken
    return offered


def nonstop_is_late(instance: Instance, scenario: Scenario, time_tolerance: float = TIME_TOLERANCE) -> Bools:
    """By pair: whether non-stop service takes longer than max_time."""
    times = 0.0 if instance.times is None else instance.times
    return times > scenario.max_time * (1 + time_tolerance)


def nonstop_costs(instance: Instance, scenario: Scenario) -> Floats:
    """By pair, for a unit of flow; infinite where non-stop service is not offered."""
    return np.where(nonstop_is_late(instance, scenario), np.inf, scenario.nonstop_cost)


def own_hub_rule_holds(instance: Instance, scenario: Scenario) -> Bools:
    """By node: whether (20), (24) and (25) hold for an open hub there. An outage suspends them."""
    return (scenario.availability >= 1) & instance.own_hub_rule
