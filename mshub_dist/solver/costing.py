"""The solver's own reckoning of a plan's cost. The verifier has another."""

import numpy as np

from mshub_dist.executor.tasks import Context
from mshub_dist.problem.instance import Scenario
from mshub_dist.problem.plan import NONSTOP, Plan, Routes
from mshub_dist.problem.submodel import Submodel
from mshub_dist.solver.submodel_data import SubmodelData


def plan_cost(context: Context, plan: Plan) -> float:
    instance = context.instance
    cost = SubmodelData(context, Submodel.whole(instance)).hub_cost(plan.modules)
    for (node, place), routes in plan.routes.items():
        scenario = instance.scenarios_at(node)[place]
        cost += instance.tree.weight[node] * scenario.probability * _routing_cost(scenario, routes)
    return float(cost)


def _routing_cost(scenario: Scenario, routes: Routes) -> float:
    direct = routes.first_hub == NONSTOP
    i, j, k, l = (
        part[~direct] for part in (routes.origin, routes.destination, routes.first_hub, routes.last_hub)
    )
    unit = scenario.collection_cost[i, k] + scenario.transfer_cost[k, l] + scenario.distribution_cost[l, j]
    allocated, linked = np.zeros((2, *scenario.demand.shape), dtype=bool)
    allocated[i, k], linked[np.minimum(k, l), np.maximum(k, l)] = True, k != l
    return float(
        unit @ routes.flow[~direct]
        + scenario.nonstop_cost[routes.origin[direct], routes.destination[direct]] @ routes.flow[direct]
        + scenario.allocation_setup[allocated].sum()
        + scenario.edge_setup[linked].sum()
    )
