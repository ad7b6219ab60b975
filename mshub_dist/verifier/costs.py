"""What a plan costs, worked out from its modules and routes alone."""

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.plan import NONSTOP, CostSplit, Plan, Routes


def expected_costs(instance: Instance, plan: Plan) -> CostSplit:
    reached = instance.tree.weight > 0
    return CostSplit(*(instance.tree.weight[reached] @ tree_node_costs(instance, plan)[reached]).tolist())


def tree_node_costs(instance: Instance, plan: Plan) -> Floats:
    """The cost at each tree node, given that it is reached. The columns are the fields of CostSplit."""
    costs = np.zeros((len(instance.tree), 5))
    costs[:, 0] = investment(instance, plan.modules).sum(axis=1)
    costs[:, 1] = (instance.maintenance_cost * plan.modules).sum(axis=1)
    for (tree_node, position), routes in plan.routes.items():
        scenario = instance.scenarios_at(tree_node)[position]
        if scenario.probability > 0:
            costs[tree_node, 2:] += scenario.probability * routing_costs(scenario, routes)
    return costs


def investment(instance: Instance, modules: Ints) -> Floats:
    """What is paid for opening or expanding, by [tree node, node]."""
    before = np.vstack([instance.existing_modules, modules[instance.tree.parent[1:]]])
    added = np.maximum(modules - before, 0)
    opening = instance.build_cost * (added > 0) + instance.initial_module_cost * added
    return np.where(before == 0, opening, instance.extra_module_cost * added)


def routing_costs(scenario: Scenario, routes: Routes) -> Floats:
    """Set-ups, transport through hubs and non-stop service. A set-up is charged only if flow uses it."""
    used = routes.flow > 0
    if not used.any():
        return np.zeros(3)
    through, direct = used & (routes.first_hub != NONSTOP), used & (routes.first_hub == NONSTOP)
    i, j = routes.origin[through], routes.destination[through]
    k, l = routes.first_hub[through], routes.last_hub[through]
    allocated, joined = np.zeros((2, *scenario.demand.shape), dtype=bool)
    allocated[i, k] = True
    joined[np.minimum(k, l), np.maximum(k, l)] = True
    np.fill_diagonal(joined, False)
    unit_cost = (
        scenario.collection_cost[i, k] + scenario.transfer_cost[k, l] + scenario.distribution_cost[l, j]
    )
    return np.array(
        [
            scenario.allocation_setup[allocated].sum() + scenario.edge_setup[joined].sum(),
            unit_cost @ routes.flow[through],
            scenario.nonstop_cost[routes.origin[direct], routes.destination[direct]] @ routes.flow[direct],
        ]
    )
