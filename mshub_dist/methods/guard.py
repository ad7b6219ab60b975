"""Keeps from the fast solver whatever it would ignore."""

from mshub_dist.problem.errors import InputError
from mshub_dist.problem.features import features
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.risk import RISK_NEUTRAL, Risk

FAST_SOLVER_FEATURES: frozenset[str] = frozenset()


def beyond_fast_solver(instance: Instance, risk: Risk = RISK_NEUTRAL) -> str:
    """The features in use that the fast solver lacks, as a list in words. Empty if it can take the run."""
    return ", ".join(name for name in features(instance, risk) if name not in FAST_SOLVER_FEATURES)


def refuse_extensions(instance: Instance, risk: Risk = RISK_NEUTRAL) -> None:
    if lacking := beyond_fast_solver(instance, risk):
        raise InputError(f"no method handles {lacking} yet")
