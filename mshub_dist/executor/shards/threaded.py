"""Shards in this process. Their kernels release the GIL, so threads run them side by side."""

import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any

from mshub_dist.executor.shards.parts import Kept, encode, name_of
from mshub_dist.executor.shards.resting import put_to_rest, woken, working_bytes
from mshub_dist.executor.shards.spill import Spill
from mshub_dist.executor.stopping import start_abandonable
from mshub_dist.executor.sums import subtotals
from mshub_dist.executor.tasks import Arguments, Context, Split, built_shard, whole_answer
from mshub_dist.executor.tuning import SHARDS
from mshub_dist.problem.aliases import Floats, Ints


class ThreadedShards:
    """The caller's thread is one of the `threads`. Shards beyond the `budget` of bytes rest between calls."""

    def __init__(
        self, context: Context, threads: int, budget: float, put_part: Callable[[str, bytes], None]
    ) -> None:
        self.working_bytes = 0  # of all the shards, if none rested; not counted without a budget
        self.seconds = 0.0  # the shards' work in the latest call
        self.pieces = 1  # the most that one shard was split into, in the same
        self._context = context
        self._threads = threads
        self._put_part = put_part
        self._shards: list[Any] = []  # None for one that rests
        self._room = SHARDS.working_share * budget
        self._resting = Spill(SHARDS.resting_share * budget)
        self._admitting = threading.Lock()
        self._latest: dict[str, float] = {}  # the seconds of each method's latest call
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._started = 0

    def build(self, build: Callable[..., Any], arguments: Arguments) -> None:
        self.seconds = 0.0
        builds = [partial(self._built, number, build, own) for number, own in enumerate(arguments)]
        self._shards = self._run(builds, self._threads)

    def call(self, method: str, arguments: Arguments) -> list[Any]:
        threads = self._threads
        if method in self._latest:
            threads = min(threads, int(self._latest[method] / SHARDS.least_seconds_a_thread))
        self.seconds = 0.0
        self.pieces = 1
        calls = [partial(self._begin, number, method, own) for number, own in enumerate(arguments)]
        answers = self._run(calls, threads)
        split = {number: answer for number, answer in enumerate(answers) if isinstance(answer, Split)}
        done = iter(self._run([piece for each in split.values() for piece in each.pieces], threads))
        joins = [partial(each.join, list(islice(done, len(each.pieces)))) for each in split.values()]
        for number, answer in zip(split, self._run(joins, threads)):
            answers[number] = answer
        self._latest[method] = self.seconds
        return answers

    def subtotals(self, method: str, arguments: Arguments, weights: Floats, firsts: Ints) -> list[Floats]:
        return subtotals(self.call(method, arguments), weights, firsts)

    def keep(self, method: str, arguments: Arguments) -> list[Kept]:
        """Each answer becomes a part, and is put away at once, so that few are in memory together."""

        def kept(number: int, own: tuple[Any, ...]) -> Kept:
            arrays = whole_answer(self._begin(number, method, own))
            data = encode(arrays)
            name = name_of(data)
            self._put_part(name, data)
            return Kept(name, sum(array.nbytes for array in arrays.values()))

        self.seconds = 0.0
        return self._run([partial(kept, *each) for each in enumerate(arguments)], self._threads)

    def close(self) -> None:
        self._shards = []
        self._resting.close()
        for _ in range(self._started):
            self._jobs.put(None)

    def _built(self, number: int, build: Callable[..., Any], own: tuple[Any, ...]) -> Any:
        self._context.clock.check()
        shard = built_shard(self._context, build, own)
        if self._room == math.inf:
            return shard
        size = working_bytes(shard, self._context)
        with self._admitting:
            self.working_bytes += size
            if size <= self._room:
                self._room -= size
                return shard
        self._resting.put(number, put_to_rest(shard, self._context))
        return None

    def _begin(self, number: int, method: str, own: tuple[Any, ...]) -> Any:
        """The shard's answer, or a `Split` if there are threads to share its pieces."""
        shard = self._shards[number]
        rests = shard is None
        if rests:
            shard = woken(self._resting.get(number) or b"", self._context)
        answer = getattr(shard, method)(*own)
        if isinstance(answer, Split):
            self.pieces = max(self.pieces, len(answer.pieces))
            shards_suffice = len(self._shards) >= SHARDS.shards_a_thread * self._threads
            if rests or shards_suffice or len(answer.pieces) == 1:
                answer = whole_answer(answer)
        if rests:
            self._resting.put(number, put_to_rest(shard, self._context))
        return answer

    def _run(self, calls: Sequence[Callable[[], Any]], threads: int) -> list[Any]:
        waiting = iter(range(len(calls)))
        answers: list[Any] = [None] * len(calls)
        errors: dict[int, BaseException] = {}
        times: queue.SimpleQueue[float] = queue.SimpleQueue()

        def take_calls() -> None:
            for index in waiting:
                start = time.perf_counter()
                try:
                    answers[index] = calls[index]()
                except BaseException as error:
                    errors[index] = error
                times.put(time.perf_counter() - start)

        for others in range(min(threads, len(calls)) - 1):
            if others == self._started:
                start_abandonable("mshub-shards", self._serve)
                self._started += 1
            self._jobs.put(take_calls)
        take_calls()
        # The wait is for the shards, not for the threads: one that wakes late holds up nothing.
        self.seconds += sum(times.get() for _ in calls)
        if errors:
            raise errors[min(errors)]
        return answers

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            job()
