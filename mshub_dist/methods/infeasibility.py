"""Reasons for infeasibility that arithmetic alone can prove. Finding none proves nothing."""

import numpy as np

from mshub_dist.methods.budgets import explain_budget
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.features import features
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance, Scenario
from mshub_dist.problem.submodel import HubLimits

_MARGIN = 1 + 2e-6  # beyond what the verifier forgives
_LATE = 1 + 3 * TIME_TOLERANCE  # the same


def explain_infeasibility(instance: Instance, limits: HubLimits) -> str | None:
    """Why no plan can exist, at the first tree node where that shows."""
    tree, implied = instance.tree, limits.implied(instance)
    seen, may_close = set(), np.isfinite(instance.closing_cost).any()
    for node, (fewest, most) in enumerate(zip(implied.fewest, implied.most)):
        stage = int(tree.stage[node])
        key = (stage, int(tree.scenario_set[node]), fewest.tobytes(), most.tobytes())
        if key in seen:
            continue
        seen.add(key)
        place = f"at tree node {tree.names[node]!r}"
        for hub in np.flatnonzero(fewest > most):
            return (
                f"{place}, hub {instance.nodes[hub]!r} must have at least {fewest[hub]} and at most "
                f"{most[hub]} modules"
            )
        # Where hubs never close, a lower limit in a later stage binds here too.
        room = instance.max_hubs[stage - 1] if may_close else min(instance.max_hubs[stage - 1 :])
        if np.count_nonzero(fewest) > room:
            exist = np.count_nonzero(instance.existing_modules) > room and not may_close
            kind = "exist" if exist else "must be open"
            hubs = instance.existing_modules if kind == "exist" else fewest
            return (
                f"{place}, the hubs that {kind} ({_names(instance, hubs > 0)}) are more than max_hubs, "
                f"which is {room} in stage {instance.max_hubs.index(room, stage - 1) + 1}"
            )
        for scenario in instance.scenarios_at(node):
            if reason := explain_scenario(
                instance, scenario, fewest, most, room, instance.max_origins_at(node)
            ):
                return f"{place}, in scenario {scenario.name!r}, {reason}"
    for node in np.flatnonzero(np.isfinite(instance.max_investment)[tree.stage - 1]).tolist():
        is_open = implied.fewest[node] > 0
        needs = [(s, float(_captive(instance, s, is_open).sum())) for s in instance.scenarios_at(node)]
        if reason := explain_budget(instance, implied, node, needs):
            return f"at tree node {tree.names[node]!r}, {reason}"
    return None


def explain_scenario(
    instance: Instance, scenario: Scenario, fewest: Ints, most: Ints, room: int, max_origins: int | None
) -> str | None:
    """Why no `room` hubs with modules between `fewest` and `most` can carry the scenario's demand."""
    is_open = fewest > 0
    captive, keeps_own = _captive(instance, scenario, is_open), _keeps_own(instance, scenario, is_open)
    if not captive.any():
        return None
    module = instance.capacity * scenario.availability
    optional = np.flatnonzero(~is_open & (most > 0))
    optional = optional[np.argsort(-(module * most)[optional])][: room - np.count_nonzero(is_open)]
    largest = np.r_[np.flatnonzero(is_open), optional]
    hubs = len(largest)

    working = (most > 0 if len(optional) else is_open) & (scenario.availability > 0)
    legs = _legs(instance, scenario, keeps_own, working, hubs)
    stranded = (captive > 0) & ~(legs[0].astype(np.float32) @ legs[1] @ legs[2] > 0)
    if count := np.count_nonzero(stranded):
        i, j = np.argwhere(stranded)[0]
        within = "" if instance.max_link_distance is None else " within max_link_distance"
        usable = "allowed" if scenario.availability[most > 0].all() else "allowed and working"
        paths = f"no offered links{within} join them through the hubs {usable}" if hubs else "no hub is open"
        return (
            f"the demand of {captive[i, j]:.7g} from {instance.nodes[i]!r} to {instance.nodes[j]!r} has no "
            f"route: non-stop service {_why_not_nonstop(instance, scenario, i, j)}, and {paths}"
        ) + (f" (pairs without a route: {count})" if count > 1 else "")
    if reason := _too_slow(instance, scenario, captive, legs, np.flatnonzero(working)):
        return reason

    capacity = float(module[largest] @ most[largest])
    if captive.sum() > capacity * _MARGIN:
        sizes = set(module[largest].tolist())
        made_of = ", ".join(f"{module[hub] * most[hub]:.7g} at {instance.nodes[hub]!r}" for hub in largest)
        if len(sizes) == 1:
            made_of = _modules(most[largest].sum(), *sizes)
        return (
            f"a demand of {captive.sum():.7g} cannot go non-stop, but the hubs can handle at most "
            f"{capacity:.7g} ({made_of})"
        )
    own = captive.sum(axis=0) + captive.sum(axis=1) - captive.diagonal()
    for hub in np.flatnonzero(keeps_own & (own > module * most * _MARGIN)):
        return (
            f"hub {instance.nodes[hub]!r} must handle {own[hub]:.7g} of its own node's demand, but can "
            f"handle at most {module[hub] * most[hub]:.7g} ({_modules(most[hub], module[hub])})"
        )
    origins = np.count_nonzero(captive.any(axis=1))
    if max_origins is not None and origins > hubs * max_origins:
        return (
            f"{origins} origins have demand that cannot go non-stop, but the hubs can collect from at most "
            f"{hubs * max_origins} ({hubs} x max_origins_per_hub of {max_origins})"
        )
    return None


def _keeps_own(instance: Instance, scenario: Scenario, is_open: Bools) -> Bools:
    """The hubs that are under (20), (24) and (25) for certain."""
    return is_open & (scenario.availability >= 1) & instance.own_hub_rule


def _captive(instance: Instance, scenario: Scenario, is_open: Bools) -> Floats:
    """The demand that must go through hubs: it can neither go non-stop nor be left unserved."""
    keeps_own = _keeps_own(instance, scenario, is_open)
    barred = np.isinf(scenario.nonstop_cost) | (keeps_own & keeps_own[:, None])
    if instance.times is not None:
        barred |= instance.times > scenario.max_time * _LATE
    return np.where(barred & np.isinf(scenario.unmet_cost), scenario.demand, 0)


def _why_not_nonstop(instance: Instance, scenario: Scenario, i: int, j: int) -> str:
    if np.isinf(scenario.nonstop_cost[i, j]):
        return "is not offered"
    if instance.times is not None and instance.times[i, j] > scenario.max_time[i, j] * _LATE:
        return f"takes {instance.times[i, j]:.7g}, which is over max_time"
    return "may not join two open hubs"


def _legs(instance: Instance, scenario: Scenario, keeps_own: Bools, working: Bools, hubs: int) -> list[Bools]:
    """The offered links to, between and from the working hubs. A transfer needs room for two `hubs`."""
    itself = np.eye(len(working), dtype=bool)
    near = np.ones_like(itself)
    if instance.max_link_distance is not None and instance.distances is not None:
        near = (instance.distances <= instance.max_link_distance) | itself
    may_use = np.where(keeps_own[:, None], itself, working)  # an open hub serves its own node
    k = np.flatnonzero(working)
    return [
        (np.isfinite(scenario.collection_cost) & near & may_use)[:, k],
        (np.isfinite(scenario.transfer_cost) & near if hubs > 1 else itself)[np.ix_(k, k)],
        (np.isfinite(scenario.distribution_cost) & near & may_use.T)[k],
    ]


def _too_slow(
    instance: Instance, scenario: Scenario, captive: Floats, legs: list[Bools], k: Ints
) -> str | None:
    """Names a pair whose fastest route through the hubs `k` is over its max_time."""
    if instance.times is None or np.isinf(scenario.max_time[captive > 0]).all():
        return None
    times, stay = instance.times, instance.handling_time[k]
    trunk = (times[np.ix_(k, k)] + stay) * (k[:, None] != k)
    collect, transfer, distribute = (
        np.where(offered, taken, np.inf)
        for offered, taken in zip(legs, (times[:, k] + stay, trunk, times[k]))
    )
    fastest = np.array(
        [((row[:, None] + transfer).min(axis=0)[:, None] + distribute).min(axis=0) for row in collect]
    )
    late = (captive > 0) & (fastest > scenario.max_time * _LATE)
    if not (count := np.count_nonzero(late)):
        return None
    i, j = np.argwhere(late)[0]
    route = divmod(int((collect[i, :, None] + transfer + distribute[:, j]).argmin()), len(k))
    through = " and ".join(repr(instance.nodes[k[place]]) for place in dict.fromkeys(route))
    return (
        f"the demand of {captive[i, j]:.7g} from {instance.nodes[i]!r} to {instance.nodes[j]!r} has a "
        f"max_time of {scenario.max_time[i, j]:.7g}, but its fastest route through hubs, by {through}, "
        f"takes {fastest[i, j]:.7g}, and non-stop service {_why_not_nonstop(instance, scenario, i, j)}"
    ) + (f" (pairs without a route in time: {count})" if count > 1 else "")


def _modules(count: int, capacity: float) -> str:
    return f"{count} module{'s' * int(count != 1)} of {capacity:.7g}"


def _names(instance: Instance, chosen: Bools) -> str:
    return ", ".join(repr(instance.nodes[node]) for node in np.flatnonzero(chosen))


def no_plan_exists(instance: Instance) -> str:
    """For a proof that has no simple reason. Missing links are the likeliest one."""
    reason, size = "no choice of hubs and modules can carry the demand of every scenario", len(instance.nodes)
    if limits := [name for name in features(instance) if name in ("max_investment", "max_time")]:
        reason += f" within {' and '.join(limits)}"
    scenario = instance.scenarios_at(0)[0]
    legs = scenario.collection_cost, scenario.transfer_cost, scenario.distribution_cost, scenario.nonstop_cost
    if missing := np.count_nonzero(np.isinf(legs).all(axis=0)):
        pairs = f"{missing} of the {size * (size - 1)} pairs of nodes"
        reason += f". No link is offered for {pairs}, perhaps for want of distances"
    return reason
