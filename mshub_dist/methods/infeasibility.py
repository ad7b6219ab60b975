"""Reasons for infeasibility that arithmetic alone can prove. Finding none proves nothing."""

import numpy as np

from mshub_dist.problem.aliases import Bools, Ints
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.submodel import HubLimits

_MARGIN = 1 + 2e-6  # beyond what the verifier forgives


def explain_infeasibility(instance: Instance, limits: HubLimits) -> str | None:
    """Why no plan can exist, at the first tree node where that shows."""
    tree, implied = instance.tree, limits.implied(instance)
    seen = set()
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
        # Hubs never close, so a lower limit in a later stage binds here too.
        room = min(instance.max_hubs[stage - 1 :])
        if np.count_nonzero(fewest) > room:
            kind = "exist" if np.count_nonzero(instance.existing_modules) > room else "must be open"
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
    return None


def explain_scenario(
    instance: Instance, scenario: Scenario, fewest: Ints, most: Ints, room: int, max_origins: int | None
) -> str | None:
    """Why no `room` hubs with modules between `fewest` and `most` can carry the scenario's demand."""
    is_open = fewest > 0
    both_open = is_open & is_open[:, None]
    captive = np.where(np.isinf(scenario.nonstop_cost) | both_open, scenario.demand, 0)  # cannot go non-stop
    if not captive.any():
        return None
    optional = np.sort(most[~is_open & (most > 0)])[::-1][: room - np.count_nonzero(is_open)]
    hubs = int(is_open.sum()) + len(optional)

    stranded = (captive > 0) & ~_routable(
        instance, scenario, is_open, most > 0 if len(optional) else is_open, hubs
    )
    if count := np.count_nonzero(stranded):
        i, j = np.argwhere(stranded)[0]
        barred = (
            "may not join two open hubs" if np.isfinite(scenario.nonstop_cost[i, j]) else "is not offered"
        )
        within = "" if instance.max_link_distance is None else " within max_link_distance"
        paths = f"no offered links{within} join them through the hubs allowed" if hubs else "no hub is open"
        return (
            f"the demand of {captive[i, j]:.7g} from {instance.nodes[i]!r} to {instance.nodes[j]!r} has no "
            f"route: non-stop service {barred}, and {paths}"
        ) + (f" (pairs without a route: {count})" if count > 1 else "")

    capacity, modules = instance.module_capacity, most[is_open].sum() + optional.sum()
    if captive.sum() > capacity * modules * _MARGIN:
        return (
            f"a demand of {captive.sum():.7g} cannot go non-stop, but the hubs can handle at most "
            f"{capacity * modules:.7g} ({_modules(modules, capacity)})"
        )
    own = captive.sum(axis=0) + captive.sum(axis=1) - captive.diagonal()
    for hub in np.flatnonzero(is_open & (own > capacity * most * _MARGIN)):
        return (
            f"hub {instance.nodes[hub]!r} must handle {own[hub]:.7g} of its own node's demand, but can "
            f"handle at most {capacity * most[hub]:.7g} ({_modules(most[hub], capacity)})"
        )
    origins = np.count_nonzero(captive.any(axis=1))
    if max_origins is not None and origins > hubs * max_origins:
        return (
            f"{origins} origins have demand that cannot go non-stop, but the hubs can collect from at most "
            f"{hubs * max_origins} ({hubs} x max_origins_per_hub of {max_origins})"
        )
    return None


def _routable(instance: Instance, scenario: Scenario, is_open: Bools, may_open: Bools, hubs: int) -> Bools:
    """The pairs that offered links join through one hub, or through two if two may be open."""
    itself = np.eye(len(is_open), dtype=bool)
    near = np.ones_like(itself)
    if instance.max_link_distance is not None and instance.distances is not None:
        near = (instance.distances <= instance.max_link_distance) | itself
    may_use = np.where(is_open[:, None], itself, may_open)  # an open hub serves its own node
    k = np.flatnonzero(may_open)
    collect = (np.isfinite(scenario.collection_cost) & near & may_use)[:, k].astype(np.float32)
    transfer = (np.isfinite(scenario.transfer_cost) & near if hubs > 1 else itself)[np.ix_(k, k)]
    distribute = (np.isfinite(scenario.distribution_cost) & near & may_use.T)[k]
    return collect @ transfer @ distribute > 0


def _modules(count: int, capacity: float) -> str:
    return f"{count} module{'s' * int(count != 1)} of {capacity:.7g}"


def _names(instance: Instance, chosen: Bools) -> str:
    return ", ".join(repr(instance.nodes[node]) for node in np.flatnonzero(chosen))
