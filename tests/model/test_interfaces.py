import math
import sys
from pathlib import Path

import pytest
from pyomo.contrib.solver.solvers.highs import Highs

from mshub_dist.executor.tasks import Clock, Context
from mshub_dist.inputs.instances.load import load
from mshub_dist.model import build, interfaces
from mshub_dist.model.milp import check_solver, solve_milp
from mshub_dist.problem.errors import InputError, MshubError
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.submodel import HubLimits, Submodel
from mshub_dist.verifier.verdict import check_plan
from tests.oracle import solve_whole
from tests.random_instances import random_instance

CASES = Path(__file__).parent.parent / "cases"


class CountingClock(Clock):
    """Runs out after it has been read so many times, which makes a time limit repeatable."""

    def __init__(self, readings, on_reading=lambda: None):
        super().__init__()
        self.readings, self.on_reading = readings, on_reading

    def remaining(self):
        self.readings -= 1
        self.on_reading()
        return 1e6 if self.readings > 0 else 0.0


def solve_with(instance, clock, solver="highs"):
    return solve_milp(Context(instance, HubLimits.free(instance), solver, clock), Submodel.whole(instance), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver", ["gurobi", "appsi_highs"]
)  # the second goes through Pyomo's older interface
def test_other_solvers_agree_with_highs_and_print_nothing(solver, capfd):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    instance = random_instance(2)
    solution = solve_whole(instance, solver=solver)
    assert solution.cost == pytest.approx(solve_whole(instance).cost, rel=1e-7)
    assert solution.bound == pytest.approx(solution.cost, rel=1e-6)
    assert check_plan(instance, Plan(solution.modules, solution.routes)).violations == ()
    assert solve_whole(load(CASES / "infeasible"), solver=solver).bound == math.inf
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["cbc", "glpk", "scip_direct"])
def test_solvers_that_happen_to_be_installed_give_true_bounds(solver):
    try:
        check_solver(solver)
    except InputError:
        pytest.skip(f"{solver} is not installed")
    instance = random_instance(2)
    optimum, context = solve_whole(instance).cost, Context(instance, HubLimits.free(instance), solver)
    for gap in (1e-8, 0.3):
        solution = solve_milp(context, Submodel.whole(instance), gap)
        assert optimum * (1 - gap - 1e-6) <= solution.bound <= optimum * (1 + 1e-6)
        assert check_plan(instance, Plan(solution.modules, solution.routes)).violations == ()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_running_out_of_time_anywhere_is_never_infeasibility(solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    instance, full = random_instance(2), CountingClock(10**9)
    optimum = solve_with(instance, full, solver).cost
    needed = 10**9 - full.readings
    found = [solve_with(instance, CountingClock(n), solver) for n in (1, 4, 12, 25, needed // 2, needed - 3)]
    assert found[0].modules is None
    assert found[-1].modules is not None
    for solution in found:
        assert solution.bound <= optimum * (1 + 1e-9)
        assert solution.cost >= optimum * (1 - 1e-9)
        if solution.modules is not None:
            assert check_plan(instance, Plan(solution.modules, solution.routes)).violations == ()


def test_what_others_print_during_a_solve_is_not_swallowed(capfd):
    clock = CountingClock(10**9, lambda: print("tick", file=sys.stderr))
    solve_with(random_instance(2), clock)
    assert capfd.readouterr().err.count("tick") == 10**9 - clock.readings


def test_a_failure_is_retried_once_and_then_reported(monkeypatch):
    instance, solve, failures = load(CASES / "myopic-trap"), Highs.solve, [1]
    check_solver("highs")

    def flaky(*args, **kwargs):
        if failures:
            raise RuntimeError(f"fault {failures.pop()}")
        return solve(*args, **kwargs)

    monkeypatch.setattr(Highs, "solve", flaky)
    assert solve_whole(instance).cost == pytest.approx(353)
    failures += [1, 2]
    with pytest.raises(MshubError, match=r"highs failed twice.*fault 1"):
        solve_whole(instance)


def test_binaries_that_are_not_quite_whole_are_rounded_and_the_flows_solved_again(monkeypatch):
    run_solver, calls = interfaces.run_solver, []
    check_solver("highs")

    def sloppy(model, *args):
        outcome = run_solver(model, *args)
        if not calls:
            for variable in model.tree_node[0].scenario[0].allocated.values():
                variable.set_value(variable.value + 1e-5, skip_validation=True)
        calls.append(outcome)
        return outcome

    monkeypatch.setattr(interfaces, "run_solver", sloppy)
    assert solve_whole(load(CASES / "myopic-trap")).cost == pytest.approx(353)
    assert len(calls) == 2


@pytest.mark.parametrize(("name", "words"), [("hihgs", "does not know"), ("baron", "not installed")])
def test_an_absent_solver_is_bad_input(name, words, capfd, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=f"{words}.*highs"):
        check_solver(name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_a_licence_that_is_too_small_is_bad_input():
    pytest.importorskip("gurobipy")
    if not interfaces.has_limited_licence("gurobi"):
        pytest.skip("this Gurobi licence has no size limit")
    check_solver("gurobi", load(CASES / "myopic-trap"))
    for attempt in (check_solver, lambda solver, instance: solve_whole(instance, solver=solver)):
        with pytest.raises(InputError, match=r"limited to 2,000.*--solver highs"):
            attempt("gurobi", load(CASES / "plain"))


def test_a_model_that_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(build, "BYTES_PER_FLOW", 10**12)
    with pytest.raises(InputError, match="flow variables and needs more than"):
        solve_whole(load(CASES / "plain"))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_pyomos_public_interface_is_enough(solver, monkeypatch):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy"}[solver])
    monkeypatch.setattr("mshub_dist.model.preparing.NATIVE_MODEL", "_renamed")
    assert solve_whole(load(CASES / "myopic-trap"), solver=solver).cost == pytest.approx(353)
