"""Checks what `evaluate` and `value` are both given."""

import os
import time

from mshub_dist.backends.choice import DIRECT_SOLVERS, check_direct_solver
from mshub_dist.executor.resources import Resources
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.instances.load import load
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.risk import Risk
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
