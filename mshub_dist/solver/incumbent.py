"""The best solution and bound of one search."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.result import checked_bound
from mshub_dist.problem.submodel import SubmodelSolution
from mshub_dist.solver.routing.evaluator import BlockEvaluator, Estimate

FINEST_GAP = 1e-9  # below this, rounding decides


@dataclass
class Incumbent:
    gap: float
    has_relaxed_nodes: bool
    listener: Callable[[SubmodelSolution], None] | None = None  # hears of each better solution or bound
    best: SubmodelSolution = SubmodelSolution(0.0)  # noqa: RUF009 (immutable)

    @property
    def cutoff(self) -> float:
        """Plans that cost at least this much need no closer look."""
        return self.best.cost * (1 - max(self.gap * (1 - 1e-6), FINEST_GAP))

    @property
    def proven(self) -> bool:
        return self.best.bound >= self.cutoff

    def raise_bound(self, bound: float) -> None:
        if not self.has_relaxed_nodes:
            checked_bound(bound, self.best.cost)
        elif bound == math.inf:  # the incumbent's relaxed nodes were only priced, and have proved unroutable
            self._keep(SubmodelSolution(bound))
        if bound > self.best.bound:
            self._keep(replace(self.best, bound=bound))

    def offer(self, solution: SubmodelSolution) -> None:
        if solution.cost < self.best.cost * (1 - 1e-12):
            self._keep(replace(solution, bound=self.best.bound))

    def try_schedule(
        self, evaluator: BlockEvaluator, schedule: Ints, cutoff: float = math.inf
    ) -> tuple[list[Estimate], bool]:
        """Route a schedule unless its bound reaches `cutoff`, and offer it. Tells whether that took work."""
        worked = False
        while True:
            estimates = evaluator.estimate(schedule)
            lower, cost = evaluator.bracket(schedule, estimates)
            requests = evaluator.first_requests(estimates, self.gap)
            if lower >= cutoff or not requests:
                if cost < self.best.cost and not requests:
                    self.offer(evaluator.solution(schedule, estimates, cost))
                return estimates, worked
            evaluator.route(requests)
            worked = True

    def close_slack(self, evaluator: BlockEvaluator, schedule: Ints, allowed: float) -> bool:
        """MILPs for the blocks whose routings lie furthest above their bounds. False if none was needed."""
        if requests := evaluator.closing_requests(evaluator.estimate(schedule), allowed):
            evaluator.route(requests)
            self.try_schedule(evaluator, schedule, self.best.cost)
        return bool(requests)

    def settle(self, evaluator: BlockEvaluator, schedule: Ints) -> float:
        """The bound of one schedule, after routing it as closely as the gap needs."""
        if evaluator.data.repeats_expansion(schedule) or evaluator.data.hub_costs(schedule).max() == math.inf:
            return math.inf
        evaluator.price(evaluator.configurations(schedule))
        while True:
            estimates, _ = self.try_schedule(evaluator, schedule, self.cutoff)
            lower = evaluator.bracket(schedule, estimates)[0]
            if lower >= self.cutoff or self.best.cost == math.inf:
                return lower
            if not self.close_slack(evaluator, schedule, self.best.cost - self.cutoff):
                return lower

    def _keep(self, solution: SubmodelSolution) -> None:
        self.best = solution
        if self.listener:
            self.listener(solution)


class BranchIncumbent(Incumbent):
    """For a search among some of the plans. Its solutions go to the whole search, and its bound does not."""

    def __init__(self, whole: Incumbent) -> None:
        super().__init__(whole.gap, whole.has_relaxed_nodes, whole.offer, replace(whole.best, bound=0.0))

    def raise_bound(self, bound: float) -> None:
        self.best = replace(self.best, bound=max(bound, self.best.bound))
