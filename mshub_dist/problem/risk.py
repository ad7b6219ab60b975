"""The planner's attitude to risk: mean-CVaR over the costs of the paths through the tree."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Risk:
    """The objective is (1 - weight) x the mean + weight x the mean over the dearest share `tail`."""

    weight: float = 0.0
    tail: float = 0.1

    def objective(self, mean: float, tail_cost: float) -> float:
        return (1 - self.weight) * mean + self.weight * tail_cost if self.weight else mean


RISK_NEUTRAL = Risk()
