"""Opens a sharded task's shards with their owners, and measures them. No answer depends on the owners."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from mshub_dist.executor.outcomes import ATTEMPTS
from mshub_dist.executor.placement import ShardRoom
from mshub_dist.executor.shards.parts import Parts
from mshub_dist.executor.shards.remote import Actors, OwnerLost, RemoteShards, Whereabouts
from mshub_dist.executor.shards.threaded import ThreadedShards
from mshub_dist.executor.shards.work import ShardWork, useful_cpus
from mshub_dist.executor.sums import subtotal_firsts, totals
from mshub_dist.executor.tasks import (
    Arguments,
    Context,
    Part,
    Shards,
    Task,
    plain_shards,
    state_in_parts,
    whole_state,
)
from mshub_dist.executor.traffic import Traffic, sent_bytes
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.errors import MshubError

_Answer = TypeVar("_Answer")


class Spreader:
    """Serves one sharded task at a time."""

    def __init__(self, room: ShardRoom, parts: Parts, note: Callable[[str], None]) -> None:
        self.actors: Actors | None = None  # on a cluster
        self.keeps_parts = False  # or a result holds the shards' arrays themselves
        self.work = ShardWork()  # these two are of the latest task
        self.traffic = Traffic()
        self._room = room
        self._parts = parts
        self._note = note
        self._whereabouts = Whereabouts()
        self._pieces = 1  # the most that any shard has been split into

    def run(self, context: Context, task: Task) -> Arrays:
        """If an owner is lost, the task begins again, from the same parts."""
        losses = 0
        while True:
            self.work = ShardWork()
            self.traffic = Traffic()
            try:
                return task.function(replace(context, open_shards=partial(self._open, context)), *task.args)
            except OwnerLost as loss:
                losses += 1
                if losses == ATTEMPTS:
                    raise MshubError(f"a shard was lost {losses} times, as {loss}") from None
                context.clock.check()
                self._note(f"Shards start again from their last parts, as {loss}")

    @contextmanager
    def _open(
        self, given: Context, context: Context, build: Callable[..., Any], arguments: Arguments
    ) -> Iterator[Shards]:
        """`given` is the context that the task was given, and `context` that in which it opens shards."""
        context = replace(context, shared=None, open_shards=plain_shards)
        shards: ThreadedShards | RemoteShards
        if self.actors is None or not arguments:
            shards = ThreadedShards(context, self._room.threads, self._room.memory, self._parts.put_for_task)
        elif context.instance is not given.instance:
            raise TypeError("owners have only the run's instance, so a shard must derive any other itself")
        else:
            cpus = useful_cpus(len(arguments), self._pieces)
            cpus = min(cpus, self._room.cpus or cpus)
            shards = RemoteShards(context, self.actors, cpus, self._parts, self._whereabouts)
        with closing(shards):
            opened = _MeasuredShards(shards, self.work, self.traffic, self.keeps_parts)
            opened.build(build, arguments)
            self.traffic.broadcast += self._borrowed_bytes(arguments)
            yield opened
        self._pieces = max(self._pieces, self.work.parts)

    def _borrowed_bytes(self, arguments: Arguments) -> int:
        """Of the parts that several shards start from, which every owner may have to fetch."""
        parts = (each for own in arguments for each in own if isinstance(each, Part))
        uses = Counter(part.name for part in parts if part.arrays is None)
        return sum(self._parts.size(name) for name, count in uses.items() if count > 1)


class _MeasuredShards:
    """A `tasks.Shards`."""

    def __init__(
        self, shards: ThreadedShards | RemoteShards, work: ShardWork, traffic: Traffic, keeps_parts: bool
    ) -> None:
        self._shards = shards
        self._work = work
        self._traffic = traffic
        self._keeps_parts = keeps_parts
        self._first_calls: dict[str, Traffic] = {}  # by method; its later calls are taken to send as much

    def build(self, build: Callable[..., Any], arguments: Arguments) -> None:
        self._work.shards = max(self._work.shards, len(arguments))
        self._measured("", arguments, partial(self._shards.build, build, arguments))

    def call(self, method: str, arguments: Arguments) -> list[Any]:
        return self._measured(method, arguments, partial(self._shards.call, method, arguments))

    def add_up(self, method: str, arguments: Arguments, weights: Floats, firsts: Ints) -> list[Floats]:
        count = len(arguments)
        call = partial(self._shards.subtotals, method, arguments, weights, subtotal_firsts(count, firsts))
        self._traffic.arguments += weights.nbytes
        return totals(self._measured(method, arguments, call), count, firsts)

    def keep(self, method: str, arguments: Arguments) -> Arrays:
        if not self._keeps_parts:
            return whole_state(self.call(method, arguments))
        kept = self._measured(method, arguments, partial(self._shards.keep, method, arguments))
        array_bytes = sum(each.array_bytes for each in kept)
        self._traffic.parts += array_bytes
        return state_in_parts([each.name for each in kept], array_bytes)

    def _measured(self, method: str, arguments: Arguments, call: Callable[[], _Answer]) -> _Answer:
        start = time.perf_counter()
        answer = call()
        self._work.calls += 1
        self._work.parts = max(self._work.parts, self._shards.pieces)
        self._work.seconds += self._shards.seconds
        self._work.waited += time.perf_counter() - start
        if method not in self._first_calls:
            common = [one for one, other in zip(*arguments[:2]) if one is other] if arguments[1:] else []
            self._first_calls[method] = Traffic(
                arguments=sent_bytes(arguments), broadcast=sent_bytes(common), results=sent_bytes(answer)
            )
        self._traffic.add(self._first_calls[method])
        return answer
