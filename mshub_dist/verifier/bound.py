"""Evaluates stored multipliers of the relaxation in docs/method.md, plainly and in double precision.

Whatever the multipliers are, as long as none is negative, the result is a lower bound on every plan.
"""

import math

import numpy as np

from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.submodel import HubLimits

MOST_STATES = 400  # of one hub; with more, expansions may repeat, which only lowers the bound


def lagrangian_bound(instance: Instance, limits: HubLimits, stored: Arrays) -> float:
    """Raises ValueError, KeyError or IndexError if `stored` holds no multipliers for this instance."""
    tree, hubs = instance.tree, stored["state_hubs"]
    possible = _possible_modules(instance, limits)
    if len(set(hubs.tolist())) < len(hubs) or np.delete(possible[:, :, 1:], hubs, axis=1).any():
        raise ValueError("they do not cover each candidate once")
    possible, modules = possible[:, hubs], np.arange(possible.shape[2])
    costs = instance.maintenance_cost[:, hubs, None] * modules
    constants, edges, known = np.zeros(len(tree)), np.zeros((len(tree), len(hubs), len(hubs))), {}
    for (node, place), shard in {
        (node, place): shard for node, place, shard in stored["state_blocks"].tolist()
    }.items():
        scenario, limit = instance.scenarios_at(node)[place], instance.max_origins_at(node)
        is_open, is_closed = ~possible[node, :, 0], possible[node, :, 1:].sum(axis=1) == 0
        if min(node, place) < 0:
            raise ValueError("they name a scenario that does not exist")
        if (key := (shard, scenario, limit, is_open.tobytes(), is_closed.tobytes())) not in known:
            multipliers = _multipliers(instance, stored, shard)
            known[key] = _cut(instance, scenario, limit, hubs, (is_open, is_closed), multipliers, modules)
        constant, income = known[key]
        constants[node] += scenario.probability * constant
        costs[node] -= scenario.probability * income
        forced = scenario.edge_setup * (scenario.demand + scenario.demand.T > 0)
        edges[node] += scenario.probability * forced[np.ix_(hubs, hubs)]

    bound = 0.0
    for node, weight in enumerate(tree.weight):
        may_open = np.flatnonzero(possible[node, :, 1:].any(axis=1))
        constant, charges = _edges(
            edges[node], stored["state_edges"][0, node], may_open, instance.max_hubs_at(node)
        )
        bound += weight * (constants[node] + constant)
        costs[node, may_open, 1:] += charges[:, None]
    costs = np.where(possible, tree.weight[:, None, None] * costs, np.inf)
    return float(bound + sum(_least_cost(instance, hub, costs[:, k]) for k, hub in enumerate(hubs)))


def _edges(setup: Floats, values: Floats, may_open: Ints, max_hubs: int) -> tuple[float, Floats]:
    """One tree node's constant, and what each hub that may open pays if it does."""
    count, among = len(setup), np.ix_(may_open, may_open)
    both, symmetry = (part[among] for part in values[: 2 * count**2].reshape(2, count, count))
    if not np.isfinite(values).all() or (both < 0).any():
        raise ValueError("one is negative or no number")
    others, copy = ~np.eye(len(may_open), dtype=bool), values[2 * count**2 : -1][may_open] + values[-1]
    both = (both + both.T) / 2 * others
    halves = np.sort(np.where(others, (setup[among] - both + symmetry - symmetry.T) / 2, np.inf), axis=1)
    by_number = [
        np.sort(halves[:, : h - 1].sum(axis=1) - copy)[:h].sum()
        for h in range(1, min(max_hubs, len(may_open)) + 1)
    ]
    return float(min([0.0, *by_number]) - both.sum() / 2), copy + both.sum(axis=1)


def _multipliers(instance: Instance, stored: Arrays, shard: int) -> list[Floats]:
    """Link, entry and own-demand multipliers by [origin, hub or rule, destination], and those of capacity."""
    size, count = len(instance.nodes), len(stored["state_hubs"])
    width = math.ceil(size / 8) * 8
    values = np.zeros(size * (2 * count + 3) * width + count)
    values[np.unpackbits(stored[f"state_{shard}_kept"])[: len(values)] > 0] = stored[f"state_{shard}_centre"]
    values *= stored["state_units"][shard] / instance.module_capacity
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("one is negative or no number")
    *by_pair, capacity = np.split(values, size * width * np.array([count, 2 * count, 2 * count + 3]))
    return [*(part.reshape(size, -1, width)[:, :, :size] for part in by_pair), capacity]


def _cut(
    instance: Instance, scenario: Scenario, limit: int | None, hubs: Ints, decided: tuple[Bools, Bools],
    multipliers: list[Floats], modules: Ints,
) -> tuple[float, Floats]:  # fmt: skip
    """The constant, and each hub's income by its modules."""
    (link, entry, own, pi), (is_open, is_closed) = multipliers, decided
    demand, nodes, between = scenario.demand, np.arange(len(instance.nodes)), np.ix_(hubs, hubs)
    elsewhere = nodes[:, None] != hubs  # [node, hub]: it is not the node's own
    is_hub, is_candidate, distinct = np.isin(nodes, hubs[is_open]), np.isin(nodes, hubs), elsewhere[hubs]
    too_far = np.zeros(demand.shape)
    if instance.max_link_distance is not None and instance.distances is not None:
        too_far[(instance.distances > instance.max_link_distance) & (nodes[:, None] != nodes)] = np.inf
    barred = np.where((is_hub[:, None] & elsewhere) | is_closed, np.inf, 0)
    collect = (scenario.collection_cost + too_far)[:, hubs] + barred
    distribute = (scenario.distribution_cost + too_far)[hubs] + barred.T
    transfer = np.where(distinct, (scenario.transfer_cost + too_far)[between], np.inf)
    nonstop = np.where(is_hub[:, None] & is_hub, np.inf, scenario.nonstop_cost)

    # The rules on an open hub's own demand, as money for the whole pair.
    collects, receives = own[:, 0] * demand * is_candidate[:, None], own[:, 1] * demand * is_candidate
    joins = own[:, 2] * demand * (is_candidate[:, None] & is_candidate & (nodes[:, None] != nodes))
    constant = -float(collects.sum() + receives.sum() + 2 * joins.sum())
    for i in nodes:
        j = np.flatnonzero(demand[i])
        flow, passing = demand[i, j], pi[:, None] + link[i][:, j]
        start = (
            flow * (collect[i, :, None] + passing + entry[i][:, j]) + collects[i, j] * elsewhere[i, :, None]
        )
        alone = flow * distribute[:, j] + receives[i, j] * elsewhere[j].T
        routes = (
            start[:, None] + flow * transfer[:, :, None] + (flow * passing + alone) + joins[i, j]
        )  # [k, l, j]
        for k in np.flatnonzero(hubs == i):
            l, column = np.nonzero((hubs[:, None] == j) & (distinct[k] & ~is_closed)[:, None])
            routes[k, l, column] = (start[k] + flow * transfer[k, :, None] + flow * passing)[l, column]
        others = np.minimum(flow * nonstop[i, j], (start + alone).min(axis=0, initial=np.inf)) + joins[i, j]
        constant += np.minimum(routes.min(axis=(0, 1), initial=np.inf), others).sum()

    income, room = np.zeros((len(hubs), len(modules))), modules * instance.module_capacity
    for h, hub in enumerate(hubs):
        order = np.argsort(-link[:, h], axis=None)
        flows, earned = demand.flat[order], (demand * link[:, h]).flat[order]
        knapsack = np.interp(room, np.append(0, flows.cumsum()), np.append(0, earned.cumsum()))
        profits = np.sort(
            np.maximum((demand * entry[:, h]).sum(axis=1) - scenario.allocation_setup[:, hub], 0)
        )
        charged = collects[hub].sum() + receives[:, hub].sum() + joins[hub].sum() + joins[:, hub].sum()
        income[h, 1:] = (pi[h] * room + knapsack + profits[::-1][:limit].sum() - charged)[1:]
    return constant, income


def _possible_modules(instance: Instance, limits: HubLimits) -> Bools:
    """By [tree node, node, modules]: what some best plan may have there."""
    tree, needed, peak = instance.tree, np.zeros(limits.most.shape), 0.0
    for number, scenario_set in enumerate(instance.scenario_sets):
        for scenario in scenario_set.scenarios:
            captive = np.where(np.isinf(scenario.nonstop_cost), scenario.demand, 0) / instance.module_capacity
            own = (captive.sum(axis=0) + captive.sum(axis=1) - captive.diagonal()) * (1 - 1e-8)
            needed[tree.scenario_set == number] = np.maximum(needed[tree.scenario_set == number], own)
            peak = max(peak, scenario.demand.sum() / instance.module_capacity * (number in tree.scenario_set))
    fewest = limits.implied(instance).fewest
    useful = np.maximum(fewest.max(axis=0), max(math.ceil(min(peak, 1e9)), 1)) + (tree.stages - 1) * (
        not instance.repeat_expansions
    )
    most = np.minimum(np.minimum(limits.most, instance.max_modules), useful)
    full = np.count_nonzero(fewest, axis=1) == [instance.max_hubs_at(node) for node in range(len(tree))]
    most[(needed > most) | (np.reshape(full, (-1, 1)) & (fewest == 0))] = 0
    most = HubLimits(fewest, most).implied(instance).most
    modules = np.arange(max(most.max(), 1) + 1)
    return (
        (fewest[..., None] <= modules)
        & (modules <= most[..., None])
        & ((modules == 0) | (modules >= needed[..., None]))
    )


def _least_cost(instance: Instance, hub: int, costs: Floats) -> float:
    """One hub's least investment plus `costs`, by recursion over its modules and the expansion sizes used."""
    tree, most, start = (
        instance.tree,
        costs.shape[1] - 1,
        (int(instance.existing_modules[hub]), frozenset[int]()),
    )
    if start[0] > most:
        return math.inf
    for may_repeat in (instance.repeat_expansions, True):
        number, moves, newest = {start: 0}, [], [start]
        for _ in range(tree.stages):
            reached = []
            for old, used in newest if may_repeat or len(number) <= MOST_STATES else ():
                for new in (new for new in range(old, most + 1) if new - old not in used):
                    sizes = used | {new - old} if old and not may_repeat else frozenset()
                    state = new, frozenset(size for size in sizes if 0 < size <= most - new)
                    reached += [state] * (state not in number)
                    moves.append((number[old, used], number.setdefault(state, len(number))))
            newest = reached
        if may_repeat or len(number) <= MOST_STATES:
            break
    modules, (source, target) = np.array([count for count, _ in number]), np.array(moves).T
    added, inside = modules[target] - modules[source], costs[:, modules]
    for node in reversed(range(len(tree))):
        opening = (
            instance.build_cost[node, hub] * (added > 0) + instance.initial_module_cost[node, hub] * added
        )
        paid = np.where(modules[source] == 0, opening, instance.extra_module_cost[node, hub] * added)
        below = np.full(len(modules), np.inf)
        np.minimum.at(below, source, tree.weight[node] * paid + inside[node, target])
        if node:
            inside[tree.parent[node]] += below
    return float(below[0])
