"""Packed routes give back exactly what went in, and a solve does not depend on whether they are used."""

from pathlib import Path

import numpy as np
import pytest

import mshub_dist as mshub
from mshub_dist.problem.compact.packed_routes import (
    PackedRoutes,
    joined_routes,
    pack_block,
    route_count,
    routes_at,
    unpack_block,
)
from mshub_dist.problem.plan import NONSTOP, UNMET, Routes
from tests.large_plans import assert_same_routes, treat_as_large

CASE = Path(__file__).parents[1] / "planner_cases" / "unmet"


@pytest.mark.parametrize(("size", "count"), [(1, 1), (5, 0), (7, 90), (252, 999), (253, 999), (400, 70_000)])
def test_any_routes_come_back_in_their_order(size, count):
    rng = np.random.default_rng(size)
    demand = rng.random((size, size)) * (rng.random((size, size)) < 0.7)
    origin, destination = rng.integers(size, size=(2, count))
    first, last = rng.choice([UNMET, NONSTOP, 0, size // 2, size - 1], size=(2, count))
    flow = demand[origin, destination] * rng.choice([1, 1, np.nextafter(1, 0), 0.3, 0], size=count)
    routes = Routes(origin, destination, first, last, flow)
    packed = pack_block(routes, demand)
    assert route_count(packed) == count
    assert_same_routes({0: unpack_block(packed, demand)}, {0: routes})


def test_routes_through_the_usual_hubs_take_far_less_than_a_byte_each():
    rng = np.random.default_rng(0)
    demand = rng.random((80, 80)) * (rng.random((80, 80)) < 0.7)
    origin, destination = demand.nonzero()
    hub = rng.integers(8, size=80)
    routes = Routes(origin, destination, hub[origin], hub[destination], demand[origin, destination])
    assert len(pack_block(routes, demand)) < len(origin) / 10


@pytest.mark.parametrize("method", [pytest.param("sfr3", marks=pytest.mark.slow), "auto"])
def test_a_solve_gives_the_same_plan_packed(method, monkeypatch):
    instance = mshub.load(CASE)
    plain = mshub.solve(instance, method=method, workers=1)
    treat_as_large(monkeypatch)
    packed = mshub.solve(instance, method=method, workers=1)
    assert isinstance(packed.plan.routes, PackedRoutes) and isinstance(plain.plan.routes, dict)
    assert (packed.costs, packed.lower_bound) == (plain.costs, plain.lower_bound)
    assert_same_routes(packed.plan.routes, plain.plan.routes)


def test_packed_routes_are_joined_and_sent_without_unpacking(monkeypatch):
    instance = mshub.load(CASE)
    plain = mshub.solve(instance, workers=1).plan.routes
    first, *others = plain
    none = Routes(*np.zeros((4, 0), np.int64), np.zeros(0))
    packed = PackedRoutes.of(instance, plain)
    with monkeypatch.context() as patch:
        patch.setattr("mshub_dist.problem.compact.packed_routes.unpack_block", None)
        rest = PackedRoutes.from_arrays(instance, routes_at(packed, others).to_arrays("a_"), "a_")
        assert first in packed and first not in rest
        joined = joined_routes({first: plain[first], others[0]: none}, rest)
    assert_same_routes(joined, plain)
