"""Routes one scenario through given hubs, by the Pyomo model."""

from dataclasses import replace

from mshub_dist.executor.tasks import Context
from mshub_dist.model.milp import solve_milp
from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.plan import Routes
from mshub_dist.problem.submodel import HubLimits, HubState, Submodel, SubNode


def route_by_model(
    context: Context, tree_node: int, position: int, modules: Ints, gap: float
) -> tuple[Routes | None, float, float]:
    """The routes, their cost, and a bound on it that is infinite if there are none."""
    free = 0 * context.instance.maintenance_cost  # so that the gap is one of the routing alone
    instance = replace(
        context.instance, existing_modules=modules.copy(), maintenance_cost=free, running_cost=free
    )
    limits = HubLimits.free(instance)
    limits.fewest[tree_node] = limits.most[tree_node] = modules
    submodel = Submodel((SubNode(tree_node, -1, 1.0, (position,), (1.0,)),), HubState.after(instance))
    found = solve_milp(replace(context, instance=instance, limits=limits), submodel, gap, "path")
    return found.routes.get((tree_node, position)), found.cost, found.bound
