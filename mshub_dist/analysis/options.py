"""Checks what `evaluate` and `value` are both given."""

import os
import time

from mshub_dist.instance.data import Instance
from mshub_dist.instance.faults import Faults
from mshub_dist.instance.load import load
from mshub_dist.runtime.resources import Resources
from mshub_dist.settings import Settings
from mshub_dist.solvers.choice import DIRECT_SOLVERS, check_direct_solver


def checked_instance(
    instance: Instance | str | os.PathLike[str],
    gap: float,
    solver: str,
    time_limit: float | None,
    workers: int | None = None,
) -> Instance:
    """Raises one InputError for all that is wrong with the instance and the options."""
    faults = Faults()
    with faults.gathering():
        Settings(gap=gap)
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
