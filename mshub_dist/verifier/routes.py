"""The verifier's checks of one scenario's routes.

A route has one or two hubs and one flow, so flow balance (17, 17b) holds by its form, and (19) follows
from (18). Tolerances are relative to the demand or capacity in question, so units do not matter.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance, Scenario
from mshub_dist.problem.plan import UNMET, Routes

TOLERANCE = 1e-6


def malformed_routes(instance: Instance, routes: Routes) -> str | None:
    """A fault that leaves nothing else to check."""
    numbers = (routes.origin, routes.destination, routes.first_hub, routes.last_hub)
    if routes.flow.ndim != 1 or any(column.shape != routes.flow.shape for column in numbers):
        return "the columns of the routes differ in length"
    if not len(routes.flow):
        return None
    nodes = np.array(numbers)
    if (
        nodes.dtype.kind != "i"
        or nodes.max() >= len(instance.nodes)
        or nodes.min() < UNMET
        or nodes[:2].min() < 0
    ):
        return "a route passes through a node that does not exist"
    for broken, fault in (
        (
            np.minimum(routes.first_hub, 0) != np.minimum(routes.last_hub, 0),
            "has only one of its first and last hub",
        ),
        (~np.isfinite(routes.flow), "has a flow that is not a finite number"),
        (routes.flow < 0, "has a negative flow"),
    ):
        if broken.any():
            origin, destination = nodes[:2, broken.argmax()]
            return f"a route from {instance.nodes[origin]!r} to {instance.nodes[destination]!r} {fault}"
    return None


def route_violations(
    instance: Instance, scenario: Scenario, routes: Routes, modules: Ints, max_origins: int | None
) -> Iterator[str]:
    """The operational constraints, (12) to (25), for well-formed routes. A route without flow is unused."""
    size, is_open = len(instance.nodes), modules > 0
    through = (routes.flow > 0) & routes.through_hubs
    i, j, flow = routes.origin[through], routes.destination[through], routes.flow[through]
    k, l = routes.first_hub[through], routes.last_hub[through]
    by_hubs = _by_pair(size, i, j, flow)
    nonstop, unmet = (
        _by_pair(size, routes.origin[rows], routes.destination[rows], routes.flow[rows])
        for rows in (routes.nonstop, routes.unmet)
    )
    keeps_own = is_open & (scenario.availability >= 1) & instance.own_hub_rule  # under (20), (24) and (25)

    def name(node: int | np.integer) -> str:
        return repr(instance.nodes[node])

    def pair(index: int) -> str:
        return f"from {name(index // size)} to {name(index % size)}"

    def route(r: int) -> str:
        hubs = name(k[r]) if k[r] == l[r] else f"{name(k[r])} and {name(l[r])}"
        return f"the route from {name(i[r])} to {name(j[r])} through {hubs}"

    served, demand = by_hubs + nonstop, scenario.demand
    yield from _first(
        np.abs(served + unmet - demand) > TOLERANCE * demand,
        lambda p: (
            f"{served.flat[p]:.9g} is carried {pair(p)}"
            + (f" and {unmet.flat[p]:.9g} left unserved" if unmet.flat[p] else "")
            + f", but the demand is {demand.flat[p]:.9g} (21, 23)"
        ),
    )
    yield from _first(
        (unmet > 0) & np.isinf(scenario.unmet_cost),
        lambda p: f"{unmet.flat[p]:.9g} is left unserved {pair(p)}, which has no unmet_cost (21, 23)",
    )

    flown = nonstop > 0
    yield from _first(
        flown & (by_hubs > 0),
        lambda p: f"the demand {pair(p)} is split between non-stop service and hubs (23)",
    )
    yield from _first(
        flown & (unmet > 0),
        lambda p: f"only part of the demand {pair(p)} goes non-stop, which is all or nothing (23)",
    )
    yield from _first(
        flown & np.isinf(scenario.nonstop_cost), lambda p: f"non-stop service {pair(p)} is not offered"
    )
    yield from _first(
        flown & keeps_own & keeps_own[:, None],
        lambda p: f"non-stop service {pair(p)} joins two open hubs (20)",
    )

    yield from _first(~is_open[k], lambda r: f"{route(r)} is collected where no hub is open (12, 13)")
    yield from _first(~is_open[l], lambda r: f"{route(r)} is distributed where no hub is open (15, 22)")
    yield from _first(
        keeps_own[i] & (k != i), lambda r: f"{route(r)} does not start at its origin's own hub (24)"
    )
    yield from _first(
        keeps_own[j] & (l != j), lambda r: f"{route(r)} does not end at its destination's own hub (25)"
    )

    yield from _leg_violations(instance, "collection", scenario.collection_cost, i, k)
    yield from _leg_violations(instance, "transfer", scenario.transfer_cost, k, l)
    yield from _leg_violations(instance, "distribution", scenario.distribution_cost, l, j)

    if instance.times is not None:
        limit = scenario.max_time
        latest = limit * (1 + 2 * TIME_TOLERANCE)  # twice, so that no order of adding up can matter
        taken = route_times(instance, routes)[through]
        yield from _first(
            taken > latest[i, j],
            lambda r: f"{route(r)} takes {taken[r]:.9g}, but max_time is {limit[i[r], j[r]]:.9g}",
        )
        times = instance.times
        yield from _first(
            flown & (times > latest),
            lambda p: (
                f"non-stop service {pair(p)} takes {times.flat[p]:.9g}, but max_time is {limit.flat[p]:.9g}"
            ),
        )

    collected = _by_pair(size, i, k, flow)
    if max_origins is not None:
        origins = (collected > 0).sum(axis=0)
        yield from _first(
            origins > max_origins,
            lambda h: (
                f"hub {name(h)} collects from {origins[h]} origins, but the limit is {max_origins} (14)"
            ),
        )
    load = collected.sum(axis=0) + np.bincount(l, flow * (k != l), size)
    capacity = instance.capacity * modules * scenario.availability
    yield from _first(
        is_open & (load > capacity * (1 + TOLERANCE)),
        lambda h: (
            f"hub {name(h)} handles {load[h]:.9g}, but its capacity is {capacity[h]:.9g}"
            + (f" at an availability of {scenario.availability[h]:g}" if scenario.availability[h] < 1 else "")
            + " (18)"
        ),
    )


def route_times(instance: Instance, routes: Routes) -> Floats:
    """The legs, and the handling time of each hub once. Infinite if a time is unknown, or flow unserved."""
    assert instance.times is not None
    times, stay = instance.times, instance.handling_time
    i, j = routes.origin, routes.destination
    k, l = np.maximum(routes.first_hub, 0), np.maximum(routes.last_hub, 0)
    by_hubs = times[i, k] + stay[k] + np.where(k == l, 0, times[k, l] + stay[l]) + times[l, j]
    return np.where(routes.through_hubs, by_hubs, np.where(routes.nonstop, times[i, j], np.inf))


def _leg_violations(instance: Instance, use: str, unit_cost: Floats, start: Ints, end: Ints) -> Iterator[str]:
    def leg(r: int) -> str:
        return f"{use} from {instance.nodes[start[r]]!r} to {instance.nodes[end[r]]!r}"

    yield from _first(np.isinf(unit_cost[start, end]), lambda r: f"{leg(r)} is not offered")
    if instance.max_link_distance is not None and instance.distances is not None:
        length, longest = instance.distances[start, end], instance.max_link_distance
        yield from _first(
            (length > longest) & (start != end),
            lambda r: f"{leg(r)} covers {length[r]:.9g}, but max_link_distance is {longest:.9g}",
        )


def _by_pair(size: int, start: Ints, end: Ints, flow: Floats) -> Floats:
    totals = np.bincount(start.astype(np.int64) * size + end, flow, size * size)
    return totals.astype(np.float64, copy=False).reshape(size, size)


def _first(broken: Bools, describe: Callable[[int], str]) -> Iterator[str]:
    """One line for a whole family of violations: the first in words, the others counted."""
    if count := np.count_nonzero(broken):
        yield describe(int(broken.argmax())) + (f", and {count - 1} more like it" if count > 1 else "")
