"""Solves the whole tree again without one hub, from where a run has left off.

That is one task, unless the instance has so many days that each search needs all the workers.
"""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mshub_dist.executor.tasks import Context, PlainPool, Pool, Stopped
from mshub_dist.methods.submodels import Reporter, Submodels
from mshub_dist.methods.whole import solve_whole
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits, Submodel, SubNode
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.results import pack_solution
from mshub_dist.solver.search import Search


@dataclass(frozen=True)
class WithoutTuning:
    sampled_blocks: int = 50  # of many days, on which the next site is chosen; at least one a tree node


WITHOUT = WithoutTuning()


@dataclass(frozen=True, eq=False)
class Start:
    """A run's plan and bound. Forbidding a hub cannot make that bound false."""

    modules: Ints
    bound: float


def limits_without(limits: HubLimits, hub: int, site: int | None = None) -> HubLimits:
    """The limits with `hub` forbidden everywhere, and with `site`, if there is one, open at the root."""
    fewest = limits.fewest.copy()
    most = limits.most.copy()
    most[:, hub] = 0
    if site is not None:
        fewest[0, site] = max(1, fewest[0, site])
    return HubLimits(fewest, most)


def solve_without(
    context: Context, hub: int, needs_site: bool, start: Start, settings: Settings, seconds: float
) -> Arrays:
    """`context.shared` holds the run's multipliers, if it has any. After `seconds` it gives what it has.

    If it `needs_site`, the most promising other site must open now. `site` is that, or is empty.
    """
    instance = context.instance
    clock = replace(context.clock, deadline=min(context.clock.deadline, time.monotonic() + seconds))
    whole = Submodel.whole(instance, settings.risk)
    cut_pool = CutPool.empty(blocks_of(instance))

    def search_with(site: int | None) -> Search:
        limits = limits_without(context.limits, hub, site).implied(instance)
        own = replace(context, limits=limits, clock=clock, also_covered=(hub,))
        return Search(PlainPool(own), whole, cut_pool, settings.memory_limit)

    search = search_with(None)
    site = None
    with suppress(Stopped):
        if needs_site:
            site = search.best_substitute(start.modules)
        if site is not None:
            search = search_with(site)
        if site is not None or not needs_site:
            search.start = start.modules, context.shared
            search.incumbent.raise_bound(start.bound)
            search.solve(settings.gap)
    chosen = {
        "site": np.array([] if site is None else [site], np.int64),
        "in_time": np.array(clock.remaining() > 0),
    }
    return pack_solution(search.incumbent.best) | chosen


def solve_from(start: Start, settings: Settings, pool: Pool, reporter: Reporter) -> None:
    """The method for one turn. The limits of the `pool` forbid the hub."""
    submodels = Submodels(settings, pool, reporter)
    search = submodels.search(submodels.whole_tree)
    search.start = start.modules, {}
    search.incumbent.raise_bound(start.bound)
    solve_whole(submodels, settings.gap)


def choose_site(start: Start, settings: Settings, pool: Pool) -> int | None:
    """The site that does best, in a few scenarios, in place of the hub that the limits of `pool` forbid."""
    instance = pool.context.instance
    whole = Submodel.whole(instance, settings.risk)
    count = max(1, WITHOUT.sampled_blocks // len(whole.nodes))
    sampled = replace(whole, nodes=tuple(_sampled(node, count) for node in whole.nodes))
    search = Search(pool, sampled, CutPool.empty(blocks_of(instance)), settings.memory_limit)
    return search.best_substitute(start.modules)


def _sampled(node: SubNode, count: int) -> SubNode:
    """With the scenarios at `count` evenly spaced points of their cumulative probability."""
    cumulative = np.cumsum(node.scenario_weights)
    points = (np.arange(count) + 0.5) / count * cumulative[-1]
    positions, hits = np.unique(np.searchsorted(cumulative, points), return_counts=True)
    return replace(node, scenarios=tuple(positions.tolist()), scenario_weights=tuple((hits / count).tolist()))
