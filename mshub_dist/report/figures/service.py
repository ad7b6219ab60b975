"""How well a plan serves: the flow that it leaves unserved, and how soon the rest arrives."""

import math
from dataclasses import dataclass

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.instance import Instance
from mshub_dist.report.figures.breakdown import Breakdown
from mshub_dist.report.figures.cash import mean_demand
from mshub_dist.report.tuning import REPORT
from mshub_dist.verifier.costs import ROUTING_KINDS
from mshub_dist.verifier.sums import promised_times


@dataclass(frozen=True)
class Unserved:
    """One scenario in which flow is left unserved."""

    tree_node: int
    scenario: str
    chance: float  # of reaching the tree node and meeting the scenario there
    demand: float
    flow: float  # that is left unserved
    cost: float  # present value, for a whole stage of this scenario
    period_cost: float  # cash, for one period of it

    @property
    def share(self) -> float:
        return self.flow / self.demand

    @property
    def expected_flow(self) -> float:
        return self.chance * self.flow


@dataclass(frozen=True)
class Band:
    """The flow that arrives within `time`, but not within the band before."""

    time: float  # infinite for routes whose time is not known
    flow: float  # expected, over all stages
    share: float  # of the demand, unserved flow included
    share_so_far: float


@dataclass(frozen=True)
class Service:
    """A plan's service in a few figures, as expected over all stages."""

    unserved_share: float
    nonstop_share: float
    mean_time: float | None  # of the flow that is served, where its times are known
    peak_utilisation: float | None


def service_of(parts: Breakdown) -> Service:
    instance = parts.instance
    chances = {place: _chance(instance, *place) for place in parts.sums}
    nonstop = sum(chances[place] * sums.nonstop_flow for place, sums in parts.sums.items())
    flow_time = sum(chances[place] * sums.flow_time for place, sums in parts.sums.items())
    times, flows = _timed_flows(parts)
    timed_flow = float(flows[times < np.inf].sum())
    peaks = [parts.utilisation(n, hub).peak for n, hubs in enumerate(parts.standing) for hub in hubs]
    return Service(
        unserved_share=unserved_share(instance, unserved(parts)),
        nonstop_share=nonstop / (_expected_demand(instance) or 1),
        mean_time=flow_time / timed_flow if timed_flow else None,
        peak_utilisation=max(peaks, default=None),
    )


def unserved(parts: Breakdown) -> list[Unserved]:
    instance = parts.instance
    found = []
    for (n, position), sums in parts.sums.items():
        if not sums.unmet_flow:
            continue
        scenario = instance.scenarios_at(n)[position]
        cost = float(sums.costs[ROUTING_KINDS.index("unmet")])
        found.append(
            Unserved(
                tree_node=n,
                scenario=scenario.name,
                chance=_chance(instance, n, position),
                demand=float(scenario.demand.sum()),
                flow=sums.unmet_flow,
                cost=cost,
                period_cost=cost / instance.calendar.daily(int(instance.tree.stage[n])),
            )
        )
    return found


def unserved_share(instance: Instance, scenarios: list[Unserved]) -> float:
    """The unserved flow as a share of the expected demand over all stages."""
    return sum(each.expected_flow for each in scenarios) / (_expected_demand(instance) or 1)


def delivery_bands(parts: Breakdown) -> list[Band]:
    """The flow by delivery time. There are no bands where the instance has no times."""
    instance = parts.instance
    times, flows = _timed_flows(parts)
    if not len(times):
        return []
    ends = [*_band_ends(instance, float(times.max(initial=0, where=times < np.inf))), math.inf]
    by_band = np.bincount(np.searchsorted(ends, times), flows)
    shares = by_band / _expected_demand(instance)
    bands = map(Band, ends, by_band.tolist(), shares.tolist(), shares.cumsum().tolist())
    return [band for band in bands if band.flow]


def _timed_flows(parts: Breakdown) -> Floats:
    """The rounded times of each block that can come about, and the expected flow at each, as two rows."""
    columns = [np.zeros((2, 0))]
    for place, sums in parts.sums.items():
        if len(sums.times) and (chance := _chance(parts.instance, *place)):
            columns.append(np.array([sums.times, chance * sums.timed_flows]))
    return np.hstack(columns)


def _chance(instance: Instance, tree_node: int, position: int) -> float:
    return float(instance.tree.weight[tree_node] * instance.scenarios_at(tree_node)[position].probability)


def _band_ends(instance: Instance, longest: float) -> list[float]:
    """Round steps up to the longest time, and the times that are promised, if those are few."""
    rough = (longest or 1) / REPORT.delivery_bands
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    ends = {float(f"{step * count:.3g}") for count in range(1, REPORT.delivery_bands + 1)}
    return sorted(ends.union(promised_times(instance)))


def _expected_demand(instance: Instance) -> float:
    return float(instance.tree.weight @ mean_demand(instance))
