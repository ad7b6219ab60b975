"""Evaluates stored multipliers of the relaxation in docs/method.md, plainly and in double precision.

Whatever the multipliers are, as long as none is negative, the result is a lower bound on every plan.
"""

import numpy as np

from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.risk import Risk
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.verifier.cuts import forced_edges, is_ruled, nonstop_costs, scenario_cut, stored_multipliers

BUDGET_TOLERANCE = 1e-9
MOST_STATES = 400  # of one hub; with more, expansions may repeat, which only lowers the bound


def lagrangian_bound(instance: Instance, limits: HubLimits, risk: Risk, stored: Arrays) -> float:
    """Raises ValueError, KeyError or IndexError if `stored` holds no multipliers for this instance."""
    tree, hubs = instance.tree, stored["state_hubs"]
    possible = _possible_modules(instance, limits)
    if len(set(hubs.tolist())) < len(hubs) or np.delete(possible[:, :, 1:], hubs, axis=1).any():
        raise ValueError("they do not cover each candidate once")
    possible, modules = possible[:, hubs], np.arange(possible.shape[2])
    costs = instance.maintenance_cost[:, hubs, None] * modules + instance.running_cost[:, hubs, None] * (
        modules > 0
    )
    constants, edges, known = np.zeros(len(tree)), np.zeros((len(tree), len(hubs), len(hubs))), {}
    for (node, place), shard in {
        (node, place): shard for node, place, shard in stored["state_blocks"].tolist()
    }.items():
        scenario, limit = instance.scenarios_at(node)[place], instance.max_origins_at(node)
        is_open, is_closed = ~possible[node, :, 0], possible[node, :, 1:].sum(axis=1) == 0
        if min(node, place) < 0:
            raise ValueError("they name a scenario that does not exist")
        if (key := (shard, scenario, limit, is_open.tobytes(), is_closed.tobytes())) not in known:
            multipliers = stored_multipliers(instance, stored, shard)
            known[key] = scenario_cut(
                instance, scenario, limit, hubs, (is_open, is_closed), multipliers, modules
            )
        constant, income = known[key]
        constants[node] += scenario.probability * constant
        costs[node] -= scenario.probability * income
        edges[node] += scenario.probability * forced_edges(instance, scenario)[np.ix_(hubs, hubs)]

    budgets = instance.max_investment[tree.stage - 1] * (1 + BUDGET_TOLERANCE)
    weights, charged = _weights(instance, risk, stored["state_coupling"][0])
    charged[np.isinf(budgets)] = 0
    bound = -float(charged[charged > 0] @ budgets[charged > 0])
    for node, weight in enumerate(weights):
        may_open = np.flatnonzero(possible[node, :, 1:].any(axis=1))
        constant, charges = _edges(
            edges[node], stored["state_edges"][0, node], may_open, instance.max_hubs_at(node)
        )
        bound += weight * (constants[node] + constant)
        costs[node, may_open, 1:] += charges[:, None]
    costs = np.where(possible, weights[:, None, None] * costs, np.inf)
    by_hub = (
        _least_cost(instance, hub, costs[:, k], weights + charged, budgets) for k, hub in enumerate(hubs)
    )
    return float(bound + sum(by_hub))


def _weights(instance: Instance, risk: Risk, values: Floats) -> tuple[Floats, Floats]:
    """By tree node: its weight in the objective under the stored stress, and its budget's multiplier."""
    tree, in_tail = instance.tree, np.zeros(len(instance.tree))
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("one is negative or no number")
    leaves = tree.stage == tree.stages
    in_tail[leaves] = tree.weight[leaves] * np.minimum(values[len(tree) :], 1 / risk.tail)
    in_tail /= max(1.0, in_tail.sum())
    for node in range(len(tree) - 1, 0, -1):
        in_tail[tree.parent[node]] += in_tail[node]
    return (1 - risk.weight) * tree.weight + risk.weight * in_tail, tree.weight * values[: len(tree)]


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


def _possible_modules(instance: Instance, limits: HubLimits) -> Bools:
    """By [tree node, node, modules]: what some best plan may have there."""
    tree, needed, peak = instance.tree, np.zeros(limits.most.shape), np.ones(len(instance.nodes))
    for number, scenario_set in enumerate(instance.scenario_sets):
        for scenario in scenario_set.scenarios if number in tree.scenario_set else ():
            has_other_way = np.minimum(nonstop_costs(instance, scenario), scenario.unmet_cost) < np.inf
            captive, capacity = (
                np.where(has_other_way, 0, scenario.demand),
                instance.capacity * scenario.availability,
            )
            capacity = np.where(capacity > 0, capacity, instance.module_capacity)
            own = (captive.sum(axis=0) + captive.sum(axis=1) - captive.diagonal()) * is_ruled(
                instance, scenario
            )
            at = tree.scenario_set == number
            needed[at] = np.maximum(needed[at], own * (1 - 1e-8) / capacity)
            peak = np.maximum(peak, np.ceil(np.minimum(scenario.demand.sum() / capacity, 1e9)))
    fewest = limits.implied(instance).fewest
    useful = np.max([*fewest, instance.existing_modules, peak.astype(int)], axis=0)
    useful += (tree.stages - 1) * (not instance.repeat_expansions)
    most = np.minimum(np.minimum(limits.most, instance.max_modules), useful)
    full = np.count_nonzero(fewest, axis=1) == [instance.max_hubs_at(node) for node in range(len(tree))]
    most[(needed > most) | (np.reshape(full, (-1, 1)) & (fewest == 0))] = 0
    most = HubLimits(fewest, most).implied(instance).most
    modules = np.arange(max(most.max(), instance.existing_modules.max(), 1) + 1)
    return (
        (fewest[..., None] <= modules)
        & (modules <= most[..., None])
        & ((modules == 0) | (modules >= needed[..., None]))
    )


def _least_cost(instance: Instance, hub: int, costs: Floats, weights: Floats, budgets: Floats) -> float:
    """One hub's least investment plus `costs`, by recursion over its modules and the expansion sizes used."""
    tree, most, start = (
        instance.tree,
        costs.shape[1] - 1,
        (int(instance.existing_modules[hub]), frozenset[int]()),
    )
    for may_repeat in (instance.repeat_expansions, True):
        number, moves, newest = {start: 0}, [], [start]
        for _ in range(tree.stages):
            reached = []
            for old, used in newest if may_repeat or len(number) <= MOST_STATES else ():
                for new in (
                    new
                    for new in range(0 if instance.repeat_expansions else old, most + 1)
                    if new - old not in used
                ):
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
        shrinking = np.where(
            modules[target] > 0,
            instance.removal_cost[node, hub] * np.maximum(-added, 1),
            instance.closing_cost[node, hub],
        )
        paid = np.where(added < 0, shrinking, paid)
        allowed = (paid <= budgets[node]) & (paid < np.inf)
        below = np.full(len(modules), np.inf)
        np.minimum.at(below, source[allowed], weights[node] * paid[allowed] + inside[node, target[allowed]])
        if node:
            inside[tree.parent[node]] += below
    return float(below[0])
