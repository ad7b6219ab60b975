"""The routing data of every scenario, stacked for the block solvers. Flow is counted in modules."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.features import features
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance

# Marks what is not offered, and may be added but never scaled. A sum above UNREACHABLE contains it.
ABSENT = 1e150
UNREACHABLE = 1e100
# A routing may pass a capacity by this share, a few times the solvers' tolerance. Cuts allow for as much.
OVERLOAD = 5e-9
ROUNDING = 1e-12  # taken off a bound, as a share of the terms that cancel in it
MOST_OPEN = 62  # hubs in one block, since an origin's choice is the bits of one integer
NO_HUB = -1  # pads the rows of hub sets that are narrower than the widest
# Up to this much arithmetic for one look at every block, numpy is done before numba has loaded.
SMALL_WORK = 3e6

# The NumPy form of pricing knows none of these.
COMPILED_FEATURES = {"site_capacity", "availability", "unmet_cost", "max_time", "own_hub_rule"}

Hubs = tuple[int, ...]


class Times(NamedTuple):
    """A route through hubs k and l takes arrival[i, k] + (k != l) x arrival[k, l] + travel[l, j]."""

    travel: Floats
    arrival: Floats  # with the handling at the leg's end
    limit: Floats  # [data row, origin, destination]


class Links(NamedTuple):
    """`Blocks` as the pricing kernels read them. The arrays of a feature that is not used are empty."""

    demand: Floats  # in these three, and in the times, the destinations are padded
    distribute: Floats
    outside: Floats  # the cheaper of non-stop service and unmet demand
    collect: Floats
    transfer: Floats
    allocation_setup: Floats
    module_size: Floats
    is_ruled: Bools
    unmet: Floats
    optional_edges: Floats
    times: Times


@dataclass(frozen=True, eq=False)
class Blocks:
    """A *block* is the routing of one scenario through given hubs with given modules.

    In the solver a scenario is a distinct one: a demand and link costs under one origins limit. Tree nodes
    that have equal scenarios and limits share them, and one tree node's are numbered consecutively.
    """

    demand: Floats  # these eight are [data row, origin, destination]
    collect: Floats  # with the handling at the hub, as is `transfer`
    transfer: Floats
    distribute: Floats
    nonstop: Floats  # for the pair's whole demand
    unmet: Floats  # the same
    allocation_setup: Floats
    edge_setup: Floats
    module_size: Floats  # [data row, network node]: the flow that one module handles there
    is_ruled: Bools  # the same: (20), (24) and (25) hold for a hub there
    times: Times | None
    given_demand: tuple[Floats, ...]  # by data row, in the instance's unit
    data_row: Ints  # by scenario; two that differ only in their origins limit share one
    flow: Floats  # by scenario: the whole demand
    origins_limit: Ints  # by scenario; the number of nodes where there is none
    ceiling: Floats  # by scenario; no routing costs this much, so a higher bound proves that none exists
    first_scenario: Ints  # by tree node
    max_modules: Ints  # by network node
    width: int  # the most hubs that can be open
    compiled: bool

    @property
    def size(self) -> int:
        return self.demand.shape[1]

    @cached_property
    def links(self) -> Links:
        unused = np.empty((0, 0, 0))
        has_unmet = bool((self.unmet < UNREACHABLE).any(where=self.demand > 0))
        travel, arrival, limit = self.times or Times(np.empty((0, 0)), np.empty((0, 0)), unused)
        return Links(
            padded(self.demand), padded(self.distribute), padded(np.minimum(self.nonstop, self.unmet)),
            self.collect, self.transfer, self.allocation_setup, self.module_size, self.is_ruled,
            self.unmet if has_unmet else unused, self.optional_edges,
            Times(padded(travel), arrival, padded(limit)),
        )  # fmt: skip

    @cached_property
    def forced_edges(self) -> Floats:
        """The set-ups that two open hubs must pay, since some demand between them can only use their edge."""
        bound = (
            self.is_ruled[:, :, None]
            & self.is_ruled[:, None]
            & (self.demand > 0)
            & (self.unmet > UNREACHABLE)
        )
        return self.edge_setup * (bound | bound.swapaxes(1, 2))

    @cached_property
    def optional_edges(self) -> Floats:
        """The set-ups of the other edges between candidates. The array is empty if there are none."""
        is_candidate = self.max_modules > 0
        setups = (self.edge_setup - self.forced_edges) * (
            is_candidate[:, None] & is_candidate & ~np.eye(self.size, dtype=bool)
        )
        return np.ascontiguousarray(setups) if setups.any() else np.empty((0, 0, 0))

    @cached_property
    def least_transport(self) -> Floats:
        """By scenario: the sum of the pairs' cheapest routes. No huge cost moves it unless it is paid."""
        hubs, totals = np.flatnonzero(self.max_modules), []
        for s, demand in enumerate(self.demand):
            to_last = min_plus(self.collect[s][:, hubs], self.transfer[s][np.ix_(hubs, hubs)])
            cheapest = np.minimum(
                whole_cost(demand, min_plus(to_last, self.distribute[s, hubs])),
                np.minimum(self.nonstop[s], self.unmet[s]),
            )
            totals.append(cheapest[cheapest < UNREACHABLE].sum())
        return np.array(totals)[self.data_row]

    @cached_property
    def own_modules(self) -> Ints:
        """By [scenario, network node]: what a hub there needs for its own demand that has no other way."""
        captive = np.where(np.minimum(self.nonstop, self.unmet) > UNREACHABLE, self.demand, 0)
        own = captive.sum(axis=1) + captive.sum(axis=2) - captive.diagonal(axis1=1, axis2=2)
        own *= self.is_ruled / self.module_size
        return np.ceil(np.minimum(own * (1 - 2 * OVERLOAD), 1e9)).astype(np.int64)[self.data_row]

    @cached_property
    def enough_modules(self) -> Ints:
        """By network node: so many handle the whole demand of any scenario."""
        needed = (self.flow[:, None] / self.module_size[self.data_row]).max(axis=0)
        return np.ceil(np.clip(needed, 1, 1e9)).astype(np.int64)

    def pad(self, values: tuple[int, ...], filler: int) -> tuple[int, ...]:
        return values + (filler,) * (self.width - len(values))

    def forced_edge_cost(self, scenarios: Ints, hubs: Ints) -> Floats:
        first, second = np.triu_indices(hubs.shape[1], 1)
        s, k, l = self.data_row[scenarios, None], hubs[:, first], hubs[:, second]
        return (self.forced_edges[s, k, l] * (l != NO_HUB)).sum(axis=1)


def padded(values: np.ndarray, multiple: int = 4) -> np.ndarray:
    """With zeros at the end of the last axis, up to a whole number of the kernels' lanes."""
    if not (missing := -values.shape[-1] % multiple):
        return np.ascontiguousarray(values)
    wide = np.zeros((*values.shape[:-1], values.shape[-1] + missing), values.dtype)
    wide[..., :-missing] = values
    return wide


def whole_cost(demand: Floats, unit_cost: Floats) -> Floats:
    """What is not offered stays so for any demand above 0, however small."""
    return np.where(
        unit_cost < UNREACHABLE, demand * np.minimum(unit_cost, UNREACHABLE), ABSENT * (demand > 0)
    )


def min_plus(left: Floats, right: Floats) -> Floats:
    """[i, j] is the least over k of left[i, k] + right[k, j]."""
    least = np.full((len(left), right.shape[1]), ABSENT)
    for column, row in zip(left.T, right):
        np.minimum(least, column[:, None] + row, out=least)
    return least


_known: WeakKeyDictionary[Instance, Blocks] = WeakKeyDictionary()


def blocks_of(instance: Instance) -> Blocks:
    if instance not in _known:
        _known[instance] = _stack(instance)
    return _known[instance]


def _first_equals(instance: Instance) -> Ints:
    """For each scenario set, the first with the same data: up then down may equal down then up."""
    first: dict[bytes, int] = {}
    equals = []
    for number, scenario_set in enumerate(instance.scenario_sets):
        digest = hashlib.sha256()
        for scenario in scenario_set.scenarios:
            for values in vars(scenario).values():
                if isinstance(values, np.ndarray):
                    digest.update(values.tobytes())
        equals.append(first.setdefault(digest.digest(), number))
    return np.array(equals)


def _stack(instance: Instance) -> Blocks:
    size, capacity = len(instance.nodes), instance.module_capacity
    scenarios = [scenario for scenario_set in instance.scenario_sets for scenario in scenario_set.scenarios]
    starts = np.cumsum([0] + [len(scenario_set.scenarios) for scenario_set in instance.scenario_sets])
    used, too_far = features(instance), np.zeros((size, size), dtype=bool)
    if instance.max_link_distance is not None and instance.distances is not None:
        too_far = (instance.distances > instance.max_link_distance) & ~np.eye(size, dtype=bool)

    def stack(name: str) -> Floats:
        return np.array([getattr(scenario, name) for scenario in scenarios], dtype=float)

    def unit_cost(name: str, barred: Bools, handling: Floats | float = 0.0) -> Floats:
        cost = stack(name)
        return np.where(np.isinf(cost) | barred, ABSENT, (cost + handling) * capacity)

    def dearest(cost: Floats, axis: int | tuple[int, int]) -> Floats:
        return np.where(cost < UNREACHABLE, cost, 0).max(axis=axis, keepdims=True)

    demand = stack("demand")
    demand = np.maximum(demand / capacity, 1e-300 * (demand > 0))  # none may vanish in the division
    availability, handling, itself = (
        stack("availability"),
        stack("handling_cost")[:, None],
        np.eye(size, dtype=bool),
    )
    is_down, times, too_slow = availability[:, None] == 0, None, itself
    if "max_time" in used and instance.times is not None:
        latest = stack("max_time") * (1 + TIME_TOLERANCE)
        times = Times(instance.times.copy(), instance.times + instance.handling_time, latest)
        too_slow = itself | (instance.times > latest)
    collect = unit_cost("collection_cost", too_far | is_down, handling)
    transfer = unit_cost("transfer_cost", (too_far | is_down) & ~itself, handling * ~itself)
    distribute = unit_cost("distribution_cost", too_far)
    nonstop, unmet = (
        whole_cost(demand, unit_cost("nonstop_cost", too_slow)),
        np.broadcast_to(ABSENT, demand.shape),
    )
    if "unmet_cost" in used:
        unmet = whole_cost(demand, unit_cost("unmet_cost", np.zeros_like(itself)))
    module_size = np.where(
        availability > 0, np.maximum(availability * instance.capacity / capacity, 1e-100), 1.0
    )
    allocation, edge = stack("allocation_setup"), stack("edge_setup")
    by_hubs = demand * (dearest(collect, 2) + dearest(transfer, (1, 2)) + dearest(distribute, 1))
    others = sum(np.where(each < UNREACHABLE, each, 0) for each in (nonstop, unmet))
    ceiling = (by_hubs + others + allocation + edge).sum(axis=(1, 2))

    first: dict[tuple[int, int], int] = {}
    distinct: list[tuple[int, int]] = []
    first_scenario = []
    for node, scenario_set in enumerate(_first_equals(instance)[instance.tree.scenario_set].tolist()):
        limit = instance.max_origins_at(node)
        limit = size if limit is None else min(limit, size)
        if (scenario_set, limit) not in first:
            first[scenario_set, limit] = len(distinct)
            distinct += [(row, limit) for row in range(starts[scenario_set], starts[scenario_set + 1])]
        first_scenario.append(first[scenario_set, limit])
    rows, limits = np.array(distinct, dtype=np.int64).T.copy()
    width = max(1, min(max(instance.max_hubs), len(instance.candidates)))
    sets = sum(comb(len(instance.candidates), count) for count in range(width + 1))
    work = sets * len(distinct) * size**2 * 2**width
    return Blocks(
        demand, collect, transfer, distribute, nonstop, unmet, allocation, edge,
        module_size, (availability == 1) & instance.own_hub_rule, times,
        tuple(scenario.demand for scenario in scenarios), rows,
        demand.sum(axis=(1, 2))[rows], limits,
        np.where(ceiling > 0, 2 * ceiling, 1.0)[rows], np.array(first_scenario), instance.max_modules, width,
        compiled=work > SMALL_WORK or not COMPILED_FEATURES.isdisjoint(used),
    )  # fmt: skip
