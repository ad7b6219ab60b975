"""One scenario's part of a rechecked bound: steps 4 and 5 of the relaxation in docs/method.md.

A *hub* axis runs over the candidates in `state_hubs`, and an origin or destination axis over all nodes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.verifier.offers import HubRoutes, is_offered, nonstop_costs, own_hub_rule_holds

STORED_PADDING = 8  # destinations are stored padded to a multiple of this
OWN_HUB_RULES = 3  # (24), (25) and (20)


@dataclass(frozen=True, eq=False)
class CutBatch:
    """Scenarios at tree nodes that all have the multipliers of one shard."""

    packed: Arrays  # the shard's stored arrays
    unit: float  # of money, in which they are stored
    hubs: Ints  # [hub]: node numbers
    places: Ints  # [place, (tree node, position in its scenario set)]
    possible: Bools  # [place, hub, modules]: what some best plan may have there


class StoredMultipliers(NamedTuple):
    """One shard's multipliers, in money for a unit of flow. The letters are those of docs/method.md."""

    link: Floats  # t: [origin, hub, destination]
    entry: Floats  # e: [origin, hub, destination]
    edge: Floats  # w: [origin, last hub, destination]; without hubs if `primary_hub` is empty
    own: Floats  # a, b and c: [origin, rule, destination]
    capacity: Floats  # pi: [hub]
    primary_hub: Ints  # [origin], -1 for none; empty if every edge is forced
    discount: Floats  # [hub, hub]: the most that is refunded of the price of unmet flow between them


class OwnHubCharges(NamedTuple):
    """What a whole pair pays for breaking each rule on an open hub's own demand. [origin, destination]"""

    collects: Floats  # for entering elsewhere than at the origin's hub (24)
    receives: Floats  # for leaving elsewhere than from the destination's hub (25)
    joins: Floats  # for any way but that from the origin's hub to the destination's (20)


def require_multipliers(values: Floats, signed: Floats) -> None:
    """Raise ValueError unless all `values` are finite, and none of those in `signed` is negative."""
    if not np.isfinite(values).all() or (signed < 0).any():
        raise ValueError("one is negative or no number")


def expected_cuts(instance: Instance, batch: CutBatch) -> Arrays:
    """Steps 4 and 5, and the forced edges, weighted by probability and added up for each of the `nodes`."""
    multipliers = _stored_multipliers(instance, batch)
    nodes, rows = np.unique(batch.places[:, 0], return_inverse=True)
    modules = np.arange(batch.possible.shape[2])
    constants = np.zeros(len(nodes))
    incomes = np.zeros((len(nodes), len(batch.hubs), len(modules)))
    edges = np.zeros((len(nodes), len(batch.hubs), len(batch.hubs)))
    known = {}  # tree nodes that share a scenario mostly share its cut
    for row, (node, position), possible in zip(rows, batch.places.tolist(), batch.possible):
        scenario = instance.scenarios_at(node)[position]
        max_origins = instance.max_origins_at(node)
        must_open = ~possible[:, 0]
        may_open = np.count_nonzero(possible[:, 1:], axis=1) > 0
        key = (scenario, max_origins, must_open.tobytes(), may_open.tobytes())
        if key not in known:
            cut = ScenarioCut(instance, scenario, multipliers, batch.hubs, must_open, may_open)
            known[key] = cut.constant(), cut.income(modules, max_origins), cut.edges.forced
        constant, income, forced = known[key]
        constants[row] += scenario.probability * constant
        incomes[row] += scenario.probability * income
        edges[row] += scenario.probability * forced
    return {"nodes": nodes, "constants": constants, "incomes": incomes, "edges": edges}


def _stored_multipliers(instance: Instance, batch: CutBatch) -> StoredMultipliers:
    packed = batch.packed
    size = len(instance.nodes)
    hubs = len(batch.hubs)
    width = math.ceil(size / STORED_PADDING) * STORED_PADDING
    primary_hub = packed["named"]
    rows = [hubs, hubs, hubs if len(primary_hub) else 0, OWN_HUB_RULES]  # of link, entry, edge and own
    ends = size * width * np.cumsum(rows)
    values = np.zeros(ends[-1] + hubs)
    values[np.unpackbits(packed["kept"])[: len(values)] > 0] = packed["centre"]
    values *= batch.unit / instance.module_capacity
    require_multipliers(values, signed=values)
    discount = packed.get("discount", np.zeros((hubs, hubs))) * (batch.unit / instance.module_capacity)
    require_multipliers(discount, signed=discount)
    *by_pair, capacity = np.split(values, ends)
    link, entry, edge, own = (part.reshape(size, n, width)[:, :, :size] for part, n in zip(by_pair, rows))
    return StoredMultipliers(link, entry, edge, own, capacity, primary_hub, discount.reshape(hubs, hubs))


class EdgeCharges(NamedTuple):
    """How the edges' set-ups are paid. All are [hub, hub]."""

    forced: Floats  # whenever both hubs are open
    refund: Floats  # of that, to a pair of hubs' nodes whose whole demand is unmet
    optional: Floats  # by the routes that take the edge


@dataclass(frozen=True, eq=False)
class ScenarioCut:
    """With q_k modules at each hub k, routing costs at least `constant` less the sum of `income[k, q_k]`."""

    instance: Instance
    scenario: Scenario
    multipliers: StoredMultipliers
    hubs: Ints  # [hub]: node numbers
    must_open: Bools  # [hub]
    may_open: Bools  # [hub]

    @cached_property
    def edges(self) -> EdgeCharges:
        """Two open hubs that do without their edge leave all demand between them unmet, if they may."""
        scenario = self.scenario
        between = np.ix_(self.hubs, self.hubs)
        ruled = own_hub_rule_holds(self.instance, scenario)[self.hubs] & self.may_open
        crossing = scenario.demand[between] * (ruled[:, None] & ruled & ~np.eye(len(ruled), dtype=bool))
        unmet_cost = scenario.unmet_cost[between]
        must_cross = (crossing > 0) & np.isinf(unmet_cost)
        must_cross = must_cross | must_cross.T
        setup = scenario.edge_setup[between]

        refundable = np.where(must_cross, 0, crossing * np.minimum(self.multipliers.discount, unmet_cost))
        both_ways = refundable + refundable.T
        charged = np.minimum(setup, both_ways)
        refund = charged * np.divide(refundable, both_ways, out=np.zeros(setup.shape), where=both_ways > 0)
        forced = np.where(must_cross, setup, charged)
        return EdgeCharges(forced, refund, setup - forced)

    def constant(self) -> float:
        """Step 4: each pair takes its cheapest way, whatever the others do."""
        scenario = self.scenario
        primary_hub = self.multipliers.primary_hub
        collects, receives, joins = self._charges
        between_hubs = self._keeps_own[:, None] & self._keeps_own
        nonstop = np.where(between_hubs, np.inf, nonstop_costs(self.instance, scenario))
        unmet = scenario.demand * np.where(scenario.demand > 0, scenario.unmet_cost, 0)
        unmet[np.ix_(self.hubs, self.hubs)] -= self.edges.refund
        paid_to_edges = np.zeros((len(self.hubs), len(self.hubs)))  # [first hub, last hub]
        constant = -float(collects.sum() + receives.sum() + 2 * joins.sum())
        for i, demand in enumerate(scenario.demand):
            j = np.flatnonzero(demand)
            flow = demand[j]
            routes = self._route_costs(i, j)
            if primary_hub.size and primary_hub[i] >= 0:
                k = primary_hub[i]
                charge = flow * self.multipliers.edge[i][:, j] * (self.hubs != self.hubs[k])[:, None]
                routes[k] += charge
                paid_to_edges[k] += charge.sum(axis=1)
            without_hubs = np.minimum(flow * nonstop[i, j] + joins[i, j], unmet[i, j])
            constant += np.minimum(routes.min(axis=(0, 1), initial=np.inf), without_hubs).sum()
        overpaid = np.maximum(paid_to_edges + paid_to_edges.T - self.edges.optional, 0)
        overpaid *= self.may_open[:, None] & self.may_open
        return constant - np.triu(overpaid, 1).sum()

    def income(self, modules: Ints, max_origins: int | None) -> Floats:
        """Step 5: what each hub earns, by [hub, entry of `modules`], which begin at 0."""
        scenario = self.scenario
        multipliers = self.multipliers
        demand = scenario.demand
        collects, receives, joins = self._charges
        income = np.zeros((len(self.hubs), len(modules)))
        for h, hub in enumerate(self.hubs):
            room = modules * self.instance.capacity[hub] * scenario.availability[hub]
            best_first = np.argsort(-multipliers.link[:, h], axis=None)
            flows = demand.flat[best_first].cumsum()
            earned = (demand * multipliers.link[:, h]).flat[best_first].cumsum()
            knapsack = np.interp(room, np.append(0, flows), np.append(0, earned))
            by_origin = (demand * multipliers.entry[:, h]).sum(axis=1) - scenario.allocation_setup[:, hub]
            allocations = np.sort(np.maximum(by_origin, 0))[::-1][:max_origins].sum()
            charged = collects[hub].sum() + receives[:, hub].sum() + joins[hub].sum() + joins[:, hub].sum()
            income[h, 1:] = (multipliers.capacity[h] * room + knapsack + allocations - charged)[1:]
        return income

    def _route_costs(self, i: int, j: Ints) -> Floats:
        """What each whole pair from i pays, by [first hub, last hub, entry of j]. Infinite if barred."""
        scenario = self.scenario
        multipliers = self.multipliers
        hubs = self.hubs
        collects, receives, joins = self._charges
        flow = scenario.demand[i, j]
        hub = hubs[:, None]  # the two ends of a route are priced by [hub, entry of j]
        link = multipliers.link[i].take(j, axis=1)  # contiguous, unlike [:, j], which speeds up the sums
        passing = (multipliers.capacity + scenario.handling_cost[hubs])[:, None] + link
        start = flow * (scenario.collection_cost[i, hub] + passing + multipliers.entry[i][:, j])
        start += collects[i, j] * (hub != i)
        start[~self.may_open | (self._keeps_own[i] & (hubs != i))] = np.inf
        end = flow * scenario.distribution_cost[hub, j] + receives[i, j] * (hub != j)
        end[~self.may_open[:, None] | (self._keeps_own[j] & (hub != j))] = np.inf

        k, l = hubs[:, None, None], hubs[None, :, None]
        costs = scenario.transfer_cost[k, l] + passing
        costs[np.diag_indices(len(hubs))] = 0  # a route through one hub passes it once
        costs *= flow
        costs += start[:, None]
        costs += end
        if joins[i].any():
            joins_own_hubs = (k == i) & (k != l) & (l == j)
            costs += np.where(joins_own_hubs, 0, joins[i, j])
        offered = is_offered(self.instance, scenario, HubRoutes(np.array([i]), j, k, l))
        if not offered.all():
            np.copyto(costs, np.inf, where=~offered)
        return costs

    @cached_property
    def _keeps_own(self) -> Bools:
        """By node: its hub is sure to be open, and so obeys (20), (24) and (25) exactly."""
        return self._ruled_among(self.hubs[self.must_open])

    @cached_property
    def _charges(self) -> OwnHubCharges:
        ruled = self._ruled_among(self.hubs[self.may_open])
        collects, receives, joins = self.multipliers.own.swapaxes(0, 1) * self.scenario.demand
        two_hubs = ruled[:, None] & ruled & ~np.eye(len(ruled), dtype=bool)
        return OwnHubCharges(collects * ruled[:, None], receives * ruled, joins * two_hubs)

    def _ruled_among(self, hubs: Ints) -> Bools:
        nodes = np.arange(len(self.instance.nodes))
        return np.isin(nodes, hubs) & own_hub_rule_holds(self.instance, self.scenario)
