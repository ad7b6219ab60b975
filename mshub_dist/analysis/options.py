"""Checks the options that `evaluate`, `value` and `export` share."""

import os
import time
import warnings

from mshub_dist.backends.choice import DIRECT_SOLVERS, check_direct_solver
from mshub_dist.executor.resources import Resources
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.instances.load import load
from mshub_dist.problem.errors import InputWarning
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.risk import RISK_NEUTRAL, Risk
from mshub_dist.problem.settings import Settings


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
        if solver in DIRECT_SOLVERS:
            check_direct_solver(solver)
        else:
            faults.add(f"--solver is {solver!r}; here it must be {' or '.join(DIRECT_SOLVERS)}")
    with faults.gathering():
        loaded = instance if isinstance(instance, Instance) else load(instance)
    faults.raise_any()
    return loaded


def warn_of_idle_tail(risk: Risk) -> None:
    """For the calls that report no tail cost."""
    if risk != RISK_NEUTRAL and not risk.weight:
        warnings.warn("--risk-tail changes nothing here without --risk-weight", InputWarning, stacklevel=3)
