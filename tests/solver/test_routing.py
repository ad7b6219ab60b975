from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from mshub_dist import from_arrays
from mshub_dist.solver.blocks import NO_HUB, blocks_of
from mshub_dist.solver.kernel_data import UNREACHABLE
from mshub_dist.solver.offers import BlockOffers, Legs
from mshub_dist.solver.pricing.origins import BlockMultipliers, RelaxedRouting, route_by_origin
from mshub_dist.solver.pricing.origins_kernel import route_at_points
from mshub_dist.solver.pricing.price import PricingRows, price_blocks
from mshub_dist.solver.routing.block_solver import Request, route_block
from mshub_dist.solver.routing.narrowing import narrow
from mshub_dist.solver.routing.results import Block, pack_results, unpack_results
from mshub_dist.solver.routing.tuning import LARGE_BLOCKS
from mshub_dist.solver.stacks import Stack
from tests.random_instances import random_instance
from tests.solving import context_of, known, run, tune


def all_sets(instance):
    blocks = blocks_of(instance)
    return [hubs for size in range(blocks.width + 1) for hubs in combinations(instance.candidates, size)]


def with_room_for_many_hubs(rng, missing=0):
    names = ("demand", "collect", "transfer", "distribute", "nonstop", "allocation_setup")
    data = {name: rng.uniform(0, 5, (1, 16, 16)) for name in names}
    for leg in ("collect", "transfer", "distribute"):
        data[leg][rng.random((1, 16, 16)) < missing] = 1e150
        np.fill_diagonal(data[leg][0], 0)
    data["nonstop"] = data["demand"] * np.where(rng.random((16, 16)) < 0.5, 1e150, 3 * data["nonstop"])
    neutral = {"unmet": np.full((1, 16, 16), 1e150), "optional_edges": np.empty((0, 0, 0))}
    neutral |= {
        "max_modules": np.ones(16, int),
        "module_size": np.ones((1, 16)),
        "keeps_own": np.ones((1, 16), dtype=bool),
    }
    stack = Stack(random_instance(0), (), has_unmet_cost=False, leg_times=None)
    legs = Legs._make(data.pop(leg) for leg in Legs._fields)
    vars(stack).update(data | neutral, legs=legs, size=16)
    return stack


def both_forms(stack, data_rows, hubs, multipliers):
    """The kernel's values and loads, and those from trying every subset."""
    found = [
        route_at_points(stack.pricing_data, *row, point[None], np.zeros((1, 16, 16)))
        for *row, point in zip(data_rows, hubs, np.hstack(multipliers))
    ]
    values, loads = (np.array([each[part][0] for each in found]) for part in (0, 1))
    return RelaxedRouting(values, loads, None), route_by_origin(
        stack, data_rows, hubs, BlockMultipliers(*multipliers)
    )


@pytest.mark.parametrize("seed", range(20))
def test_kernel_agrees_with_trying_every_subset(seed):
    instance, rng = random_instance(seed), np.random.default_rng(seed)
    blocks = blocks_of(instance)
    hubs = np.array([blocks.pad(hubs, NO_HUB) for hubs in all_sets(instance)])
    stack, _ = blocks.stack_of(0)
    data_row = blocks.data_row
    if seed % 4 == 0:
        data_row = np.array([0])
        stack = with_room_for_many_hubs(rng, missing=seed / 32)
        hubs = np.array([np.sort(rng.choice(16, 8, replace=False)) for _ in range(10)])
    scenarios = rng.integers(len(data_row), size=len(hubs))
    prices, fees = rng.uniform(0, 3, (2, *hubs.shape)) * (hubs != NO_HUB)
    fast, plain = both_forms(stack, data_row[scenarios], hubs, (prices, fees))
    possible = plain.value < UNREACHABLE
    assert ((fast.value < UNREACHABLE) == possible).all()
    assert fast.value[possible] == pytest.approx(plain.value[possible])
    assert fast.loads[possible] == pytest.approx(plain.loads[possible])


def test_among_many_hubs_the_kernel_gives_a_close_lower_bound():
    rng = np.random.default_rng(0)
    stack = with_room_for_many_hubs(rng)
    hubs = np.array([np.sort(rng.choice(16, 11, replace=False)) for _ in range(10)])
    fast, exact = (
        each.value for each in both_forms(stack, np.zeros(10, int), hubs, rng.uniform(0, 3, (2, 10, 11)))
    )
    assert (0.99 * exact <= fast).all() and (fast <= exact * (1 + 1e-12)).all()


@pytest.mark.parametrize("seed", range(10))
def test_cuts_hold_for_other_modules(seed):
    instance, rng = random_instance(seed), np.random.default_rng(seed)
    context, blocks = context_of(instance), blocks_of(instance)
    for hubs in all_sets(instance)[1:]:
        scenario, zero = int(rng.integers(len(blocks.data_row))), np.zeros((1, len(hubs)))
        here, there = rng.integers(1, 5, (2, len(hubs)))
        priced = price_blocks(
            context, PricingRows(np.array([scenario]), np.array([hubs]), here[None] * 1.0, zero, zero), 40
        )
        linear = route_block(context, Request(Block(scenario, hubs, tuple(here.tolist()))))
        cost = route_block(context, Request(Block(scenario, hubs, tuple(there.tolist())), solve_level=4)).cost
        assert priced["constant"][0] - priced["capacity"][0] @ there <= cost * (1 + 1e-9)
        assert linear.cut_constant - sum(pi * m for pi, m in zip(linear.cut_multipliers, there)) <= cost * (
            1 + 1e-9
        )


def test_results_survive_packing():
    instance = random_instance(1)
    found = [
        route_block(context_of(instance), Request(Block(0, h, (2,) * len(h)))) for h in all_sets(instance)
    ]
    assert any(result.routes is not None for result in found)
    for old, new in zip(found, unpack_results(pack_results(found)), strict=True):
        assert vars(replace(old, routes=None)) == vars(replace(new, routes=None))
        if old.routes is not None:
            assert all(
                np.array_equal(a, b) for a, b in zip(vars(old.routes).values(), vars(new.routes).values())
            )


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("way", [pytest.param("searched", marks=pytest.mark.slow), "narrowed"])
def test_compiled_pricing_and_quick_routing_leave_the_optimum_alone(seed, way, monkeypatch):
    if way == "searched":
        tune(monkeypatch, LARGE_BLOCKS, too_many_routes=0)
    monkeypatch.setattr("mshub_dist.solver.blocks.SMALL_WORK", 0)
    tune(monkeypatch, LARGE_BLOCKS, many_routes=0)
    instance, optimum = random_instance(seed), known(seed)[1]  # a new one, whose blocks are not yet stacked
    heard = run(instance, method="exact", gap=1e-7)
    assert (heard.cost, heard.lower_bound) == pytest.approx((optimum, optimum), rel=1e-6)


def test_a_pair_that_a_hub_cannot_serve_hides_none_of_that_hubs_gains():
    """Among five first hubs. The fourth destination after another shares its element of a vector."""
    demand, unit = np.zeros((8, 8)), np.where(np.eye(8), 0, np.inf)
    collect, distribute, nonstop, most = unit.copy(), unit.copy(), np.full((8, 8), np.inf), np.zeros(8, int)
    demand[7, [0, 4]], most[[1, 2, 3, 5, 6]], nonstop[7, 0] = 10, 1, 50
    collect[7, most > 0] = distribute[1, 4] = distribute[2, 0] = 1
    instance = from_arrays(
        demand=demand, collection_cost=collect, transfer_cost=unit, distribution_cost=distribute,
        nonstop_cost=nonstop, allocation_setup=1, module_capacity=100, max_modules=most,
        existing_modules=most * (np.arange(8) != 2), max_hubs=5, build_cost=1, own_hub_rule=False,
    )  # fmt: skip
    heard = run(instance, gap=1e-7)
    assert (heard.cost, heard.lower_bound) == pytest.approx((43, 43))


@pytest.mark.parametrize("seed", range(8))
def test_cuts_hold_among_many_hubs_with_missing_links_and_every_routing_feature(seed):
    rng, size, hubs = np.random.default_rng(seed), 10, np.arange(5 + seed % 4)

    def some(share, high, otherwise=np.inf):
        return np.where(rng.random((size, size)) < share, rng.uniform(0, high, (size, size)), otherwise)

    edges, legs = some(1, 15), ("collection_cost", "transfer_cost", "distribution_cost")
    instance = from_arrays(
        demand=some(0.7, 5, 0), **{leg: some(0.8, 2) * (1 - np.eye(size) + 1e-99) for leg in legs},
        nonstop_cost=some(0.5, 6), unmet_cost=some(0.9 + seed % 2, 30), allocation_setup=some(1, 4),
        edge_setup=edges + edges.T, module_capacity=rng.uniform(10, 30), max_modules=3, max_hubs=8,
        build_cost=1, handling_cost=rng.uniform(0, 0.3, size), times=some(1, 1) * (1 - np.eye(size)),
        availability=rng.choice([0, 0.5, 1, 1, 1], size), max_time=1 + some(0.5, 1),
        own_hub_rule=seed % 3 > 0,
    )  # fmt: skip
    context, modules, zero = context_of(instance), rng.integers(1, 4, len(hubs)), np.zeros((1, len(hubs)))
    priced = price_blocks(
        context, PricingRows(np.array([0]), hubs[None], modules[None] * 1.0, zero, zero), 60
    )
    linear = route_block(context, Request(Block(0, tuple(hubs.tolist()), tuple(modules.tolist())), 2))
    bound = priced["constant"][0] - priced["capacity"][0] @ modules
    assert linear.cost == np.inf or 0.85 * linear.cost <= bound <= linear.cost * (1 + 1e-9)


def test_narrowing_offers_a_way_round_a_hub_that_has_no_multiplier():
    costs, demand = (1 - np.eye(4)) * [1, 1.001, 1, 1], np.zeros((4, 4))
    demand[2, 3] = 1.01
    instance = from_arrays(
        demand=demand, collection_cost=costs, transfer_cost=costs, distribution_cost=costs,
        module_capacity=1, max_modules=[1, 1, 0, 0], max_hubs=2, build_cost=1,
    )  # fmt: skip
    blocks = blocks_of(instance)
    offers = BlockOffers(instance, blocks.given[0], (0, 1))
    ways = narrow(blocks, 0, offers, BlockMultipliers(*np.zeros((2, 2))), 0.02)
    assert {(0, 0), (1, 1)} <= set(zip(ways.first, ways.last))
