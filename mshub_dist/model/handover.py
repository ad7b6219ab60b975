"""Hands the whole model to a user, who may change and solve it in any way, and reads what comes back."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from mshub_dist.model.build import build_whole
from mshub_dist.model.path_routing import read_paths
from mshub_dist.model.routes import read_routes, values
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.statement import Problem

SLACK = 1e-4  # ten times the loosest of the solvers' default tolerances; the verifier has the last word


@dataclass(frozen=True)
class _Source:
    problem: Problem

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Source":
        return self  # clones of a model share the instance, which is immutable


def hand_over(problem: Problem) -> Any:
    model, instance = build_whole(problem), problem.instance
    model._source = _Source(problem)
    # Listed now, as relaxing a model changes its variables' domains.
    model._integers = [
        variable for variable in model.component_data_objects(pyo.Var) if variable.is_integer()
    ]
    model.tree_nodes = pyo.Set(initialize=instance.tree.names)
    model.hubs = pyo.Set(initialize=[instance.nodes[k] for k in instance.candidates])
    for name in ("is_open", "modules"):
        by_name = {
            (tree_node, instance.nodes[k]): variable
            for n, tree_node in enumerate(instance.tree.names)
            for k, variable in model.tree_node[n].component(name).items()
        }
        model.add_component(name, pyo.Reference(by_name, ctype=pyo.Var))
    return model


def take_back(model: Any) -> tuple[Problem, Plan]:
    """The plan is not yet verified. A variable without a value is 0, as some solvers report no zeros."""
    if not isinstance(source := getattr(model, "_source", None), _Source):
        raise InputError(f"the model must come from pyomo_model, and this {type(model).__name__} does not")
    if fault := next(_faults(model), None):
        raise InputError(fault)
    instance, routes = source.problem.instance, {}
    blocks = list(model.tree_node.values())
    modules = np.rint([values(block.modules, len(instance.nodes), 1) for block in blocks]).astype(np.int64)
    for n, block in enumerate(blocks):
        for s, scenario in enumerate(instance.scenarios_at(n)):
            if model.formulation == "path":
                routes[n, s] = read_paths(block.scenario[s], instance, scenario, modules[n])
            else:
                most = instance.max_origins_at(n)
                routes[n, s] = read_routes(block.scenario[s], instance, scenario, modules[n], most)
    return source.problem, Plan(modules, routes)


def _faults(model: Any) -> Iterator[str]:
    """Why the values are no solution.

    A solve that finds nothing leaves the earlier values, and Pyomo's `stale` cannot tell, since solving any
    other model sets it too. So the values are held against the rows, the user's own among them.
    """
    if {variable.value for variable in model._integers if not variable.fixed} == {None}:
        yield "the model holds no solution. Solve it, and check that the solver found and loaded one"
    again = "It was changed after it was solved, or its last solve found no solution"
    variables = [variable for variable in model.component_data_objects(pyo.Var) if variable.value is not None]
    for variable in variables:
        if not np.isfinite(variable.value) or _is_outside(variable, variable.value, abs(variable.value)):
            yield f"in the model, {variable.name} is {variable.value:g}, outside its bounds. {again}"
    for variable in (*model._integers, *filter(lambda variable: variable.is_integer(), variables)):
        if abs((value := variable.value or 0) - round(value)) > SLACK:
            yield (
                f"in the model, {variable.name} is {value:g}, which is not whole. The solution of a "
                "relaxation is no plan: solve the model with its integer variables"
            )
    for row in model.component_data_objects(pyo.Constraint, active=True):
        body = generate_standard_repn(row.body, quadratic=False)
        terms = [(each, variable.value or 0) for each, variable in zip(body.linear_coefs, body.linear_vars)]
        rest = 0 if body.nonlinear_expr is None else pyo.value(body.nonlinear_expr, exception=False)
        size = abs(body.constant) + sum(abs(each) * max(1, abs(value)) for each, value in terms)
        if rest is None or _is_outside(
            row, body.constant + rest + sum(each * value for each, value in terms), size + abs(rest)
        ):
            yield f"the model's values break its constraint {row.name}. {again}"


def _is_outside(bounded: Any, value: float, size: float) -> bool:
    low, high, slack = bounded.lb, bounded.ub, SLACK * max(1, size)
    return (low is not None and value < low - slack) or (high is not None and value > high + slack)
