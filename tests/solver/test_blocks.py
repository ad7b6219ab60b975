"""An instance that passes the cache is held against the same instance as one stack."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from mshub_dist.solver import blocks as blocks_module
from mshub_dist.solver.blocks import NO_HUB, blocks_of
from mshub_dist.solver.pricing.price import PricingRows, price_blocks
from mshub_dist.solver.stacks import STACKING, Stack
from tests.random_instances import mixed, random_instance
from tests.solving import context_of, force_relaxation, known, run, tune


def in_small_stacks(instance, monkeypatch, height=1):
    """A copy whose cache has room for just one stack of `height` rows."""
    stacks = blocks_of(instance).stacks
    room = height * stacks.most_bytes / stacks.height
    tune(monkeypatch, STACKING, cache_bytes=room, stack_bytes=room)
    return replace(instance)


def bytes_held(stack):
    held = [*vars(stack).values(), *stack.legs, *stack.pricing_data]
    shared = [stack.max_modules, *(stack.leg_times or ()), stack.pricing_data.distribute_time]
    arrays = {id(each): each for each in held if isinstance(each, np.ndarray) and all(each.strides)}
    return sum(each.nbytes for key, each in arrays.items() if key not in map(id, shared))


@pytest.mark.parametrize("seed", range(12))
def test_figures_and_cuts_do_not_depend_on_the_stacks(seed, monkeypatch):
    monkeypatch.setattr(blocks_module, "SMALL_WORK", 0)
    whole = mixed(seed)[0]
    split = in_small_stacks(whole, monkeypatch, height=1 + seed % 2)
    rng = np.random.default_rng(seed)
    one, many = blocks_of(whole), blocks_of(split)
    scenarios = rng.integers(len(one.data_row), size=20)
    hubs = np.tile(one.pad(whole.candidates[: min(one.width, 3)], NO_HUB), (20, 1))
    rows = PricingRows(scenarios, hubs, rng.integers(1, 4, hubs.shape) * 1.0, *np.zeros((2, *hubs.shape)))

    expected = price_blocks(context_of(whole), rows, 20)
    with ThreadPoolExecutor(3) as threads:
        for found in threads.map(lambda _: price_blocks(context_of(split), rows, 20), range(3)):
            assert all(np.array_equal(found[name], expected[name]) for name in expected)
    for name in ("flow", "ceiling", "least_transport", "own_modules"):
        assert np.array_equal(getattr(many, name)[scenarios], getattr(one, name)[scenarios])
    assert np.array_equal(many.enough_modules, one.enough_modules)
    assert bytes_held(one.stack_of(0)[0]) <= one.stacks.most_bytes


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(8))
def test_an_instance_beyond_the_cache_has_the_same_optimum(seed, monkeypatch):
    optimum = known(seed)[1]
    if seed % 2:
        force_relaxation(monkeypatch)
    heard = run(in_small_stacks(random_instance(seed), monkeypatch), method="exact", gap=1e-7)
    assert (heard.cost, heard.lower_bound) == pytest.approx((optimum, optimum), rel=1e-6)


def test_only_what_is_asked_for_is_built_and_only_what_fits_is_kept(monkeypatch):
    built = []
    build = Stack.__init__

    def noting(stack, *arguments):
        built.append(weakref.ref(stack))
        build(stack, *arguments)

    blocks = blocks_of(in_small_stacks(random_instance(1), monkeypatch))
    monkeypatch.setattr(Stack, "__init__", noting)
    assert len(blocks.data_row) > 2
    blocks.stack_of(1)
    assert blocks.flow[1] < blocks.ceiling[1]
    assert len(built) == 1
    for scenario in range(len(blocks.data_row)):
        blocks.stack_of(scenario)
    assert sum(each() is not None for each in built) == 1


def test_blocks_go_with_their_instance():
    instance = random_instance(1)
    stack = weakref.ref(blocks_of(instance).stack_of(0)[0])
    del instance
    gc.collect()
    assert stack() is None
