"""What the analyses share: the checks of their options, their tuning, and the handling of signals."""

import os
import signal
import time
import warnings
from dataclasses import dataclass

from mshub_dist.backends.choice import DIRECT_SOLVERS, check_direct_solver
from mshub_dist.executor.resources import Resources
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.instances.load import load
from mshub_dist.problem.errors import InputError, InputWarning
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.settings import RISK_NEUTRAL, Risk, Settings
from mshub_dist.problem.validation import word

SIGNALS = {"interrupted": signal.SIGINT, "terminated": signal.SIGTERM}  # by the stop reason that each gives
_DIRECT_SOLVER = word(*DIRECT_SOLVERS).worded(f"{' or '.join(DIRECT_SOLVERS)} here")


@dataclass(frozen=True)
class AnalysisTuning:
    few_pairs: float = 5e4  # over all blocks; below this, threads or a cluster would only slow `evaluate`
    routing_tasks: int = 256  # the most into which `evaluate` splits the blocks
    margin_share: float = 0.03  # of the time limit, by which those stop early to hand in what they have
    longest_margin_seconds: float = 10
    any_routing_gap: float = 0.999  # a gap that any routing meets, and no failure to find one does
    stochastic_time: float = 0.35  # share of the time left that `value` gives to the stochastic plan
    mean_value_time: float = 0.2  # share of the time left for the mean-value plan
    following_time: float = 0.5  # share of the time left for following that plan under uncertainty
    mean_value_tightening: float = 10  # divides the gap for the mean-value plan, whose error is in no range


ANALYSIS = AnalysisTuning()


def checked_instance(
    instance: Instance | str | os.PathLike[str],
    gap: float,
    solver: str,
    time_limit: float | None,
    risk: Risk,
    workers: int | None = None,
) -> Instance:
    """Raises one InputError for all that is wrong with the instance and the options."""
    faults = Faults()
    with faults.gathering():
        Settings(gap=gap, risk_weight=risk.weight, risk_tail=risk.tail)
    with faults.gathering():
        Resources(time.monotonic(), time_limit, workers)
    with faults.gathering():
        if unknown := _DIRECT_SOLVER.faults("--solver", solver):
            raise InputError(unknown)
        check_direct_solver(solver)
    with faults.gathering():
        loaded = instance if isinstance(instance, Instance) else load(instance)
    faults.raise_any()
    return loaded


def warn_of_idle_tail(risk: Risk) -> None:
    """For calls that report no tail cost, where a tail without a weight has no effect."""
    if risk != RISK_NEUTRAL and not risk.weight:
        warnings.warn("--risk-tail changes nothing here without --risk-weight", InputWarning, stacklevel=3)


def pass_on_signal(stop_reason: str | None) -> None:
    """Delivers the signal that stopped the work, if one did, now that the work has been wound up."""
    if stop_reason in SIGNALS:
        signal.raise_signal(SIGNALS[stop_reason])
