"""The coordinator's side of shards on a cluster. Each call is one message to each owner."""

import pickle
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mshub_dist.executor.shards.hosting import Opening, Reply
from mshub_dist.executor.shards.parts import Kept, Parts
from mshub_dist.executor.shards.sharing import Owner, share_out
from mshub_dist.executor.sums import group_size
from mshub_dist.executor.tasks import Arguments, Context, Part, Stopped
from mshub_dist.executor.tuning import SHARDS
from mshub_dist.problem.aliases import Floats, Ints


class OwnerLost(Exception):
    """Its shards are gone, so their task must begin again. The text says why."""


class Actors(Protocol):
    """Processes across a cluster, known by number, each of which has a `ShardHost`."""

    def recruit(self, cpus: int) -> list[Owner]:
        """As many of these CPUs as the cluster has. It waits for the first."""
        ...

    def exchange(self, messages: Mapping[int, bytes]) -> Mapping[int, bytes | OwnerLost]: ...

    def disband(self) -> None:
        """The recruited actors are free for other work."""


@dataclass
class Whereabouts:
    """What the coordinator remembers from one sharded task to the next. It only saves time."""

    makers: dict[str, int] = field(default_factory=dict)  # by part, the number of its owner
    shard_bytes: dict[int, float] = field(default_factory=dict)  # of one at work, by the number of shards


class RemoteShards:
    def __init__(self, context: Context, actors: Actors, cpus: int, parts: Parts, known: Whereabouts) -> None:
        self.seconds = 0.0  # the shards' work in the latest call
        self.pieces = 1
        self._context = context
        self._actors = actors
        self._cpus = cpus
        self._parts = parts
        self._known = known
        self._count = 0
        self._shards_of: dict[int, list[int]] = {}  # by owner, ascending

    def build(self, build: Callable[..., Any], arguments: Arguments) -> None:
        known = self._known
        known.makers = {name: number for name, number in known.makers.items() if self._parts.is_held(name)}
        owners = {owner.number: owner for owner in self._actors.recruit(self._cpus)}
        self._count = len(arguments)
        self._shards_of = self._shared_out(list(owners.values()), arguments)
        messages = {
            number: (self._opening(owners[number]), build, own)
            for number, own in self._by_owner(arguments).items()
        }
        known.shard_bytes[self._count] = sum(self._ask("build", messages).values()) / self._count

    def call(self, method: str, arguments: Arguments) -> list[Any]:
        return self._ask_each_shard("call", method, arguments)

    def subtotals(self, method: str, arguments: Arguments, weights: Floats, firsts: Ints) -> list[Floats]:
        messages = {}
        own_firsts = {}
        for number, own in self._by_owner(arguments).items():
            shards = np.array(self._shards_of[number])
            places = np.flatnonzero(np.isin(shards, firsts))
            own_firsts[number] = shards[places]
            messages[number] = (method, own, weights[shards], places)
        answers = self._ask("subtotals", messages)
        order = np.concatenate([own_firsts[number] for number in answers]).argsort()
        return [np.concatenate(member)[order] for member in zip(*answers.values())]

    def keep(self, method: str, arguments: Arguments) -> list[Kept]:
        """The parts stay with their owners. Each is also saved, so that losing an owner loses no part."""
        kept: list[Kept] = self._ask_each_shard("keep", method, arguments)
        work = self.seconds
        self._parts.hold_for_task(kept)
        made = self._by_owner(kept)
        for number, own in made.items():
            self._known.makers.update({each.name: number for each in own})
        if self._context.clock.remaining():  # or nothing will start from them
            self._pull(self._save_straight(made))
        self.seconds = work
        return kept

    def close(self) -> None:
        with suppress(OwnerLost, Stopped):
            self._ask("close", dict.fromkeys(self._shards_of, ()))
        self._actors.disband()

    def _shared_out(self, owners: list[Owner], arguments: Arguments) -> dict[int, list[int]]:
        size = group_size(self._count)
        earlier = []
        for own in arguments[::size]:
            names = (each.name for each in own if isinstance(each, Part))
            earlier.append(self._known.makers.get(next(names, "")))
        numbers = share_out(owners, earlier, size * self._known.shard_bytes.get(self._count, 0.0))
        shards_of = defaultdict(list)
        for shard in range(self._count):
            shards_of[numbers[shard // size]].append(shard)
        return dict(shards_of)

    def _opening(self, owner: Owner) -> Opening:
        context = self._context
        return Opening(
            threads=owner.cpus,
            remaining=context.clock.remaining(),
            limits=context.limits,
            is_long=context.is_long,
            also_covered=context.also_covered,
            own_parts={name for name, number in self._known.makers.items() if number == owner.number},
            reach=self._parts.reach,
        )

    def _save_straight(self, made: dict[int, list[Kept]]) -> dict[int, list[Kept]]:
        """Gives what the owners could not write to the store themselves."""
        if self._parts.reach is None:
            return made
        names = {number: [each.name for each in own] for number, own in made.items()}
        self._parts.expect_files(name for own in names.values() for name in own)
        answers = self._ask("save", {number: (own,) for number, own in names.items()})
        saved = {name for own in answers.values() for name in own}
        return {number: [each for each in own if each.name not in saved] for number, own in made.items()}

    def _pull(self, unsaved: dict[int, list[Kept]]) -> None:
        """Takes in the parts a few at a time, from all the owners in turn."""
        while any(unsaved.values()):
            asked = defaultdict(list)
            size = 0
            while size < SHARDS.batch_bytes and any(unsaved.values()):
                number = max(unsaved, key=lambda each: len(unsaved[each]))
                part = unsaved[number].pop()
                asked[number].append(part.name)
                size += part.array_bytes
            answers = self._ask("hand_over", {number: (names,) for number, names in asked.items()})
            for parts in answers.values():
                for name, data in parts.items():
                    self._parts.put(name, data)

    def _by_owner(self, by_shard: Any) -> dict[int, list[Any]]:
        return {number: [by_shard[shard] for shard in shards] for number, shards in self._shards_of.items()}

    def _ask_each_shard(self, action: str, method: str, arguments: Arguments) -> list[Any]:
        messages = {number: (method, own) for number, own in self._by_owner(arguments).items()}
        by_shard: dict[int, Any] = {}
        for number, answers in self._ask(action, messages).items():
            by_shard.update(zip(self._shards_of[number], answers))
        return [by_shard[shard] for shard in range(self._count)]

    def _ask(self, action: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Calls a method of each owner's `ShardHost`."""
        messages = {
            number: pickle.dumps((action, own), pickle.HIGHEST_PROTOCOL) for number, own in arguments.items()
        }
        received = self._actors.exchange(messages)
        replies: dict[int, Reply] = {}
        for number in messages:
            reply = received[number]
            if isinstance(reply, OwnerLost):
                raise reply
            replies[number] = pickle.loads(reply)
        for answer, _, pieces in replies.values():
            if isinstance(answer, Exception):
                raise answer
            self.pieces = max(self.pieces, pieces)
        self.seconds = sum(reply.seconds for reply in replies.values())
        return {number: reply.answer for number, reply in replies.items()}
