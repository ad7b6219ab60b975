"""How a machine's memory is found, and shared out. Sizes are in units of 100 MB."""

import math
from itertools import product

import pytest

from mshub_dist.executor.memory import MEMORY, Footprint
from mshub_dist.executor.placement import Needs, Venue, choose_placement, shard_room
from mshub_dist.executor.resources import Resources, memory_quota
from mshub_dist.problem.errors import InputError

UNIT = 10**8
FOOTPRINT = Footprint(process=4 * UNIT, coordinator=UNIT, task=2 * UNIT, shards=30 * UNIT)


@pytest.fixture(autouse=True)
def machine(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "")
    monkeypatch.setattr("mshub_dist.executor.placement.default_workers", lambda: 8)

    def of_size(units):
        monkeypatch.setattr("mshub_dist.executor.memory.machine_memory", lambda: units * UNIT)

    of_size(1000)
    return of_size


def placed(limit, footprint=FOOTPRINT, threads_suffice=False, **options):
    needs = Needs(True, threads_suffice, memory_limit=limit and limit * UNIT, footprint=footprint)
    resources = Resources(0.0, **options)
    placement = choose_placement(needs, resources)
    return placement, shard_room(needs, resources, placement)


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/", {"memory.max": "max"}, math.inf),
        ("0::/elsewhere", {"memory.max": "700"}, 700),
        ("0::/jobs/7", {"jobs/memory.max": "500", "jobs/7/memory.max": "900"}, 500),
        ("5:memory:/a\n4:cpu:/b", {"memory/a/memory.limit_in_bytes": "300", "cpu/b/memory.max": "1"}, 300),
    ],
)
def test_a_containers_limit_is_found(tmp_path, membership, files, quota):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory_quota(tmp_path, tmp_path / "membership") == quota


def test_all_that_is_granted_fits_the_limit_or_the_machine(machine):
    for size, threads_suffice, workers in product(range(7, 150), (False, True), (None, 1, 3, 20)):
        machine(1000)
        granted = [placed(size, threads_suffice=threads_suffice, workers=workers)]
        machine(size)
        granted.append(placed(None, threads_suffice=threads_suffice))
        for placement, room in granted:
            processes = MEMORY.ray_bytes + placement.workers * 6 * UNIT if placement.has_own_ray else 0
            assert (5 + 2 * room.threads) * UNIT + processes + room.memory <= size * UNIT


def test_a_limit_takes_away_processes_before_threads_and_says_so():
    placement, room = placed(40, workers=4)
    assert (placement.venue, room.threads) == (Venue.PROCESS, 4)
    assert placement.note == "The memory has room for 1 of 4 workers"
    assert placed(80, workers=4)[0].workers == 4


def test_the_coordinators_machine_is_not_judged_for_what_a_cluster_holds(machine):
    machine(6)
    assert placed(None, address="head:1")[0].venue is Venue.CLUSTER
    with pytest.raises(InputError, match=r"needs about 0\.70 GB.*this machine has 0\.60 GB"):
        placed(None)
    with pytest.raises(InputError, match=r"--memory-limit is 0\.50 GB.*needs about 0\.60 GB"):
        placed(5, address="head:1")


def test_a_search_that_a_higher_limit_allowed_is_refused_under_a_lower_one():
    footprint = Footprint(process=3 * UNIT, tables=12 * UNIT)
    with pytest.raises(InputError, match=r"may need 1\.50 GB. Up to 1\.20 GB of that is for its search"):
        placed(10, footprint)
