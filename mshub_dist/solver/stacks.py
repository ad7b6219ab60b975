"""What a few scenarios offer (`offers.py`), stacked for the Lagrangian bounds. Flow is counted in modules."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Lock

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.solver.kernel_data import ABSENT, UNREACHABLE, PricingData
from mshub_dist.solver.offers import Legs, ScenarioOffers, leg_times

VECTOR = 4  # doubles that the pricing kernels take at a time


@dataclass(frozen=True)
class StackTuning:
    """These are fixed, so that the same run takes the same course on every machine."""

    cache_bytes: float = 1.3e8  # of one instance's stacks in one process; what fits is one stack
    stack_bytes: float = 5e5  # of each stack of a larger instance, unless a single scenario takes more


STACKING = StackTuning()


class Stack:
    """It has a *row* for each of its scenarios, and builds each array when that is first read."""

    def __init__(
        self, instance: Instance, scenarios: Sequence[Scenario], has_unmet_cost: bool, leg_times: Legs | None
    ) -> None:
        self.offers = [ScenarioOffers(instance, scenario) for scenario in scenarios]  # [row]
        self.max_modules = instance.max_modules  # [hub]
        self.size = len(instance.nodes)
        self.has_unmet_cost = has_unmet_cost
        self.leg_times = leg_times  # None unless routes have time limits

    @cached_property
    def demand(self) -> Floats:
        """By [row, origin, destination]."""
        return np.array([each.demand for each in self.offers])

    @cached_property
    def legs(self) -> Legs:
        """The costs for a module of flow, each with the row as its first axis."""
        legs = np.empty((len(Legs._fields), len(self.offers), self.size, self.size))
        for row, each in enumerate(self.offers):
            for stacked, cost in zip(legs, each.leg_costs()):
                np.minimum(cost, ABSENT, out=stacked[row])
        return Legs(*legs)

    @cached_property
    def nonstop(self) -> Floats:
        """By [row, origin, destination], for the pair's whole demand."""
        return whole_cost(self.demand, np.array([each.nonstop_cost() for each in self.offers]))

    @cached_property
    def unmet(self) -> Floats:
        """By [row, origin, destination], for the pair's whole demand."""
        if not self.has_unmet_cost:
            return np.broadcast_to(ABSENT, self.demand.shape)  # which takes no memory
        return whole_cost(self.demand, np.array([each.unmet_cost for each in self.offers]))

    @cached_property
    def outside(self) -> Floats:
        """The cheaper of `nonstop` and `unmet`."""
        return np.minimum(self.nonstop, self.unmet)

    @cached_property
    def allocation_setup(self) -> Floats:
        """By [row, origin, hub]."""
        return np.array([each.scenario.allocation_setup for each in self.offers], dtype=float)

    @property
    def edge_setup(self) -> Floats:
        """By [row, hub, hub]. It is seldom read, and so is not kept."""
        return np.array([each.scenario.edge_setup for each in self.offers], dtype=float)

    @cached_property
    def module_size(self) -> Floats:
        """By [row, hub]: the flow that one module handles there."""
        return np.array([each.module_size for each in self.offers])

    @cached_property
    def keeps_own(self) -> Bools:
        """By [row, hub]: (20), (24) and (25) hold for a hub there."""
        return np.array([each.keeps_own for each in self.offers])

    @cached_property
    def time_limit(self) -> Floats:
        """By [row, origin, destination]. It is empty without `leg_times`."""
        if self.leg_times is None:
            return np.empty((0, 0, 0))
        return np.array([each.time_limit for each in self.offers])

    @cached_property
    def forced_edges(self) -> Floats:
        """By [row, hub, hub]: the set-ups that two open hubs must pay, as some demand has no other way."""
        both_keep_own = self.keeps_own[:, :, None] & self.keeps_own[:, None]
        needs_edge = both_keep_own & (self.demand > 0) & (self.unmet > UNREACHABLE)
        return np.where(needs_edge | needs_edge.swapaxes(1, 2), self.edge_setup, 0.0)

    @cached_property
    def optional_edges(self) -> Floats:
        """The set-ups of the other edges between candidates. The array is empty if there are none."""
        is_candidate = self.max_modules > 0
        is_edge = is_candidate[:, None] & is_candidate & ~np.eye(self.size, dtype=bool)
        setups = np.where(is_edge, self.edge_setup - self.forced_edges, 0.0)
        return np.ascontiguousarray(setups) if setups.any() else np.empty((0, 0, 0))

    @cached_property
    def pricing_data(self) -> PricingData:
        has_unmet = (self.unmet < UNREACHABLE).any(where=self.demand > 0)
        times = self.leg_times or Legs(*np.empty((3, 0, 0)))
        return PricingData(
            demand=padded(self.demand),
            collect=self.legs.collect,
            transfer=self.legs.transfer,
            distribute=padded(self.legs.distribute),
            outside=padded(self.outside),
            unmet=self.unmet if has_unmet else np.empty((0, 0, 0)),
            allocation_setup=self.allocation_setup,
            optional_edges=self.optional_edges,
            module_size=self.module_size,
            keeps_own=self.keeps_own,
            collect_time=times.collect,
            transfer_time=times.transfer,
            distribute_time=padded(times.distribute),
            time_limit=padded(self.time_limit),
        )


class Stacks:
    """The data rows, in stacks of equal height. Those that were used last are kept. Threads may share it."""

    def __init__(self, instance: Instance, given: tuple[Scenario, ...], used: tuple[str, ...]) -> None:
        self.instance = instance
        self.given = given  # [data row]
        self.has_unmet_cost = "unmet_cost" in used
        is_timed = instance.times is not None and "max_time" in used
        self.leg_times = leg_times(instance) if is_timed else None
        one_row = _row_bytes(len(instance.nodes), self.has_unmet_cost, is_timed)
        fits_whole = len(given) * one_row <= STACKING.cache_bytes
        self.height = len(given) if fits_whole else max(1, int(STACKING.stack_bytes / one_row))
        self.count = -(-len(given) // self.height)
        self.room = max(1, int(STACKING.cache_bytes / (self.height * one_row)))  # in stacks
        self.most_bytes = min(self.count, self.room) * self.height * one_row
        self._kept: dict[int, Stack] = {}  # by number, from the least recently used
        self._lock = Lock()

    def get(self, number: int, keep: bool = True) -> Stack:
        """A walk over all scenarios does not `keep` its stacks, since each would push out another."""
        with self._lock:
            stack = self._kept.pop(number, None)
            if stack is None:
                scenarios = self.given[number * self.height : (number + 1) * self.height]
                stack = Stack(self.instance, scenarios, self.has_unmet_cost, self.leg_times)
                if not keep and self.count > 1:
                    return stack
            self._kept[number] = stack
            if len(self._kept) > self.room:
                del self._kept[next(iter(self._kept))]
            return stack


def _row_bytes(size: int, has_unmet_cost: bool, is_timed: bool) -> int:
    """What each row of a `Stack` of `size` network nodes takes, once all its arrays are built."""
    tables = 9 + has_unmet_cost + is_timed
    padding = -size % VECTOR
    padded_copies = 3 + is_timed if padding else 0
    return 8 * size * (tables * size + padded_copies * (size + padding) + 2)


def padded(values: np.ndarray, multiple: int = VECTOR) -> np.ndarray:
    """With zeros at the end of the last axis, up to a whole number of the kernels' vectors."""
    missing = -values.shape[-1] % multiple
    if not missing:
        return np.ascontiguousarray(values)
    wide = np.zeros((*values.shape[:-1], values.shape[-1] + missing), values.dtype)
    wide[..., :-missing] = values
    return wide


def whole_cost(demand: Floats, unit_cost: Floats) -> Floats:
    """What is not offered stays so for any demand above 0, however small."""
    if unit_cost.max(initial=0) < UNREACHABLE:
        return demand * unit_cost
    not_offered = (demand > 0) * ABSENT
    return np.where(unit_cost < UNREACHABLE, demand * np.minimum(unit_cost, UNREACHABLE), not_offered)
