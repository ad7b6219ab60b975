"""An actor's side: keeps groups of shards, and does to them what a message says."""

import pickle
import time
import traceback
from typing import Any, NamedTuple

from mshub_dist.executor.outcomes import describe
from mshub_dist.executor.shards.threaded import ThreadedShards
from mshub_dist.executor.tasks import Context

# By group, its pickled steps. A step is the function that builds shards or a method's name, with arguments.
# A group that is not named is dropped.
Steps = dict[int, list[bytes]]


class Reply(NamedTuple):
    answers: dict[int, list[Any] | Exception]  # by group, to its last step
    work: float  # the shards' seconds in those last steps
    seconds: float  # for the whole message
    parts: int


class ShardHost:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._groups: dict[int, ThreadedShards] = {}

    def answer(self, message: bytes) -> bytes:
        """Takes a number of threads and `Steps`, and gives a `Reply`, both pickled."""
        start, work = time.perf_counter(), 0.0
        threads, asked = pickle.loads(message)
        for group in self._groups.keys() - asked.keys():
            self._groups.pop(group).close()
        self._groups |= {
            group: ThreadedShards(self._context, threads) for group in asked.keys() - self._groups.keys()
        }
        answers: dict[int, list[Any] | Exception] = {}
        for group, steps in asked.items():
            try:
                for step in steps:
                    answers[group] = take_step(self._groups[group], *pickle.loads(step))
                work += self._groups[group].seconds if steps else 0.0
            except Exception as error:
                answers[group] = _portable(error)
        parts = max((group.pieces for group in self._groups.values()), default=1)
        return pickle.dumps(Reply(answers, work, time.perf_counter() - start, parts), pickle.HIGHEST_PROTOCOL)


def take_step(shards: ThreadedShards, action: Any, arguments: Any) -> list[Any]:
    if isinstance(action, str):
        return shards.call(action, arguments)
    shards.build(action, arguments)
    return []


def _portable(error: Exception) -> Exception:
    """Pickling drops the traceback, and not every exception survives it."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(describe(error))
    copy.add_note("".join(traceback.format_exception(error)))
    return copy
