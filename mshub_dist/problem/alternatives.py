"""Sets what is known of the plans without a hub beside a run's own plan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mshub_dist.problem.result import Alternative, Range, RunResult, excess


@dataclass(frozen=True)
class Without:
    """What is known of the plans that never open one hub. It holds whichever plan the run has."""

    lower_bound: float = 0.0  # infinite if there is none
    objective: float = math.inf
    hubs_now: dict[str, int] | None = None
    reason: str | None = None

    def joined(self, other: "Without") -> "Without":
        best = min(other, self, key=lambda each: each.objective)
        bound = min(max(self.lower_bound, other.lower_bound), best.objective)
        reason = max(other, self, key=lambda each: each.lower_bound).reason
        return replace(best, lower_bound=bound, reason=None if best.hubs_now is not None else reason)


def opened_now(result: RunResult) -> list[int]:
    if result.plan is None:
        return []
    return np.flatnonzero((result.plan.modules[0] > 0) & (result.instance.existing_modules == 0)).tolist()


def with_alternatives(result: RunResult, known: Mapping[str, Without]) -> RunResult:
    instance, optimum = result.instance, result.optimum
    opened = [instance.nodes[hub] for hub in opened_now(result)]
    standing = {*opened, *(instance.nodes[hub] for hub in np.flatnonzero(instance.existing_modules))}
    alternatives = []
    for hub in filter(known.__contains__, opened):
        found = known[hub]
        cost = Range(min(max(found.lower_bound, optimum.low), found.objective), found.objective)
        extra = excess(cost, optimum)
        if result.lower_bound is None:
            extra = Range(extra.low, math.inf)
        others = tuple(name for name in found.hubs_now or () if name not in standing)
        alternatives.append(Alternative(hub, cost, extra, found.hubs_now, others, found.reason))
    return replace(result, alternatives=tuple(alternatives))
