"""What a run has found so far, as two kinds of checkpoint that do not depend on how it was found."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields

import numpy as np

from mshub_dist.results.plan import Plan, Routes
from mshub_dist.results.result import Progress
from mshub_dist.results.run_folder.arrays import pack, unpack
from mshub_dist.results.run_folder.checkpoints import Checkpoints

_COLUMNS = [column.name for column in fields(Routes)]


@dataclass(frozen=True)
class Standing:
    plan: Plan | None = None
    lower_bound: float | None = None
    history: tuple[Progress, ...] = ()
    seconds: float = 0.0  # over all sittings
    sitting: int = 0  # 1 is the solve, and each resume adds one


def save_plan(checkpoints: Checkpoints, plan: Plan) -> None:
    blocks = plan.routes.values()
    arrays = {
        "modules": plan.modules,
        "blocks": np.array(list(plan.routes), dtype=np.int64).reshape(-1, 2),
        "ends": np.cumsum([len(block.flow) for block in blocks], dtype=np.int64),
    }
    for column in _COLUMNS:
        values = np.concatenate([getattr(block, column) for block in blocks] or [np.zeros(0)])
        arrays[column] = values.astype(np.float64 if column == "flow" else np.int32)
    checkpoints.write("plan", {}, {"plan": pack(arrays)})
    checkpoints.drop_superseded("plan")


def save_progress(checkpoints: Checkpoints, standing: Standing) -> None:
    about = {
        "lower_bound": standing.lower_bound,
        "history": [asdict(row) for row in standing.history],
        "seconds": standing.seconds,
        "sitting": standing.sitting,
    }
    checkpoints.write("progress", about, {})
    checkpoints.drop_superseded("progress")


def read_standing(checkpoints: Checkpoints, note: Callable[[str], None]) -> Standing:
    plans = [found.name for found in checkpoints.scan("plan", note)]
    records = next(filter(None, map(checkpoints.records, plans)), None)
    plan = None
    if records:
        arrays = unpack(records["plan"])
        columns: list[np.ndarray] = [
            arrays[name].astype(np.float64 if name == "flow" else np.int64) for name in _COLUMNS
        ]
        ends = arrays["ends"].tolist()
        routes = {
            (tree_node, scenario): Routes(*(column[start:end] for column in columns))
            for (tree_node, scenario), start, end in zip(arrays["blocks"].tolist(), [0, *ends], ends)
        }
        plan = Plan(arrays["modules"], routes)
    progress = list(checkpoints.scan("progress", note))
    if not progress:
        return Standing(plan)
    about = progress[0].about
    history = tuple(Progress(**row) for row in about["history"])
    return Standing(plan, about["lower_bound"], history, about["seconds"], about["sitting"])
