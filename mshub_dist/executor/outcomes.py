"""Runs one task, wherever that is, and says how it went."""

import math
import os
import socket
import time
import traceback
from collections.abc import Mapping, Set
from dataclasses import dataclass, fields, is_dataclass, replace

import numpy as np

from mshub_dist.executor.packing import Packed, frozen, pack
from mshub_dist.executor.seats import LicenceBusy, SeatLost, patiently
from mshub_dist.executor.tasks import PARTS, STATE, Context, Stopped, Task
from mshub_dist.executor.tuning import POOL
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.errors import Infeasible, InputError, MshubError, NoPlan

ATTEMPTS = 4  # for work whose worker or node dies


@dataclass(frozen=True)
class Finished:
    index: int  # the task's position in its map
    result: Packed
    state: Arrays  # the result's working state, which is too bulky to be packed unless it is saved
    cut_short: bool  # the clock ran out, so this may not be what the task would otherwise return
    host: str
    pid: int
    ended: float  # by the worker's time.time()
    seconds: float
    part_bytes: int  # of the parts that it read


@dataclass(frozen=True)
class Halted:
    """The task stopped for the clock with nothing to show."""


@dataclass(frozen=True)
class Raised:
    """An answer in the form of an exception, which trying again would not change."""

    error: Exception


@dataclass(frozen=True)
class Failed:
    index: int
    cause: str
    details: str = ""
    attempts: int = 1


TaskOutcome = Finished | Halted | Raised | Failed


def execute(index: int, task: Task, context: Context) -> TaskOutcome:
    """A task that raises is given one more try."""
    outcome = _attempt(index, task, context, 1)
    return _attempt(index, task, context, 2) if isinstance(outcome, Failed) else outcome


def _attempt(index: int, task: Task, context: Context, attempt: int) -> TaskOutcome:
    start = time.monotonic()
    sizes: dict[str, int] = {}  # by part

    def read_part(name: str) -> Arrays:
        arrays = context.read_part(name)
        sizes[name] = sum(array.nbytes for array in arrays.values())
        return arrays

    counting = replace(context, read_part=read_part)
    try:
        context.clock.check()
        arrays = patiently(lambda: task.function(counting, *task.args), context.clock, SeatLost)
        result = pack({name: array for name, array in arrays.items() if _is_journalled(name)})
        state = frozen({name: array for name, array in arrays.items() if name.startswith(STATE)})
    except Stopped:
        return Halted()
    except (InputError, Infeasible, NoPlan, LicenceBusy) as error:
        return Raised(error.with_traceback(None))
    except Exception as error:
        return Failed(index, describe(error), traceback.format_exc(), attempt)
    return Finished(
        index=index,
        result=result,
        state=state,
        cut_short=context.clock.remaining() < POOL.last_moment_seconds,
        host=socket.gethostname(),
        pid=os.getpid(),
        ended=time.time(),
        seconds=time.monotonic() - start,
        part_bytes=sum(sizes.values()),
    )


def _is_journalled(name: str) -> bool:
    """References to parts are, since the keys of later tasks may depend on them."""
    return name == PARTS or not name.startswith(STATE)


def describe(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "it ran out of memory"
    return str(error) if isinstance(error, MshubError) else f"{type(error).__name__}: {error}"


class TaskFailure(MshubError):
    """A task that keeps failing: its name for the user, and a record for whoever looks into it."""

    def __init__(self, task: Task, map_number: int, failed: Failed) -> None:
        times = "" if failed.attempts == 1 else f" {failed.attempts} times"
        super().__init__(f"the task {task.label!r} failed{times}: {failed.cause}")
        self.task = task
        self.map_number = map_number
        self.failed = failed

    def record(self) -> dict[str, object]:
        return {
            "label": self.task.label,
            "map": self.map_number,
            "attempts": self.failed.attempts,
            "cause": self.failed.cause,
            "traceback": self.failed.details.splitlines(),
            "reproduce": "mshub resume RUN --workers 1",
            "function": self.task.function_name,
            "arguments": _as_json(self.task.args),
        }


def _as_json(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return _as_json(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, tuple | list | Set):
        return [_as_json(item) for item in value]
    if is_dataclass(value):
        return {field.name: _as_json(getattr(value, field.name)) for field in fields(value)}
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return repr(value)
