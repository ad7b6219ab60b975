"""Solves the whole tree again without one hub, as a task, from where a run has left off."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace

from mshub_dist.executor.tasks import Context, PlainPool, Stopped
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits, Submodel
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.results import pack_solution
from mshub_dist.solver.search import Search


@dataclass(frozen=True, eq=False)
class Start:
    """A run's plan and bound. Forbidding a hub cannot make that bound false."""

    modules: Ints
    bound: float


def limits_without(limits: HubLimits, hub: int) -> HubLimits:
    most = limits.most.copy()
    most[:, hub] = 0
    return HubLimits(limits.fewest, most)


def solve_without(context: Context, hub: int, start: Start, settings: Settings, seconds: float) -> Arrays:
    """`context.shared` holds the run's multipliers, if it has any. After `seconds` it gives what it has."""
    clock = context.clock
    if seconds < math.inf:
        clock = replace(clock, deadline=min(clock.deadline, time.monotonic() + seconds))
    own = replace(context, limits=limits_without(context.limits, hub), clock=clock, also_covered=(hub,))
    whole = Submodel.whole(context.instance, settings.risk)
    search = Search(PlainPool(own), whole, CutPool.empty(blocks_of(context.instance)), settings.memory_limit)
    search.start = start.modules, context.shared
    search.incumbent.raise_bound(start.bound)
    with suppress(Stopped):
        search.solve(settings.gap)
    return pack_solution(search.incumbent.best)
