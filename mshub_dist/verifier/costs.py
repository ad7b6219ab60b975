"""What a plan costs, worked out from its modules and routes alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.plan import COST_NAMES, CostSplit, Plan, Routes
from mshub_dist.problem.tree import Tree
from mshub_dist.verifier.offers import on_links
from mshub_dist.verifier.routes import UsedRoutes

ROUTING_KINDS = ("setup", "hub_transport", "nonstop", "handling", "unmet")  # as in `routing_costs`
_PAPERS_KINDS = COST_NAMES.index("running")  # how many come from the paper


def mean_costs(tree: Tree, costs: Floats) -> CostSplit:
    """The expected costs, given those by [tree node, kind] that `tree_node_costs` returns."""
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
        at_stage = tree.stage == stage
        so_far[at_stage] += so_far[tree.parent[at_stage]]
    leaves = (tree.stage == tree.stages) & (tree.weight > 0)
    return tail_mean(so_far[leaves], tree.weight[leaves], share)


def tail_mean(costs: Floats, chances: Floats, share: float) -> float:
    """The mean of the dearest `share` of the outcomes, which have these costs and chances."""
    order = np.argsort(-costs)
    taken = np.diff(np.minimum(chances[order].cumsum(), share), prepend=0)
    return float(costs[order][taken > 0] @ (taken[taken > 0] / taken.sum()))


def tree_node_costs(instance: Instance, plan: Plan) -> Floats:
    """The cost at each tree node, given that it is reached. The columns are the fields of CostSplit."""
    by_block = {
        (tree_node, position): routing_costs(instance.scenarios_at(tree_node)[position], routes)
        for (tree_node, position), routes in plan.routes.items()
    }
    return added_up(instance, plan.modules, by_block)


def added_up(instance: Instance, modules: Ints, by_block: Mapping[tuple[int, int], Floats]) -> Floats:
    """`tree_node_costs`, given each block's `routing_costs`. They are always added in one order."""
    costs = np.zeros((len(instance.tree), len(COST_NAMES)))
    by_hub = {
        "investment": investment(instance, modules),
        "maintenance": instance.maintenance_cost * modules,
        "running": instance.running_cost * (modules > 0),
        "closing": closing(instance, modules),
    }
    for kind, paid in by_hub.items():
        costs[:, COST_NAMES.index(kind)] = paid.sum(axis=1)
    routing = np.zeros((len(instance.tree), len(ROUTING_KINDS)))
    for tree_node, position in sorted(by_block):
        probability = instance.scenarios_at(tree_node)[position].probability
        if probability > 0:
            routing[tree_node] += probability * by_block[tree_node, position]
    costs[:, [COST_NAMES.index(kind) for kind in ROUTING_KINDS]] = routing
    return costs


def modules_before(instance: Instance, modules: Ints) -> Ints:
    """What stands at each tree node's parent, by [tree node, node]."""
    return np.vstack([instance.existing_modules, modules[instance.tree.parent[1:]]])


def investment(instance: Instance, modules: Ints) -> Floats:
    """What is paid for opening or expanding, by [tree node, node]."""
    return growth_cost(instance, modules_before(instance, modules), modules)


def closing(instance: Instance, modules: Ints) -> Floats:
    """What is paid for closing or shrinking, by [tree node, node]. A step that is barred has no price."""
    paid = shrinking_cost(instance, modules_before(instance, modules), modules)
    return np.where(np.isinf(paid), 0, paid)


def growth_cost(instance: Instance, before: Ints, after: Ints, place: Any = ...) -> Floats:
    """The cost of going up from `before` to `after` modules. `place` indexes [tree node, node]."""
    added = np.maximum(after - before, 0)
    opening = instance.build_cost[place] * (added > 0) + instance.initial_module_cost[place] * added
    return np.where(before == 0, opening, instance.extra_module_cost[place] * added)


def shrinking_cost(instance: Instance, before: Ints, after: Ints, place: Any = ...) -> Floats:
    """The cost of closing or shrinking, with the arguments of `growth_cost`. Infinite where it is barred."""
    removal = instance.removal_cost[place] * np.maximum(before - after, 1)  # never infinity times 0
    return np.where(after < before, np.where(after == 0, instance.closing_cost[place], removal), 0)


def routing_costs(scenario: Scenario, routes: Routes | UsedRoutes) -> Floats:
    """Set-ups, transport through hubs, non-stop service, handling and unmet demand.

    A set-up is charged only if flow uses it.
    """
    used = UsedRoutes.of(routes)
    i, j, k, l = used.hubs
    size = len(scenario.availability)
    allocated, transferred = np.zeros((2, size, size), dtype=bool)
    allocated.ravel()[i * size + k] = True
    transferred.ravel()[k * size + l] = True
    joined = np.triu(transferred | transferred.T, 1)
    unit_cost = (
        on_links(scenario.collection_cost, i, k)
        + on_links(scenario.transfer_cost, k, l)
        + on_links(scenario.distribution_cost, l, j)
    )
    handling = scenario.handling_cost
    return np.array(
        [
            scenario.allocation_setup[allocated].sum() + scenario.edge_setup[joined].sum(),
            _paid(unit_cost, used.flow),
            _paid(scenario.nonstop_cost[used.nonstop.i, used.nonstop.j], used.nonstop.flow),
            _paid(handling[k] + handling[l] * (k != l), used.flow) if handling.any() else 0.0,
            _paid(scenario.unmet_cost[used.unmet.i, used.unmet.j], used.unmet.flow),
        ]
    )


def _paid(unit_cost: Floats, flow: Floats) -> float:
    """Not by BLAS, whose last digit depends on the machine and its threads."""
    return float((unit_cost * flow).sum())
