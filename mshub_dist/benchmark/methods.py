"""The names of the methods that a benchmark can run."""

import re
from collections.abc import Iterable
from dataclasses import replace

from mshub_dist.problem.errors import InputError
from mshub_dist.problem.settings import Settings

NAMES = "auto, exact, dem, or strategy1 to strategy4, each of these four with +common-sample, +milp or both"


def choose_methods(names: Iterable[str], shared: Settings, executions: int | None) -> dict[str, Settings]:
    """Settings by name, each with the gap, solver, seed and memory limit of `shared`."""
    chosen, faults = {}, []
    for name in (part.strip() for each in names for part in each.split(",")):
        first, *extras = name.replace("sfr3", "strategy4").split("+")
        if first in ("auto", "exact", "dem") and not extras:
            chosen[first] = replace(shared, method=first)
        elif re.fullmatch("strategy[1-4]", first) and set(extras) <= {"lowest-cost", "common-sample", "milp"}:
            label = "+".join([first, *sorted(set(extras) - {"lowest-cost"})])
            chosen[label] = replace(
                shared,
                method="sfr3",
                strategy=int(first[-1]),
                executions=executions,
                select="common-sample" if "common-sample" in extras else None,
                submodels="milp" if "milp" in extras else "decomposed",
            )
        else:
            faults.append(f"--method is {name!r}; it must be {NAMES}")
    if faults or not chosen:
        raise InputError(faults or "no method is named")
    return chosen
