"""The fast solver on the planner's model, against proven optima and the Pyomo model."""

import math
from functools import cache

import numpy as np
import pytest

from mshub_dist import from_arrays, load
from mshub_dist.methods.whole import find_multipliers
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits, Problem
from mshub_dist.solver.enumeration.tuning import ENUMERATION
from mshub_dist.solver.routing.tuning import LARGE_BLOCKS
from mshub_dist.verifier.bound import lagrangian_bound
from tests.oracle import solve_whole
from tests.random_instances import mixed
from tests.solving import PLANNER_CASES, PLANNER_EXPECTED, force_relaxation, run, tune


@cache
def known(seed):
    instance, risk = mixed(seed)
    return (
        instance,
        solve_whole(instance, risk=risk).cost,
        {"risk_weight": risk.weight, "risk_tail": risk.tail},
    )


def check(instance, optimum, options, gap):
    heard = run(instance, method="exact", gap=gap, **options)
    assert heard.cost * (1 - gap) <= heard.lower_bound <= optimum * (1 + 1e-7) <= heard.cost * (1 + 2e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANNER_EXPECTED)
def test_cases(name):
    check(load(PLANNER_CASES / name), *PLANNER_EXPECTED[name], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "name"), list(enumerate(PLANNER_EXPECTED)))
def test_sfr3_finds_a_plan(number, name):
    optimum, options = PLANNER_EXPECTED[name]
    heard = run(load(PLANNER_CASES / name), strategy=1 + number % 4, executions=2, **options)
    assert heard.lower_bound <= optimum * (1 + 1e-7) <= heard.cost * (1 + 2e-7) < math.inf


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("seed", range(16))
def test_mixed_features(seed):
    check(*known(seed), 1e-6)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(12))
def test_mixed_features_as_if_the_instance_were_large(seed, monkeypatch):
    force_relaxation(monkeypatch)
    tune(monkeypatch, ENUMERATION, most_configurations=12)
    tune(monkeypatch, LARGE_BLOCKS, many_routes=0)
    check(*known(seed), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_recheck_proves_what_the_relaxation_claims_and_no_more_than_the_optimum(seed):
    instance, optimum, options = known(seed)
    problem = Problem(instance, Settings(**options), HubLimits.free(instance))
    state = find_multipliers(problem, optimum)
    if optimum < math.inf:
        rechecked = lagrangian_bound(instance, problem.limits, problem.settings.risk, state)
        assert 0.7 * optimum <= state["bound"] <= rechecked * (1 + 1e-9) <= optimum * (1 + 1e-7)
        rng, names = np.random.default_rng(seed), ("centre", "discount", "edges", "coupling")
        moved = {key: own * rng.uniform(0, 2, own.shape) for key, own in state.items() if key.endswith(names)}
        assert lagrangian_bound(instance, problem.limits, problem.settings.risk, state | moved) <= optimum * (
            1 + 1e-7
        )


def one_hub(stages, **changes):
    """Demand grows by a module a stage, on a binary tree, but the hub cannot add one module twice."""
    demand, costs, count = np.zeros((stages, 1, 3, 3)), 1 - np.eye(3), 2**stages - 1
    demand[:, 0, 1, 2] = 10 * np.arange(1, stages + 1)
    return from_arrays(
        demand=demand, collection_cost=costs / 10, transfer_cost=costs, distribution_cost=costs / 10,
        nonstop_cost=5, module_capacity=10, max_modules=[5, 0, 0], max_hubs=1,
        parent=[(node - 1) // 2 for node in range(count)],
        scenario_set=[(node + 1).bit_length() - 1 for node in range(count)],
        build_cost=10, initial_module_cost=5, extra_module_cost=5, maintenance_cost=10, **changes,
    )  # fmt: skip


def test_a_slack_budget_changes_nothing_where_expansions_may_not_repeat():
    check(one_hub(5, max_investment=1e6), run(one_hub(5), gap=1e-8).cost, {}, 1e-6)


def test_what_rounding_leaves_of_an_availability_is_an_outage():
    assert run(one_hub(1, availability=1 - 0.7 - 0.3)).cost == 50


def test_a_forced_hub_that_cannot_hold_its_own_demand_leaves_no_plan():
    demand, costs = np.zeros((3, 3)), 1 - np.eye(3)
    demand[0, 2] = 10.00001
    instance = from_arrays(
        demand=demand, collection_cost=costs, transfer_cost=costs, distribution_cost=costs,
        module_capacity=10, max_modules=[1, 2, 0], max_hubs=2, build_cost=1, max_investment=1e6,
    )  # fmt: skip
    limits = HubLimits.free(instance)
    limits.fewest[0, 0] = 1
    assert run(instance, limits).lower_bound == math.inf


def test_a_promise_that_takes_a_hub_for_each_node_is_refuted_by_the_screen(monkeypatch):
    force_relaxation(monkeypatch)
    monkeypatch.setattr("mshub_dist.solver.relaxation.search.run_segment", None)
    apart = 1 - np.eye(3)
    instance = from_arrays(
        demand=np.eye(3), collection_cost=apart, transfer_cost=apart, distribution_cost=apart, times=apart,
        max_time=1, module_capacity=9, max_modules=1, max_hubs=2, build_cost=1,
    )  # fmt: skip
    assert run(instance).lower_bound == math.inf
