import math
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mshub_dist import api
from mshub_dist.analysis import given_hubs as module
from mshub_dist.analysis.derived import mean_instance
from mshub_dist.analysis.evaluate import evaluate
from mshub_dist.analysis.options import ANALYSIS
from mshub_dist.executor.resources import Deadlines
from mshub_dist.executor.tasks import Context
from mshub_dist.inputs.instances.load import load
from mshub_dist.model.milp import solve_milp
from mshub_dist.problem.compact.packed_routes import PackedRoutes
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.submodel import HubLimits, HubState, Submodel, SubNode
from tests.large_plans import assert_same_routes, treat_as_large
from tests.oracle import solve_whole
from tests.random_instances import random_instance, reordered, with_scenarios
from tests.solving import tune

CASES = Path(__file__).parent.parent / "cases"
PLAIN = load(CASES / "plain")


def rows_of(instance, modules):
    return [
        {"tree_node": instance.tree.names[node], "hub": instance.nodes[hub], "modules": modules[node, hub]}
        for node, hub in np.argwhere(modules)
    ]


def cannot_carry(instance, modules):
    """By the Pyomo model, one scenario at a time."""
    context, found = Context(instance, HubLimits(modules, modules)), set()
    for node, name in enumerate(instance.tree.names):
        before = HubState(tuple(modules[node].tolist()), ((),) * len(instance.nodes))
        for position, scenario in enumerate(instance.scenarios_at(node)):
            submodel = Submodel((SubNode(node, -1, 1.0, (position,), (1.0,)),), before)
            if solve_milp(context, submodel, 0.9).bound == math.inf:
                found.add((name, scenario.name))
    return found


@pytest.mark.slow
def test_costs_and_shortfalls_on_other_scenarios_are_those_of_the_pyomo_model():
    outcomes = []
    for seed in range(3, 19):
        instance = random_instance(seed)
        if (modules := api.solve(instance, gap=0.2, workers=1).plan) is None:
            continue
        modules, level = modules.modules, (0.8, 1.7)[seed % 2]
        other = with_scenarios(instance, lambda s, level=level: replace(s, demand=s.demand * level))
        found = evaluate(other, rows_of(instance, modules), gap=1e-7)
        cost = solve_whole(other, HubLimits(modules, modules)).cost
        outcomes.append(cost < math.inf)
        if cost < math.inf:
            assert (found.cost, found.lower_bound) == pytest.approx((cost, cost), rel=1e-6)
        else:
            assert found.cost is None
            assert {(s.tree_node, s.scenario) for s in found.shortfalls} == cannot_carry(other, modules)
    assert 2 < sum(outcomes) < len(outcomes) - 2


def test_a_plan_written_by_hand_carries_on_down_the_tree(tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text("Stage;Tree node;Hub;Modules\n;;A;1\n2;;A;3\n;2;A;2\n3;;B;3\n", encoding="utf-8-sig")
    modules = evaluate(replace(PLAIN, module_capacity=1e3), path).plan.modules
    standing = {name: modules[node, :2].tolist() for node, name in enumerate(PLAIN.tree.names)}
    assert standing == {"0": [1, 0], "1": [3, 0], "2": [2, 0], "3": [3, 3], "4": [2, 3], "5": [2, 3]}


def test_a_run_is_never_priced_above_its_own_cost(tmp_path):
    run = api.solve(PLAIN, tmp_path / "run", gap=1e-6, workers=1)
    for given in (run, tmp_path / "run"):
        assert evaluate(PLAIN, given, gap=0.5).cost == pytest.approx(1421.8281575)
    assert evaluate(PLAIN, tmp_path / "run" / "plan.parquet", gap=1e-7).cost == pytest.approx(1421.8281575)


def test_a_run_is_matched_to_another_instance_by_name():
    instance = random_instance(2)
    run, shuffled = api.solve(instance, gap=1e-7, workers=1), reordered(instance, 1)
    order = [instance.coordinates.tolist().index(point) for point in shuffled.coordinates.tolist()]
    branches = [instance.build_cost[:, order].tolist().index(row) for row in shuffled.build_cost.tolist()]
    shuffled = replace(
        shuffled,
        nodes=tuple(instance.nodes[node] for node in order),
        tree=replace(shuffled.tree, names=tuple(instance.tree.names[node] for node in branches)),
    )
    assert shuffled.nodes != instance.nodes
    assert evaluate(shuffled, run, gap=1e-7).cost == pytest.approx(run.cost)


def test_a_run_on_another_tree_applies_by_stage_only_if_it_does_not_branch():
    roomy = replace(PLAIN, module_capacity=1e3)
    run = api.solve(mean_instance(roomy), workers=1)
    assert (evaluate(roomy, run).plan.modules == run.plan.modules[PLAIN.tree.stage - 1]).all()
    fix = [{"hub": "C", "tree_node": "1", "modules": 4}, {"hub": "C", "tree_node": "2", "modules": 0}]
    with pytest.raises(InputError, match="its tree does not have the instance's tree nodes 'stage 1'"):
        evaluate(run.instance, api.solve(roomy, fix=fix, workers=1))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(1, "A", 2), (2, "A", 1)], "shrinks from 2 to 1"),
        ([(1, "A", 1), (2, "A", 2), (3, "A", 3)], "a second time"),
        ([(1, "A", 1), (1, "B", 1), (1, "C", 1)], "max_hubs is 2"),
        ([(1, "A", 1), (1, "A", 2)], "row 2: hub 'A' is a duplicate of row 1"),
        ([(1, "A", None)], "row 1: modules is empty"),
    ],
)
def test_a_plan_that_cannot_be_built_is_bad_input(rows, words):
    with pytest.raises(InputError, match=words):
        evaluate(PLAIN, [dict(zip(("stage", "hub", "modules"), row)) for row in rows])


@pytest.mark.parametrize(
    ("capacity", "max_origins", "words"), [(20.0, 4, "need more modules"), (1e3, 2, "whatever the capacity")]
)
def test_a_shortfall_that_arithmetic_misses_still_has_its_cause(capacity, max_origins, words):
    """Only hub A can collect from B and D, although C has room."""

    def change(scenario):
        collection, demand = scenario.collection_cost.copy(), np.zeros((4, 4))
        collection[[1, 3], 2] = np.inf
        demand[[1, 3], [3, 1]], demand[0, 1] = 12, 1
        return replace(scenario, collection_cost=collection, demand=demand)

    instance = with_scenarios(load(CASES / "myopic-trap"), change)
    instance = replace(
        instance, module_capacity=capacity, max_hubs=(2,) * 3, max_origins_per_hub=(max_origins,) * 3
    )
    found = evaluate(instance, [{"hub": "A", "modules": 1}, {"hub": "C", "modules": 1}])
    assert [words in shortfall.reason for shortfall in found.shortfalls] == [True] * 3


def test_equal_blocks_are_routed_once(monkeypatch):
    route, calls = module.route_scenario, []
    monkeypatch.setattr(module, "route_scenario", lambda *args: calls.append(args) or route(*args))
    assert len(evaluate(PLAIN, [{"hub": "A", "modules": 4}]).plan.routes) == 12
    assert len(calls) == 6


@pytest.mark.parametrize("packed", [False, True])
def test_neither_workers_nor_batches_nor_packing_change_the_result(packed, monkeypatch):
    instance = PLAIN
    rows = rows_of(instance, api.solve(instance, workers=1).plan.modules)
    alone = evaluate(instance, rows, workers=1)
    tune(monkeypatch, ANALYSIS, routing_tasks=2)
    if packed:
        treat_as_large(monkeypatch)
    together = evaluate(instance, rows, workers=3)
    assert isinstance(together.plan.routes, PackedRoutes) == packed
    assert (together.cost, together.lower_bound) == (alone.cost, alone.lower_bound)
    assert_same_routes(together.plan.routes, alone.plan.routes)
    assert evaluate(instance, together.result, gap=0.9).cost <= alone.cost


def test_a_block_that_takes_all_the_time_loses_no_other(monkeypatch):
    route, calls = module.route_scenario, []

    def third_is_endless(context, *args):
        calls.append(args)
        while len(calls) == 3:
            context.clock.check()
            time.sleep(0.01)
        return route(context, *args)

    monkeypatch.setattr(module, "route_scenario", third_is_endless)
    tune(monkeypatch, ANALYSIS, margin_share=0.5, longest_margin_seconds=math.inf)
    monkeypatch.setattr(Deadlines, "of", lambda *_: Deadlines(time.monotonic() + 101))
    found = evaluate(PLAIN, [{"hub": "A", "modules": 4}], time_limit=200, workers=1)
    assert found.cost is None and 0 < found.undecided < 12


def test_running_out_of_time_is_no_shortfall():
    found = evaluate(PLAIN, [{"hub": "A", "modules": 4}], time_limit=1, started=time.monotonic() - 2)
    assert (found.cost, found.shortfalls, found.undecided) == (None, (), 12)


def test_ctrl_c_ends_the_routing_and_reaches_the_caller(monkeypatch):
    route, calls = module.route_scenario, []

    def interrupted(*args):
        calls.append(args)
        signal.raise_signal(signal.SIGINT)
        assert args[0].clock.cancelled.wait(30)
        return route(*args)

    monkeypatch.setattr(module, "route_scenario", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            evaluate(PLAIN, [{"hub": "A", "modules": 4}], workers=1)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert len(calls) == 1
