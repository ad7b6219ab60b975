"""What a run has found so far, whatever way it was found, and the checkpoints of its bound and history."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

from mshub_dist.problem.plan import Plan
from mshub_dist.problem.result import Progress
from mshub_dist.runs.folder.checkpoints import Checkpoints


@dataclass(frozen=True)
class Snapshot:
    plan: Plan | None = None
    lower_bound: float | None = None
    history: tuple[Progress, ...] = ()
    seconds: float = 0.0  # over all attempts
    attempt: int = 0  # 1 is the solve, and each resume adds one


def save_progress(checkpoints: Checkpoints, snapshot: Snapshot) -> None:
    about = {
        "lower_bound": snapshot.lower_bound,
        "history": [_history_row(row) for row in snapshot.history],
        "seconds": snapshot.seconds,
        "sitting": snapshot.attempt,
    }
    checkpoints.write("progress", about, {})
    checkpoints.drop_superseded("progress")


def _history_row(row: Progress) -> dict[str, object]:
    stored = asdict(row)
    if row.objective == row.cost:  # readers of format 1 refuse the field
        del stored["objective"]
    return stored


def read_snapshot(checkpoints: Checkpoints, note: Callable[[str], None] = lambda text: None) -> Snapshot:
    """All but the plan, which `SavedPlans` has."""
    progress = list(checkpoints.scan("progress", note))
    if not progress:
        return Snapshot()
    about = progress[0].about
    history = tuple(Progress(**row) for row in about["history"])
    return Snapshot(None, about["lower_bound"], history, about["seconds"], about["sitting"])
