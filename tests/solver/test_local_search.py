"""The local search of large blocks, against the verifier and against HiGHS on the path formulation."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mshub_dist import from_arrays
from mshub_dist.problem.plan import Plan
from mshub_dist.solver import blocks
from mshub_dist.solver.offers import BlockOffers
from mshub_dist.solver.routing.block_solver import Request, route_block, route_day
from mshub_dist.solver.routing.local_search.search import search_routing
from mshub_dist.solver.routing.results import DIVE, Block
from mshub_dist.solver.routing.tuning import LARGE_BLOCKS
from mshub_dist.verifier.verdict import check_plan
from tests.random_instances import rescaled
from tests.solving import context_of, tune

pytestmark = pytest.mark.slow  # its kernels take most of a minute to compile

SIZE = 14
HUBS = (0, 1, 2, 3, 4)
BLOCK = Block(0, HUBS, (1,) * len(HUBS))
OTHERS = 1 - np.eye(SIZE)


@pytest.fixture(autouse=True)
def every_block_is_large(monkeypatch):
    monkeypatch.setattr(blocks, "SMALL_WORK", 0)
    tune(monkeypatch, LARGE_BLOCKS, many_routes=0, too_many_routes=0)


def network(seed, **changes):
    """Five standing hubs that cost nothing, and that are short of capacity for the cheapest routes."""
    rng = np.random.default_rng(seed)
    places = rng.random((SIZE, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2) * rng.uniform(0.9, 1.1, (SIZE, SIZE))
    demand = rng.exponential(1, (SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.8)
    modules = (np.arange(SIZE) < len(HUBS)).astype(int)
    build = partial(
        from_arrays,
        demand=demand, collection_cost=distance, transfer_cost=0.4 * distance, distribution_cost=distance,
        allocation_setup=0.3, edge_setup=OTHERS, module_capacity=0.35 * demand.sum(), max_modules=modules,
        existing_modules=modules, max_hubs=len(HUBS), build_cost=0,
    )  # fmt: skip
    return build(**changes)


def rules(name, seed):
    rng = np.random.default_rng([seed, 1])

    def some(share, low, high):
        return np.where(rng.random((SIZE, SIZE)) < share, rng.uniform(low, high, (SIZE, SIZE)), np.inf)

    return {
        "none": {},
        "unmet": {"unmet_cost": some(0.9, 1, 3), "module_capacity": 25},
        "nonstop": {"nonstop_cost": some(0.8, 0.5, 2), "unmet_cost": some(0.5, 1, 3), "module_capacity": 30},
        "times": {"times": some(1, 0, 1) * OTHERS, "max_time": some(0.5, 1, 2), "unmet_cost": 5},
        "sites": {
            "availability": np.resize([1, 0, 0.5, 1, 1], SIZE),
            "site_capacity": rng.uniform(40, 90, SIZE),
            "handling_cost": rng.uniform(0, 0.2, SIZE),
            "unmet_cost": 4,
        },
        "absent links": {"collection_cost": np.where(OTHERS, some(0.7, 0, 1), 0), "unmet_cost": 4},
        "no own hub": {"own_hub_rule": False, "edge_setup": 3 * OTHERS},
        "huge cost": {"transfer_cost": np.minimum(some(0.7, 0, 0.3), 1e14) * OTHERS, "unmet_cost": 4},
    }[name]


def check(instance, routing):
    """It must keep every rule, and cost what it says."""
    verdict = check_plan(instance, Plan(instance.existing_modules[None], {(0, 0): routing.routes}))
    assert not verdict.violations
    assert routing.cost == pytest.approx(verdict.objective, rel=1e-9)


def searched(instance, multiplier=0.0, origins_limit=SIZE):
    offers = BlockOffers(instance, instance.scenarios_at(0)[0], HUBS)
    return search_routing(offers, BLOCK.modules, origins_limit, np.full(len(HUBS), multiplier))


def optimum(instance):
    return route_block(context_of(instance), Request(BLOCK, DIVE + 4)).cost


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("multiplier", [0.0, 20.0, 1e30])
def test_without_setups_it_solves_the_lp_from_any_start(seed, multiplier):
    """Whole numbers in the odd seeds make many ties."""
    changes = {"allocation_setup": 0, "edge_setup": 0, "unmet_cost": 3, "module_capacity": 20 + 8 * seed}
    if seed % 2:
        changes |= {"demand": np.ones((SIZE, SIZE)), "collection_cost": OTHERS, "distribution_cost": OTHERS}
        changes |= {"transfer_cost": 0 * OTHERS}
    instance = network(seed, **changes)
    found = searched(instance, multiplier)
    check(instance, found)
    assert found.cost == pytest.approx(optimum(instance), rel=2e-4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "name", ["none", "unmet", "nonstop", "times", "sites", "absent links", "no own hub", "huge cost"]
)
def test_it_keeps_each_rule_and_comes_close_to_the_optimum(name, seed):
    instance = network(seed, **rules(name, seed))
    least = optimum(instance)
    check(instance, searched(instance))
    for result in (route_day(context_of(instance), BLOCK), route_block(context_of(instance), Request(BLOCK))):
        check(instance, result)
        assert result.bound <= least * (1 + 1e-9)
        assert result.cost <= least * 1.01


@pytest.mark.parametrize(("flow", "money"), [(1e-9, 1e12), (1e9, 1e-12)])
def test_units_do_not_matter(flow, money):
    instance = network(0, **rules("nonstop", 0))
    found = searched(rescaled(instance, flow, money))
    assert found.cost == pytest.approx(money * searched(instance).cost, rel=1e-6)


def test_an_edge_closes_although_only_new_allocations_can_replace_it():
    """Nodes 2 and 3 lie beside hub 0 and send to hub 1, which only takes what comes from itself."""
    position = np.array([0, 10, 0.1, 0.2])
    distance = abs(position[:, None] - position)
    demand = np.zeros((4, 4))
    demand[2:, 1] = 1
    instance = from_arrays(
        demand=demand, collection_cost=distance, transfer_cost=0.1 * distance, distribution_cost=distance,
        allocation_setup=1, edge_setup=30 * (1 - np.eye(4)), module_capacity=10, max_modules=[1, 1, 0, 0],
        max_hubs=2, build_cost=1,
    )  # fmt: skip
    offers = BlockOffers(instance, instance.scenarios_at(0)[0], (0, 1))
    assert search_routing(offers, (1, 1), 4, np.zeros(2)).cost == pytest.approx(2 + 9.9 + 9.8)


@pytest.mark.parametrize(
    "changes",
    [
        {"max_origins_per_hub": 3, "module_capacity": 100},
        {"unmet_cost": 1e12, "module_capacity": 20},
        {"collection_cost": 0, "transfer_cost": 0, "distribution_cost": 0},
    ],
)
def test_what_the_search_cannot_do_is_handed_over(changes):
    instance = network(0, **changes)
    assert searched(instance, origins_limit=changes.get("max_origins_per_hub", SIZE)) is None
    check(instance, route_day(context_of(instance), BLOCK))


def test_a_vanishing_demand_is_served():
    demand = network(0).scenarios_at(0)[0].demand.copy()
    demand[-1] = 0
    demand[-1, 7] = 1e-200
    instance = network(0, demand=demand)
    check(instance, route_day(context_of(instance), BLOCK))


def test_a_day_that_cannot_be_carried_is_proven_so():
    instance = network(0, module_capacity=20)
    assert searched(instance) is None
    result = route_day(context_of(instance), BLOCK)
    assert (result.routes, result.bound) == (None, math.inf)


def test_the_multipliers_tell_what_more_capacity_saves():
    changes = {"allocation_setup": 0, "edge_setup": 0, "unmet_cost": 3}
    instance = network(0, module_capacity=30, **changes)
    saved = optimum(instance) - optimum(network(0, module_capacity=30.3, **changes))
    result = route_day(context_of(instance), BLOCK)
    assert 0.01 * sum(result.cut_multipliers) == pytest.approx(saved, rel=0.05)
    again = route_day(context_of(replace(instance)), BLOCK, start=np.array(result.cut_multipliers))
    assert again.cost == pytest.approx(result.cost, rel=1e-4)
