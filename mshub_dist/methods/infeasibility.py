"""Reasons for infeasibility that arithmetic alone can prove. Finding none proves nothing."""

from functools import cached_property

import numpy as np

from mshub_dist.methods.budgets import explain_budget
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.compact.factors import sharing
from mshub_dist.problem.features import features
from mshub_dist.problem.fields import LIST, SCENARIO_FIELDS
from mshub_dist.problem.formatting import counted
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance, Scenario
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.offers import Legs, ScenarioOffers, leg_times

# Both are beyond what the verifier forgives, so that no plan that it accepts is ever called impossible.
_CAPACITY_MARGIN = 1 + 2e-6
_TIME_MARGIN = 3 * TIME_TOLERANCE
_BUT_DEMAND = tuple(name for name in SCENARIO_FIELDS if name != "demand")


def explain_infeasibility(instance: Instance, limits: HubLimits) -> str | None:
    """Why no plan can exist, at the first tree node where that shows."""
    tree = instance.tree
    implied = limits.implied(instance)
    seen = set()
    for node, (fewest, most) in enumerate(zip(implied.fewest, implied.most)):
        key = (int(tree.stage[node]), int(tree.scenario_set[node]), fewest.tobytes(), most.tobytes())
        if key in seen:
            continue
        seen.add(key)
        if reason := _explain_node(instance, node, fewest, most):
            return f"at tree node {tree.names[node]!r}, {reason}"
    for node in np.flatnonzero(np.isfinite(instance.max_investment)[tree.stage - 1]).tolist():
        needs = _captive_totals(instance, node, implied.fewest[node] > 0)
        if reason := explain_budget(instance, implied, node, needs):
            return f"at tree node {tree.names[node]!r}, {reason}"
    return None


def _explain_node(instance: Instance, node: int, fewest: Ints, most: Ints) -> str | None:
    for hub in np.flatnonzero(fewest > most):
        return f"hub {instance.nodes[hub]!r} must have at least {fewest[hub]} and at most {most[hub]} modules"

    stage = int(instance.tree.stage[node])
    may_close = np.isfinite(instance.closing_cost).any()
    # Where hubs never close, a lower limit in a later stage binds here too.
    room = instance.max_hubs[stage - 1] if may_close else min(instance.max_hubs[stage - 1 :])
    if np.count_nonzero(fewest) > room:
        if np.count_nonzero(instance.existing_modules) > room and not may_close:
            hubs = f"exist ({_names(instance, instance.existing_modules > 0)})"
        else:
            hubs = f"must be open ({_names(instance, fewest > 0)})"
        binding_stage = instance.max_hubs.index(room, stage - 1) + 1
        return f"the hubs that {hubs} are more than max_hubs, which is {room} in stage {binding_stage}"

    max_origins = instance.max_origins_at(node)
    for alike in sharing(instance.scenarios_at(node), *_BUT_DEMAND):
        network = _HubNetwork(ScenarioOffers(instance, alike[0], _TIME_MARGIN), fewest, most, room)
        for scenario in alike:
            if reason := network.explain(scenario, max_origins):
                return f"in scenario {scenario.name!r}, {reason}"
    return None


def explain_scenario(
    instance: Instance, scenario: Scenario, fewest: Ints, most: Ints, room: int, max_origins: int | None
) -> str | None:
    """Why no `room` hubs with modules between `fewest` and `most` can carry the scenario's demand."""
    offers = ScenarioOffers(instance, scenario, _TIME_MARGIN)
    return _HubNetwork(offers, fewest, most, room).explain(scenario, max_origins)


def _needs_hubs(offers: ScenarioOffers, is_open: Bools) -> Bools:
    """The pairs whose demand is captive: it can neither go non-stop nor be left unserved."""
    return np.isinf(offers.nonstop_cost_given(is_open)) & np.isinf(offers.unmet_cost)


def _captive_totals(instance: Instance, node: int, is_open: Bools) -> list[tuple[Scenario, float]]:
    totals = []
    for alike in sharing(instance.scenarios_at(node), *_BUT_DEMAND):
        needs_hubs = _needs_hubs(ScenarioOffers(instance, alike[0], _TIME_MARGIN), is_open)
        if needs_hubs.any():
            totals += [(scenario, float((scenario.demand * needs_hubs).sum())) for scenario in alike]
    return totals


class _HubNetwork:
    """What the hubs can do at best in scenarios that differ only in demand.

    Each check takes the captive demand by [origin, destination], and gives a reason or None. They look at
    single legs and at times, and not at any other rule on whole routes.
    """

    def __init__(self, offers: ScenarioOffers, fewest: Ints, most: Ints, room: int) -> None:
        self.offers = offers
        self.instance = offers.instance
        self.scenario = offers.scenario  # any of them
        self.most = most  # [network node]
        self.is_open = fewest > 0  # [network node]
        self.module = self.instance.capacity * self.scenario.availability  # [network node]: what one handles
        self.needs_hubs = _needs_hubs(offers, self.is_open)  # [origin, destination]

        optional = np.flatnonzero(~self.is_open & (most > 0))
        optional = optional[np.argsort(-(self.module * most)[optional])]
        optional = optional[: room - np.count_nonzero(self.is_open)]
        self.largest = np.append(np.flatnonzero(self.is_open), optional)  # the hub set that handles most

        may_open = most > 0 if len(optional) else self.is_open
        self.working = np.flatnonzero(may_open & (self.scenario.availability > 0))

    def explain(self, scenario: Scenario, max_origins: int | None) -> str | None:
        if not self.needs_hubs.any():
            return None
        captive = scenario.demand * self.needs_hubs
        if not captive.any():
            return None
        for check in (self.without_route, self.too_slow, self.over_capacity, self.over_own_capacity):
            if reason := check(captive):
                return reason
        return self.too_many_origins(captive, max_origins)

    @cached_property
    def leg_costs(self) -> Legs:
        legs = self.offers.leg_costs_through(self.working, self.is_open)
        if len(self.largest) < 2:  # a transfer needs room for two hubs
            legs.transfer[~np.eye(len(self.working), dtype=bool)] = np.inf
        return legs

    @cached_property
    def unconnected(self) -> Ints:
        """The pairs that no legs join, as rows of origin and destination."""
        collect, transfer, distribute = (np.isfinite(cost).astype(np.float32) for cost in self.leg_costs)
        return np.argwhere(collect @ transfer @ distribute == 0)

    @cached_property
    def times(self) -> Legs:
        """Of the legs that are offered."""
        all_times = leg_times(self.instance).through(self.working)
        return Legs._make(
            np.where(np.isfinite(cost), taken, np.inf) for cost, taken in zip(self.leg_costs, all_times)
        )

    @cached_property
    def fastest(self) -> Floats:
        return self.times.least()

    @cached_property
    def too_far(self) -> Ints:
        """The pairs that no route through hubs joins in time, like `unconnected`."""
        return np.argwhere(self.fastest > self.offers.time_limit)

    def without_route(self, captive: Floats) -> str | None:
        stranded = _with_demand(self.unconnected, captive)
        if not len(stranded):
            return None
        i, j = stranded[0]
        within = "" if self.instance.max_link_distance is None else " within max_link_distance"
        usable = "allowed" if self.scenario.availability[self.most > 0].all() else "allowed and working"
        paths = f"no offered links{within} join them through the hubs {usable}"
        if not len(self.largest):
            paths = "no hub is open"
        others = f" (pairs without a route: {len(stranded)})" if len(stranded) > 1 else ""
        demand = self._demand(captive, i, j)
        return f"{demand} has no route: {self._why_not_nonstop(i, j)}, and {paths}{others}"

    def too_slow(self, captive: Floats) -> str | None:
        if not self.offers.has_time_limits:
            return None
        late = _with_demand(self.too_far, captive)
        if not len(late):
            return None
        i, j = late[0]
        places = np.arange(len(self.working))
        first, last = divmod(int(self.times.total(i, j, places[:, None], places).argmin()), len(places))
        hubs = [first] if first == last else [first, last]
        through = " and ".join(repr(self.instance.nodes[hub]) for hub in self.working[hubs])
        others = f" (pairs without a route in time: {len(late)})" if len(late) > 1 else ""
        return (
            f"{self._demand(captive, i, j)} has a max_time of {self.scenario.max_time[i, j]:.7g}, but its "
            f"fastest route through hubs, by {through}, takes {self.fastest[i, j]:.7g}, and "
            f"{self._why_not_nonstop(i, j)}{others}"
        )

    def over_capacity(self, captive: Floats) -> str | None:
        module = self.module[self.largest]
        most = self.most[self.largest]
        capacity = float(module @ most)
        if captive.sum() <= capacity * _CAPACITY_MARGIN:
            return None
        if len(set(module.tolist())) == 1:
            made_of = _modules(most.sum(), module[0])
        else:
            names = [self.instance.nodes[hub] for hub in self.largest]
            made_of = ", ".join(f"{handled:.7g} at {name!r}" for handled, name in zip(module * most, names))
        return (
            f"a demand of {captive.sum():.7g} cannot go non-stop, but the hubs can handle at most "
            f"{capacity:.7g} ({made_of})"
        )

    def over_own_capacity(self, captive: Floats) -> str | None:
        own = captive.sum(axis=0) + captive.sum(axis=1) - captive.diagonal()
        capacity = self.module * self.most
        for hub in np.flatnonzero(self.is_open & self.offers.keeps_own & (own > capacity * _CAPACITY_MARGIN)):
            return (
                f"hub {self.instance.nodes[hub]!r} must handle {own[hub]:.7g} of its own node's demand, but "
                f"can handle at most {capacity[hub]:.7g} ({_modules(self.most[hub], self.module[hub])})"
            )
        return None

    def too_many_origins(self, captive: Floats, max_origins: int | None) -> str | None:
        origins = np.count_nonzero(captive.any(axis=1))
        hubs = len(self.largest)
        if max_origins is None or origins <= hubs * max_origins:
            return None
        return (
            f"{origins} origins have demand that cannot go non-stop, but the hubs can collect from at most "
            f"{hubs * max_origins} ({hubs} x max_origins_per_hub of {max_origins})"
        )

    def _demand(self, captive: Floats, i: int, j: int) -> str:
        nodes = self.instance.nodes
        return f"the demand of {captive[i, j]:.7g} from {nodes[i]!r} to {nodes[j]!r}"

    def _why_not_nonstop(self, i: int, j: int) -> str:
        times = self.instance.times
        if np.isfinite(self.offers.nonstop_cost()[i, j]):
            return "non-stop service may not join two open hubs"
        is_priced = np.isfinite(self.scenario.nonstop_cost[i, j])
        if is_priced and times is not None and times[i, j] > self.offers.time_limit[i, j]:
            return f"non-stop service takes {times[i, j]:.7g}, which is over max_time"
        return "non-stop service is not offered"


def _with_demand(pairs: Ints, captive: Floats) -> Ints:
    return pairs[captive[pairs[:, 0], pairs[:, 1]] > 0]


def _modules(count: int, capacity: float) -> str:
    return f"{counted(count, 'module')} of {capacity:.7g}"


def _names(instance: Instance, chosen: Bools) -> str:
    return ", ".join(repr(instance.nodes[node]) for node in np.flatnonzero(chosen))


def no_plan_exists(instance: Instance) -> str:
    """For a proof that has no simple reason. Missing links are the likeliest one."""
    reason = "no choice of hubs and modules can carry the demand of every scenario"
    restrictions = ("max_investment", "max_time", *LIST)
    if limits := [name for name in features(instance) if name in restrictions]:
        reason += f" within {' and '.join(limits)}"
    scenario = instance.scenarios_at(0)[0]
    legs = scenario.collection_cost, scenario.transfer_cost, scenario.distribution_cost, scenario.nonstop_cost
    if missing := np.count_nonzero(np.isinf(legs).all(axis=0)):
        size = len(instance.nodes)
        pairs = f"{missing} of the {size * (size - 1)} pairs of nodes"
        reason += f". No link is offered for {pairs}, perhaps for want of distances"
    return reason
