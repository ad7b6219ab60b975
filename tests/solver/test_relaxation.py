"""The path for large instances, forced onto small ones whose optimum is known."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mshub_dist import from_arrays, load
from mshub_dist.executor.tasks import PlainPool
from mshub_dist.problem.errors import NoPlan
from mshub_dist.problem.submodel import HubLimits, Submodel
from mshub_dist.solver import sizing
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.relaxation import search
from mshub_dist.solver.relaxation.lagrangian import relax
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.guessing import guess_multipliers
from mshub_dist.solver.schedules import planner
from mshub_dist.solver.search import Search
from mshub_dist.solver.submodel_data import SubmodelData
from tests.oracle import solve_whole
from tests.solving import CASES, EXPECTED, FEASIBLE_CASES, context_of, known, run


@pytest.fixture
def forced(monkeypatch):
    monkeypatch.setattr(sizing, "MOST_SETS", 0)
    monkeypatch.setattr(search, "ITERATIONS", 150)
    monkeypatch.setattr(search, "STALLED_ROUNDS", 2)


@pytest.mark.parametrize("name", FEASIBLE_CASES)
def test_cases(name, forced):
    heard = run(load(CASES / name))
    assert any("Lagrangian relaxation" in note for note in heard.notes)
    assert 0.8 * EXPECTED[name] <= heard.lower_bound <= EXPECTED[name] * (1 + 1e-7)
    assert heard.cost <= 1.01 * EXPECTED[name]


@pytest.mark.parametrize("seed", range(24))
def test_bounds_and_plans_against_the_pyomo_model(seed, forced):
    instance, optimum = known(seed)
    try:
        heard = run(instance)
    except NoPlan:
        assert optimum == math.inf
        return
    assert heard.lower_bound * (1 - 1e-7) <= optimum <= heard.cost * (1 + 1e-7) <= 1.01 * optimum


@pytest.mark.parametrize("seed", range(12))
def test_the_relaxation_bounds_each_branch(seed):
    instance, rng = known(seed)[0], np.random.default_rng(seed)
    limits, node, hub = (
        HubLimits.free(instance),
        rng.integers(len(instance.tree)),
        rng.choice(instance.candidates),
    )
    (limits.fewest if seed % 2 else limits.most)[node, hub] = seed % 2
    context, whole = context_of(instance), Submodel.whole(instance)
    guesses = tuple(guess_multipliers(PlainPool(context), SubmodelData(context, whole))[0].values())
    bound = relax(context, whole, limits, guesses, 300, math.inf)["bound"][0]
    assert 0 < bound <= solve_whole(instance, limits).cost * (1 + 1e-7)


@pytest.mark.parametrize("strategy", [1, 4])
def test_sfr3_uses_it_too(strategy, forced):
    assert EXPECTED["plain"] <= run(load(CASES / "plain"), strategy=strategy).cost < 1.5 * EXPECTED["plain"]


@pytest.mark.parametrize("seed", [104, 126])
def test_sfr3_goes_back_from_a_dead_end_that_it_cannot_prove(seed, forced):
    instance, optimum = known(seed)
    assert optimum * (1 - 1e-7) <= run(instance, strategy=1, gap=0.2).cost < math.inf


def test_many_small_modules(monkeypatch):
    """With too many states to tell apart, expansions still never repeat."""
    monkeypatch.setattr(planner, "MOST_STATES", 1)
    monkeypatch.setattr(search, "STALLED_ROUNDS", 1)
    plain = load(CASES / "plain")
    costs = {
        name: getattr(plain, name) / 15
        for name in ("initial_module_cost", "extra_module_cost", "maintenance_cost")
    }
    heard = run(
        replace(
            plain, max_modules=15 * plain.max_modules, module_capacity=plain.module_capacity / 15, **costs
        )
    )
    assert any("states" in note for note in heard.notes)
    assert heard.lower_bound <= heard.cost <= EXPECTED["plain"]


def test_a_first_plan_is_found_when_the_greedy_hubs_cannot_hold_their_own_traffic():
    costs, demand = 1 - np.eye(4), np.ones((4, 4))
    demand[0, 0] = 30
    instance = from_arrays(
        demand=demand, collection_cost=costs, transfer_cost=costs, distribution_cost=costs,
        module_capacity=20, max_modules=[1, 5, 5, 5], max_hubs=2, build_cost=1,
    )  # fmt: skip
    solving = Search(
        PlainPool(context_of(instance)), Submodel.whole(instance), CutPool.empty(blocks_of(instance)), None
    )
    solving.relaxation.chain = np.array([[-1, -1], [0, -1], [0, 1]])
    solving.relaxation.find_plan()
    assert np.flatnonzero(solving.incumbent.best.modules[0]).tolist() == [1]
