"""The best solution and bound of one search."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mshub_dist.arrays import Ints
from mshub_dist.decompose.workshop import Estimate, Workshop
from mshub_dist.model.submodel import SubmodelSolution

FINEST_GAP = 1e-9  # below this, rounding decides


@dataclass
class Incumbent:
    gap: float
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
        if bound == math.inf:  # a relaxed node can turn out impossible after it was priced
            bound = self.best.cost
        if bound > self.best.bound:
            self._keep(replace(self.best, bound=bound))

    def offer(self, solution: SubmodelSolution) -> None:
        if solution.cost < self.best.cost * (1 - 1e-12):
            self._keep(replace(solution, bound=self.best.bound))

    def try_schedule(
        self, workshop: Workshop, schedule: Ints, hurdle: float = math.inf
    ) -> tuple[list[Estimate], bool]:
        """Route a schedule unless its bound reaches `hurdle`, and offer it. Tells whether that took work."""
        worked = False
        while True:
            estimates = workshop.estimate(schedule)
            lower, cost = workshop.bracket(schedule, estimates)
            orders = workshop.first_orders(estimates, self.gap)
            if lower >= hurdle or not orders:
                if cost < self.best.cost and not orders:
                    self.offer(workshop.solution(schedule, estimates, cost))
                return estimates, worked
            workshop.route(orders)
            worked = True

    def _keep(self, solution: SubmodelSolution) -> None:
        self.best = solution
        if self.listener:
            self.listener(solution)
