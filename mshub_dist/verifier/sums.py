"""The few numbers of each block that verdicts and reports need, so that its routes are read only once."""

from collections.abc import Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.compact.factors import sharing
from mshub_dist.problem.compact.packed_routes import PackedRoutes, Place
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.plan import Routes
from mshub_dist.verifier.costs import routing_costs
from mshub_dist.verifier.routes import PLAN_TIME_TOLERANCE, UsedRoutes

MOST_PROMISES = 8  # different values of max_time; more are not told apart in the sums
_marks: WeakKeyDictionary[Instance, Floats] = WeakKeyDictionary()


class BlockSums(NamedTuple):
    costs: Floats  # as `routing_costs` gives them
    loads: Floats  # [node]; a route loads each of its hubs once
    nonstop_flow: float
    unmet_flow: float
    # The rest is of the flow that is served, and is empty or 0 where the instance has no times.
    times: Floats  # [time]: rounded up to two digits or to a promised time; infinite if unknown
    timed_flows: Floats  # [time]
    flow_time: float  # the sum of flow times exact time, where that is known

    def to_row(self) -> Floats:
        numbers = [self.nonstop_flow, self.unmet_flow, self.flow_time]
        sizes = [len(self.costs), len(self.loads), len(self.times)]
        return np.concatenate([sizes, numbers, self.costs, self.loads, self.times, self.timed_flows])

    @classmethod
    def from_row(cls, row: Floats) -> "BlockSums":
        nonstop_flow, unmet_flow, flow_time = row[3:6].tolist()
        costs, loads, times, timed_flows = np.split(row[6:], row[:3].astype(int).cumsum())
        return cls(costs, loads, nonstop_flow, unmet_flow, times, timed_flows, flow_time)


class SummedRoutes(PackedRoutes):
    """Packed routes with the sums that were found while they were verified."""

    def __init__(self, routes: PackedRoutes, sums: Mapping[Place, BlockSums]) -> None:
        super().__init__(routes.instance, routes.packed)
        self.sums = sums


def sums_by_block(instance: Instance, routes: Mapping[Place, Routes]) -> Mapping[Place, BlockSums]:
    """In the order of the places."""
    if isinstance(routes, SummedRoutes) and routes.instance is instance:
        return routes.sums
    return {
        (node, position): block_sums(
            instance, instance.scenarios_at(node)[position], UsedRoutes.of(routes[node, position])
        )
        for node, position in sorted(routes)
    }


def block_sums(instance: Instance, scenario: Scenario, used: UsedRoutes) -> BlockSums:
    times, timed_flows, flow_time = _by_time(instance, used)
    return BlockSums(
        costs=routing_costs(scenario, used),
        loads=used.loads(len(instance.nodes)),
        nonstop_flow=float(used.nonstop.flow.sum()),
        unmet_flow=float(used.unmet.flow.sum()),
        times=times,
        timed_flows=timed_flows,
        flow_time=flow_time,
    )


def promised_times(instance: Instance) -> list[float]:
    """The values of max_time, unless there are more than MOST_PROMISES."""
    scenarios = (scenario for group in instance.scenario_sets for scenario in group.scenarios)
    promised: set[float] = set()
    for scenario, *_ in sharing(scenarios, "max_time"):
        promised.update(np.unique(scenario.max_time[scenario.max_time < np.inf]).tolist())
        if len(promised) > MOST_PROMISES:
            return []
    return sorted(promised)


def _by_time(instance: Instance, used: UsedRoutes) -> tuple[Floats, Floats, float]:
    if instance.times is None:
        return np.zeros(0), np.zeros(0), 0.0
    nonstop = used.nonstop
    times = np.concatenate([used.hubs.times(instance), instance.times[nonstop.i, nonstop.j]])
    flows = np.concatenate([used.flow, nonstop.flow])
    if instance not in _marks:
        _marks[instance] = _time_marks(instance)
    marks = _marks[instance]
    by_mark = np.bincount(np.searchsorted(marks * (1 + PLAN_TIME_TOLERANCE), times), flows)
    reached = np.flatnonzero(by_mark)
    is_known = times < np.inf
    return (
        marks[reached],
        by_mark[reached].astype(np.float64),
        float((times[is_known] * flows[is_known]).sum()),
    )


def _time_marks(instance: Instance) -> Floats:
    """All that the time of a route can be rounded up to."""
    assert instance.times is not None
    steps = np.append(instance.times, instance.handling_time)
    steps = steps[(steps > 0) & (steps < np.inf)]
    marks = [0.0, np.inf, *promised_times(instance)]
    if len(steps):
        # A route has at most three legs and two hubs.
        lowest, highest = np.floor(np.log10([steps.min(), 5 * steps.max()])).astype(int).tolist()
        powers = range(lowest - 1, highest + 1)
        marks += [float(f"{digits}e{power}") for power in powers for digits in range(10, 100)]
    return np.unique(marks)
