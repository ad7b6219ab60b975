"""Keeps from the fast solver whatever it would ignore. Every use of `solver/` asks here first."""

from dataclasses import replace

from mshub_dist.problem.errors import InputError
from mshub_dist.problem.features import FEATURES, features
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.risk import RISK_NEUTRAL, Risk
from mshub_dist.problem.settings import Settings

FAST_SOLVER_FEATURES: frozenset[str] = frozenset(FEATURES)


def beyond_fast_solver(instance: Instance, risk: Risk = RISK_NEUTRAL) -> str:
    """A clause that names the features in use that the fast solver lacks. Empty if there are none."""
    lacking = [name for name in features(instance, risk) if name not in FAST_SOLVER_FEATURES]
    return f"the fast solver does not handle {', '.join(lacking)}" if lacking else ""


def guarded(instance: Instance, settings: Settings) -> Settings:
    """The settings to run with: `auto` falls back on the Pyomo model, and other methods are refused."""
    if not settings.decomposed or not (reason := beyond_fast_solver(instance, settings.risk)):
        return settings
    if settings.method == "auto":
        return replace(settings, method="dem")
    remedy = "with --method dem in place of exact" if settings.method == "exact" else "with --submodels milp"
    raise InputError(f"{reason}. Run mshub solve {remedy}")
