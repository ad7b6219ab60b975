"""A task that keeps failing: its name for the user, and a record for whoever looks into it."""

import dataclasses
import math
from collections.abc import Mapping, Set

import numpy as np

from mshub_dist.executor.outcomes import Failed
from mshub_dist.executor.task_keys import function_name
from mshub_dist.executor.tasks import Task
from mshub_dist.problem.errors import MshubError


class TaskFailure(MshubError):
    def __init__(self, task: Task, map_number: int, failed: Failed) -> None:
        times = "" if failed.attempts == 1 else f" {failed.attempts} times"
        super().__init__(f"the task {task.label!r} failed{times}: {failed.cause}")
        self.task, self.map_number, self.failed = task, map_number, failed

    def record(self) -> dict[str, object]:
        return {
            "label": self.task.label,
            "map": self.map_number,
            "attempts": self.failed.attempts,
            "cause": self.failed.cause,
            "traceback": self.failed.details.splitlines(),
            "reproduce": "mshub resume RUN --workers 1",
            "function": function_name(self.task),
            "arguments": _plain(self.task.args),
        }


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | Set):
        return [_plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return repr(value)
