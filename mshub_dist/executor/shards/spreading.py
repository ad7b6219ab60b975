"""Opens a sharded task's shards with their owners, and measures them. No answer depends on the owners."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from mshub_dist.executor import sums
from mshub_dist.executor.placement import ShardRoom
from mshub_dist.executor.shards.parts import Parts
from mshub_dist.executor.shards.remote import Actors, RemoteShards
from mshub_dist.executor.shards.threaded import ThreadedShards
from mshub_dist.executor.shards.work import ShardWork, useful_cpus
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
from mshub_dist.problem.aliases import Arrays, Floats, Ints


class Spreader:
    """Serves one sharded task at a time."""

    def __init__(self, room: ShardRoom, parts: Parts, note: Callable[[str], None]) -> None:
        self.actors: Actors | None = None  # on a cluster
        self.keeps_parts = False  # or a result holds the shards' arrays themselves
        self.work = ShardWork()  # of the latest task
        self._room = room
        self._parts = parts
        self._note = note
        self._made: list[str] = []  # the parts that the latest task holds

    def run(self, context: Context, task: Task) -> Arrays:
        self.work = ShardWork()
        return task.function(replace(context, open_shards=self._open), *task.args)

    def end_task(self) -> None:
        """Once its result holds the parts that it refers to."""
        self._parts.let_go(self._made)
        self._made = []

    @contextmanager
    def _open(self, context: Context, build: Callable[..., Any], arguments: Arguments) -> Iterator[Shards]:
        start = time.perf_counter()
        context = replace(context, shared=None, open_shards=plain_shards)
        wanted = min(useful_cpus(len(arguments), 1), self._room.cpus or 1 << 30)
        shards: ThreadedShards | RemoteShards
        if self.actors and wanted > 1 and (numbers := self.actors.recruit(wanted)):
            shards = RemoteShards(context, self.actors, numbers, self._room.threads, self._note)
            arguments = [
                tuple(context.read(each) if isinstance(each, Part) else each for each in own)
                for own in arguments
            ]
        else:
            shards = ThreadedShards(context, self._room.threads, self._room.memory)
        with closing(shards):
            shards.build(build, arguments)
            opened = _OpenShards(shards, self.work, self._put if self.keeps_parts else None)
            opened.count_call(start)
            self.work.shards = max(self.work.shards, len(arguments))
            yield opened

    def _put(self, name: str, data: bytes) -> None:
        self._parts.hold([name])
        self._made.append(name)
        self._parts.put(name, data)


class _OpenShards:
    """A `tasks.Shards`."""

    def __init__(
        self, shards: ThreadedShards | RemoteShards, work: ShardWork, put: Callable[[str, bytes], None] | None
    ) -> None:
        self._shards = shards
        self._work = work
        self._put = put

    def call(self, method: str, arguments: Arguments) -> list[Any]:
        start = time.perf_counter()
        answers = self._shards.call(method, arguments)
        self.count_call(start)
        return answers

    def add_up(self, method: str, arguments: Arguments, weights: Floats, firsts: Ints) -> list[Floats]:
        return sums.added_up(self.call(method, arguments), weights, firsts)

    def keep(self, method: str, arguments: Arguments) -> Arrays:
        if self._put is None or isinstance(self._shards, RemoteShards):
            return whole_state(self.call(method, arguments))
        start = time.perf_counter()
        kept = self._shards.keep(method, arguments, self._put)
        self.count_call(start)
        return state_in_parts([each.name for each in kept], sum(each.array_bytes for each in kept))

    def count_call(self, start: float) -> None:
        self._work.calls += 1
        self._work.parts = max(self._work.parts, self._shards.pieces)
        self._work.seconds += self._shards.seconds
        self._work.waited += time.perf_counter() - start
