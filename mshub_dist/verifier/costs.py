"""What a plan costs, worked out from its modules and routes alone."""

from dataclasses import fields

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.plan import CostSplit, Plan, Routes
from mshub_dist.problem.tree import Tree

KINDS = tuple(kind.name for kind in fields(CostSplit))
_ROUTING = [KINDS.index(kind) for kind in ("setup", "hub_transport", "nonstop", "handling", "unmet")]
_PAPERS_KINDS = KINDS.index("running")  # how many come from the paper


def mean_costs(tree: Tree, costs: Floats) -> CostSplit:
    """From `tree_node_costs`."""
    reached = tree.weight > 0
    # In two products, since the last digit of one depends on how many columns it has.
    parts = (tree.weight[reached] @ part[reached] for part in np.hsplit(costs, [_PAPERS_KINDS]))
    return CostSplit(*(cost for part in parts for cost in part.tolist()))


def totals(costs: Floats) -> Floats:
    """The sum over the kinds of cost, which are the last axis, in the order of CostSplit.total."""
    return costs.cumsum(axis=-1)[..., -1]


def tail_cost(tree: Tree, spent: Floats, share: float) -> float:
    """The mean cost of the dearest `share` of the paths (CVaR), given what is spent at each tree node."""
    so_far = spent.copy()
    for stage in range(2, tree.stages + 1):
        so_far[tree.stage == stage] += so_far[tree.parent[tree.stage == stage]]
    leaves = (tree.stage == tree.stages) & (tree.weight > 0)
    return tail_mean(so_far[leaves], tree.weight[leaves], share)


def tail_mean(costs: Floats, chances: Floats, share: float) -> float:
    order = np.argsort(-costs)
    taken = np.diff(np.minimum(chances[order].cumsum(), share), prepend=0)
    return float(costs[order][taken > 0] @ (taken[taken > 0] / taken.sum()))


def tree_node_costs(instance: Instance, plan: Plan) -> Floats:
    """The cost at each tree node, given that it is reached. The columns are the fields of CostSplit."""
    costs = np.zeros((len(instance.tree), len(KINDS)))
    by_hub = {
        "investment": investment(instance, plan.modules),
        "maintenance": instance.maintenance_cost * plan.modules,
        "running": instance.running_cost * (plan.modules > 0),
        "closing": closing(instance, plan.modules),
    }
    for kind, paid in by_hub.items():
        costs[:, KINDS.index(kind)] = paid.sum(axis=1)
    routing = np.zeros((len(instance.tree), len(_ROUTING)))
    for (tree_node, position), routes in plan.routes.items():
        scenario = instance.scenarios_at(tree_node)[position]
        if scenario.probability > 0:
            routing[tree_node] += scenario.probability * routing_costs(scenario, routes)
    costs[:, _ROUTING] = routing
    return costs


def modules_before(instance: Instance, modules: Ints) -> Ints:
    """What stands at each tree node's parent, by [tree node, node]."""
    return np.vstack([instance.existing_modules, modules[instance.tree.parent[1:]]])


def investment(instance: Instance, modules: Ints) -> Floats:
    """What is paid for opening or expanding, by [tree node, node]."""
    before = modules_before(instance, modules)
    added = np.maximum(modules - before, 0)
    opening = instance.build_cost * (added > 0) + instance.initial_module_cost * added
    return np.where(before == 0, opening, instance.extra_module_cost * added)


def closing(instance: Instance, modules: Ints) -> Floats:
    """What is paid for closing or shrinking, by [tree node, node]. A step that is barred has no price."""
    removed = np.maximum(modules_before(instance, modules) - modules, 0)
    price = np.where(modules == 0, instance.closing_cost, instance.removal_cost)
    return np.where(np.isinf(price), 0, price) * np.where(modules == 0, removed > 0, removed)


def routing_costs(scenario: Scenario, routes: Routes) -> Floats:
    """Set-ups, transport through hubs, non-stop service, handling and unmet demand.

    A set-up is charged only if flow uses it.
    """
    used = routes.flow > 0
    if not used.any():
        return np.zeros(len(_ROUTING))
    through = used & routes.through_hubs
    i, j, flow = routes.origin[through], routes.destination[through], routes.flow[through]
    k, l = routes.first_hub[through], routes.last_hub[through]
    allocated, joined = np.zeros((2, *scenario.demand.shape), dtype=bool)
    allocated[i, k] = True
    joined[np.minimum(k, l), np.maximum(k, l)] = True
    np.fill_diagonal(joined, False)
    unit_cost = (
        scenario.collection_cost[i, k] + scenario.transfer_cost[k, l] + scenario.distribution_cost[l, j]
    )

    def by_pair(price: Floats, rows: np.ndarray) -> float:
        return price[routes.origin[rows], routes.destination[rows]] @ routes.flow[rows] if rows.any() else 0.0

    handling = scenario.handling_cost
    return np.array(
        [
            scenario.allocation_setup[allocated].sum() + scenario.edge_setup[joined].sum(),
            unit_cost @ flow,
            by_pair(scenario.nonstop_cost, used & routes.nonstop),
            (handling[k] + handling[l] * (k != l)) @ flow if handling.any() else 0.0,
            by_pair(scenario.unmet_cost, used & routes.unmet),
        ]
    )
