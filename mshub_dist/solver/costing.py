"""The solver's own reckoning of a plan's cost. The verifier has another."""

import numpy as np

from mshub_dist.executor.tasks import Context
from mshub_dist.problem.instance import Scenario
from mshub_dist.problem.plan import Plan, Routes
from mshub_dist.problem.risk import Risk
from mshub_dist.problem.submodel import Submodel
from mshub_dist.solver.submodel_data import SubmodelData


def plan_cost(context: Context, plan: Plan, risk: Risk) -> float:
    """Its objective."""
    instance, data = context.instance, SubmodelData(context, Submodel.whole(context.instance, risk))
    costs = data.hub_costs(plan.modules)
    for (node, place), routes in plan.routes.items():
        scenario = instance.scenarios_at(node)[place]
        costs[node] += scenario.probability * _routing_cost(scenario, routes)
    return data.objective(costs)


def _routing_cost(scenario: Scenario, routes: Routes) -> float:
    by_hubs, handling = routes.through_hubs, scenario.handling_cost
    i, j, k, l = (
        part[by_hubs] for part in (routes.origin, routes.destination, routes.first_hub, routes.last_hub)
    )
    pair = routes.origin, routes.destination
    unit = np.where(routes.unmet, scenario.unmet_cost[pair], scenario.nonstop_cost[pair])
    unit[by_hubs] = (
        scenario.collection_cost[i, k] + scenario.transfer_cost[k, l] + scenario.distribution_cost[l, j]
    )
    unit[by_hubs] += handling[k] + handling[l] * (k != l)
    allocated, linked = np.zeros((2, *scenario.demand.shape), dtype=bool)
    allocated[i, k], linked[np.minimum(k, l), np.maximum(k, l)] = True, k != l
    return float(
        unit @ routes.flow + scenario.allocation_setup[allocated].sum() + scenario.edge_setup[linked].sum()
    )
