"""Shards on actors, in groups. One whose actor is lost is built again elsewhere, and its calls replayed."""

import pickle
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Protocol

from mshub_dist.executor.outcomes import ATTEMPTS
from mshub_dist.executor.shards.hosting import Reply, Steps, take_step
from mshub_dist.executor.shards.threaded import ThreadedShards
from mshub_dist.executor.tasks import Arguments, Context
from mshub_dist.problem.errors import MshubError


@dataclass(frozen=True)
class Lost:
    cause: str


class Actors(Protocol):
    """Processes across a cluster, known by number, each of which has a `ShardHost`."""

    def recruit(self, wanted: int) -> list[int]:
        """An actor's number for each of the `wanted` CPUs, as far as the cluster has them."""
        ...

    def exchange(self, messages: Mapping[int, bytes]) -> Mapping[int, bytes | Lost]: ...

    def post(self, messages: Mapping[int, bytes]) -> None:
        """The same, without waiting for replies."""


class RemoteShards:
    def __init__(
        self, context: Context, actors: Actors, numbers: list[int], threads: int, note: Callable[[str], None]
    ) -> None:
        """`threads` of this process take over if no actor is left."""
        self.seconds = 0.0  # the shards' work in the latest call
        self.pieces = 1
        self._context = context
        self.overheads: list[float] = []  # of each undisturbed call: its time beyond the busiest actor's
        self._actors, self._threads, self._note = actors, threads, note
        self._cpus, self._wanted = Counter(numbers), len(numbers)  # by actor, and in all
        self._homes = dict(enumerate(self._cpus))  # each group's actor
        # Pickled, since the task may change its arrays after a call.
        self._steps: Steps = {group: [] for group in self._homes}
        self._here: ThreadedShards | None = None

    def build(self, build: Callable[..., Any], arguments: Arguments) -> None:
        ends = accumulate(self._cpus.values(), initial=0)
        self._ranges = list(pairwise(len(arguments) * end // self._wanted for end in ends))
        self._step(build, arguments)

    def call(self, method: str, arguments: Arguments) -> list[Any]:
        if self._here is None:
            return self._step(method, arguments)
        answers = self._here.call(method, arguments)
        self.seconds = self._here.seconds
        return answers

    def close(self) -> None:
        self._actors.post(dict.fromkeys(self._homes.values(), _pickled((0, {}))))
        if self._here is not None:
            self._here.close()

    def _step(self, action: object, arguments: Arguments) -> list[Any]:
        start = time.perf_counter()
        for steps, (first, end) in zip(self._steps.values(), self._ranges):
            steps.append(_pickled((action, list(arguments[first:end]))))
        asked = {group: steps[-1:] for group, steps in self._steps.items()}
        replies, loss = self._ask(asked)
        if loss is None:
            self.overheads.append(time.perf_counter() - start - max(reply.seconds for reply in replies))
        attempts = 1
        while loss is not None:
            if attempts == ATTEMPTS:
                raise MshubError(f"a shard was lost {attempts} times, as {loss.cause}")
            attempts += 1
            self._note(f"Shards are being built again, as {loss.cause}")
            if not (numbers := self._actors.recruit(self._wanted)):
                return self._replay_here()
            more, loss = self._ask(self._rehouse(numbers))
            replies += more
        self.seconds = sum(reply.work for reply in replies)
        self.pieces = max(reply.parts for reply in replies)
        by_group = {group: answer for reply in replies for group, answer in reply.answers.items()}
        answers = []
        for _, answer in sorted(by_group.items()):
            if isinstance(answer, Exception):
                raise answer
            answers += answer
        return answers

    def _ask(self, asked: Steps) -> tuple[list[Reply], Lost | None]:
        """One message for each actor. The groups of a lost one are left without a home."""
        messages: dict[int, Steps] = {self._homes[group]: {} for group in asked}
        for group, number in self._homes.items():
            if number in messages:
                messages[number][group] = asked.get(group, [])
        replies, loss = [], None
        sent = {number: _pickled((self._cpus[number], steps)) for number, steps in messages.items()}
        for number, reply in self._actors.exchange(sent).items():
            if isinstance(reply, Lost):
                loss = reply
                for group in messages[number]:
                    del self._homes[group]
            else:
                replies.append(pickle.loads(reply))
        return replies, loss

    def _rehouse(self, numbers: list[int]) -> Steps:
        """Gives each group without a home to the least busy actor, and says what they must replay."""
        homeless = {group: steps for group, steps in self._steps.items() if group not in self._homes}
        self._cpus |= Counter(numbers)
        for group in homeless:
            groups = Counter(self._homes.values())
            self._homes[group] = min(numbers, key=lambda number: (groups[number] + 1) / self._cpus[number])
        return homeless

    def _replay_here(self) -> list[Any]:
        self._here = ThreadedShards(self._context, self._threads)
        for step in zip(*self._steps.values()):
            actions, parts = zip(*map(pickle.loads, step))
            answers = take_step(self._here, actions[0], [own for part in parts for own in part])
        self.seconds = self._here.seconds
        return answers


def _pickled(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
