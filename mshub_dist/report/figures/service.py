"""How well a plan serves: the flow that it leaves unserved, and how soon the rest arrives."""

import math
from dataclasses import dataclass

import numpy as np

from mshub_dist.problem.instance import TIME_TOLERANCE, Instance
from mshub_dist.problem.plan import Plan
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
    if instance.times is None:
        return []
    parts = [np.zeros((2, 0))]
    for (n, position), routes in plan.routes.items():
        flows = instance.tree.weight[n] * instance.scenarios_at(n)[position].probability * routes.flow
        parts.append(np.array([route_times(instance, routes), flows])[:, (flows > 0) & ~routes.unmet])
    times, flows = np.hstack(parts)
    if not len(times):
        return []
    ends = [*_band_ends(instance, float(times.max(initial=0, where=times < np.inf))), math.inf]
    by_band = np.bincount(np.searchsorted(np.multiply(ends, 1 + 2 * TIME_TOLERANCE), times), flows)
    shares = by_band / _expected_demand(instance)
    return [
        Band(*row) for row in zip(ends, by_band.tolist(), shares.tolist(), shares.cumsum().tolist()) if row[1]
    ]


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
    by_set = [
        sum(s.probability * s.demand.sum() for s in group.scenarios) for group in instance.scenario_sets
    ]
    return float(instance.tree.weight @ np.array(by_set)[instance.tree.scenario_set])
