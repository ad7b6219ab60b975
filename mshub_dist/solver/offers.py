"""What a block offers: the ways of serving each pair, their costs, and which of them others make needless.

Every routing that the solver builds is made of the `Ways` that `BlockOffers` lists. So a rule on routes is
stated here alone, in `ScenarioOffers`:

- A rule on one leg, or on non-stop service, goes into `leg_costs` or `nonstop_cost`. The Lagrangian bounds
  are built from these arrays, so they gain from it too.
- A rule on whole routes goes into `allows`. The Lagrangian bounds ignore it, which leaves them valid but
  weaker, and the LPs and MILPs of blocks close the gap. It may only take routes away.

Flow is counted in modules of `Instance.module_capacity`, and what is not offered costs infinity.
"""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance, Scenario
from mshub_dist.problem.plan import NONSTOP, UNMET, Routes


class Legs(NamedTuple):
    """A cost or a time for each of a route's three legs. What a hub adds is on the leg that reaches it."""

    collect: Floats  # [origin, first hub]
    transfer: Floats  # [first hub, last hub]; 0 for a route through one hub
    distribute: Floats  # [last hub, destination]

    def through(self, hubs: Ints) -> "Legs":
        """The legs of these hubs alone, which are then known by their places in `hubs`."""
        return Legs(self.collect[:, hubs], self.transfer[hubs][:, hubs], self.distribute[hubs])

    def total(self, origin: Ints, destination: Ints, first: Ints, last: Ints) -> Floats:
        return self.collect[origin, first] + self.transfer[first, last] + self.distribute[last, destination]

    def least(self) -> Floats:
        """The least total over all routes, by [origin, destination]."""
        return _min_plus(_min_plus(self.collect, self.transfer), self.distribute)


class ScenarioOffers:
    """The rules and costs of routing one scenario, whichever hubs are open. Any node counts as a hub here."""

    def __init__(
        self, instance: Instance, scenario: Scenario, time_tolerance: float = TIME_TOLERANCE
    ) -> None:
        self.instance = instance
        self.scenario = scenario
        self.time_tolerance = time_tolerance
        self.has_time_limits = instance.times is not None and bool(np.isfinite(scenario.max_time).any())
        # [network node]: a hub there collects (24) and receives (25) its own demand, and (20) holds for it
        self.keeps_own = (scenario.availability >= 1) & instance.own_hub_rule

    def allows(self, origin: Ints, destination: Ints, first: Ints, last: Ints) -> Bools:
        """Whether routes keep the rules that no single leg decides.

        The arguments are numbers of network nodes, and broadcast against each other. A route through one hub
        has it as both `first` and `last`.
        """
        allowed = np.ones(np.broadcast(origin, destination, first, last).shape, dtype=bool)
        if self.has_time_limits:
            taken = leg_times(self.instance).total(origin, destination, first, last)
            allowed &= taken <= self.time_limit[origin, destination]
        return allowed

    def leg_costs(self) -> Legs:
        """For a module of flow, with the handling at the hubs."""
        instance = self.instance
        scenario = self.scenario
        module = float(instance.module_capacity)
        legs = Legs(
            collect=(scenario.collection_cost + scenario.handling_cost) * module,
            transfer=(scenario.transfer_cost + scenario.handling_cost) * module,
            distribute=scenario.distribution_cost * module,
        )
        is_down = scenario.availability == 0
        legs.collect[:, is_down] = np.inf
        legs.transfer[:, is_down] = np.inf
        if instance.max_link_distance is not None and instance.distances is not None:
            too_far = instance.distances > instance.max_link_distance
            np.fill_diagonal(too_far, False)
            for cost in legs:
                cost[too_far] = np.inf
        np.fill_diagonal(legs.transfer, 0)
        return legs

    def nonstop_cost(self) -> Floats:
        """For a module of flow, by [origin, destination]."""
        cost = self.scenario.nonstop_cost * float(self.instance.module_capacity)
        np.fill_diagonal(cost, np.inf)
        if self.instance.times is not None:
            cost[self.instance.times > self.time_limit] = np.inf
        return cost

    @property
    def unmet_cost(self) -> Floats:
        """For a module of flow, by [origin, destination]."""
        return self.scenario.unmet_cost * self.instance.module_capacity

    def leg_costs_through(self, hubs: Ints, is_open: Bools) -> Legs:
        """The legs of `hubs`, less those that (24) and (25) bar because of the nodes that are `is_open`."""
        legs = self.leg_costs().through(hubs)
        is_elsewhere = np.arange(len(is_open))[:, None] != hubs
        bypasses_own = (is_open & self.keeps_own)[:, None] & is_elsewhere  # [network node, hub]
        legs.collect[bypasses_own] = np.inf
        legs.distribute[bypasses_own.T] = np.inf
        return legs

    def nonstop_cost_given(self, is_open: Bools) -> Floats:
        """`nonstop_cost`, less the service between open hubs that (20) bars."""
        keeps_own = is_open & self.keeps_own
        return np.where(keeps_own[:, None] & keeps_own, np.inf, self.nonstop_cost())

    @property
    def time_limit(self) -> Floats:
        """By [origin, destination]."""
        return self.scenario.max_time * (1 + self.time_tolerance)

    @property
    def demand(self) -> Floats:
        """By [origin, destination]. No demand above 0 vanishes in the division."""
        demand = self.scenario.demand
        return np.where(demand > 0, np.maximum(demand / self.instance.module_capacity, 1e-300), 0.0)

    @property
    def module_size(self) -> Floats:
        """By network node: the flow that one module handles. It is never 0, since loads are divided by it."""
        availability = self.scenario.availability
        size = availability * self.instance.capacity / self.instance.module_capacity
        return np.where(availability > 0, np.maximum(size, 1e-100), 1.0)

    def cost_of(self, routes: Routes) -> float:
        """Of a whole routing, whose flows are in the instance's own unit."""
        scenario = self.scenario
        by_hubs = routes.through_hubs
        origin, destination = routes.origin[by_hubs], routes.destination[by_hubs]
        first, last = routes.first_hub[by_hubs], routes.last_hub[by_hubs]
        two_hubs = first != last

        pairs = routes.origin, routes.destination
        unit = np.where(routes.unmet, scenario.unmet_cost[pairs], scenario.nonstop_cost[pairs])
        transport = Legs(scenario.collection_cost, scenario.transfer_cost, scenario.distribution_cost)
        handling = scenario.handling_cost[first] + np.where(two_hubs, scenario.handling_cost[last], 0)
        unit[by_hubs] = transport.total(origin, destination, first, last) + handling

        allocated = np.zeros(scenario.demand.shape, dtype=bool)
        allocated[origin, first] = True
        linked = np.zeros(scenario.demand.shape, dtype=bool)
        linked[np.minimum(first, last), np.maximum(first, last)] = two_hubs
        allocations = scenario.allocation_setup[allocated].sum()
        return float(unit @ routes.flow + allocations + scenario.edge_setup[linked].sum())


def leg_times(instance: Instance) -> Legs:
    """With the handling at the hubs. They are the same in every scenario."""
    assert instance.times is not None
    arrival = instance.times + instance.handling_time
    transfer = arrival.copy()
    np.fill_diagonal(transfer, 0)
    return Legs(arrival, transfer, instance.times.copy())


class Ways(NamedTuple):
    """Ways of serving a block's pairs, a row each: routes through hubs, unmet demand and non-stop service."""

    pair: Ints
    first: Ints  # a place among the open hubs, or UNMET or NONSTOP
    last: Ints  # likewise
    cost: Floats  # of the pair's whole demand

    def take(self, wanted: Bools | Ints) -> "Ways":
        return Ways._make(column[wanted] for column in self)

    def joined(self, other: "Ways") -> "Ways":
        return Ways._make(map(np.concatenate, zip(self, other)))


class BlockOffers:
    """What the pairs with demand can do in one scenario, when exactly these hubs are open."""

    def __init__(self, instance: Instance, scenario: Scenario, hubs: tuple[int, ...]) -> None:
        self.scenario = scenario
        self.rules = rules = ScenarioOffers(instance, scenario)
        self.hubs = np.array(hubs, dtype=np.int64)
        is_open = np.zeros(len(instance.nodes), dtype=bool)
        is_open[self.hubs] = True
        self.leg_costs = rules.leg_costs_through(self.hubs, is_open)
        self.module_size = rules.module_size[self.hubs]  # [hub]

        pairs = np.nonzero(scenario.demand)
        self.origin, self.destination = pairs  # [pair]
        self.demand = rules.demand[pairs]  # [pair]
        self.unmet = self.demand * rules.unmet_cost[pairs]  # [pair], for its whole demand
        self.nonstop = self.demand * rules.nonstop_cost_given(is_open)[pairs]  # [pair], for its whole demand
        self.nonstop[self.nonstop >= self.unmet] = np.inf  # dominated

    @property
    def route_shape(self) -> tuple[int, int, int]:
        """Of arrays by [pair, first hub, last hub]."""
        return len(self.demand), len(self.hubs), len(self.hubs)

    def all_ways(self) -> Ways:
        """Every way that is offered and not dominated. An optimal routing needs no other."""
        pairs = np.arange(len(self.demand))
        return self._ways(self._undominated_routes(pairs), np.ones(len(pairs), dtype=bool))

    def ways_among(self, routes: Bools, without_hubs: Bools) -> Ways:
        """The offered ways among those suggested, which may not hold an optimal routing.

        `routes` is [pair, first hub, last hub], and `without_hubs` marks the pairs that keep non-stop service
        and unmet demand. A pair for which a route is suggested that is not offered gets all its ways.
        """
        pair, first, last = _places(routes)
        refused = np.unique(pair[np.isinf(self._unit_costs(pair, first, last))])
        routes = routes.copy()
        routes[refused] = self._undominated_routes(refused)
        without_hubs = without_hubs.copy()
        without_hubs[refused] = True
        return self._ways(routes, without_hubs)

    def serves_all(self, ways: Ways) -> bool:
        return bool(np.bincount(ways.pair, minlength=len(self.demand)).all())

    def loads_of(self, routes: Ways, shares: Floats | float) -> Floats:
        """By hub, in its own modules, if these routes carry these shares of their pairs' demand."""
        flow = shares * self.demand[routes.pair]
        two_hubs = routes.first != routes.last
        hubs = np.append(routes.first, routes.last[two_hubs])
        loads = np.bincount(hubs, np.append(flow, flow[two_hubs]), minlength=len(self.hubs))
        return loads / self.module_size

    def routes_of(self, ways: Ways, shares: Floats | float) -> Routes:
        """With network nodes for places, and flows in the instance's own unit."""
        origin, destination = self.origin[ways.pair], self.destination[ways.pair]
        node_at = np.append(self.hubs, [UNMET, NONSTOP])  # as indices, -2 and -1 give themselves
        flow = shares * self.scenario.demand[origin, destination]
        return Routes(origin, destination, node_at[ways.first], node_at[ways.last], flow)

    def _unit_costs(self, pair: Ints, first: Ints, last: Ints) -> Floats:
        """Of routes, by the places of their hubs. Infinite where any rule bars them."""
        origin, destination = self.origin[pair], self.destination[pair]
        unit = self.leg_costs.total(origin, destination, first, last)
        unit[~self.rules.allows(origin, destination, self.hubs[first], self.hubs[last])] = np.inf
        return unit

    def _undominated_routes(self, pairs: Ints) -> Bools:
        """By [pair, first hub, last hub]. What is not offered costs infinity, and so dominates nothing."""
        places = np.arange(len(self.hubs))
        unit = self._unit_costs(pairs[:, None, None], places[:, None], places)
        demand = self.demand[pairs]
        unmet = self.unmet[pairs]

        # A second hub takes capacity and perhaps an edge, so it must be cheaper than the first alone.
        first_alone = unit[:, places, places]
        kept = unit < first_alone[:, :, None]
        kept[:, places, places] = np.isfinite(first_alone)
        kept &= demand[:, None, None] * unit <= unmet[:, None, None]
        # Non-stop service is all or nothing, so it can only replace all of a pair's routes.
        kept[self.nonstop[pairs] <= demand * unit.min(axis=(1, 2), initial=np.inf)] = False
        # What can never fit would spoil the scaling of the LP.
        capacity = self.rules.instance.max_modules[self.hubs] @ self.module_size
        kept[(demand > 2 * capacity) & np.isinf(unmet)] = False
        return kept

    def _ways(self, routes: Bools, without_hubs: Bools) -> Ways:
        """Routes first, then unmet demand, then non-stop service."""
        pair, first, last = _places(routes)
        unit = self.leg_costs.total(self.origin[pair], self.destination[pair], first, last)
        ways = Ways(pair, first, last, self.demand[pair] * unit)
        for mark, cost in ((UNMET, self.unmet), (NONSTOP, self.nonstop)):
            offered = np.flatnonzero(np.isfinite(cost) & without_hubs)
            marks = np.full(len(offered), mark)
            ways = ways.joined(Ways(offered, marks, marks, cost[offered]))
        return ways


def _places(routes: Bools) -> tuple[Ints, ...]:
    """As `np.nonzero`, which is several times slower on three axes."""
    return np.unravel_index(np.flatnonzero(routes), np.maximum(routes.shape, 1))


def _min_plus(left: Floats, right: Floats) -> Floats:
    """[i, j] is the least over k of left[i, k] + right[k, j]."""
    least = np.full((len(left), right.shape[1]), np.inf)
    for column, row in zip(left.T, right):
        np.minimum(least, column[:, None] + row, out=least)
    return least
