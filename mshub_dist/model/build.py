"""The model of a submodel, as nested Pyomo blocks: `tree_node[n]` and `tree_node[n].scenario[s]`."""

from collections import Counter
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

from mshub_dist.executor.resources import machine_memory
from mshub_dist.model.objective import cost_terms, set_objective
from mshub_dist.model.offers import RouteOffers, leg_costs
from mshub_dist.model.operational import add_routing
from mshub_dist.model.path_hubs import add_sizes, fixed_sizes
from mshub_dist.model.path_routing import add_paths
from mshub_dist.model.strategic import add_hubs, fixed_parent, rows
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.features import features
from mshub_dist.problem.formatting import gigabytes
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.settings import Risk
from mshub_dist.problem.submodel import HubLimits, Problem, Submodel

Formulation = Literal["paper", "path"]
BYTES_PER_FLOW = 600  # of a flow variable with its share of the rows, in Pyomo; a solver needs more
SAMPLED_PAIRS = 100  # of each scenario, from which its routes are counted
SAMPLED_SCENARIOS = 200  # from which the flows of more are counted


def formulation_for(instance: Instance, risk: Risk, asked: str | None) -> Formulation:
    """The paper's equations state no extension but risk, which changes only the objective."""
    if asked is None:
        return "path" if features(instance, risk) else "paper"
    if asked == "path":
        return "path"
    if beyond := features(instance):
        raise InputError(
            f"--formulation paper cannot state {', '.join(beyond)}, which this instance uses. "
            "Use --formulation path"
        )
    return "paper"


def count_flows(instance: Instance, submodel: Submodel, formulation: Formulation) -> int:
    """The variables that make up the bulk of the model. It is an estimate for paths or many scenarios."""
    scenarios = Counter(
        instance.scenarios_at(node.tree_node)[s] for node in submodel.nodes for s in node.scenarios
    )
    if len(scenarios) > SAMPLED_SCENARIOS:  # each of the sample stands for those that follow it
        listed = list(scenarios)
        step = 1 + len(listed) // SAMPLED_SCENARIOS
        runs = (listed[start : start + step] for start in range(0, len(listed), step))
        scenarios = Counter({run[0]: sum(scenarios[each] for each in run) for run in runs})
    if formulation == "paper":
        return sum(uses * _count_legs(instance, scenario) for scenario, uses in scenarios.items())
    changes = int((instance.max_modules**2).sum()) * (len(submodel.nodes) - 1)
    return changes + sum(uses * _estimate_routes(instance, scenario) for scenario, uses in scenarios.items())


def _count_legs(instance: Instance, scenario: Scenario) -> int:
    hubs = list(instance.candidates)
    wanted = scenario.demand > 0
    collect, transfer, distribute = map(np.isfinite, leg_costs(instance, scenario))
    transfers = collect[wanted.any(axis=1)].sum(axis=0)[hubs] @ transfer[np.ix_(hubs, hubs)]
    return int(transfers.sum() + wanted.sum(axis=0) @ distribute[hubs].sum(axis=0))


def _estimate_routes(instance: Instance, scenario: Scenario) -> int:
    offers = RouteOffers(instance, scenario)
    pairs = np.argwhere(scenario.demand > 0)
    sample = pairs[:: 1 + len(pairs) // SAMPLED_PAIRS]
    routes = sum(np.isfinite(offers.useful_costs(i, j)).sum() for i, j in sample) / max(1, len(sample))
    return int(len(pairs) * routes)


def checked_formulation(instance: Instance, submodel: Submodel, asked: str | None) -> Formulation:
    """The formulation to build. Raises InputError if its model cannot fit this machine's memory."""
    formulation = formulation_for(instance, submodel.risk, asked)
    flows = count_flows(instance, submodel, formulation)
    needed = flows * BYTES_PER_FLOW
    memory = machine_memory()
    if needed > memory:
        if formulation == "paper":
            model = "paper's model"
            remedy = "The default method of mshub solve does not build it"
        else:
            model = "path formulation"
            remedy = "Use fewer candidates, modules or scenarios"
        raise InputError(
            f"the {model} of this instance has {flows:,} flow variables and needs more than "
            f"{gigabytes(needed)}, but this machine has {gigabytes(memory)}. {remedy}"
        )
    return formulation


def build_whole(problem: Problem) -> Any:
    """The model of the whole tree, in the instance's own units."""
    whole = Submodel.whole(problem.instance, problem.settings.risk)
    formulation = checked_formulation(problem.instance, whole, problem.settings.formulation)
    return build_model(problem.instance, whole, problem.limits, formulation)


def build_model(
    instance: Instance,
    submodel: Submodel,
    limits: HubLimits,
    formulation: Formulation,
    *,
    in_shares: bool = False,
    after_scenario: Callable[[Any], None] = lambda model: None,
) -> Any:
    """Paths are always `in_shares`. `after_scenario` sees the model grow, and may raise to abandon it."""
    by_paths = formulation == "path"
    model = pyo.ConcreteModel(name="mshub")
    model.formulation = formulation
    model.nothing = pyo.Var(bounds=(0, 0))
    model.tree_node = pyo.Block([node.tree_node for node in submodel.nodes])
    blocks = [model.tree_node[node.tree_node] for node in submodel.nodes]
    before = fixed_sizes(instance, submodel.before) if by_paths else fixed_parent(instance, submodel.before)
    add_strategy = add_sizes if by_paths else add_hubs
    costs = [model.nothing]  # solvers want a variable even where there is nothing to decide
    for node, block in zip(submodel.nodes, blocks):
        parent = before if node.parent < 0 else blocks[node.parent]
        add_strategy(block, parent, instance, node, limits)
        block.cost = pyo.Expression(expr=sum(cost * amount for cost, amount in block.cost_terms))
        forced = limits.fewest[node.tree_node].nonzero()[0].tolist()
        block.forced_but_no_candidate = rows(
            {k: model.nothing >= 1 for k in forced if k not in block.is_open}
        )
        costs.append(float(node.weight) * block.cost)
        block.scenario = pyo.Block(list(node.scenarios))
        for position, weight in zip(node.scenarios, node.scenario_weights):
            scenario = instance.scenarios_at(node.tree_node)[position]
            if by_paths:
                add_paths(block.scenario[position], block, instance, node, scenario)
            else:
                add_routing(block.scenario[position], block, instance, node, scenario, in_shares)
            costs.append(float(node.weight * weight) * block.scenario[position].cost)
            after_scenario(model)
    model.objective = pyo.Objective(expr=sum(costs))
    if submodel.risk.weight:
        set_objective(model, submodel, cost_terms(model, submodel))
    return model
