"""No bound lies above the optimum, even where the search ends on a plan that is not optimal.

A search that holds the optimal plan hides a false bound: whatever it drops unseen was no better. On instances
small enough to have a proven optimum, the heuristics nearly always find that plan. So these tests overstate
the cost of the best plans, and the optimum lies among what the search drops.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from mshub_dist import from_arrays, load
from mshub_dist.backends.highs import HighsSession
from mshub_dist.backends.program import Outcome, Program
from mshub_dist.executor.tasks import PlainPool
from mshub_dist.methods.run import run_method
from mshub_dist.problem.errors import NoPlan
from mshub_dist.problem.settings import Settings
from mshub_dist.solver import blocks
from mshub_dist.solver.enumeration.tuning import ENUMERATION
from mshub_dist.solver.incumbent import Incumbent
from mshub_dist.solver.pricing.price import PricingRows, price_blocks
from mshub_dist.solver.routing import block_solver
from mshub_dist.solver.routing.tuning import LARGE_BLOCKS
from mshub_dist.solver.sizing import SIZING
from tests.oracle import solve_whole
from tests.random_instances import mixed
from tests.solving import (
    CASES,
    EXPECTED,
    PLANNER_CASES,
    PLANNER_EXPECTED,
    Heard,
    context_of,
    force_relaxation,
    known,
    run,
    tune,
)


@dataclass
class Steering:
    """Steers the solver. All that these tests patch inside it is here."""

    monkeypatch: pytest.MonkeyPatch

    def branch_and_bound(self, enumerated_sets=None):
        """A node is enumerated once it has only so many hub sets."""
        force_relaxation(self.monkeypatch)
        if enumerated_sets is not None:
            tune(self.monkeypatch, SIZING, most_sets_in_node=enumerated_sets)

    def give_up_branching_on_configurations(self):
        tune(self.monkeypatch, ENUMERATION, most_subproblems=1)

    def narrow_routes_badly(self):
        """Every block is first routed over the routes that random multipliers favour."""
        narrow, rng = block_solver.narrow, np.random.default_rng(0)

        def badly(data, scenario, offers, multipliers, spread):
            wrong = type(multipliers)(*rng.uniform(0, 1000, (2, len(offers.hubs))))
            return narrow(data, scenario, offers, wrong, 0.0)

        self.monkeypatch.setattr(blocks, "SMALL_WORK", 0)
        tune(self.monkeypatch, LARGE_BLOCKS, many_routes=0)
        self.monkeypatch.setattr(block_solver, "narrow", badly)

    def overstate_plans_below(self, floor, gap):
        """This holds for as long as the search aims at `gap`."""
        offer = Incumbent.offer

        def overstated(incumbent, solution):
            if incumbent.gap == gap:
                solution = replace(solution, cost=max(solution.cost, floor))
            offer(incumbent, solution)

        self.monkeypatch.setattr(Incumbent, "offer", overstated)


@pytest.fixture
def steering(monkeypatch):
    return Steering(monkeypatch)


class Credulous(Heard):
    """Takes each plan's cost on trust."""

    def plan(self, plan, cost):
        self.cost = min(self.cost, cost)


def one_pair(demand, **hub_data):
    """Node 2 sends to node 3, at 2 a unit through either hub. A module holds 10."""
    demands, costs = np.zeros((4, 4)), 1 - np.eye(4)
    demands[2, 3] = demand
    legs = dict.fromkeys(["collection_cost", "transfer_cost", "distribution_cost"], costs)
    return from_arrays(demand=demands, module_capacity=10, max_hubs=1, **legs, **hub_data)


def decoy():
    """The optimum is the first hub, at 78 + 22, and a search drops it at first sight.

    The second hub looks far cheaper, as it carries 10 of the 11 units. But non-stop service, at 132, is all
    or nothing.
    """
    return one_pair(11, nonstop_cost=12, max_modules=[2, 1, 0, 0], build_cost=[78, 1, 0, 0])


def proven(case):
    """The instance, its optimum and the options that it needs, for a case's name or a seed."""
    if case == "decoy":
        return decoy(), 100.0, {}
    if case in EXPECTED:
        return load(CASES / case), EXPECTED[case], {}
    if case in PLANNER_EXPECTED:
        return load(PLANNER_CASES / case), *PLANNER_EXPECTED[case]
    return *known(case), {}


def check_with_overstated_plans(steering, instance, optimum, options, gap, tighter_gaps=()):
    """Solve as if, at first, no plan came closer to the optimum than half the gap."""
    floor = optimum * (1 + gap / 2)
    steering.overstate_plans_below(floor, gap)
    heard = Credulous(instance)
    settings = Settings(method="exact", gap=gap, **options)
    run_method(settings, PlainPool(context_of(instance)), heard, tighter_gaps)
    assert tighter_gaps or heard.cost >= floor
    assert optimum * (1 - min([gap, *tighter_gaps])) <= heard.lower_bound <= optimum * (1 + 1e-7)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("gap", [0.01, 0.003])
@pytest.mark.parametrize("case", ["existing-hub", "some-nonstop", "zero-probability", "outages", "unmet"])
def test_enumeration(case, gap, steering):
    check_with_overstated_plans(steering, *proven(case), gap)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "gap"),
    [
        ("link-limit", 0.01),
        ("zero-probability", 0.01),
        ("self-flows", 0.01),
        ("budget", 0.01),
        ("closing", 0.01),
        ("risk", 0.01),
        ("some-nonstop", 0.003),
        ("sites", 0.003),
    ],
)
def test_branch_and_bound(case, gap, steering):
    steering.branch_and_bound()
    check_with_overstated_plans(steering, *proven(case), gap)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("case", "gap"), [(0, 0.01), (3, 0.01), (4, 0.003), (5, 0.003), (6, 0.003), (5, 0.03), ("decoy", 0.65)]
)
def test_branch_and_bound_without_enumeration_at_the_nodes(case, gap, steering):
    steering.branch_and_bound(enumerated_sets=0)
    check_with_overstated_plans(steering, *proven(case), gap)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "gap"), [(3, 0.01), (6, 0.03), (48, 0.01)])
def test_branch_and_bound_with_enumeration_at_small_nodes(seed, gap, steering):
    steering.branch_and_bound(enumerated_sets=3)
    check_with_overstated_plans(steering, *proven(seed), gap)


@pytest.mark.parametrize("tighter_gaps", [(), (1e-6,)])
def test_hub_sets_that_the_screen_drops_are_bounded_and_can_be_reopened(tighter_gaps, steering):
    check_with_overstated_plans(steering, *proven("decoy"), 0.3, tighter_gaps)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [21, 23])
def test_a_search_of_configurations_that_gives_up_proves_nothing(seed, steering):
    instance, risk = mixed(seed)
    options = {"risk_weight": risk.weight, "risk_tail": risk.tail}
    steering.give_up_branching_on_configurations()
    check_with_overstated_plans(steering, instance, solve_whole(instance, risk=risk).cost, options, 1e-4)


def test_a_solver_that_always_fails_proves_nothing(monkeypatch):
    monkeypatch.setattr(HighsSession, "solve_relaxed", lambda *_: Outcome())
    monkeypatch.setattr(HighsSession, "solve_integer", lambda *_: Outcome())
    with pytest.raises(NoPlan):
        run(load(CASES / "myopic-trap"), method="exact")


def test_a_milp_that_stops_early_proves_its_bound_and_not_its_solution(monkeypatch):
    def stop_at_start(session, absolute_gap, node_limit, start):
        return Outcome() if start is None else Outcome(start, float(session.program.cost @ start), bound=0.0)

    instance, optimum = known(31)
    monkeypatch.setattr(HighsSession, "solve_integer", stop_at_start)
    heard = run(instance, method="exact", gap=1e-6)
    assert heard.lower_bound <= optimum * (1 + 1e-7) < heard.cost


def test_a_model_of_only_some_routes_bounds_nothing(steering):
    steering.narrow_routes_badly()
    heard = run(load(CASES / "existing-hub"), method="exact", gap=0.003)
    assert heard.lower_bound <= EXPECTED["existing-hub"] * (1 + 1e-7)


def test_a_dear_branch_of_probability_zero_does_not_lift_the_bound():
    instance = load(CASES / "zero-probability")
    maintenance = np.where(instance.tree.weight[:, None] == 0, 1e4, 1) * instance.maintenance_cost
    heard = run(replace(instance, maintenance_cost=maintenance))
    assert heard.lower_bound <= EXPECTED["zero-probability"] * (1 + 1e-7)


def test_a_hub_that_costs_more_than_any_routing_is_no_proof_of_infeasibility(steering):
    steering.branch_and_bound()
    heard = run(one_pair(5, max_modules=[1, 0, 0, 0], build_cost=1e4))
    assert 0.99 * heard.cost <= heard.lower_bound <= heard.cost == pytest.approx(10_010)


def test_a_cut_allows_for_the_overload_that_a_routing_may_have():
    instance = one_pair(10 * (1 + 5e-10), max_modules=[1, 0, 0, 0], build_cost=0)
    assert run(instance).cost == pytest.approx(20)
    one = np.ones((1, 1))
    rows = PricingRows(np.array([0]), np.array([[0]]), one, 1e12 * one, 0 * one)
    cut = price_blocks(context_of(instance), rows, 1)
    assert cut["constant"][0] - cut["capacity"][0, 0] <= 20.001


def test_any_duals_bound_a_linear_program():
    """Minimise x + 2y with x + y = 1 and y <= 0.75. The optimum is 1, where the inequality is slack."""
    program = Program(
        cost=np.array([1.0, 2.0]),
        integer=np.zeros(2, dtype=bool),
        row=np.array([0, 0, 1]),
        column=np.array([0, 1, 1]),
        value=np.ones(3),
        right_side=np.array([1.0, 0.75]),
        equations=1,
    )
    bounds = [program.dual_bound(duals, 0.0)[0] for duals in np.random.default_rng(0).uniform(-3, 3, (99, 2))]
    assert max(bounds) == pytest.approx(1)
