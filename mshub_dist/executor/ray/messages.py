"""What the coordinator and its Ray driver say to each other, over a socket that only they hold."""

import pickle
import socket
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from mshub_dist.executor.outcomes import TaskOutcome
from mshub_dist.executor.placement import Needs
from mshub_dist.executor.tuning import RayTuning


@dataclass(frozen=True)
class Setup:
    """The first message. Whatever is meant for the workers travels pickled, and the driver never opens it."""

    address: str | None  # None: a Ray of our own, or the caller's
    workers: int | None  # the most tasks at once
    most_cpus: int | None  # that actors may reserve; shards need no seat, so these may be more
    problem: bytes  # the instance, the hub limits and the solver's name
    warm_up: bytes | None  # a task for each worker to run before Ready is said
    needs: Needs
    tuning: RayTuning


@dataclass(frozen=True)
class ActorSetup:
    budget: float  # bytes for shards and parts
    warm_up: bytes | None
    home: str | None  # the user's own, for licence files and caches, where our Ray was started with another


class PickledTask(NamedTuple):
    position: int  # in its map
    data: bytes


@dataclass(frozen=True)
class Batch:
    tasks: tuple[PickledTask, ...]
    shared: bytes
    deadline: float  # in time.monotonic(), which one machine's processes share


@dataclass(frozen=True)
class Assignment:
    """One task, from the driver to a worker."""

    broadcast: int  # its number, which tells a worker whether it already has it
    task: PickledTask
    remaining: float  # seconds, when it was sent
    sent: float  # by the time.time() of `host`
    host: str


@dataclass(frozen=True)
class Recruit:
    """Asks for CPUs for shards. It is answered with their owners, which are kept until `Disband`."""

    cpus: int


@dataclass(frozen=True)
class Disband:
    pass


@dataclass(frozen=True)
class PartWanted:
    actor: int
    name: str


@dataclass(frozen=True)
class PartSupplied:
    actor: int
    name: str
    data: bytes | None  # None if it is lost


@dataclass(frozen=True)
class ToActors:
    messages: Mapping[int, bytes]  # by the actor's number


@dataclass(frozen=True)
class ActorsAnswer:
    """The answer to the one `Recruit` or `ToActors` that the coordinator is waiting on."""

    value: Any


@dataclass(frozen=True)
class Cancel:
    """Asks the tasks to hand back what they have."""


@dataclass(frozen=True)
class Ready:
    pass


@dataclass(frozen=True)
class Notice:
    text: str


@dataclass(frozen=True)
class Broken:
    """Ray can run no more tasks."""

    cause: str


Request = Batch | Recruit | ToActors | Disband | PartSupplied | Cancel  # from the coordinator
Message = TaskOutcome | Ready | Notice | Broken  # to its pool


def pickled(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


class Channel:
    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self._sending = threading.Lock()

    def send(self, message: object) -> None:
        """The end of the other side is noticed by `receive`, not here."""
        data = pickled(message)
        with self._sending, suppress(OSError):
            self._socket.sendall(len(data).to_bytes(8) + data)

    def receive(self) -> Any:
        """None once either side has hung up or died."""
        try:
            size = int.from_bytes(self._read(8))
            return pickle.loads(self._read(size))
        except (OSError, EOFError):
            self._socket.close()
            return None

    def hang_up(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _read(self, size: int) -> bytearray:
        data = bytearray(size)
        rest = memoryview(data)
        while rest:
            count = self._socket.recv_into(rest)
            if not count:
                raise EOFError
            rest = rest[count:]
        return data
