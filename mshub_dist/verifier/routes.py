"""The verifier's checks of one scenario's routes.

A route has one or two hubs and one flow, so flow balance (17, 17b) holds by its form, and (19) follows
from (18). Tolerances are relative to the demand or capacity in question, so units do not matter.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance, Scenario
from mshub_dist.problem.plan import UNMET, Routes
from mshub_dist.verifier.offers import Check, HubRoutes, nonstop_is_late, own_hub_rule_holds, route_rules

TOLERANCE = 1e-6
PLAN_TIME_TOLERANCE = 2 * TIME_TOLERANCE  # twice the solvers', so that no order of adding up can matter


class PairFlows(NamedTuple):
    """Flows from origin i to destination j that use no hub."""

    i: Ints
    j: Ints
    flow: Floats


class UsedRoutes(NamedTuple):
    """The routes that carry flow, by their kind."""

    hubs: HubRoutes
    flow: Floats  # on each of `hubs`
    nonstop: PairFlows
    unmet: PairFlows

    @classmethod
    def of(cls, routes: "Routes | UsedRoutes") -> "UsedRoutes":
        """Of routes that are well-formed."""
        if isinstance(routes, UsedRoutes):
            return routes
        has_flow = routes.flow > 0
        numbers = (routes.origin, routes.destination, routes.first_hub, routes.last_hub)
        i, j, k, l = (column.astype(np.int64, copy=False) for column in numbers)

        def pair_flows(of_kind: Bools) -> PairFlows:
            rows = np.flatnonzero(has_flow & of_kind)
            return PairFlows(i[rows], j[rows], routes.flow[rows])

        is_used = has_flow & routes.through_hubs
        used = slice(None) if is_used.all() else is_used
        hubs = HubRoutes(i[used], j[used], k[used], l[used])
        return cls(hubs, routes.flow[used], pair_flows(routes.nonstop), pair_flows(routes.unmet))

    def loads(self, size: int) -> Floats:
        """By node. A route loads each of its hubs once."""
        _, _, k, l = self.hubs
        loads = np.bincount(k, self.flow, size) + np.bincount(l, self.flow * (k != l), size)
        return loads.astype(np.float64, copy=False)


def malformed_routes(instance: Instance, routes: Routes) -> str | None:
    """A fault that leaves nothing else to check."""
    numbers = (routes.origin, routes.destination, routes.first_hub, routes.last_hub)
    if routes.flow.ndim != 1 or any(column.shape != routes.flow.shape for column in numbers):
        return "the columns of the routes differ in length"
    if not len(routes.flow):
        return None
    nodes = np.array(numbers)
    ends = nodes[:2]
    if nodes.dtype.kind != "i" or nodes.max() >= len(instance.nodes) or nodes.min() < UNMET or ends.min() < 0:
        return "a route passes through a node that does not exist"
    lacks_a_hub = np.minimum(routes.first_hub, 0) != np.minimum(routes.last_hub, 0)
    for broken, fault in (
        (lacks_a_hub, "has only one of its first and last hub"),
        (~np.isfinite(routes.flow), "has a flow that is not a finite number"),
        (routes.flow < 0, "has a negative flow"),
    ):
        if broken.any():
            origin, destination = ends[:, broken.argmax()]
            return f"a route from {instance.nodes[origin]!r} to {instance.nodes[destination]!r} {fault}"
    return None


def route_violations(
    instance: Instance,
    scenario: Scenario,
    routes: Routes | UsedRoutes,
    modules: Ints,
    max_origins: int | None,
) -> Iterator[str]:
    """The operational constraints, (12) to (25), for well-formed routes. A route without flow is unused.

    Each rule that is broken gives one line: its first violation in words, and the others counted.
    """
    routing = _CheckedRouting(instance, scenario, UsedRoutes.of(routes), modules)
    for broken, describe in chain(
        routing.demand_checks(),
        routing.nonstop_checks(),
        routing.open_hub_checks(),
        route_rules(instance, scenario, routing.used, PLAN_TIME_TOLERANCE),
        routing.nonstop_time_checks(),
        routing.load_checks(max_origins),
    ):
        if count := np.count_nonzero(broken):
            others = f", and {count - 1} more like it" if count > 1 else ""
            yield describe(int(broken.argmax())) + others


class _CheckedRouting:
    """One scenario's flows, summed as the checks need them. p is a pair's flat index, and r a route's."""

    def __init__(self, instance: Instance, scenario: Scenario, routes: UsedRoutes, modules: Ints) -> None:
        self.instance = instance
        self.scenario = scenario
        self.modules = modules  # [node]
        self.keeps_own = (modules > 0) & own_hub_rule_holds(instance, scenario)  # [node]
        self.used = routes.hubs  # [route]
        self.flow = routes.flow  # [route]
        self.load = routes.loads(len(instance.nodes))  # [node]
        self.by_hubs = self._by_pair(self.used.i, self.used.j, self.flow)  # [origin, destination]
        self.nonstop = self._by_pair(*routes.nonstop)  # [origin, destination]
        self.unmet = self._by_pair(*routes.unmet)  # [origin, destination]

    def demand_checks(self) -> Iterator[Check]:
        served = self.by_hubs + self.nonstop
        unmet, demand = self.unmet, self.scenario.demand

        def mismatch(p: int) -> str:
            unserved = f" and {unmet.flat[p]:.9g} left unserved" if unmet.flat[p] else ""
            carried = f"{served.flat[p]:.9g} is carried {self._pair(p)}"
            return f"{carried}{unserved}, but the demand is {demand.flat[p]:.9g} (21, 23)"

        def unpriced(p: int) -> str:
            return f"{unmet.flat[p]:.9g} is left unserved {self._pair(p)}, which has no unmet_cost (21, 23)"

        yield Check(np.abs(served + unmet - demand) > TOLERANCE * demand, mismatch)
        yield Check((unmet > 0) & np.isinf(self.scenario.unmet_cost), unpriced)

    def nonstop_checks(self) -> Iterator[Check]:
        flown = self.nonstop > 0
        if not flown.any():
            return

        def check(broken: Bools, subject: str, fault: str) -> Check:
            return Check(flown & broken, lambda p: f"{subject} {self._pair(p)} {fault}")

        yield check(self.by_hubs > 0, "the demand", "is split between non-stop service and hubs (23)")
        yield check(self.unmet > 0, "only part of the demand", "goes non-stop, which is all or nothing (23)")
        yield check(np.isinf(self.scenario.nonstop_cost), "non-stop service", "is not offered")
        yield check(self.keeps_own & self.keeps_own[:, None], "non-stop service", "joins two open hubs (20)")

    def open_hub_checks(self) -> Iterator[Check]:
        i, j, k, l = self.used

        def check(broken: Bools, fault: str) -> Check:
            return Check(broken, lambda r: f"{self.used.describe(self.instance, r)} {fault}")

        yield check(self.modules[k] <= 0, "is collected where no hub is open (12, 13)")
        yield check(self.modules[l] <= 0, "is distributed where no hub is open (15, 22)")
        yield check(self.keeps_own[i] & (k != i), "does not start at its origin's own hub (24)")
        yield check(self.keeps_own[j] & (l != j), "does not end at its destination's own hub (25)")

    def nonstop_time_checks(self) -> Iterator[Check]:
        times, limit = self.instance.times, self.scenario.max_time
        if times is not None:
            yield Check(
                (self.nonstop > 0) & nonstop_is_late(self.instance, self.scenario, PLAN_TIME_TOLERANCE),
                lambda p: (
                    f"non-stop service {self._pair(p)} takes {times.flat[p]:.9g}, "
                    f"but max_time is {limit.flat[p]:.9g}"
                ),
            )

    def load_checks(self, max_origins: int | None) -> Iterator[Check]:
        names = self.instance.nodes
        availability = self.scenario.availability
        if max_origins is not None:
            collected = self._by_pair(self.used.i, self.used.k, self.flow)  # [origin, hub]
            origins = (collected > 0).sum(axis=0)
            yield Check(
                origins > max_origins,
                lambda h: (
                    f"hub {names[h]!r} collects from {origins[h]} origins, "
                    f"but the limit is {max_origins} (14)"
                ),
            )
        load = self.load
        capacity = self.instance.capacity * self.modules * availability

        def overload(h: int) -> str:
            outage = f" at an availability of {availability[h]:g}" if availability[h] < 1 else ""
            return (
                f"hub {names[h]!r} handles {load[h]:.9g}, but its capacity is {capacity[h]:.9g}{outage} (18)"
            )

        yield Check((self.modules > 0) & (load > capacity * (1 + TOLERANCE)), overload)

    def _pair(self, p: int) -> str:
        names = self.instance.nodes
        origin, destination = divmod(p, len(names))
        return f"from {names[origin]!r} to {names[destination]!r}"

    def _by_pair(self, start: Ints, end: Ints, flow: Floats) -> Floats:
        size = len(self.instance.nodes)
        totals = np.bincount(start * size + end, flow, size * size)
        return totals.astype(np.float64, copy=False).reshape(size, size)
