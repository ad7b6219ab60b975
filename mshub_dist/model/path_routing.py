"""The operational half of the path formulation: the share of each pair's demand on each offered route.

As in the paper, i and j are nodes, k is a route's first hub and l its last, and q is a number of modules.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from mshub_dist.model.operational import leg_costs, sums
from mshub_dist.model.pricing import Route, as_routes
from mshub_dist.model.strategic import rows
from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance, Scenario
from mshub_dist.problem.plan import NONSTOP, UNMET, Routes
from mshub_dist.problem.submodel import SubNode

NOISE = 2e-7  # of a pair's demand; less is what a solver's tolerances leave of 0
LEAST_SHARE = 1e-9  # a hub that could hold less of a pair's demand is taken to hold none


class Offers:
    """The routes that one scenario offers, and that can be worth taking."""

    def __init__(self, instance: Instance, scenario: Scenario) -> None:
        self.hubs = hubs = np.flatnonzero((instance.max_modules > 0) & (scenario.availability > 0))
        self.keeps_own = (instance.max_modules > 0) & (scenario.availability >= 1) & instance.own_hub_rule
        self._scenario = scenario
        self._most = (instance.max_modules * instance.capacity * scenario.availability)[hubs]
        self._latest = scenario.max_time * (1 + TIME_TOLERANCE)
        times = np.zeros_like(scenario.demand) if instance.times is None else instance.times
        self.nonstop = np.isfinite(scenario.nonstop_cost) & (times <= self._latest)

        def legs(first: Any, between: Any, last: Any, at_hub: Any) -> tuple[Any, Any, Any]:
            """Each hub's own amount goes on the leg that reaches it."""
            trunk = between[np.ix_(hubs, hubs)] + at_hub[hubs]
            np.fill_diagonal(trunk, 0)
            return first[:, hubs] + at_hub[hubs], trunk, last[hubs]

        self._costs = legs(*leg_costs(instance, scenario), scenario.handling_cost)
        self._times = legs(times, times, times, instance.handling_time)

    def unit_costs(self, i: int, j: int) -> Any:
        """By the positions in `hubs` of the first and the last hub; infinite where there is no route."""
        cost, time = (
            first[i, :, None] + trunk + last[:, j] for first, trunk, last in (self._costs, self._times)
        )
        cost[time > self._latest[i, j]] = np.inf
        # A route through the hub of its own origin or destination finds it open, so (24) or (25) applies.
        if self.keeps_own[i]:
            cost[np.ix_(self.hubs != i, self.hubs == i)] = np.inf
        if self.keeps_own[j]:
            cost[np.ix_(self.hubs == j, self.hubs != j)] = np.inf
        too_small = self._most <= LEAST_SHARE * self._scenario.demand[i, j]
        cost[too_small] = cost[:, too_small] = np.inf
        cost[self._dominated(i, j, cost)] = np.inf
        return cost

    def _dominated(self, i: int, j: int, cost: Any) -> Any:
        """Routes whose flow can always go another way, at no more cost, set-ups or load on any hub.

        No triangle inequality is assumed. Dropping the first hub would need another allocation, and non-stop
        service, being all or nothing, can replace only all of a pair's routes.
        """
        must_end = self.keeps_own[j] & (self.hubs == j)  # once j is open, (25) bars the first hub alone
        by_first_hub = (cost >= cost.diagonal()[:, None]) & (self.hubs[:, None] != self.hubs) & ~must_end
        dominated = by_first_hub | (cost >= self._scenario.unmet_cost[i, j])
        if self.nonstop[i, j] and self._scenario.nonstop_cost[i, j] <= cost.min(initial=np.inf):
            must_start = self.keeps_own[i] & (self.hubs == i)
            dominated |= ~np.outer(must_start, must_end)  # once both are open, (20) bars non-stop service
        return dominated


def add_paths(block: Any, hubs_block: Any, instance: Instance, node: SubNode, scenario: Scenario) -> None:
    """Give `block` the variables, constraints and cost of `scenario`."""
    offers, is_open = Offers(instance, scenario), hubs_block.is_open
    hubs, keeps_own = offers.hubs.tolist(), offers.keeps_own
    demand = {(i, j): float(scenario.demand[i, j]) for i, j in np.argwhere(scenario.demand).tolist()}
    unit_cost = {}
    for i, j in demand:
        costs = offers.unit_costs(i, j)
        for first, last in np.argwhere(costs < np.inf).tolist():
            unit_cost[i, j, hubs[first], hubs[last]] = float(costs[first, last])
    routes = list(unit_cost)
    max_origins = instance.max_origins_at(node.tree_node)

    binary = pyo.UnitInterval if node.relaxed else pyo.Binary
    block.routed = x = pyo.Var(routes, domain=pyo.NonNegativeReals)
    block.nonstop = nonstop = pyo.Var([pair for pair in demand if offers.nonstop[pair]], domain=binary)
    block.unmet = unmet = pyo.Var(
        [pair for pair in demand if scenario.unmet_cost[pair] < np.inf], domain=pyo.NonNegativeReals
    )
    # An allocation or an edge that is free, and not counted, needs no variable.
    entering = sums(
        ((i, j, k), x[i, j, k, l])
        for i, j, k, l in routes
        if max_origins is not None or scenario.allocation_setup[i, k]
    )
    crossing = sums(
        ((i, j, min(k, l), max(k, l)), x[i, j, k, l])
        for i, j, k, l in routes
        if k != l and scenario.edge_setup[k, l]
    )
    block.allocated = allocated = pyo.Var(sorted({(i, k) for i, _, k in entering}), domain=binary)
    block.edge = edge = pyo.Var(sorted({key[2:] for key in crossing}), domain=binary)

    placed = sums((key[:2], way[key]) for way in (x, nonstop, unmet) for key in way)
    block.c21_place_all = rows({pair: placed.get(pair, block.model().nothing) == 1 for pair in demand})
    block.c13_collect_if_allocated = rows(
        {(i, j, k): share <= allocated[i, k] for (i, j, k), share in entering.items()}
    )
    if max_origins is not None:
        counts = sums((k, allocated[i, k]) for i, k in allocated)
        most = min(max_origins, len(instance.nodes))
        block.c14_max_origins = rows({k: count <= most * is_open[k] for k, count in counts.items()})
    block.c16_transfer_on_edge = rows({key: share <= edge[key[2:]] for key, share in crossing.items()})
    _add_capacity(block, hubs_block, instance, scenario)
    block.c20_no_nonstop_between_hubs = rows(
        {
            (i, j): is_open[i] + is_open[j] + nonstop[i, j] <= 2
            for i, j in nonstop
            if keeps_own[i] and keeps_own[j]
        }
    )
    away_first = sums(((i, j), x[i, j, k, l]) for i, j, k, l in routes if keeps_own[i] and k != i)
    away_last = sums(((i, j), x[i, j, k, l]) for i, j, k, l in routes if keeps_own[j] and l != j)
    block.c24_hub_collects_its_own = rows(
        {(i, j): share <= 1 - is_open[i] for (i, j), share in away_first.items()}
    )
    block.c25_hub_distributes_its_own = rows(
        {(i, j): share <= 1 - is_open[j] for (i, j), share in away_last.items()}
    )

    block.cost = pyo.Expression(
        expr=sum(float(scenario.allocation_setup[pair]) * allocated[pair] for pair in allocated)
        + sum(float(scenario.edge_setup[pair]) * edge[pair] for pair in edge)
        + sum(float(scenario.nonstop_cost[pair]) * demand[pair] * nonstop[pair] for pair in nonstop)
        + sum(float(scenario.unmet_cost[pair]) * demand[pair] * unmet[pair] for pair in unmet)
        + sum(cost * demand[route[:2]] * x[route] for route, cost in unit_cost.items())
    )


def _add_capacity(block: Any, hubs_block: Any, instance: Instance, scenario: Scenario) -> None:
    """(18) for each number of modules, so that a relaxation gains little by mixing sizes.

    `handled[k, own, q]` is the load, in modules, that hub k takes at size q: with `own` that from or to its
    own node, which it can seldom shed, and else the rest. Splitting by pair is barely tighter, and far
    slower. Sizes that hold all the demand that can reach the hub need no such variable.
    """
    has_size, demand = hubs_block.has_size, scenario.demand.tolist()
    module = (instance.capacity * scenario.availability).tolist()
    using = sums(((i, j, hub), x) for (i, j, k, l), x in block.routed.items() for hub in {k, l})
    block.c22_use_open = rows({key: share <= hubs_block.is_open[key[2]] for key, share in using.items()})

    offered = sums(((k, int(k in (i, j))), demand[i][j] / module[k]) for i, j, k in using)
    reach = sums((k, most) for (k, _), most in offered.items())
    tight = {k: [q for q in hubs_block.sizes[k] if 0 < q < reach[k]] for k in reach}
    ample = {k: [has_size[k, q] for q in hubs_block.sizes[k] if q >= reach[k]] for k in reach}
    load = sums(
        ((hub, int(hub in (i, j))), demand[i][j] / module[hub] * x)
        for (i, j, k, l), x in block.routed.items()
        for hub in {k, l}
        if tight[hub]
    )
    keys = [(k, own, q) for k, own in load for q in tight[k]]
    block.handled = handled = pyo.Var(keys, domain=pyo.NonNegativeReals)
    block.c18_split_by_size = rows(
        {
            (k, own): amount
            <= sum(handled[k, own, q] for q in tight[k]) + sum(offered[k, own] * size for size in ample[k])
            for (k, own), amount in load.items()
        }
    )
    block.c18_at_its_size = rows(
        {
            (k, own, q): handled[k, own, q] <= offered[k, own] * has_size[k, q]
            for k, own, q in keys
            if offered[k, own] < q
        }
    )
    at_size = sums(((k, q), handled[k, own, q]) for k, own, q in keys)
    block.c18_hub_capacity = rows(
        {(k, q): amount <= q * has_size[k, q] for (k, q), amount in at_size.items()}
    )


def read_paths(block: Any, instance: Instance, scenario: Scenario, modules: Ints) -> Routes:
    """The binaries are taken as decided, and each pair's flow is scaled to meet its demand exactly."""
    is_open = (modules > 0).tolist()
    keeps_own = (Offers(instance, scenario).keeps_own & is_open).tolist()
    nonstop, unallocated, unlinked = (
        {key for key, binary in family.items() if round(binary.value or 0) == value}
        for family, value in ((block.nonstop, 1), (block.allocated, 0), (block.edge, 0))
    )

    def is_allowed(i: int, j: int, k: int, l: int) -> bool:
        """A solver's tolerances let some flow past a binary that is 0."""
        bypasses_own = (keeps_own[i] and k != i) or (keeps_own[j] and l != j)
        lacks_link = (i, k) in unallocated or (min(k, l), max(k, l)) in unlinked
        return is_open[k] and is_open[l] and not bypasses_own and not lacks_link

    shares = {key: x.value for key, x in block.routed.items() if (x.value or 0) > NOISE and is_allowed(*key)}
    shares |= {(*pair, UNMET, UNMET): u.value for pair, u in block.unmet.items() if (u.value or 0) > NOISE}
    shares = {key: share for key, share in shares.items() if key[:2] not in nonstop}
    shares |= {(*pair, NONSTOP, NONSTOP): 1.0 for pair in nonstop}
    total = sums((key[:2], share) for key, share in shares.items())
    found: list[Route] = [
        (i, j, k, l, scenario.demand[i, j] * (share / total[i, j]))
        for (i, j, k, l), share in sorted(shares.items())
    ]
    return as_routes(found)
