"""Solves a submodel by handing its Pyomo model, whole, to a MILP solver."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from mshub_dist.executor.tasks import Context, Stopped
from mshub_dist.model import interfaces
from mshub_dist.model.build import Formulation, build_model, checked_formulation, formulation_for
from mshub_dist.model.costs import objective_of, routing_cost
from mshub_dist.model.objective import cost_terms, set_objective
from mshub_dist.model.reading import read_modules, read_routes
from mshub_dist.model.tuning import MODEL_TOLERANCES, MONEY_SCALING
from mshub_dist.problem.compact.packed_routes import joined_routes
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.settings import RISK_NEUTRAL, Risk
from mshub_dist.problem.submodel import HubLimits, Submodel, SubmodelSolution, SubNode


def check_solver(
    name: str, instance: Instance | None = None, risk: Risk = RISK_NEUTRAL, asked: str | None = None
) -> None:
    """Raise InputError if the solver is absent, or the whole of `instance` is too large for it."""
    interfaces.require_solver(name)
    if instance is None:
        return
    whole = Submodel.whole(instance, risk)
    formulation = formulation_for(instance, risk, asked)
    if not interfaces.has_limited_licence(name):
        return

    def refuse_if_large(model: Any) -> None:
        if max(model.nvariables(), model.nconstraints()) > interfaces.LIMITED_LICENCE_SIZE:
            raise interfaces.licence_too_small()

    build_model(instance, whole, HubLimits.free(instance), formulation, after_scenario=refuse_if_large)


def solve_milp(
    context: Context, submodel: Submodel, gap: float, asked: str | None = None
) -> SubmodelSolution:
    """Solve to within `gap`. When the clock runs out, return the incumbent and the bound that there are."""
    interfaces.require_solver(context.solver)
    formulation = checked_formulation(context.instance, submodel, asked)
    solution = _solve(context, submodel, gap, formulation)
    if solution.modules is None:
        return solution
    return _improve_weightless(context, submodel, gap, formulation, solution)


def _solve(context: Context, submodel: Submodel, gap: float, formulation: Formulation) -> SubmodelSolution:
    """Solves again in another unit of money, for as long as the result shows that the unit did not suit."""
    try:
        model = build_model(
            context.instance,
            submodel,
            context.limits,
            formulation,
            in_shares=True,
            after_scenario=lambda _: context.clock.check(),
        )
    except Stopped:
        return SubmodelSolution(0.0)

    scaling = MONEY_SCALING
    terms = cost_terms(model, submodel)
    costs = [term.cost for term in terms]
    unit = float(np.median(costs)) / scaling.units_in_estimate if costs else 1.0
    if submodel.risk.weight:
        cap = scaling.cost_cap_under_risk
        weights = {node.tree_node: node.weight for node in submodel.nodes}
        dearest = max((term.cost / weights[term.tree_node] for term in terms), default=0)
    else:
        cap = scaling.cost_cap
        dearest = max(costs, default=0)

    best = SubmodelSolution(0.0)
    for _ in range(scaling.most_solves):
        set_objective(model, submodel, terms, unit, cap * unit)
        found = _solve_in_unit(context, submodel, model, gap, unit)
        cheaper = found if found.cost < best.cost else best
        too_coarse = 0 < cheaper.cost < unit  # then the solver's bound is doubtful
        denies_a_known_plan = found.bound == math.inf and best.cost < math.inf
        bound = best.bound if too_coarse or denies_a_known_plan else max(best.bound, found.bound)
        best = replace(cheaper, bound=min(bound, cheaper.cost))
        pays_capped = dearest > cap * unit and best.bound < best.cost * (1 - gap - 1e-7)
        if too_coarse:
            unit = best.cost / scaling.units_in_cheap_plan
        elif pays_capped and best.bound > scaling.least_units_to_rescale * unit:
            unit = best.bound / scaling.units_in_estimate
        else:
            break
    return best


def _solve_in_unit(
    context: Context, submodel: Submodel, model: Any, gap: float, unit: float
) -> SubmodelSolution:
    """The objective may have capped costs. The solution is priced at the true ones."""
    result = interfaces.run_solver(model, context.solver, gap, context.clock)
    if not result.solved or not _make_whole(context, model, gap):
        return SubmodelSolution(result.bound * unit)

    instance = context.instance
    modules = np.array([read_modules(model, instance, node.tree_node) for node in submodel.nodes])
    routes = {}
    mean = 0.0
    spent = {}  # by tree node
    for node in submodel.nodes:
        n = node.tree_node
        block = model.tree_node[n]
        spent[n] = sum(cost * max(0.0, pyo.value(amount)) for cost, amount in block.cost_terms)
        mean += node.weight * spent[n]
        for s, weight in zip(node.scenarios, node.scenario_weights):
            if node.relaxed:
                routing = pyo.value(block.scenario[s].cost)
            else:
                routes[n, s] = read_routes(model, instance, n, s)
                routing = routing_cost(instance.scenarios_at(n)[s], routes[n, s])
            mean += node.weight * weight * routing
            spent[n] += weight * routing
    cost = max(0.0, float(objective_of(submodel, spent) if submodel.risk.weight else mean))
    return SubmodelSolution(min(result.bound * unit, cost), cost, modules, routes)


def _make_whole(context: Context, model: Any, gap: float) -> bool:
    """Round the integer variables, and solve for the flows again if that moved any of them noticeably."""
    variables = list(model.component_data_objects(pyo.Var))
    for variable in variables:
        if variable.value is None:  # it is in no row, so the solver never saw it
            variable.set_value(0)
    integers = [variable for variable in variables if variable.is_integer()]
    moved = max((abs(v.value - round(v.value)) for v in integers), default=0.0)
    for variable in integers:
        variable.set_value(round(variable.value), skip_validation=True)
    if moved > MODEL_TOLERANCES.integrality:
        return _solve_for_flows(context, model, gap, integers)
    for block in model.tree_node.values():
        if all(variable.is_integer() for variable in block.is_open.values()):
            for variable in block.modules.values():
                variable.set_value(round(variable.value))
    return True


def _solve_for_flows(context: Context, model: Any, gap: float, integers: list[Any]) -> bool:
    """Solve with `integers` held at their values. False if the clock ran out first."""
    bounds = [variable.bounds for variable in integers]
    for variable in integers:
        variable.bounds = (variable.value, variable.value)
    solved = interfaces.run_solver(model, context.solver, gap, context.clock).solved
    for variable, original in zip(integers, bounds):
        variable.bounds = original
    if not solved and context.clock.remaining():
        raise MshubError(
            f"the solver {context.solver} gave a solution that is infeasible once its binaries are "
            "rounded. Try --solver highs"
        )
    return solved


def _improve_weightless(
    context: Context, submodel: Submodel, gap: float, formulation: Formulation, solution: SubmodelSolution
) -> SubmodelSolution:
    """The objective is blind to branches and scenarios of probability 0, so their decisions are feasible
    but arbitrary. Minimise their own cost too, with everything else held as it is."""
    assert solution.modules is not None
    fewest, most = context.limits.fewest.copy(), context.limits.most.copy()
    nodes: list[SubNode] = []
    kept: dict[int, int] = {}  # from positions in `submodel` to those in `nodes`
    for position, node in enumerate(submodel.nodes):
        parent_is_left_out = node.parent >= 0 and node.parent not in kept
        if parent_is_left_out or (node.relaxed and node.weight > 0):
            continue
        if node.weight > 0:
            fewest[node.tree_node] = most[node.tree_node] = solution.modules[position]
        weights = dict(zip(node.scenarios, node.scenario_weights))
        weightless = tuple(s for s in node.scenarios if node.weight * weights[s] == 0)
        own_weights = tuple(weights[s] if weights[s] > 0 else 1.0 for s in weightless)
        kept[position] = len(nodes)
        parent = kept.get(node.parent, -1)
        nodes.append(SubNode(node.tree_node, parent, 1.0, weightless, own_weights, node.relaxed))
    if not any(node.scenarios and not node.relaxed for node in nodes):
        return solution

    held = replace(context, limits=HubLimits(fewest, most))
    rest = _solve(held, Submodel(tuple(nodes), submodel.before), gap, formulation)
    if rest.modules is None:
        return solution
    modules = solution.modules.copy()
    modules[list(kept)] = rest.modules
    return replace(solution, modules=modules, routes=joined_routes(solution.routes, rest.routes))
