"""The contract between the methods, which say what to compute, and the executor, which decides where."""

import math
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from mshub_dist.executor.sums import added_up
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.submodel import HubLimits

# A result's arrays whose names start with this are a bulky working state, such as multipliers. Later tasks
# get them through `shared`. They are checkpointed only until they are released, and a resume may lack them.
STATE = "state_"
# Added to a result that has a working state, or had one: its task's key, and its place in the map.
STATE_OWNER = f"{STATE}owner"
# Of a state in parts: each shard's part by name, which a resume never lacks, and the size of their arrays.
PARTS = f"{STATE}parts"
_PART_BYTES = f"{STATE}part_bytes"
_SHARD_KEY = re.compile(rf"{STATE}(\d+)_(.+)")

Arguments = Sequence[tuple[Any, ...]]  # one tuple for each shard


class Stopped(Exception):
    """Unwinds a method when the time is up or the run is interrupted."""


@dataclass
class Clock:
    """When work must end, in this process's monotonic time."""

    deadline: float = math.inf
    cancelled: threading.Event = field(default_factory=threading.Event)

    def remaining(self) -> float:
        return 0.0 if self.cancelled.is_set() else max(0.0, self.deadline - time.monotonic())

    def check(self) -> None:
        if not self.remaining():
            raise Stopped


@dataclass(frozen=True, eq=False)
class Part:
    """Refers to what one shard left with `Shards.keep`. It can be read until that result is released.

    A shard that has one among its arguments is built with the arrays instead. A task asks `Context.read`.
    Any number of either may use the same part.
    """

    name: str
    arrays: Arrays | None = None  # where the result held them itself


def parts_of(result: Arrays, shards: int) -> list[Part]:
    """One for each of the shards that made `result`. They are empty if it has no working state."""
    if PARTS in result:
        return [Part(name) for name in part_names(result)]
    by_shard: list[Arrays] = [{} for _ in range(shards)]
    for key, array in result.items():
        if (found := shard_and_name(key)) and found[0] < shards:
            by_shard[found[0]][found[1]] = array
    owner = str(result.get(STATE_OWNER, ""))
    return [Part(f"{owner} {shard}", arrays) for shard, arrays in enumerate(by_shard)]


def state_bytes(state: Arrays) -> int:
    """The size of a working state's arrays, which is the same whether or not it is in parts."""
    own = sum(array.nbytes for key, array in state.items() if key not in (PARTS, _PART_BYTES))
    return own + int(state.get(_PART_BYTES, 0))


def whole_state(by_shard: Sequence[Arrays]) -> Arrays:
    return {f"{STATE}{shard}_{name}": own[name] for shard, own in enumerate(by_shard) for name in own}


def shard_and_name(key: str) -> tuple[int, str] | None:
    """What a key of `whole_state` stands for."""
    match = _SHARD_KEY.fullmatch(key)
    return (int(match[1]), match[2]) if match else None


def state_in_parts(names: Sequence[str], array_bytes: int) -> Arrays:
    return {PARTS: np.array(names, dtype=bytes), _PART_BYTES: np.array(array_bytes)}


def part_names(result: Arrays) -> list[str]:
    return result[PARTS].astype(str).tolist() if PARTS in result else []


class Split(NamedTuple):
    """What a shard's method returns to use several threads. Its answer is `join` of the pieces' results."""

    pieces: Sequence[Callable[[], Any]]
    join: Callable[[list[Any]], Any]


def whole_answer(answer: Any) -> Any:
    """A method's answer, with the pieces of a `Split` taken in this thread."""
    return answer.join([piece() for piece in answer.pieces]) if isinstance(answer, Split) else answer


class Shards(Protocol):
    """Objects that keep their state between calls. It follows from their arguments and the calls so far.

    Each has an *owner*, a process that may pickle it between calls if memory is short. So a shard should
    refer to nothing large that is not its own, but for the context and the instance.
    """

    def call(self, method: str, arguments: Arguments) -> list[Any]:
        """Call a method of each shard, with that shard's arguments. The answers are in the shards' order.

        An object that is among the arguments of many shards travels to each owner once.
        """
        ...

    def add_up(self, method: str, arguments: Arguments, weights: Floats, firsts: Ints) -> list[Floats]:
        """Like `call`, but only weighted sums travel. Each answer is a tuple of numbers and arrays.

        A sum runs from each of `firsts`, which ascend from shard 0, to the next. For each member of the
        tuples, the result has an array by [sum, ...].
        """
        ...

    def keep(self, method: str, arguments: Arguments) -> Arrays:
        """Like `call`, but each answer is named arrays, which stay with the owner as a *part*.

        This gives a working state to put into the task's result, from which `parts_of` takes references.
        In an ordinary task, and in a run of format 1 or 2, that state holds the arrays themselves.
        """
        ...


class PlainShards(list[Any]):
    def call(self, method: str, arguments: Arguments) -> list[Any]:
        return [whole_answer(getattr(shard, method)(*own)) for shard, own in zip(self, arguments)]

    def add_up(self, method: str, arguments: Arguments, weights: Floats, firsts: Ints) -> list[Floats]:
        return added_up(self.call(method, arguments), weights, firsts)

    def keep(self, method: str, arguments: Arguments) -> Arrays:
        return whole_state(self.call(method, arguments))


def built_shard(context: "Context", build: Callable[..., Any], own: tuple[Any, ...]) -> Any:
    return build(context, *(context.read(each) if isinstance(each, Part) else each for each in own))


def plain_shards(
    context: "Context", build: Callable[..., Any], arguments: Arguments
) -> AbstractContextManager[Shards]:
    """One shard, `build(context, *own)`, for each of `arguments`, all in this thread."""
    return nullcontext(PlainShards(built_shard(context, build, own) for own in arguments))


def _no_part(name: str) -> Arrays:
    raise LookupError(f"the part {name} can be read only within its run")


def needs_licence(solver: str) -> bool:
    """Whether a process that solves may hold a seat on a licence."""
    return solver != "highs"


@dataclass(frozen=True)
class Context:
    """What every task sees. One process keeps one `instance` object, so derived data can be cached on it."""

    instance: Instance
    limits: HubLimits
    solver: str = "highs"
    clock: Clock = field(default_factory=Clock)
    shared: Any = None  # broadcast once to all the tasks of one `map`; read-only
    is_long: bool = False  # loading compiled code will pay, however small the instance
    also_covered: tuple[int, ...] = ()  # hubs that `limits` forbid, but that stored multipliers cover
    open_shards: Callable[..., AbstractContextManager[Shards]] = plain_shards
    read_part: Callable[[str], Arrays] = _no_part  # by name

    def read(self, part: Part) -> Arrays:
        """The part's arrays, read-only. There are none if it was lost with a damaged checkpoint."""
        return self.read_part(part.name) if part.arrays is None else part.arrays

    @property
    def licensed(self) -> bool:
        return needs_licence(self.solver)


@dataclass(frozen=True, eq=False)
class Task:
    """`function(context, *args)`, which depends on nothing else unless the clock cuts it short.

    Arguments are numbers, strings, None, arrays, parts, and tuples, dicts or dataclasses of these.
    """

    label: str  # for people, such as "tree node 3, execution 2"
    function: Callable[..., Arrays]
    args: tuple[Any, ...] = ()
    threaded: bool = False  # it runs mostly without the GIL, so that threads can take several side by side

    @property
    def function_name(self) -> str:
        return f"{self.function.__module__}.{self.function.__qualname__}"


class Pool(Protocol):
    """Runs tasks. A method makes the same calls in the same order each time, which is how it is resumed."""

    @property
    def context(self) -> Context: ...

    def map(self, tasks: Sequence[Task], shared: Any = None) -> list[Arrays]:
        """The results in the order of `tasks`. Raises Stopped if they cannot all be had."""
        ...

    def run_sharded(self, task: Task, shared: Any = None) -> Arrays:
        """Run a *sharded task* in the coordinator, with the shards that it opens spread over the workers."""
        ...

    def release(self, result: Arrays) -> None:
        """No later task needs this result's working state, or its parts."""


@dataclass(frozen=True)
class PlainPool:
    """Runs tasks here and now and keeps no record: the pool for work inside a task."""

    context: Context

    def map(self, tasks: Sequence[Task], shared: Any = None) -> list[Arrays]:
        context = replace(self.context, shared=shared)
        results = []
        for task in tasks:
            context.clock.check()
            results.append(task.function(context, *task.args))
        return results

    def run_sharded(self, task: Task, shared: Any = None) -> Arrays:
        return self.map([task], shared)[0]

    def release(self, result: Arrays) -> None:
        pass
