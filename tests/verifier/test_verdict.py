from dataclasses import replace

import numpy as np
import pytest

from mshub_dist.problem.instance import Instance, Scenario, ScenarioSet
from mshub_dist.problem.plan import NONSTOP, CostSplit, Plan, Routes
from mshub_dist.problem.tree import Tree
from mshub_dist.verifier.verdict import MOST_LISTED, check_plan
from tests.random_instances import rescaled

A, B, C, D, E = range(5)
# Hubs at A and B; C is a candidate that stays closed.
ROUTES = [
    (A, B, A, B, 4),
    (C, D, A, B, 2),
    (C, D, B, B, 1),
    (D, E, NONSTOP, NONSTOP, 5),
    (E, E, A, A, 1),
]
MODULES = [[1, 1, 0, 0, 0], [2, 1, 0, 0, 0], [4, 1, 0, 0, 0]]


def make_instance(link=None, **changes):
    """Three stages in a row with the same one scenario. `link` is (array, origin, destination, value)."""
    apart = 1 - np.eye(5)
    arrays = {
        "demand": np.zeros((5, 5)),
        "collection_cost": apart.copy(),
        "transfer_cost": 0.5 * apart,
        "distribution_cost": 2 * apart,
        "nonstop_cost": np.where(apart > 0, 3, np.inf),
        "allocation_setup": np.full((5, 5), 7.0),
        "edge_setup": 11 * apart,
    }
    for i, j, _, _, flow in ROUTES:
        arrays["demand"][i, j] += flow
    if link:
        arrays[link[0]][link[1:3]] = link[3]
    candidates = np.tile([1.0, 1, 1, 0, 0], (3, 1))
    instance = Instance(
        name="small",
        nodes=tuple("ABCDE"),
        max_modules=np.array([4, 2, 1, 0, 0]),
        existing_modules=np.array([0, 1, 0, 0, 0]),
        module_capacity=7.0,
        max_hubs=(2, 2, 3),
        max_origins_per_hub=(3, 3, None),
        tree=Tree(("now", "next", "last"), np.array([-1, 0, 1]), np.ones(3), np.zeros(3, dtype=int)),
        build_cost=100 * candidates,
        initial_module_cost=20 * candidates,
        extra_module_cost=30 * candidates,
        maintenance_cost=2 * candidates,
        scenario_sets=(ScenarioSet("all", (Scenario("day", 1.0, **arrays),)),),
    )
    return replace(instance, **changes)


def make_plan(modules=MODULES, drop=(), add=(), scale=1.0):
    rows = np.array([row for number, row in enumerate(ROUTES) if number not in drop] + list(add), dtype=float)
    routes = Routes(*rows[:, :4].T.astype(np.int64), rows[:, 4] * scale)
    return Plan(np.array(modules), {(node, 0): routes for node in range(3)})


def with_modules(tree_node, hub, count):
    modules = np.array(MODULES, dtype=type(count))
    modules[tree_node, hub] = count
    return make_plan(modules)


def far(origin, destination):
    distances = np.ones((5, 5)) + 8 * np.eye(5)  # a node always reaches itself
    distances[origin, destination] = 1.5
    return make_instance(max_link_distance=1.0, distances=distances)


def test_a_sound_plan_passes_at_the_cost_worked_out_on_paper():
    verdict = check_plan(make_instance(), make_plan())
    assert verdict.violations == ()
    transport = 4 * 0.5 + 2 * (1 + 0.5 + 2) + 1 * (1 + 2) + 1 * (1 + 2)
    assert verdict.costs == CostSplit(120 + 30 + 60, 2 * 10, 3 * (4 * 7 + 11), 3 * transport, 3 * 15)


SOUND = make_instance()
BROKEN = {
    "is closed, but what is built stays (5": (SOUND, with_modules(2, B, 0)),
    "shrinks from 2 to 1": (SOUND, with_modules(2, A, 1)),
    "'now': existing hub 'B' shrinks": (
        make_instance(existing_modules=np.array([0, 2, 0, 0, 0])),
        make_plan(),
    ),
    "3 hubs are open, but max_hubs is 2 (6)": (SOUND, with_modules(1, C, 1)),
    "expanded by 1 a second time": (SOUND, with_modules(2, A, 3)),
    "max_modules is 2 (11)": (SOUND, with_modules(2, B, 3)),
    "no candidate (11)": (SOUND, with_modules(2, D, 1)),
    "1.5 modules": (SOUND, with_modules(1, A, 1.5)),
    "-1 modules": (SOUND, with_modules(1, C, -1)),
    "have shape": (SOUND, make_plan(MODULES[:2])),
    "collected where no hub is open (12": (SOUND, make_plan(drop=[2], add=[(C, D, C, B, 1)])),
    "distributed where no hub is open (15, 22)": (SOUND, make_plan(drop=[2], add=[(C, D, B, C, 1)])),
    "from 3 origins, but the limit is 2 (14)": (make_instance(max_origins_per_hub=(3, 2, 3)), make_plan()),
    "hub 'A' handles 8, but its capacity is 7 (18)": (SOUND, make_plan(drop=[2], add=[(C, D, A, B, 1)])),
    "hub 'B' handles 8": (SOUND, make_plan(drop=[4], add=[(E, E, A, B, 1)])),
    "joins two open hubs (20)": (SOUND, make_plan(drop=[0], add=[(A, B, NONSTOP, NONSTOP, 4)])),
    "2 is carried from 'C' to 'D', but the demand is 3": (SOUND, make_plan(drop=[2])),
    "10 is carried from 'D' to 'E'": (SOUND, make_plan(add=[ROUTES[3]])),
    "but the demand is 0": (SOUND, make_plan(add=[(E, D, NONSTOP, NONSTOP, 1e-12)])),
    "split between non-stop": (SOUND, make_plan(drop=[2], add=[(C, D, NONSTOP, NONSTOP, 1)])),
    "origin's own hub (24)": (SOUND, make_plan(drop=[0], add=[(A, B, B, B, 4)])),
    "destination's own hub (25)": (SOUND, make_plan(drop=[0], add=[(A, B, A, A, 4)])),
    "collection from 'C' to 'A' is not": (make_instance(("collection_cost", C, A, np.inf)), make_plan()),
    "transfer from 'A' to 'B' is not": (make_instance(("transfer_cost", A, B, np.inf)), make_plan()),
    "distribution from 'B' to 'D' is not": (make_instance(("distribution_cost", B, D, np.inf)), make_plan()),
    "service from 'D' to 'E' is not": (make_instance(("nonstop_cost", D, E, np.inf)), make_plan()),
    "service from 'E' to 'E' is not": (SOUND, make_plan(drop=[4], add=[(E, E, NONSTOP, NONSTOP, 1)])),
    "collection from 'C' to 'B' covers 1.5": (far(C, B), make_plan()),
    "transfer from 'A' to 'B' covers": (far(A, B), make_plan()),
    "distribution from 'A' to 'E' covers": (far(A, E), make_plan()),
    "negative flow": (SOUND, make_plan(add=[(C, D, A, A, 1), (C, D, A, A, -1)])),
    "not a finite number": (SOUND, make_plan(add=[(C, D, A, A, np.nan)])),
    "only one of its first and last hub": (SOUND, make_plan(drop=[2], add=[(C, D, NONSTOP, B, 1)])),
    "node that does not exist": (SOUND, make_plan(add=[(C, 5, A, A, 1)])),
    "passes through a node": (SOUND, make_plan(add=[(-1, D, A, A, 1)])),
    "there are no routes": (SOUND, Plan(np.array(MODULES), {(0, 0): make_plan().routes[0, 0]})),
    "scenario that does not exist": (SOUND, Plan(np.array(MODULES), {(0, 1): make_plan().routes[0, 0]})),
}


@pytest.mark.parametrize("words", BROKEN)
def test_a_plan_broken_in_one_family_is_rejected(words):
    violations = check_plan(*BROKEN[words]).violations
    assert any(words in violation for violation in violations), violations


@pytest.mark.parametrize(
    ("instance", "plan"),
    [
        (make_instance(repeat_expansions=True), with_modules(2, A, 3)),
        (far(D, E), make_plan()),  # the limit is not for non-stop service
        (far(B, A), make_plan()),  # nor for the way back
        (SOUND, make_plan(add=[(C, D, C, C, 0)])),
    ],
)
def test_what_only_looks_broken_passes(instance, plan):
    assert check_plan(instance, plan).violations == ()


def test_a_route_without_flow_pays_no_setup():
    assert check_plan(SOUND, make_plan(add=[(D, E, B, A, 0)])).costs == check_plan(SOUND, make_plan()).costs


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_tolerances_do_not_depend_on_the_unit(unit):
    instance = rescaled(SOUND, flow=unit, money=1 / unit)
    assert check_plan(instance, make_plan(scale=unit * (1 + 1e-7))).violations == ()
    found = " ".join(check_plan(instance, make_plan(scale=unit * (1 + 1e-5))).violations)
    assert "(21, 23)" in found
    assert "(18)" in found


def test_shared_routes_are_checked_at_each_tree_node_even_of_probability_zero():
    instance = make_instance(tree=replace(SOUND.tree, probability=np.array([1.0, 1, 0])))
    (violation,) = check_plan(replace(instance, max_origins_per_hub=(3, 3, 2)), make_plan()).violations
    assert violation.startswith("tree node 'last', scenario 'day'")


def test_a_flood_of_violations_is_cut_short():
    days = ScenarioSet("all", SOUND.scenario_sets[0].scenarios * 50)
    violations = check_plan(make_instance(scenario_sets=(days,)), Plan(np.array(MODULES), {})).violations
    assert violations[MOST_LISTED:] == ("and 50 more violations",)
