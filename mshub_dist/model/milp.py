"""Solves a submodel by handing its Pyomo model, whole, to a MILP solver."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from mshub_dist.executor.tasks import Context, Stopped
from mshub_dist.model import interfaces
from mshub_dist.model.build import Formulation, build_model, formulation_for, refuse_if_too_large
from mshub_dist.model.objective import cost_terms, set_objective
from mshub_dist.model.path_routing import read_paths
from mshub_dist.model.pricing import objective_of, routing_cost
from mshub_dist.model.routes import read_routes, values
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.risk import RISK_NEUTRAL, Risk
from mshub_dist.problem.submodel import HubLimits, Submodel, SubmodelSolution, SubNode

COST_CAP = 1e9  # units; beside dearer terms, a solver could not tell the others apart
ROW_COST_CAP = 1e6  # under risk, costs stand in rows too, which bear a narrower range
MOST_UNITS = 30  # enough to cross the whole range of the allowed numbers
INTEGRALITY = 1e-7  # a binary that is further from whole may carry flow that the verifier would notice


def check_solver(
    name: str, instance: Instance | None = None, risk: Risk = RISK_NEUTRAL, asked: str | None = None
) -> None:
    """Raise InputError if the solver is absent, or the whole of `instance` is too large for it."""
    interfaces.require_solver(name)
    if instance is None:
        return
    whole, formulation = Submodel.whole(instance, risk), formulation_for(instance, risk, asked)
    refuse_if_too_large(instance, whole, formulation)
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
    formulation = formulation_for(context.instance, submodel.risk, asked)
    refuse_if_too_large(context.instance, submodel, formulation)
    solution = _solve(context, submodel, gap, formulation)
    return (
        solution
        if solution.modules is None
        else _improve_weightless(context, submodel, gap, formulation, solution)
    )


def _solve(context: Context, submodel: Submodel, gap: float, formulation: Formulation) -> SubmodelSolution:
    instance, clock = context.instance, context.clock
    try:
        model = build_model(
            instance,
            submodel,
            context.limits,
            formulation,
            in_shares=True,
            after_scenario=lambda _: clock.check(),
        )
    except Stopped:
        return SubmodelSolution(0.0)

    # A solver's tolerances are absolute, so money is counted in a unit that suits the optimum.
    terms = cost_terms(model, submodel)
    costs = [term.cost for term in terms] or [10.0]
    cap, dearest = COST_CAP, max(costs)
    if submodel.risk.weight:
        cap, dearest = (
            ROW_COST_CAP,
            max((cost / submodel.nodes[at].weight for at, cost, _ in terms), default=0),
        )
    unit, best = float(np.median(costs)) / 10, SubmodelSolution(0.0)
    for _ in range(MOST_UNITS):
        set_objective(model, submodel, terms, unit, cap * unit)
        found = _solve_in_unit(context, submodel, model, gap, unit)
        too_coarse = 0 < min(found.cost, best.cost) < unit  # then its bound is doubtful
        bound = (
            best.bound
            if too_coarse or (found.bound == math.inf > best.cost)
            else max(best.bound, found.bound)
        )
        best = replace(found if found.cost < best.cost else best, bound=min(bound, found.cost, best.cost))
        pays_capped = dearest > cap * unit and best.bound < best.cost * (1 - gap - 1e-7)
        if too_coarse:
            unit = best.cost / 1e3
        elif pays_capped and best.bound > 20 * unit:
            unit = best.bound / 10
        else:
            break
    return best


def _solve_in_unit(
    context: Context, submodel: Submodel, model: Any, gap: float, unit: float
) -> SubmodelSolution:
    """The objective may have capped costs. The solution is priced at the true ones."""
    outcome = interfaces.run_solver(model, context.solver, gap, context.clock)
    if not outcome.solved or not _make_whole(context, model, gap):
        return SubmodelSolution(outcome.bound * unit)

    instance = context.instance
    modules = np.zeros((len(submodel.nodes), len(instance.nodes)), dtype=np.int64)
    routes, cost, spent = {}, 0.0, []
    for position, node in enumerate(submodel.nodes):
        block = model.tree_node[node.tree_node]
        modules[position] = np.rint(values(block.modules, len(instance.nodes), 1))
        spent.append(sum(each * max(0.0, pyo.value(amount)) for each, amount in block.cost_terms))
        cost += node.weight * spent[-1]
        for s, weight in zip(node.scenarios, node.scenario_weights):
            if node.relaxed:
                routing = pyo.value(block.scenario[s].cost)
            else:
                scenario, most = (
                    instance.scenarios_at(node.tree_node)[s],
                    instance.max_origins_at(node.tree_node),
                )
                if model.formulation == "path":
                    found = read_paths(block.scenario[s], instance, scenario, modules[position])
                else:
                    found = read_routes(block.scenario[s], instance, scenario, modules[position], most)
                routes[node.tree_node, s], routing = found, routing_cost(scenario, found)
            cost += node.weight * weight * routing
            spent[-1] += weight * routing
    cost = max(0.0, float(objective_of(submodel, spent) if submodel.risk.weight else cost))
    return SubmodelSolution(min(outcome.bound * unit, cost), cost, modules, routes)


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
    if moved > INTEGRALITY:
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
    for block in model.tree_node.values():
        if all(variable.is_integer() for variable in block.is_open.values()):
            for variable in block.modules.values():
                variable.set_value(round(variable.value))
    return True


def _improve_weightless(
    context: Context, submodel: Submodel, gap: float, formulation: Formulation, solution: SubmodelSolution
) -> SubmodelSolution:
    """The objective is blind to branches and scenarios of probability 0, so their decisions are feasible
    but arbitrary. Minimise their own cost too, with everything else held as it is."""
    assert solution.modules is not None
    fewest, most = context.limits.fewest.copy(), context.limits.most.copy()
    nodes: list[SubNode] = []
    kept: dict[int, int] = {-1: -1}
    for position, node in enumerate(submodel.nodes):
        if node.parent not in kept or (node.relaxed and node.weight > 0):
            continue
        if node.weight > 0:
            fewest[node.tree_node] = most[node.tree_node] = solution.modules[position]
        free = {s: w or 1.0 for s, w in zip(node.scenarios, node.scenario_weights) if not node.weight * w}
        kept[position] = len(nodes)
        nodes.append(
            SubNode(node.tree_node, kept[node.parent], 1.0, tuple(free), tuple(free.values()), node.relaxed)
        )
    if not any(node.scenarios and not node.relaxed for node in nodes):
        return solution

    rest = _solve(
        replace(context, limits=HubLimits(fewest, most)),
        Submodel(tuple(nodes), submodel.before),
        gap,
        formulation,
    )
    if rest.modules is None:
        return solution
    modules = solution.modules.copy()
    modules[list(kept)[1:]] = rest.modules
    return replace(solution, modules=modules, routes=solution.routes | rest.routes)
