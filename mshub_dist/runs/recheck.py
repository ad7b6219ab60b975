"""Rechecks a run's lower bound, as far as multipliers can show it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from mshub_dist.executor.resources import Resources
from mshub_dist.executor.tasks import Context, Pool, Task
from mshub_dist.methods.whole import find_multipliers
from mshub_dist.problem.aliases import Arrays
from mshub_dist.runs.folder.reading import read_summary, verify_folder
from mshub_dist.runs.folder.run_folder import SUMMARY_FILE, RunFolder
from mshub_dist.runs.folder.saved_states import WithParts, read_states
from mshub_dist.runs.folder.snapshot import read_snapshot
from mshub_dist.runs.workers import run_where_it_pays
from mshub_dist.verifier.bound import Recheck
from mshub_dist.verifier.cuts import CutBatch, expected_cuts
from mshub_dist.verifier.verdict import UNPRICED, Verdict

RECHECK_TOLERANCE = 1e-9
BATCHES_AT_ONCE = 64


def verify_with_bound(folder: RunFolder, resources: Resources) -> Verdict:
    return run_where_it_pays(folder.problem, resources, partial(_verify_with_bound, folder))


def _verify_with_bound(folder: RunFolder, pool: Pool) -> Verdict:
    summary = read_summary(folder)
    claim = None if summary is None else summary["lower_bound"]
    if summary is not None and summary["cost"] is None and claim is not None:  # a bound without a plan
        verdict = Verdict((), UNPRICED)
    else:
        verdict = verify_folder(folder, pool)
    if verdict.violations:
        return verdict
    faults: list[str] = []
    snapshot = read_snapshot(folder.checkpoints())
    recorded = snapshot.lower_bound
    if snapshot.attempt and (claim or 0) > (recorded or 0) * (1 + RECHECK_TOLERANCE):
        faults.append(
            f"{SUMMARY_FILE}: lower_bound is {claim!r}, and the run's checkpoints record {recorded!r}"
        )
    objective = math.inf if math.isnan(verdict.objective) else verdict.objective
    rechecked = _recheck(folder, pool, objective, faults)
    return replace(verdict, violations=tuple(faults), lower_bound=claim, rechecked_bound=rechecked)


def _recheck(folder: RunFolder, pool: Pool, objective: float, faults: list[str]) -> float | None:
    """The bound that the run's best multipliers prove, or new ones if it has none. Adds to `faults`."""

    def note(text: str) -> None:
        faults.append(f"the stored multipliers cannot be used: {text.partition(';')[0]}")

    problem = folder.problem
    states = (state for state in read_states(folder, note) if "state_bound" in state)
    state = max(states, key=lambda each: float(each["state_bound"]), default=None)
    if state is None:
        if faults:
            return None
        state = find_multipliers(problem, objective)
    state = WithParts(state, folder)
    try:
        recheck = Recheck(problem.instance, problem.limits, problem.settings.risk, state)
        proven = max(0.0, recheck.bound(_cuts(pool, recheck.batches())))
        stated = float(state["state_bound"])
    except (ValueError, KeyError, IndexError) as error:
        note(str(error))
        return None
    if not proven >= stated * (1 - RECHECK_TOLERANCE):
        faults.append(f"the multipliers are said to prove {stated!r}, and prove only {proven!r}")
    return proven


def _cuts(pool: Pool, batches: Iterator[CutBatch]) -> Iterator[Arrays]:
    """A few batches at a time, so that the multipliers are never all in memory."""
    while some := list(islice(batches, BATCHES_AT_ONCE)):
        tasks = [Task("recheck the bound", _cuts_or_fault, (batch,), threaded=True) for batch in some]
        for found in pool.map(tasks):
            if "fault" in found:
                raise ValueError(str(found["fault"]))
            yield found


def _cuts_or_fault(context: Context, batch: CutBatch) -> Arrays:
    try:
        return expected_cuts(context.instance, batch)
    except (ValueError, KeyError, IndexError) as error:
        return {"fault": np.array(str(error))}
