"""The planner's attitude to risk: mean-CVaR over the costs of the paths through the tree."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Risk:
    """The objective is (1 - weight) x the mean + weight x the mean over the dearest share `tail`."""

    weight: float = 0.0
    tail: float = 0.1


RISK_NEUTRAL = Risk()
