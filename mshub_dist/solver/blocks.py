"""The scenarios as the solver numbers them. Their arrays are built where and when they are used."""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property
from math import comb
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.compact.factors import set_digest
from mshub_dist.problem.features import features
from mshub_dist.problem.instance import Instance
from mshub_dist.solver.kernel_data import UNREACHABLE
from mshub_dist.solver.offers import Legs
from mshub_dist.solver.stacks import Stack, Stacks, whole_cost

# A routing may pass a capacity by this share, a few times the solvers' tolerance. Cuts allow for as much.
OVERLOAD = 5e-9
MOST_OPEN = 62  # hubs in one block, since an origin's choice is the bits of one integer
NO_HUB = -1  # pads the rows of hub sets that are narrower than the widest
# Up to this much arithmetic for one look at every block, numpy is done before numba has loaded.
SMALL_WORK = 3e6

# Only the compiled form of pricing knows these.
COMPILED_FEATURES = {"site_capacity", "availability", "unmet_cost", "max_time", "own_hub_rule"}

Hubs = tuple[int, ...]


class StackRows(NamedTuple):
    """Those of a list of scenarios that lie in one stack."""

    stack: Stack
    places: Ints | slice  # in that list
    rows: Ints  # in the stack


class Figures:
    """Small figures by data row. `work_out` gives them for a stack, when one of its rows is first read."""

    def __init__(self, stacks: Stacks, work_out: Callable[[Stack], dict[str, np.ndarray]]) -> None:
        self._stacks = stacks
        self._work_out = work_out
        self._arrays: dict[str, np.ndarray] = {}  # by name, each [data row, ...]
        self._is_known = np.zeros(stacks.count, dtype=bool)  # [stack]
        self._is_complete = False

    def read(self, name: str, data_rows: Ints) -> Any:
        if not self._is_complete:
            numbers = np.ravel(data_rows) // self._stacks.height
            for number in sorted(set(numbers[~self._is_known[numbers]].tolist())):
                self._fill(number)
            if name not in self._arrays:  # no row was asked for
                self._fill(0)
            self._is_complete = bool(self._is_known.all())
        return self._arrays[name][data_rows]

    def _fill(self, number: int) -> None:
        """Two threads may fill the same stack, and then write the same values."""
        stacks = self._stacks
        for name, found in self._work_out(stacks.get(number, keep=False)).items():
            if name not in self._arrays:
                self._arrays.setdefault(name, np.zeros((len(stacks.given), *found.shape[1:]), found.dtype))
            self._arrays[name][number * stacks.height : (number + 1) * stacks.height] = found
        self._is_known[number] = True


class ByScenario:
    """One of the `Figures`, which is indexed like an array by scenario."""

    def __init__(self, figures: Figures, name: str, data_row: Ints) -> None:
        self._figures = figures
        self._name = name
        self._data_row = data_row

    def __getitem__(self, scenarios: Any) -> Any:
        return self._figures.read(self._name, self._data_row[scenarios])


class Blocks:
    """A *block* is the routing of one scenario through given hubs with given modules.

    In the solver a *scenario* is a distinct one: a demand and link costs under one origins limit. Tree nodes
    that have equal scenarios and limits share them, and one tree node's are numbered consecutively. Each of
    the instance's own scenarios is a *data row*. Origins, destinations and hubs are network nodes.
    """

    def __init__(self, instance: Instance) -> None:
        used = features(instance)
        self.given = tuple(scenario for each in instance.scenario_sets for scenario in each.scenarios)
        data_row, origins_limit, first_scenario = _distinct_scenarios(instance)
        self.data_row = data_row  # [scenario]; two that differ only in their origins limit share one
        self.origins_limit = origins_limit  # [scenario]; the number of nodes where there is none
        self.first_scenario = first_scenario  # [tree node]
        self.size = len(instance.nodes)
        self.width = max(1, min(max(instance.max_hubs), len(instance.candidates)))  # the most open hubs
        hub_sets = sum(comb(len(instance.candidates), count) for count in range(self.width + 1))
        work = hub_sets * len(data_row) * self.size**2 * 2**self.width
        self.compiled = work > SMALL_WORK or not COMPILED_FEATURES.isdisjoint(used)  # pricing runs in kernels
        self.stacks = Stacks(instance, self.given, used)

        sizes = Figures(self.stacks, _sizes)
        self.flow = ByScenario(sizes, "flow", data_row)  # the whole demand
        # The sum of the pairs' cheapest routes. No huge cost moves it unless it is paid.
        transport = Figures(self.stacks, _LeastTransport(np.flatnonzero(instance.max_modules)))
        self.least_transport = ByScenario(transport, "least_transport", data_row)
        # By hub: what it needs for its own node's demand that has no other way.
        self.own_modules = ByScenario(sizes, "own_modules", data_row)
        self._filled_modules = ByScenario(sizes, "filled_modules", data_row)  # by hub, by the whole demand
        # No routing costs this much, so a higher bound proves that none exists.
        self.ceiling = ByScenario(Figures(self.stacks, _ceiling), "ceiling", data_row)

    @cached_property
    def enough_modules(self) -> Ints:
        """By hub: so many handle the whole demand of any scenario."""
        return self._filled_modules[:].max(axis=0).astype(np.int64)

    def stack_of(self, scenario: int) -> tuple[Stack, int]:
        """The stack that holds the scenario's arrays, and its row there."""
        number, row = divmod(int(self.data_row[scenario]), self.stacks.height)
        return self.stacks.get(number), row

    def by_stack(self, scenarios: Ints, keep: bool = True) -> Iterator[StackRows]:
        """Each stack that holds some of these scenarios, one at a time. `keep` is as for `Stacks.get`."""
        data_rows = self.data_row[scenarios]
        if self.stacks.count == 1:
            yield StackRows(self.stacks.get(0), slice(None), data_rows)
            return
        numbers, rows = np.divmod(data_rows, self.stacks.height)
        for number in np.unique(numbers).tolist():
            places = np.flatnonzero(numbers == number)
            yield StackRows(self.stacks.get(number, keep), places, rows[places])

    def pad(self, values: tuple[int, ...], filler: int) -> tuple[int, ...]:
        return values + (filler,) * (self.width - len(values))


def _sizes(stack: Stack) -> dict[str, np.ndarray]:
    """The figures that every search needs of every scenario."""
    flow = stack.demand.sum(axis=(1, 2))
    return {
        "flow": flow,
        "own_modules": _own_modules(stack),
        "filled_modules": np.ceil(np.clip(flow[:, None] / stack.module_size, 1, 1e9)).astype(np.int32),
    }


class _LeastTransport:
    def __init__(self, candidates: Ints) -> None:
        self.candidates = candidates
        self._latest: tuple[Legs, Floats] | None = None  # legs, and their cheapest routes

    def __call__(self, stack: Stack) -> dict[str, np.ndarray]:
        by_row = [self._least_transport(stack, row) for row in range(len(stack.offers))]
        return {"least_transport": np.array(by_row)}

    def _least_transport(self, stack: Stack, row: int) -> float:
        legs = Legs._make(cost[row] for cost in stack.legs).through(self.candidates)
        latest = self._latest  # the days of a history often share their costs
        if latest is None or not all(map(np.array_equal, legs, latest[0])):
            latest = legs, legs.least()
            self._latest = latest
        cheapest = np.minimum(whole_cost(stack.demand[row], latest[1]), stack.outside[row])
        return cheapest[cheapest < UNREACHABLE].sum()


def _own_modules(stack: Stack) -> Ints:
    if stack.has_unmet_cost and stack.unmet.max() < UNREACHABLE:
        return np.zeros(stack.module_size.shape, np.int64)
    captive = np.where(stack.outside > UNREACHABLE, stack.demand, 0)
    own = captive.sum(axis=1) + captive.sum(axis=2) - captive.diagonal(axis1=1, axis2=2)
    own *= np.where(stack.keeps_own, 1 / stack.module_size, 0)
    return np.ceil(np.minimum(own * (1 - 2 * OVERLOAD), 1e9)).astype(np.int64)


def _ceiling(stack: Stack) -> dict[str, np.ndarray]:
    """Twice the cost of paying every set-up, and of serving every pair in each of the dearest ways."""
    dearest_route = (
        _offered(stack.legs.collect).max(axis=2, keepdims=True)
        + _offered(stack.legs.transfer).max(axis=(1, 2), keepdims=True)
        + _offered(stack.legs.distribute).max(axis=1, keepdims=True)
    )
    transport = stack.demand * dearest_route + (_offered(stack.nonstop) + _offered(stack.unmet))
    dearest = (transport + stack.allocation_setup + stack.edge_setup).sum(axis=(1, 2))
    return {"ceiling": np.where(dearest > 0, 2 * dearest, 1.0)}


def _offered(cost: Floats) -> Floats:
    return np.where(cost < UNREACHABLE, cost, 0)


_known: WeakKeyDictionary[Instance, Blocks] = WeakKeyDictionary()


def blocks_of(instance: Instance) -> Blocks:
    if instance not in _known:
        # They get a copy, or they would keep their own key alive.
        _known.setdefault(instance, Blocks(copy.copy(instance)))
    return _known[instance]


def _distinct_scenarios(instance: Instance) -> tuple[Ints, Ints, Ints]:
    """`data_row`, `origins_limit` and `first_scenario`. Up then down may have the data of down then up."""
    size = len(instance.nodes)
    digests = [set_digest(scenario_set) for scenario_set in instance.scenario_sets]
    starts = np.cumsum([0] + [len(scenario_set.scenarios) for scenario_set in instance.scenario_sets])
    first_with: dict[tuple[bytes, int], int] = {}  # by data and origins limit
    data_rows: list[int] = []
    limits: list[int] = []
    first_scenario = []
    for node, number in enumerate(instance.tree.scenario_set.tolist()):
        limit = instance.max_origins_at(node)
        limit = size if limit is None else min(limit, size)
        key = digests[number], limit
        if key not in first_with:
            first_with[key] = len(data_rows)
            rows = range(starts[number], starts[number + 1])
            data_rows += rows
            limits += [limit] * len(rows)
        first_scenario.append(first_with[key])
    return np.array(data_rows), np.array(limits), np.array(first_scenario)
