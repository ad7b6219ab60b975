"""Runs one task, wherever that is, and says how it went."""

import os
import socket
import time
import traceback
from dataclasses import dataclass

from mshub_dist.executor.packing import Packed, frozen, pack
from mshub_dist.executor.seats import LicenceBusy, SeatLost, patiently
from mshub_dist.executor.tasks import STATE, Context, Stopped, Task
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.errors import Infeasible, InputError, MshubError, NoPlan

# A solver keeps its own time, and may stop a moment before our clock does.
LAST_MOMENT = 0.05
ATTEMPTS = 4  # for work whose worker or node dies


@dataclass(frozen=True)
class Finished:
    index: int
    result: Packed
    state: Arrays  # the result's working state, which is too bulky to be packed unless it is saved
    cut_short: bool  # the clock ran out, so this may not be what the task would otherwise return
    host: str
    pid: int
    ended: float  # by the worker's time.time()
    seconds: float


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


Outcome = Finished | Halted | Raised | Failed


def execute(index: int, task: Task, context: Context) -> Outcome:
    """A task that raises is given one more try."""
    outcome = _attempt(index, task, context, 1)
    return _attempt(index, task, context, 2) if isinstance(outcome, Failed) else outcome


def _attempt(index: int, task: Task, context: Context, attempt: int) -> Outcome:
    start = time.monotonic()
    try:
        context.clock.check()
        arrays = patiently(lambda: task.function(context, *task.args), context.clock, SeatLost)
        result = pack({name: array for name, array in arrays.items() if not name.startswith(STATE)})
        state = frozen({name: array for name, array in arrays.items() if name.startswith(STATE)})
    except Stopped:
        return Halted()
    except (InputError, Infeasible, NoPlan, LicenceBusy) as error:
        return Raised(error.with_traceback(None))
    except Exception as error:
        return Failed(index, describe(error), traceback.format_exc(), attempt)
    cut_short = context.clock.remaining() < LAST_MOMENT
    where = socket.gethostname(), os.getpid()
    return Finished(index, result, state, cut_short, *where, time.time(), time.monotonic() - start)


def describe(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "it ran out of memory"
    return str(error) if isinstance(error, MshubError) else f"{type(error).__name__}: {error}"
