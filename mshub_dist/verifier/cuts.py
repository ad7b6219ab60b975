"""One scenario's part of a rechecked bound: steps 4 and 5 of the relaxation in docs/method.md."""

import math

import numpy as np

from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance, Scenario


def stored_multipliers(instance: Instance, stored: Arrays, shard: int) -> list[np.ndarray]:
    """Link, entry, edge and own-demand multipliers by [origin, hub or rule, destination], those of capacity,
    and each origin's named hub.
    """
    size, count = len(instance.nodes), len(stored["state_hubs"])
    width = math.ceil(size / 8) * 8
    named = stored[f"state_{shard}_named"]
    rows = np.cumsum([count, count, count * bool(len(named)), 3])
    values = np.zeros(size * rows[-1] * width + count)
    values[np.unpackbits(stored[f"state_{shard}_kept"])[: len(values)] > 0] = stored[f"state_{shard}_centre"]
    values *= stored["state_units"][shard] / instance.module_capacity
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("one is negative or no number")
    *by_pair, capacity = np.split(values, size * width * rows)
    return [
        *(part.reshape(size, len(part) // (size * width), width)[:, :, :size] for part in by_pair),
        capacity,
        named,
    ]


def is_ruled(instance: Instance, scenario: Scenario) -> Bools:
    """By node: (20), (24) and (25) hold for a hub there."""
    return (scenario.availability == 1) & instance.own_hub_rule


def nonstop_costs(instance: Instance, scenario: Scenario) -> Floats:
    times = 0.0 if instance.times is None else instance.times
    return np.where(times > scenario.max_time * (1 + TIME_TOLERANCE), np.inf, scenario.nonstop_cost)


def forced_edges(instance: Instance, scenario: Scenario) -> Floats:
    """The set-ups that two open hubs cannot avoid."""
    ruled = is_ruled(instance, scenario)
    bound = ruled[:, None] & ruled & (scenario.demand > 0) & np.isinf(scenario.unmet_cost)
    return scenario.edge_setup * (bound | bound.T)


def scenario_cut(
    instance: Instance, scenario: Scenario, limit: int | None, hubs: Ints, decided: tuple[Bools, Bools],
    multipliers: list[np.ndarray], modules: Ints,
) -> tuple[float, Floats]:  # fmt: skip
    """The constant, and each hub's income by its modules. `decided` says which hubs are open, and closed."""
    (link, entry, edge, own, pi, named), (is_open, is_closed) = multipliers, decided
    demand, nodes, between = scenario.demand, np.arange(len(instance.nodes)), np.ix_(hubs, hubs)
    elsewhere, ruled = nodes[:, None] != hubs, is_ruled(instance, scenario)  # [node, hub]: not the node's own
    is_hub, is_candidate = np.isin(nodes, hubs[is_open]) & ruled, np.isin(nodes, hubs) & ruled
    too_far, distinct = np.zeros(demand.shape), elsewhere[hubs]
    if instance.max_link_distance is not None and instance.distances is not None:
        too_far[(instance.distances > instance.max_link_distance) & (nodes[:, None] != nodes)] = np.inf
    barred = np.where(
        (is_hub[:, None] & elsewhere) | is_closed | (scenario.availability[hubs] == 0), np.inf, 0
    )
    collect = (scenario.collection_cost + too_far)[:, hubs] + barred
    distribute = (scenario.distribution_cost + too_far)[hubs] + barred.T
    transfer = (scenario.transfer_cost + too_far)[between]
    nonstop = np.where(is_hub[:, None] & is_hub, np.inf, nonstop_costs(instance, scenario))
    optional, paid = (
        (scenario.edge_setup - forced_edges(instance, scenario))[between],
        np.zeros((len(hubs),) * 2),
    )

    # The rules on an open hub's own demand, as money for the whole pair.
    collects, receives = own[:, 0] * demand * is_candidate[:, None], own[:, 1] * demand * is_candidate
    joins = own[:, 2] * demand * (is_candidate[:, None] & is_candidate & (nodes[:, None] != nodes))
    constant = -float(collects.sum() + receives.sum() + 2 * joins.sum())
    for i in nodes:
        j = np.flatnonzero(demand[i])
        flow, passing = demand[i, j], (pi + scenario.handling_cost[hubs])[:, None] + link[i][:, j]
        start = (
            flow * (collect[i, :, None] + passing + entry[i][:, j]) + collects[i, j] * elsewhere[i, :, None]
        )
        end = flow * distribute[:, j] + receives[i, j] * elsewhere[j].T
        routes = (
            start[:, None] + flow * np.where(distinct[:, :, None], transfer[:, :, None] + passing, 0) + end
        )
        is_direct = ((hubs == i)[:, None] & distinct)[:, :, None] & (
            hubs[:, None] == j
        )  # these two are [k, l, j]
        routes += np.where(is_direct, 0, joins[i, j])
        if named.size and (k := named[i]) >= 0:
            routes[k] += (charge := flow * edge[i][:, j] * distinct[k, :, None])
            paid[k] += charge.sum(axis=1)
        if instance.times is not None:
            arrival = instance.times + instance.handling_time
            taken = (arrival[i, hubs, None] + np.where(distinct, arrival[between], 0))[
                :, :, None
            ] + instance.times[hubs][:, j]
            routes[taken > scenario.max_time[i, j] * (1 + TIME_TOLERANCE)] = np.inf
        others = np.minimum(flow * nonstop[i, j] + joins[i, j], flow * scenario.unmet_cost[i, j])
        constant += np.minimum(routes.min(axis=(0, 1), initial=np.inf), others).sum()
    constant -= np.triu(np.maximum(paid + paid.T - optional, 0), 1).sum()

    income = np.zeros((len(hubs), len(modules)))
    for h, hub in enumerate(hubs):
        order, room = (
            np.argsort(-link[:, h], axis=None),
            modules * instance.capacity[hub] * scenario.availability[hub],
        )
        flows, earned = demand.flat[order], (demand * link[:, h]).flat[order]
        knapsack = np.interp(room, np.append(0, flows.cumsum()), np.append(0, earned.cumsum()))
        profits = np.sort(
            np.maximum((demand * entry[:, h]).sum(axis=1) - scenario.allocation_setup[:, hub], 0)
        )
        charged = collects[hub].sum() + receives[:, hub].sum() + joins[hub].sum() + joins[:, hub].sum()
        income[h, 1:] = (pi[h] * room + knapsack + profits[::-1][:limit].sum() - charged)[1:]
    return constant, income
