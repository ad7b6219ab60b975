"""An owner's side on a cluster: it keeps shards and their parts, and does to them what a message says."""

import pickle
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from mshub_dist.executor.outcomes import describe
from mshub_dist.executor.shards.parts import Kept, PartFiles, Reach, batches, decode
from mshub_dist.executor.shards.spill import Spill
from mshub_dist.executor.shards.threaded import ThreadedShards
from mshub_dist.executor.tasks import Arguments, Clock, Context
from mshub_dist.executor.tuning import SHARDS
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.submodel import HubLimits


class Opening(NamedTuple):
    """What an owner is told before it builds the shards of a task."""

    threads: int
    remaining: float  # seconds
    limits: HubLimits  # these three are as in `Context`
    is_long: bool
    also_covered: tuple[int, ...]
    own_parts: set[str]  # those that it made and that are still needed; it forgets all others
    reach: Reach | None


class Reply(NamedTuple):
    answer: Any  # or the exception that was raised
    seconds: float  # of the shards' work
    pieces: int


class ShardHost:
    """Its parts are copies: the coordinator can read each, so the host can be lost or given back."""

    def __init__(self, context: Context, budget: float, fetch: Callable[[str], bytes | None]) -> None:
        """`fetch` asks the coordinator for a part."""
        self.context = replace(context, read_part=self._read_part)
        self._budget = budget
        self._fetch = fetch
        self._parts = Spill(SHARDS.parts_share * budget)
        self._reach: Reach | None = None
        self._files: PartFiles | None = None
        self._is_out_of_reach = False
        self._shards = ThreadedShards(self.context, 1, budget, self._parts.put)

    def answer(self, message: bytes) -> bytes:
        """Takes the name and arguments of one of the methods below, and gives a `Reply`, both pickled."""
        self._shards.seconds = 0.0
        try:
            method, arguments = pickle.loads(message)
            answer = getattr(self, method)(*arguments)
        except Exception as error:
            answer = _portable(error)
        return pickle.dumps(Reply(answer, self._shards.seconds, self._shards.pieces), pickle.HIGHEST_PROTOCOL)

    def build(self, opening: Opening, build: Callable[..., Any], arguments: Arguments) -> int:
        """Gives the bytes that the shards take while they work."""
        self._shards.close()
        self._parts.remove_all_but(opening.own_parts)
        self._reach = opening.reach
        self._files = self._reached()
        context = replace(
            self.context,
            limits=opening.limits,
            clock=Clock(time.monotonic() + opening.remaining, self.context.clock.cancelled),
            is_long=opening.is_long,
            also_covered=opening.also_covered,
        )
        self._shards = ThreadedShards(context, opening.threads, self._budget, self._parts.put)
        self._shards.build(build, arguments)
        return self._shards.working_bytes

    def call(self, method: str, arguments: Arguments) -> list[Any]:
        return self._shards.call(method, arguments)

    def subtotals(self, method: str, arguments: Arguments, weights: Floats, firsts: Ints) -> list[Floats]:
        return self._shards.subtotals(method, arguments, weights, firsts)

    def keep(self, method: str, arguments: Arguments) -> list[Kept]:
        return self._shards.keep(method, arguments)

    def save(self, names: list[str]) -> list[str]:
        """Writes parts straight to the run's store, as far as it can. Gives those that it wrote."""
        saved: list[str] = []
        if files := self._reached():  # asked again, since another coordinator may have taken over
            with suppress(MshubError):
                for batch in batches(names, self._parts):
                    files.write(batch)
                    saved += batch
        return saved

    def hand_over(self, names: list[str]) -> dict[str, bytes]:
        return {name: data for name in names if (data := self._parts.get(name)) is not None}

    def close(self) -> None:
        self._shards.close()

    def _reached(self) -> PartFiles | None:
        """A store that was out of reach at first is not tried again, as each try may take seconds."""
        if self._reach is None or self._is_out_of_reach:
            return None
        with suppress(MshubError):
            if files := self._reach():
                return files
        self._is_out_of_reach = self._files is None
        return None

    def _read_part(self, name: str) -> Arrays:
        data = self._parts.get(name)
        if data is not None:
            return decode(data)
        if self._files is not None:
            with suppress(MshubError):
                data = self._files.read(name)
        if data is None:
            data = self._fetch(name)
        if data is None:
            return {}
        self._parts.put(name, data)  # other shards may start from it too
        return decode(data)


def _portable(error: Exception) -> Exception:
    """Pickling drops the traceback, and not every exception survives it."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(describe(error))
    copy.add_note("".join(traceback.format_exception(error)))
    return copy
