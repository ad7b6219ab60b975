"""A rule on routes that is stated in `ScenarioOffers.allows` alone binds every routing of the solver.

The made-up rule keeps nodes from hubs. Missing links say the same, so the Pyomo model has the optimum.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest

from mshub_dist.problem.instance import Scenario
from mshub_dist.solver import blocks
from mshub_dist.solver.offers import BlockOffers, ScenarioOffers
from mshub_dist.solver.routing.tuning import LARGE_BLOCKS
from mshub_dist.verifier.verdict import check_plan
from tests.oracle import solve_whole
from tests.random_instances import random_instance, with_scenarios
from tests.solving import force_relaxation, run, tune, without_local_search


@dataclass(frozen=True, eq=False)
class BarringScenario(Scenario):
    barred: np.ndarray = field(kw_only=True)  # [node, hub]: the hub may neither collect there nor deliver


@pytest.fixture(autouse=True)
def rule(monkeypatch):
    allows = ScenarioOffers.allows

    def allows_unless_barred(self, origin, destination, first, last):
        is_barred = self.scenario.barred[origin, first] | self.scenario.barred[destination, last]
        return allows(self, origin, destination, first, last) & ~is_barred

    monkeypatch.setattr(ScenarioOffers, "allows", allows_unless_barred)


def with_barred_hubs(instance, seed):
    rng = np.random.default_rng(seed)
    others = ~np.eye(len(instance.nodes), dtype=bool)
    return with_scenarios(
        instance, lambda s: BarringScenario(**vars(s), barred=others & (rng.random(others.shape) < 0.25))
    )


def with_missing_links(instance):
    def without_barred(scenario):
        collection = np.where(scenario.barred, np.inf, scenario.collection_cost)
        distribution = np.where(scenario.barred.T, np.inf, scenario.distribution_cost)
        return replace(scenario, collection_cost=collection, distribution_cost=distribution)

    return with_scenarios(instance, without_barred)


@cache
def case(seed):
    """An instance under the rule, and its optimum."""
    features = ("max_time", "unmet_cost", "own_hub_rule") if seed % 2 else ()
    instance = with_barred_hubs(random_instance(seed, features), seed)
    return instance, solve_whole(with_missing_links(instance)).cost


def check_obeyed(instance, plan):
    assert plan is None or not check_plan(with_missing_links(instance), plan).violations


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("seed", [0, 1, 4, 5, 6, 7])
@pytest.mark.parametrize(
    "way", ["enumeration", pytest.param("searched", marks=pytest.mark.slow), "narrowed", "relaxation"]
)
def test_the_optimum_under_a_new_rule(seed, way, monkeypatch):
    instance, optimum = case(seed)
    if way != "enumeration":
        monkeypatch.setattr(blocks, "SMALL_WORK", 0)
        tune(monkeypatch, LARGE_BLOCKS, many_routes=0, too_many_routes=0)
    if way != "searched":
        without_local_search(monkeypatch)
    if way == "relaxation":
        force_relaxation(monkeypatch)
    heard = run(replace(instance), method="exact", gap=1e-6)  # a copy, of which no routing is recalled
    assert (heard.cost, heard.lower_bound) == pytest.approx((optimum, optimum), rel=2e-6)
    check_obeyed(instance, heard.best)


@pytest.mark.parametrize("seed", range(3))
def test_sfr3_under_a_new_rule(seed):
    instance, optimum = case(seed)
    heard = run(instance, method="sfr3", strategy=4, executions=2, bound=True)
    assert heard.lower_bound <= optimum * (1 + 1e-7)
    assert (heard.best is None) == (optimum == math.inf)
    check_obeyed(instance, heard.best)


def test_a_pair_whose_suggested_route_is_barred_gets_its_other_ways():
    instance = with_barred_hubs(random_instance(0), 0)
    scenario = instance.scenarios_at(0)[0]
    barred = np.zeros_like(scenario.barred)
    barred[:, instance.candidates[0]] = True
    offers = BlockOffers(instance, replace(scenario, barred=barred), instance.candidates)
    suggested = np.zeros(offers.route_shape, dtype=bool)
    suggested[:, 0, 0] = True
    ways = offers.ways_among(suggested, without_hubs=np.zeros(len(suggested), dtype=bool))
    assert all(map(np.array_equal, ways, offers.all_ways()))


def test_scenarios_are_merged_only_if_every_field_is_equal():
    instance = with_barred_hubs(random_instance(0), 0)
    first = instance.scenario_sets[0]
    other = replace(first, scenarios=tuple(replace(s, barred=~s.barred) for s in first.scenarios))
    stages = instance.tree.stages
    tree = replace(instance.tree, scenario_set=np.minimum(np.arange(len(instance.tree)), 1))
    for second, distinct in ((first, 1), (other, 2)):
        twins = replace(
            instance, tree=tree, scenario_sets=(first, second), max_origins_per_hub=(None,) * stages
        )
        assert len(set(blocks.blocks_of(twins).first_scenario.tolist())) == distinct
