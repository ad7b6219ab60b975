"""How well a plan serves: the flow that it leaves unserved, and how soon the rest arrives."""

import math
from dataclasses import dataclass

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.instance import TIME_TOLERANCE, Instance
from mshub_dist.problem.plan import Plan
from mshub_dist.report.figures.breakdown import Breakdown
from mshub_dist.report.figures.cash import mean_demand
from mshub_dist.verifier.routes import route_times

MOST_BANDS = 8


@dataclass(frozen=True)
class Unserved:
    """One scenario in which flow is left unserved."""

    tree_node: int
    scenario: str
    chance: float  # of reaching the tree node and meeting the scenario there
    demand: float
    flow: float
    cost: float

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
    """Expected, over all stages."""

    unserved_share: float
    nonstop_share: float
    mean_time: float | None  # of the flow that is served, where its times are known
    peak_utilisation: float | None


def service_of(parts: Breakdown) -> Service:
    instance, plan = parts.instance, parts.plan
    nonstop = sum(_chance(instance, at) * float(r.flow[r.nonstop].sum()) for at, r in plan.routes.items())
    times, flows = _timed_flows(instance, plan)
    known = times < np.inf
    peaks = [parts.utilisation(n, hub)[1] for n, hubs in enumerate(parts.standing) for hub in hubs]
    return Service(
        unserved_share(instance, unserved(instance, plan)),
        nonstop / (_expected_demand(instance) or 1),
        float(np.average(times[known], weights=flows[known])) if known.any() else None,
        max(peaks, default=None),
    )


def unserved(instance: Instance, plan: Plan) -> list[Unserved]:
    found = []
    for n, position in sorted(plan.routes):
        routes = plan.routes[n, position]
        if (rows := routes.unmet & (routes.flow > 0)).any():
            scenario, flows = instance.scenarios_at(n)[position], routes.flow[rows]
            cost = scenario.unmet_cost[routes.origin[rows], routes.destination[rows]] @ flows
            amounts = instance.tree.weight[n] * scenario.probability, scenario.demand.sum(), flows.sum(), cost
            found.append(Unserved(n, scenario.name, *map(float, amounts)))
    return found


def unserved_share(instance: Instance, scenarios: list[Unserved]) -> float:
    """Of the expected demand over all stages."""
    return sum(each.expected_flow for each in scenarios) / (_expected_demand(instance) or 1)


def delivery_bands(instance: Instance, plan: Plan) -> list[Band]:
    """Empty where the instance has no times."""
    times, flows = _timed_flows(instance, plan)
    if not len(times):
        return []
    ends = [*_band_ends(instance, float(times.max(initial=0, where=times < np.inf))), math.inf]
    by_band = np.bincount(np.searchsorted(np.multiply(ends, 1 + 2 * TIME_TOLERANCE), times), flows)
    shares = by_band / _expected_demand(instance)
    return [
        Band(*row) for row in zip(ends, by_band.tolist(), shares.tolist(), shares.cumsum().tolist()) if row[1]
    ]


def _timed_flows(instance: Instance, plan: Plan) -> Floats:
    """The time and the expected flow of each route that is served, as two rows."""
    parts = [np.zeros((2, 0))]
    for place, routes in plan.routes.items() if instance.times is not None else ():
        flows = _chance(instance, place) * routes.flow
        parts.append(np.array([route_times(instance, routes), flows])[:, (flows > 0) & ~routes.unmet])
    return np.hstack(parts)


def _chance(instance: Instance, place: tuple[int, int]) -> float:
    return float(instance.tree.weight[place[0]] * instance.scenarios_at(place[0])[place[1]].probability)


def _band_ends(instance: Instance, longest: float) -> list[float]:
    """Round steps up to the longest time, and the times that are promised, if those are few."""
    rough = (longest or 1) / MOST_BANDS
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    ends = {float(f"{step * count:.3g}") for count in range(1, MOST_BANDS + 1)}
    promised: set[float] = set()
    for scenario in (scenario for group in instance.scenario_sets for scenario in group.scenarios):
        promised.update(np.unique(scenario.max_time[scenario.max_time < np.inf]).tolist())
        if len(promised) > MOST_BANDS:
            return sorted(ends)
    return sorted(ends | promised)


def _expected_demand(instance: Instance) -> float:
    return float(instance.tree.weight @ mean_demand(instance))
