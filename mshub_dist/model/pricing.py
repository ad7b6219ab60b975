"""The Pyomo side's own reckoning of what routes and plans cost. The verifier has another."""

from collections.abc import Sequence

import numpy as np

from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.plan import NONSTOP, UNMET, Routes
from mshub_dist.problem.submodel import Submodel

Route = tuple[int, int, int, int, float]  # origin, destination, first hub, last hub and flow


def as_routes(found: list[Route]) -> Routes:
    numbers = np.array([route[:4] for route in found], dtype=np.int64).reshape(-1, 4).T.copy()
    return Routes(numbers[0], numbers[1], numbers[2], numbers[3], np.array([route[4] for route in found]))


def routing_cost(scenario: Scenario, routes: Routes) -> float:
    """Less than a block's own cost where an inexact solve pays for a set-up that no flow uses."""
    rows = list(zip(*(column.tolist() for column in vars(routes).values())))
    through = [route for route in rows if route[2] >= 0]
    return float(
        sum(scenario.allocation_setup[pair] for pair in {(i, k) for i, _, k, _, _ in through})
        + sum(
            scenario.edge_setup[pair]
            for pair in {(min(k, l), max(k, l)) for _, _, k, l, _ in through if k != l}
        )
        + sum(flow * scenario.nonstop_cost[i, j] for i, j, k, _, flow in rows if k == NONSTOP)
        + sum(
            flow
            * (
                scenario.collection_cost[i, k]
                + scenario.transfer_cost[k, l]
                + scenario.distribution_cost[l, j]
            )
            for i, j, k, l, flow in through
        )
        + sum(flow * scenario.handling_cost[hub] for _, _, k, l, flow in through for hub in {k, l})
        + sum(flow * scenario.unmet_cost[i, j] for i, j, k, _, flow in rows if k == UNMET)
    )


def change_cost(instance: Instance, n: int, k: int, before: int, after: int) -> float:
    """Of taking hub k from one number of modules to another at tree node n. Infinite where that is barred."""
    if after == before:
        return 0.0
    if before == 0:
        return float(instance.build_cost[n, k] + instance.initial_module_cost[n, k] * after)
    if after > before:
        return float(instance.extra_module_cost[n, k] * (after - before))
    return float(instance.removal_cost[n, k] * (before - after) if after else instance.closing_cost[n, k])


def standing_cost(instance: Instance, n: int, k: int, modules: int) -> float:
    return float(instance.running_cost[n, k] + instance.maintenance_cost[n, k] * modules) if modules else 0.0


def leaf_paths(submodel: Submodel) -> dict[int, list[int]]:
    """For each leaf that can be reached, the positions from the submodel's root down to it."""
    paths: dict[int, list[int]] = {-1: []}
    for position, node in enumerate(submodel.nodes):
        paths[position] = [*paths[node.parent], position]
    parents = {node.parent for node in submodel.nodes}
    return {leaf: path for leaf, path in paths.items() if leaf not in parents and submodel.nodes[leaf].weight}


def objective_of(submodel: Submodel, spent: Sequence[float]) -> float:
    """Given what is spent at each of the submodel's nodes."""
    mean = sum(node.weight * cost for node, cost in zip(submodel.nodes, spent))
    paths = [
        (sum(spent[position] for position in path), submodel.nodes[leaf].weight)
        for leaf, path in leaf_paths(submodel).items()
    ]
    tail, left = 0.0, 1.0
    for cost, weight in sorted(paths, reverse=True):
        share = min(left, weight / submodel.risk.tail)
        tail, left = tail + share * cost, left - share
    return submodel.risk.objective(mean, tail)
