"""How kernels are compiled and cached."""

from pathlib import Path

import numpy as np
import pytest
from numba import njit

from mshub_dist import load
from mshub_dist.solver import blocks, compiling
from mshub_dist.solver.enumeration.tuning import ENUMERATION
from mshub_dist.solver.pricing.ascent_kernel import climb
from mshub_dist.solver.pricing.edges_kernel import bound_with_edges
from mshub_dist.solver.relaxation.edges_kernel import choose_copies
from mshub_dist.solver.relaxation.income_kernel import fill_incomes
from mshub_dist.solver.relaxation.pairs_kernel import pass_origins
from mshub_dist.solver.routing.local_search.setups_kernel import improve_edges
from mshub_dist.solver.routing.tuning import LARGE_BLOCKS
from mshub_dist.solver.schedules.planner_kernel import plan_hubs
from mshub_dist.solver.simd import load as load_vector
from mshub_dist.solver.simd import total
from tests.solving import CASES, PLANNER_CASES, force_relaxation, run, tune


@pytest.mark.slow
def test_each_kernel_has_one_signature(monkeypatch):
    """A kernel takes many seconds to compile, so no feature may ask for a second form of one."""
    monkeypatch.setattr(blocks, "SMALL_WORK", 0)
    force_relaxation(monkeypatch)
    tune(monkeypatch, ENUMERATION, most_configurations=12)
    tune(monkeypatch, LARGE_BLOCKS, many_routes=0, too_many_routes=0)
    run(load(CASES / "plain"), gap=0.05)
    run(load(PLANNER_CASES / "all-together"), gap=0.1, risk_weight=0.5)
    kernels = climb, bound_with_edges, choose_copies, pass_origins, fill_incomes, plan_hubs, improve_edges
    assert [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)


def test_the_cache_is_keyed_on_the_kernels_and_on_what_they_import():
    names = {file.name for file in compiling.source_files()}
    assert {"pairs_kernel.py", "simd.py", "compiling.py", "kernel_data.py", "plan.py"} <= names
    choose_copies(
        np.ones((1, 1, 1)),
        np.ones((1, 1)),
        np.ones(1, np.int64),
        np.zeros((1, 1), bool),
        np.zeros((1, 1, 1), bool),
    )
    assert list(Path(choose_copies.stats.cache_path).glob(f"*choose_copies_{compiling.sources_digest()}*"))


def test_a_step_compiles_without_the_private_option(monkeypatch):
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", object)
    step = compiling.inlined(lambda values: total(load_vector(values, (1, 0))))
    monkeypatch.undo()
    assert njit(lambda values: step(values))(np.arange(8.0).reshape(2, 4)) == 22
