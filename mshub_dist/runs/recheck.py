"""Rechecks a run's lower bound, as far as multipliers can show it."""

import math
from dataclasses import replace

from mshub_dist.methods.whole import find_multipliers
from mshub_dist.runs.folder.reading import read_summary, verify_folder
from mshub_dist.runs.folder.run_folder import SUMMARY_FILE, RunFolder
from mshub_dist.runs.folder.saved_states import read_states
from mshub_dist.runs.folder.snapshot import read_snapshot
from mshub_dist.verifier.bound import lagrangian_bound
from mshub_dist.verifier.verdict import UNPRICED, Verdict

TOLERANCE = 1e-9


def verify_with_bound(folder: RunFolder) -> Verdict:
    problem, summary, faults = folder.problem, read_summary(folder), list[str]()
    claim = None if summary is None else summary["lower_bound"]
    if summary is not None and summary["cost"] is None and claim is not None:  # a bound without a plan
        verdict = Verdict((), UNPRICED)
    elif (verdict := verify_folder(folder)).violations:
        return verdict
    snapshot = read_snapshot(folder.checkpoints(), lambda text: None)
    if snapshot.attempt and (claim or 0) > ((recorded := snapshot.lower_bound) or 0) * (1 + TOLERANCE):
        faults.append(
            f"{SUMMARY_FILE}: lower_bound is {claim!r}, and the run's checkpoints record {recorded!r}"
        )

    def note(text: str) -> None:
        faults.append(f"the stored multipliers cannot be used: {text.partition(';')[0]}")

    states = (state for state in read_states(folder, note) if "state_bound" in state)
    state = max(states, key=lambda each: float(each["state_bound"]), default=None)
    if state is None and not faults:
        state = find_multipliers(problem, math.inf if math.isnan(verdict.objective) else verdict.objective)
    rechecked = None
    try:
        if state is not None:
            rechecked = max(
                0.0, lagrangian_bound(problem.instance, problem.limits, problem.settings.risk, state)
            )
            if not rechecked >= (stated := float(state["state_bound"])) * (1 - TOLERANCE):
                faults.append(f"the multipliers are said to prove {stated!r}, and prove only {rechecked!r}")
    except (ValueError, KeyError, IndexError) as error:
        note(str(error))
    return replace(verdict, violations=tuple(faults), lower_bound=claim, rechecked_bound=rechecked)
