import math

import pytest

from mshub_dist.executor.memory import Footprint
from mshub_dist.executor.placement import Placement, Venue, choose_placement
from mshub_dist.executor.resources import Resources, cpu_quota, default_workers
from mshub_dist.methods import run
from mshub_dist.methods.tuning import METHODS
from mshub_dist.problem.settings import Settings
from tests.random_instances import random_instance
from tests.solving import tune

SMALL = random_instance(0)


@pytest.mark.parametrize(
    ("options", "ray_address", "solver", "repays", "expected"),
    [
        ({}, None, "highs", True, Placement(Venue.PROCESS_UNTIL_RAY, 8, ray_after=10)),
        ({}, None, "gurobi", True, Placement(Venue.PROCESS_UNTIL_RAY, 8)),
        ({}, None, "highs", False, Placement(Venue.PROCESS_UNTIL_RAY, 8, ray_after=10)),
        ({"workers": 1}, "head:1", "highs", True, Placement(Venue.PROCESS)),
        ({"workers": 3}, None, "highs", False, Placement(Venue.LOCAL_RAY, 3)),
        ({"workers": 3}, None, "highs", True, Placement(Venue.PROCESS_UNTIL_RAY, 3, ray_after=10)),
        ({"address": "local", "workers": 3}, None, "highs", True, Placement(Venue.PROCESS_UNTIL_RAY, 3)),
        ({}, "head:1", "highs", False, Placement(Venue.CLUSTER, None, "head:1")),
        (
            {"address": "other:2", "workers": 1},
            "head:1",
            "highs",
            False,
            Placement(Venue.CLUSTER, 1, "other:2"),
        ),
        ({"address": "local", "workers": 2}, "head:1", "highs", False, Placement(Venue.LOCAL_RAY, 2)),
        ({"solver_seats": 2}, "head:1", "gurobi", True, Placement(Venue.CLUSTER, 2, "head:1")),
        ({"solver_seats": 2, "workers": 4}, None, "gurobi", True, Placement(Venue.LOCAL_RAY, 2)),
        ({"solver_seats": 2}, None, "gurobi", True, Placement(Venue.LOCAL_RAY, 2)),
        ({"solver_seats": 1}, None, "gurobi", True, Placement(Venue.PROCESS)),
    ],
)
def test_where_tasks_run(monkeypatch, options, ray_address, solver, repays, expected):
    monkeypatch.setattr("mshub_dist.executor.placement.default_workers", lambda: 8)
    monkeypatch.setenv("RAY_ADDRESS", ray_address or "")
    monkeypatch.setattr(run, "repays_workers", lambda *_: repays)
    monkeypatch.setattr(run, "footprint_of", lambda *_: Footprint())
    needs = run.needs_of(SMALL, Settings(solver=solver))
    assert choose_placement(needs, Resources(0.0, **options)) == expected


@pytest.mark.parametrize(("method", "ray_after"), [("auto", 10), ("exact", 10), ("sfr3", 0)])
def test_only_a_method_that_needs_processes_gets_them_at_once(monkeypatch, method, ray_after):
    monkeypatch.setenv("RAY_ADDRESS", "")
    monkeypatch.setattr(run, "repays_workers", lambda *_: True)
    monkeypatch.setattr(run, "footprint_of", lambda *_: Footprint())
    needs = run.needs_of(SMALL, Settings(method=method))
    assert choose_placement(needs, Resources(0.0, workers=2)).ray_after == ray_after


def test_a_plan_of_many_pairs_is_routed_by_processes_of_one_cpu(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "")
    monkeypatch.setattr(run, "repays_workers", lambda *_: True)
    assert run.needs_of(SMALL, Settings()).cpus_an_actor > 1
    tune(monkeypatch, METHODS, long_routing_pairs=1)
    needs = run.needs_of(SMALL, Settings())
    assert needs.cpus_an_actor == 1
    assert choose_placement(needs, Resources(0.0, workers=2)) == Placement(Venue.PROCESS_UNTIL_RAY, 2)


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/jobs/7", {"jobs/cpu.max": "250000 100000", "jobs/7/cpu.max": "400000 100000"}, 2.5),
        (
            "4:cpu,cpuacct:/a",
            {"cpu,cpuacct/a/cpu.cfs_quota_us": "300", "cpu,cpuacct/a/cpu.cfs_period_us": "100"},
            3,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, math.inf),
    ],
)
def test_a_control_groups_quota_is_found(tmp_path, membership, files, cores):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(tmp_path, tmp_path / "membership") == cores


def test_workers_are_limited_by_affinity_and_quota(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr("mshub_dist.executor.resources.cpu_quota", lambda: math.inf)
    assert default_workers() == 6
    monkeypatch.setattr("mshub_dist.executor.resources.cpu_quota", lambda: 2.5)
    assert default_workers() == 2
