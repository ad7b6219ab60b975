"""The paper's model of a submodel, as nested Pyomo blocks: `tree_node[n]` and `tree_node[n].scenario[s]`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
import pyomo.environ as pyo

from mshub_dist.model.operational import add_routing, leg_costs
from mshub_dist.model.strategic import add_hubs, fixed_parent, rows
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.submodel import HubLimits, Submodel

_BYTES_A_FLOW = 600  # with its share of the rows, in Pyomo alone; a solver needs more


def refuse_if_too_large(instance: Instance, submodel: Submodel) -> None:
    """Raise InputError, before anything is built, for a model that cannot fit this machine's memory."""
    hubs, sizes, flows = list(instance.candidates), {}, 0
    for node in submodel.nodes:
        for scenario in (instance.scenarios_at(node.tree_node)[position] for position in node.scenarios):
            if scenario not in sizes:
                collect, transfer, distribute = map(np.isfinite, leg_costs(instance, scenario))
                wanted = scenario.demand > 0
                transfers = collect[wanted.any(axis=1)].sum(axis=0)[hubs] @ transfer[np.ix_(hubs, hubs)]
                sizes[scenario] = int(transfers.sum() + wanted.sum(axis=0) @ distribute[hubs].sum(axis=0))
            flows += sizes[scenario]
    if flows * _BYTES_A_FLOW > (memory := psutil.virtual_memory().total):
        raise InputError(
            f"the paper's model of this instance has {flows:,} flow variables and needs more than "
            f"{flows * _BYTES_A_FLOW / 1e9:,.0f} GB, but this machine has {memory / 1e9:,.0f} GB. "
            "The default method of mshub solve does not build it"
        )


def build_model(
    instance: Instance,
    submodel: Submodel,
    limits: HubLimits,
    *,
    in_shares: bool = False,
    after_scenario: Callable[[Any], None] = lambda model: None,
) -> Any:
    """`after_scenario` sees the model as it grows, and may raise to abandon it."""
    model = pyo.ConcreteModel(name="mshub")
    model.nothing = pyo.Var(bounds=(0, 0))
    model.tree_node = pyo.Block([node.tree_node for node in submodel.nodes])
    blocks = [model.tree_node[node.tree_node] for node in submodel.nodes]
    costs = [model.nothing]  # solvers want a variable even where there is nothing to decide
    for node, block in zip(submodel.nodes, blocks):
        parent = fixed_parent(instance, submodel.before) if node.parent < 0 else blocks[node.parent]
        add_hubs(block, parent, instance, node, limits)
        forced = limits.fewest[node.tree_node].nonzero()[0].tolist()
        block.forced_but_no_candidate = rows(
            {k: model.nothing >= 1 for k in forced if k not in block.is_open}
        )
        costs.append(float(node.weight) * block.cost)
        block.scenario = pyo.Block(list(node.scenarios))
        for position, weight in zip(node.scenarios, node.scenario_weights):
            scenario = instance.scenarios_at(node.tree_node)[position]
            add_routing(block.scenario[position], block, instance, node, scenario, in_shares)
            costs.append(float(node.weight * weight) * block.scenario[position].cost)
            after_scenario(model)
    model.objective = pyo.Objective(expr=sum(costs))
    return model
