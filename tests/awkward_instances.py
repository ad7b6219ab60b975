"""Seeded instances with numbers that solvers dislike, and a plan for each from its friendly twin."""

import math
from dataclasses import replace

import numpy as np

from mshub_dist.problem.plan import NONSTOP, Plan
from mshub_dist.verifier.verdict import check_plan
from tests.oracle import solve_whole
from tests.random_instances import HUB_COSTS, SETUPS, UNIT_COSTS, random_instance, rescaled, with_scenarios
from tests.solving import run

KINDS = ("stand-ins", "wide costs", "nearly full", "vanishing demands", "generous modules")


def awkward_instance(seed):
    """It has the kind `seed % 5`, and each other one with a chance of a quarter."""
    rng, instance = np.random.default_rng([seed, 10]), random_instance(seed)
    kinds = {kind for number, kind in enumerate(KINDS) if rng.random() < 0.25 or seed % len(KINDS) == number}
    if "nearly full" in kinds:
        instance = _nearly_full(instance, rng)
    if "wide costs" in kinds:
        instance = _with_costs(instance, lambda costs: costs * 10 ** rng.uniform(-7, 8, costs.shape))
    if "stand-ins" in kinds:
        huge, share = 10.0 ** rng.choice([9, 12, 15, 17, 20, 25, 30]), rng.choice([0.03, 0.15, 0.6])

        def marked(costs):
            chance = np.where(np.isinf(costs), 0.7, share)
            return np.where(rng.random(costs.shape) < chance, huge, costs)

        instance = _with_costs(instance, marked, ("nonstop_cost", *rng.choice(COSTS, 4)))
    if "vanishing demands" in kinds:
        tiny = 10.0 ** rng.choice([-12, -20, -60, -200])

        def with_tiny(scenario):
            marked = rng.random(scenario.demand.shape) < np.where(scenario.demand > 0, 0.1, 0.3)
            return replace(scenario, demand=np.where(marked, tiny, scenario.demand))

        instance = with_scenarios(instance, with_tiny)
    if "generous modules" in kinds:
        most = instance.max_modules.copy()
        most[rng.choice(instance.candidates, 2)] = rng.choice([10, 30, 1000], 2)
        instance = replace(instance, max_modules=most)
    return instance


COSTS = (*UNIT_COSTS, *SETUPS, *HUB_COSTS)


def _with_costs(instance, change, names=COSTS):
    def changed(scenario):
        costs = {name: change(getattr(scenario, name)) for name in (*UNIT_COSTS, *SETUPS) if name in names}
        for name in UNIT_COSTS:
            if name in costs:
                np.fill_diagonal(costs[name], np.inf if name == "nonstop_cost" else 0)
        edges = np.triu(costs.pop("edge_setup", scenario.edge_setup), 1)
        return replace(scenario, edge_setup=edges + edges.T, **costs)

    is_hub = instance.max_modules > 0
    hub_costs = {name: change(getattr(instance, name)) * is_hub for name in HUB_COSTS if name in names}
    return replace(with_scenarios(instance, changed), **hub_costs)


def _nearly_full(instance, rng):
    """A hub's load, in the best plan with ample capacity, all but fits a whole number of modules."""
    plan = run(replace(instance, module_capacity=1e4), gap=0.05).best
    loads = [0.0]
    for routes in plan.routes.values() if plan else ():
        for hub in set(routes.first_hub.tolist()) - {NONSTOP}:
            loads.append(routes.flow[(routes.first_hub == hub) | (routes.last_hub == hub)].sum())
    load = max(loads) or instance.module_capacity
    modules = max(1, round(load / instance.module_capacity))
    short = rng.choice([1e-6, 1e-7, 5e-8, 2e-8, 1e-8, 3e-9, 1e-9, 3e-10, 1e-12, 0, -1e-8])
    return replace(instance, module_capacity=load / modules * (1 - short))


def twin_cost(instance, scale):
    """The true, verified cost of the Pyomo model's best plan for a twin with ordinary numbers; else infinite.

    The twin has a little less capacity, visible demands, few modules, and costs capped at 1,000 x `scale`.
    """
    twin = _with_costs(
        rescaled(instance, money=1e3 / scale),
        lambda costs: np.where(costs < np.inf, np.minimum(costs, 1e6), costs),
    )
    twin = with_scenarios(
        twin, lambda s: replace(s, demand=np.where(s.demand > 0, np.maximum(s.demand, 1e-3), 0))
    )
    twin = replace(
        twin,
        module_capacity=instance.module_capacity * (1 - 1e-5),
        max_modules=np.minimum(instance.max_modules, 9),
    )
    solution, routes = solve_whole(twin), {}
    if solution.modules is None:
        return math.inf
    for (node, place), found in solution.routes.items():
        true, seen = (
            each.scenarios_at(node)[place].demand[found.origin, found.destination]
            for each in (instance, twin)
        )
        routes[node, place] = replace(found, flow=found.flow / seen * true)
    verdict = check_plan(instance, Plan(solution.modules, routes))
    assert not verdict.violations
    return verdict.costs.total
