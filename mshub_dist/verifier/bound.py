"""Evaluates stored multipliers of the relaxation in docs/method.md, plainly and in double precision.

Whatever the multipliers are, as long as none is negative, the result is a lower bound on every plan.
A *hub* axis runs over the candidates in `state_hubs`.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.settings import Risk
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.verifier.costs import growth_cost, shrinking_cost
from mshub_dist.verifier.cuts import CutBatch, expected_cuts, require_multipliers
from mshub_dist.verifier.offers import nonstop_costs, own_hub_rule_holds

# Where the recheck gives way. Each allowance can only lower the bound.
BUDGET_TOLERANCE = 1e-9  # the share by which a budget may be passed
LOAD_TOLERANCE = 1e-8  # the share of a hub's own demand that needs no capacity
MOST_STATES = 400  # of one hub; with more, its expansions may repeat

BATCH_SCENARIOS = 16  # about a second of work at 80 nodes


class _ModuleState(NamedTuple):
    modules: int
    used_sizes: frozenset[int]  # of expansions that may not be repeated, and would still fit


def lagrangian_bound(instance: Instance, limits: HubLimits, risk: Risk, stored: Arrays) -> float:
    """In this thread. It raises what `Recheck` does."""
    recheck = Recheck(instance, limits, risk, stored)
    return recheck.bound(expected_cuts(instance, batch) for batch in recheck.batches())


class Recheck:
    """Lists the scenarios' cuts in batches, which `expected_cuts` may work out anywhere, and adds them up.

    All three steps raise ValueError, KeyError or IndexError if `stored` has no multipliers for the instance.
    """

    def __init__(self, instance: Instance, limits: HubLimits, risk: Risk, stored: Arrays) -> None:
        self.instance = instance
        self.risk = risk
        self.stored = stored
        self.hubs = hubs = stored["state_hubs"]
        possible = _possible_modules(instance, limits)
        if len(set(hubs.tolist())) < len(hubs) or np.delete(possible[:, :, 1:], hubs, axis=1).any():
            raise ValueError("they do not cover each candidate once")
        self.possible = possible[:, hubs]  # [tree node, hub, modules]

    def batches(self) -> Iterator[CutBatch]:
        # A scenario that is listed twice counts once.
        shards = {(node, position): shard for node, position, shard in self.stored["state_blocks"].tolist()}
        places: dict[int, dict[tuple[int, int], list[tuple[int, int]]]] = {}  # by shard, then by scenario
        for (node, position), shard in shards.items():
            if min(node, position, shard) < 0:
                raise ValueError("they name a scenario that does not exist")
            scenario = int(self.instance.tree.scenario_set[node]), position
            places.setdefault(shard, {}).setdefault(scenario, []).append((node, position))
        for shard, by_scenario in places.items():
            alike = list(by_scenario.values())
            unit = float(self.stored["state_units"][shard])
            packed = self._packed(shard)
            for first in range(0, len(alike), BATCH_SCENARIOS):
                rows = np.concatenate(alike[first : first + BATCH_SCENARIOS])
                yield CutBatch(packed, unit, self.hubs, rows, self.possible[rows[:, 0]])

    def _packed(self, shard: int) -> Arrays:
        packed = {name: self.stored[f"state_{shard}_{name}"] for name in ("kept", "centre", "named")}
        with suppress(KeyError):  # only a scenario with unmet demand between candidates has one
            packed["discount"] = self.stored[f"state_{shard}_discount"]
        return packed

    def bound(self, cuts: Iterable[Arrays]) -> float:
        """`cuts` holds the `expected_cuts` of each batch."""
        instance = self.instance
        hubs = self.hubs
        modules = np.arange(self.possible.shape[2])
        costs = instance.maintenance_cost[:, hubs, None] * modules
        costs = costs + instance.running_cost[:, hubs, None] * (modules > 0)
        constants = np.zeros(len(instance.tree))
        edges = np.zeros((len(instance.tree), len(hubs), len(hubs)))
        for found in cuts:
            constants[found["nodes"]] += found["constants"]
            costs[found["nodes"]] -= found["incomes"]
            edges[found["nodes"]] += found["edges"]
        return _hubs_bound(instance, self.risk, self.stored, self.possible, constants, costs, edges)


def _hubs_bound(
    instance: Instance,
    risk: Risk,
    stored: Arrays,
    possible: Bools,
    constants: Floats,
    costs: Floats,
    edges: Floats,
) -> float:
    """Steps 6 to 8, given by tree node its cuts' constant, its hubs' upkeep less income, and forced edges."""
    hubs = stored["state_hubs"]
    budgets = instance.max_investment[instance.tree.stage - 1] * (1 + BUDGET_TOLERANCE)
    weights, budget_prices = _weights(instance, risk, stored["state_coupling"][0])
    budget_prices[np.isinf(budgets)] = 0
    bound = -float(budget_prices[budget_prices > 0] @ budgets[budget_prices > 0])
    for node, weight in enumerate(weights):
        may_open = np.flatnonzero(possible[node, :, 1:].any(axis=1))
        multipliers = stored["state_edges"][0, node]
        constant, charges = _edges(edges[node], multipliers, may_open, instance.max_hubs_at(node))
        bound += weight * (constants[node] + constant)
        costs[node, may_open, 1:] += charges[:, None]
    costs = np.where(possible, weights[:, None, None] * costs, np.inf)
    investment_weights = weights + budget_prices
    by_hub = [
        _least_cost(instance, hub, costs[:, h], investment_weights, budgets) for h, hub in enumerate(hubs)
    ]
    return float(bound + sum(by_hub))


def _weights(instance: Instance, risk: Risk, values: Floats) -> tuple[Floats, Floats]:
    """By tree node: its weight in the objective under the stored stress, and the price of its budget."""
    require_multipliers(values, signed=values)
    tree = instance.tree
    budget_multipliers, stress = np.split(values, [len(tree)])
    leaves = tree.stage == tree.stages
    in_tail = np.zeros(len(tree))
    in_tail[leaves] = tree.weight[leaves] * np.minimum(stress, 1 / risk.tail)
    in_tail /= max(1.0, in_tail.sum())
    for node in range(len(tree) - 1, 0, -1):
        in_tail[tree.parent[node]] += in_tail[node]
    return (1 - risk.weight) * tree.weight + risk.weight * in_tail, tree.weight * budget_multipliers


def _edges(setup: Floats, values: Floats, may_open: Ints, max_hubs: int) -> tuple[float, Floats]:
    """Step 6 at one tree node: its constant, and what each hub that may open pays if it does."""
    count = len(setup)
    among = np.ix_(may_open, may_open)
    by_edge, by_hub = np.split(values, [2 * count**2])
    both, symmetry = (part[among] for part in by_edge.reshape(2, count, count))  # beta and sigma
    require_multipliers(values, signed=both)
    copy = by_hub[:-1][may_open] + by_hub[-1]  # nu; the last value is common to all hubs
    others = ~np.eye(len(may_open), dtype=bool)
    both = (both + both.T) / 2 * others
    halves = np.sort(np.where(others, (setup[among] - both + symmetry - symmetry.T) / 2, np.inf), axis=1)
    by_number = [
        np.sort(halves[:, : h - 1].sum(axis=1) - copy)[:h].sum()
        for h in range(1, min(max_hubs, len(may_open)) + 1)
    ]
    return float(min([0.0, *by_number]) - both.sum() / 2), copy + both.sum(axis=1)


def _possible_modules(instance: Instance, limits: HubLimits) -> Bools:
    """By [tree node, node, modules]: what some best plan may have there."""
    tree = instance.tree
    needed, peak = _module_needs(instance)
    fewest = limits.implied(instance).fewest
    useful = np.max([*fewest, instance.existing_modules, peak.astype(int)], axis=0)
    if not instance.repeat_expansions:  # each later stage may have to overshoot by a module
        useful += tree.stages - 1
    most = np.minimum(np.minimum(limits.most, instance.max_modules), useful)
    max_hubs = np.array([instance.max_hubs_at(node) for node in range(len(tree))])
    is_full = np.count_nonzero(fewest, axis=1) == max_hubs
    most[(needed > most) | (is_full[:, None] & (fewest == 0))] = 0
    most = HubLimits(fewest, most).implied(instance).most
    modules = np.arange(max(most.max(), instance.existing_modules.max(), 1) + 1)
    within_limits = (fewest[..., None] <= modules) & (modules <= most[..., None])
    return within_limits & ((modules == 0) | (modules >= needed[..., None]))


def _module_needs(instance: Instance) -> tuple[Floats, Floats]:
    """The modules for an open hub's own demand, by [tree node, node], and for all demand, by node."""
    needed = np.zeros((len(instance.tree), len(instance.nodes)))
    peak = np.ones(len(instance.nodes))
    for number in np.unique(instance.tree.scenario_set):
        at = instance.tree.scenario_set == number
        for scenario in instance.scenario_sets[number].scenarios:
            has_other_way = np.minimum(nonstop_costs(instance, scenario), scenario.unmet_cost) < np.inf
            captive = np.where(has_other_way, 0, scenario.demand)
            own = captive.sum(axis=0) + captive.sum(axis=1) - captive.diagonal()
            own = np.where(own_hub_rule_holds(instance, scenario), own, 0)
            capacity = instance.capacity * scenario.availability
            capacity = np.where(capacity > 0, capacity, instance.module_capacity)
            needed[at] = np.maximum(needed[at], own * (1 - LOAD_TOLERANCE) / capacity)
            peak = np.maximum(peak, np.ceil(np.minimum(scenario.demand.sum() / capacity, 1e9)))
    return needed, peak


def _least_cost(instance: Instance, hub: int, costs: Floats, weights: Floats, budgets: Floats) -> float:
    """Step 7: one hub's least weighted investment plus `costs`, which are by [tree node, modules]."""
    modules, source, target = _state_graph(instance, hub, costs.shape[1] - 1, instance.repeat_expansions)
    before, after = modules[source], modules[target]
    subtree_cost = costs[:, modules]  # [tree node, state]
    for node in reversed(range(len(instance.tree))):
        paid = growth_cost(instance, before, after, (node, hub))
        paid = paid + shrinking_cost(instance, before, after, (node, hub))
        allowed = (paid <= budgets[node]) & (paid < np.inf)
        totals = weights[node] * paid[allowed] + subtree_cost[node, target[allowed]]
        least = np.full(len(modules), np.inf)  # by the parent's state
        np.minimum.at(least, source[allowed], totals)
        if node:
            subtree_cost[instance.tree.parent[node]] += least
    return float(least[0])


def _state_graph(instance: Instance, hub: int, most: int, may_repeat: bool) -> tuple[Ints, Ints, Ints]:
    """The modules of each state that the hub can reach, and the source and target state of each move.

    State 0 is what exists. If there are too many states, expansions may repeat.
    """

    def successors(state: _ModuleState) -> Iterator[_ModuleState]:
        fewest = 0 if instance.repeat_expansions else state.modules  # hubs shrink only where sizes may repeat
        for new in range(fewest, most + 1):
            added = new - state.modules
            if added in state.used_sizes:
                continue
            sizes = state.used_sizes | {added} if state.modules and not may_repeat else frozenset()
            yield _ModuleState(new, frozenset(size for size in sizes if 0 < size <= most - new))

    newest = [_ModuleState(int(instance.existing_modules[hub]), frozenset())]
    numbers = {newest[0]: 0}
    moves = []
    for _ in range(instance.tree.stages):
        known = len(numbers)
        for state in newest:
            for successor in successors(state):
                moves.append((numbers[state], numbers.setdefault(successor, len(numbers))))
        newest = list(numbers)[known:]
        if not may_repeat and len(numbers) > MOST_STATES:
            return _state_graph(instance, hub, most, may_repeat=True)
    source, target = np.array(moves).T
    return np.array([state.modules for state in numbers]), source, target
