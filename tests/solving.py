"""Runs methods in this process and keeps all that they report, so that tests can check every word of it."""

import csv
import math
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pytest

from mshub_dist.executor.tasks import Clock, Context, PlainPool
from mshub_dist.methods.run import run_method
from mshub_dist.problem.errors import Infeasible
from mshub_dist.problem.settings import RISK_NEUTRAL, Risk, Settings
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.days.tuning import MEAN_DAYS
from mshub_dist.solver.sizing import SIZING
from mshub_dist.verifier.verdict import check_plan
from tests.oracle import solve_whole
from tests.random_instances import random_instance

CASES = Path(__file__).parent / "cases"
with (CASES / "expected.csv").open() as _file:
    EXPECTED = {row["case"]: float(row["optimal_cost"] or math.inf) for row in csv.DictReader(_file)}
FEASIBLE_CASES = [name for name, cost in EXPECTED.items() if cost < math.inf]

PLANNER_CASES = Path(__file__).parent / "planner_cases"
with (PLANNER_CASES / "expected.csv").open() as _file:
    # Each case's objective, and the keywords of `solve` that it needs.
    PLANNER_EXPECTED = {
        row["case"]: (
            float(row["objective"]),
            {
                f"risk_{name}": float(value)
                for name, value in re.findall(r"--risk-(\w+) (\S+)", row["options"])
            },
        )
        for row in csv.DictReader(_file)
    }


def public_file(*parts):
    path = Path(__file__).parents[2].joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"{parts[-1]} is public data that the project does not ship")
    return path


@cache
def known(seed):
    """A random instance and its optimum by the Pyomo model."""
    instance = random_instance(seed)
    return instance, solve_whole(instance).cost


def tune(monkeypatch, tuning, **values):
    """Change fields of a frozen tuning object for one test, whichever modules have imported it."""
    for name, value in values.items():
        assert hasattr(tuning, name)
        monkeypatch.setitem(vars(tuning), name, value)


def force_relaxation(monkeypatch):
    """Treat every instance as too large for its hub sets to be enumerated."""
    tune(monkeypatch, SIZING, most_sets=0)


def without_local_search(monkeypatch):
    """Large blocks are then routed by the narrowed LP."""
    monkeypatch.setattr("mshub_dist.solver.routing.local_search.search.search_routing", lambda *_: None)


def force_mean_days(monkeypatch):
    """Start every instance from mean days, however few its scenarios."""
    tune(monkeypatch, SIZING, many_days=0, many_days_work=0)
    tune(monkeypatch, MEAN_DAYS, first_per_stage=1, growth=2, largest_share=math.inf)


def context_of(instance, limits=None, solver="highs", clock=None):
    return Context(instance, limits or HubLimits.free(instance), solver, clock or Clock())


@dataclass
class Heard:
    """Every plan must pass the verifier at the objective that the method claims."""

    instance: object
    cost: float = math.inf
    best: object = None
    lower_bound: float = 0.0
    notes: list = field(default_factory=list)
    risk: Risk = RISK_NEUTRAL

    def plan(self, plan, cost):
        verdict = check_plan(self.instance, plan, self.risk)
        assert not verdict.violations
        assert cost == pytest.approx(verdict.objective, rel=1e-7)
        if cost < self.cost:
            self.cost, self.best = cost, plan

    def bound(self, value):
        self.lower_bound = max(self.lower_bound, value)

    def progress(self, phase, done, after_map=None):
        assert 0 <= done <= (after_map or done) <= 1

    def note(self, text):
        self.notes.append(text)


def run(instance, limits=None, tighter_gaps=(), **options):
    settings = Settings(**options)
    heard = Heard(instance, risk=settings.risk)
    try:
        run_method(settings, PlainPool(context_of(instance, limits, settings.solver)), heard, tighter_gaps)
    except Infeasible:
        heard.lower_bound = math.inf
    return heard
