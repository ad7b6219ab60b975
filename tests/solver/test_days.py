"""The search from mean days, and the edges that unmet demand nearly forces, against the Pyomo model."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mshub_dist import api
from mshub_dist.executor.tasks import PlainPool, Stopped
from mshub_dist.methods.run import run_method
from mshub_dist.methods.sfr3 import Sfr3
from mshub_dist.methods.submodels import Submodels
from mshub_dist.methods.whole import find_multipliers
from mshub_dist.problem.instance import Instance, Scenario, ScenarioSet
from mshub_dist.problem.settings import RISK_NEUTRAL, Settings
from mshub_dist.problem.submodel import HubLimits, Problem, Submodel
from mshub_dist.problem.tree import Tree
from mshub_dist.solver.days.grouping import group_days
from mshub_dist.solver.days.mean_instance import mean_instance
from mshub_dist.solver.days.profiles import day_profiles
from mshub_dist.solver.relaxation.scenario_data import SCENARIO_TUNING
from mshub_dist.solver.sizing import SIZING
from mshub_dist.solver.submodel_data import SubmodelData
from mshub_dist.verifier.bound import lagrangian_bound
from tests.factored_instances import RICH, STUDY, history, small_factored
from tests.oracle import solve_whole
from tests.random_instances import mixed, random_instance, with_scenarios
from tests.solving import Heard, context_of, force_mean_days, run, tune


def risk_options(risk):
    return {"risk_weight": risk.weight, "risk_tail": risk.tail}


def bounds_of(instance, optimum, risk=RISK_NEUTRAL):
    """What the solver says that its multipliers prove, what the verifier finds, and the multipliers."""
    limits = HubLimits.free(instance)
    state = find_multipliers(Problem(instance, Settings(gap=1e-4, **risk_options(risk)), limits), optimum)
    return float(state["state_bound"]), lagrangian_bound(instance, limits, risk, state), state


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(30))
def test_borrowed_multipliers_bound_days_that_have_nothing_in_common(seed, monkeypatch):
    instance, risk = mixed(seed)
    optimum = solve_whole(instance, risk=risk).cost
    force_mean_days(monkeypatch)
    heard = run(instance, gap=1e-3, **risk_options(risk))
    assert any("mean days" in note for note in heard.notes) or optimum == math.inf
    assert heard.lower_bound <= optimum * (1 + 1e-7)
    assert optimum * (1 - 1e-7) <= heard.cost <= optimum * (1 + 1.01e-3)
    if optimum < math.inf:
        stated, rechecked, state = bounds_of(instance, optimum, risk)
        assert "state_borrowed" in state
        assert stated <= rechecked * (1 + 1e-9) and rechecked <= optimum * (1 + 1e-7)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(12))
def test_sfr3_on_mean_days_gives_a_verified_plan_or_finds_that_none_exists(seed, monkeypatch):
    instance, risk = mixed(seed)
    optimum = solve_whole(instance, risk=risk).cost
    force_mean_days(monkeypatch)
    heard = run(instance, strategy=4 - seed % 4, **risk_options(risk))
    assert heard.lower_bound <= optimum * (1 + 1e-7) and optimum * (1 - 1e-7) <= heard.cost
    assert (heard.cost < math.inf) == (optimum < math.inf)


def test_sfr3_has_a_plan_before_its_other_executions_are_solved(monkeypatch):
    instance = small_factored(replace(STUDY, unmet_cost=7), history(days=12))
    force_mean_days(monkeypatch)

    def out_of_time(*_):
        raise Stopped

    monkeypatch.setattr(Submodels, "solve_many", out_of_time)
    heard = Heard(instance)
    with pytest.raises(Stopped):
        run_method(Settings(strategy=4), PlainPool(context_of(instance)), heard)
    assert heard.best is not None


@pytest.mark.slow
def test_sfr3_scores_executions_from_mean_days_on_a_common_sample(monkeypatch):
    instance = small_factored(replace(STUDY, stages=4, unmet_cost=7), history(days=6))
    force_mean_days(monkeypatch)
    monkeypatch.setattr(Sfr3, "_with_distinct_decisions", lambda _, executions: executions)
    assert run(instance, strategy=4, executions=3, select="common-sample").best is not None


def with_one_missing_link():
    """C sends to D through A or the dearer B. On one day of one of 19 futures, A does not reach D."""
    cost = 1 - np.eye(4)

    def day(future, number):
        demand = np.zeros((4, 4))
        demand[2, 3] = 5 + number // 2
        distribution = cost.copy()
        if (future, number) == (7, 1):
            distribution[0, 3] = np.inf
        setup = cost * 1e-3 * (number + future / 100)
        return Scenario(str(number), 1 / 6, demand, cost, cost, distribution, cost + np.inf, setup, 0 * cost)

    sets = tuple(ScenarioSet(str(n), tuple(day(n, number) for number in range(6))) for n in range(20))
    tree = Tree(
        tuple(map(str, range(20))), np.array([-1] + [0] * 19), np.array([1] + [1 / 19] * 19), np.arange(20)
    )
    build, module = (np.tile(costs, (20, 1)) for costs in ([10.0, 20, 0, 0], [1.0, 1, 0, 0]))
    sites = np.array([2, 2, 0, 0]), np.zeros(4, int)
    return Instance(
        "", tuple("ABCD"), *sites, 10.0, (1, 1), (None, None), tree, build, module, module, module, sets
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"strategy": 3}, {"strategy": 1}, {}], ids=str)
def test_a_day_that_mean_days_hide_still_decides_the_hubs(options, monkeypatch):
    tune(monkeypatch, SIZING, many_days_work=0)
    heard = run(with_one_missing_link(), **options)
    assert any("mean days" in note for note in heard.notes) or options == {"strategy": 1}
    assert heard.best.modules[0].tolist() == [0, 1, 0, 0]


def test_a_plan_that_costs_nothing_has_multipliers_to_recheck(monkeypatch):
    instance = with_scenarios(small_factored(), lambda day: replace(day, demand=day.demand * 0))
    force_mean_days(monkeypatch)
    stated, rechecked, _ = bounds_of(instance, optimum=0.0)
    assert stated <= rechecked <= 0


def grouped(instance, count):
    context = context_of(instance)
    data = SubmodelData(context, Submodel.whole(instance))
    return group_days(data, day_profiles(PlainPool(context), data), count)


@pytest.mark.parametrize("study", [STUDY, RICH], ids=["plain", "rich"])
@pytest.mark.parametrize("count", [3, 9, 30])
def test_mean_days_keep_the_expected_demand_of_each_stage(study, count):
    instance = small_factored(study, history(days=12))
    grouping = grouped(instance, count)
    assert grouping.count >= count

    def expected_demand(each):
        by_stage = np.zeros((each.tree.stages, 5, 5))
        for node, (stage, weight) in enumerate(zip(each.tree.stage, each.tree.weight)):
            by_stage[stage - 1] += weight * sum(
                day.probability * day.demand for day in each.scenarios_at(node)
            )
        return by_stage

    assert expected_demand(mean_instance(instance, grouping)) == pytest.approx(expected_demand(instance))


def test_a_peak_day_gets_a_mean_day_of_its_own():
    network = history(days=12)
    days = {name: flows * (3 if name == "day 7" else 1) for name, flows in network.period_flows.items()}
    instance = small_factored(replace(STUDY, stages=1), replace(network, period_flows=days))
    (mean_set,) = grouped(instance, 2).sets
    assert np.flatnonzero(mean_set.group == mean_set.group[7]).tolist() == [7]


@pytest.mark.slow
def test_a_run_from_mean_days_is_the_same_on_threads_and_its_bound_is_rechecked(tmp_path, monkeypatch):
    instance = small_factored(replace(STUDY, stages=2, unmet_cost=7), history(days=8))
    force_mean_days(monkeypatch)
    alone = api.solve(instance, gap=0.03, workers=1)
    stored = api.solve(instance, tmp_path / "run", gap=0.03)
    assert stored.history[0].phase == "routing all days"
    assert (stored.cost, stored.lower_bound) == (alone.cost, alone.lower_bound)
    assert stored.lower_bound <= solve_whole(instance).cost <= stored.cost * (1 + 1e-9)

    monkeypatch.setattr("mshub_dist.runs.recheck.find_multipliers", None)
    verdict = api.verify(tmp_path / "run", bound=True)
    assert verdict.violations == ()
    assert verdict.rechecked_bound == pytest.approx(stored.lower_bound, rel=1e-4)


def with_dear_edges(seed):
    """Leaving the demand between two hubs unmet costs about as much as their edge, and sometimes less."""
    rng = np.random.default_rng(seed)

    def change(scenario):
        usual = np.median(scenario.collection_cost[np.isfinite(scenario.collection_cost)]) + 1e-3
        unmet_cost = usual * rng.uniform(2, 20, scenario.demand.shape)
        edge_setup = rng.uniform(0, 2) * unmet_cost * scenario.demand
        return replace(scenario, unmet_cost=unmet_cost, edge_setup=edge_setup + edge_setup.T)

    return with_scenarios(random_instance(seed), change)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("seed", range(20))
def test_any_discount_on_unmet_demand_leaves_the_bound_valid(seed, monkeypatch):
    instance = with_dear_edges(seed)
    optimum = solve_whole(instance).cost
    if optimum == math.inf:
        pytest.skip("the hubs that exist break a limit")
    tune(monkeypatch, SCENARIO_TUNING, usual_price=0.5)
    stated, rechecked, state = bounds_of(instance, optimum)
    assert stated <= rechecked * (1 + 1e-9) and rechecked <= optimum * (1 + 1e-8)
    for factor in (0, 3, 1e6):
        moved = {name: values * factor for name, values in state.items() if name.endswith("discount")}
        bound = lagrangian_bound(instance, HubLimits.free(instance), RISK_NEUTRAL, state | moved)
        assert bound <= optimum * (1 + 1e-8)
