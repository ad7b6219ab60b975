"""What a Ray actor does: it runs tasks and owns shards. It keeps the instance and the latest broadcast."""

import os
import pickle
import queue
import socket
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

from mshub_dist.executor.outcomes import Failed, execute
from mshub_dist.executor.ray.messages import ActorSetup, Assignment, pickled
from mshub_dist.executor.seats import keeping_seat
from mshub_dist.executor.shards.hosting import ShardHost
from mshub_dist.executor.tasks import Clock, Context
from mshub_dist.problem.errors import MshubError


class Worker:
    """Each call comes on a thread of its own, so that it can listen and be cancelled while it works."""

    def __init__(self, problem: Any, pickled_setup: bytes) -> None:
        setup: ActorSetup = pickle.loads(pickled_setup)
        if setup.home is not None:
            os.environ["HOME"] = setup.home
        self._host = ShardHost(Context(*pickle.loads(problem)), setup.budget, self._fetch)
        self._cancelled = self._host.context.clock.cancelled
        self._seat = ExitStack()
        self._seat.enter_context(keeping_seat())
        self._broadcasts: dict[int, Any] = {}  # only the latest, by its number
        self._asked: dict[str, Future[bytes | None]] = {}  # the parts that are on their way
        self._to_ask: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._running = 0
        self._changed = threading.Condition()
        if setup.warm_up is not None:
            outcome = execute(0, pickle.loads(setup.warm_up), self._host.context)
            if isinstance(outcome, Failed):
                raise MshubError(outcome.cause)

    def run(self, pickled_assignment: bytes, shared: Any) -> bytes:
        given: Assignment = pickle.loads(pickled_assignment)
        # The time spent on the way is known only where the driver's clock is ours.
        waited = time.time() - given.sent if given.host == socket.gethostname() else 0.0
        clock = Clock(time.monotonic() + given.remaining - waited, self._cancelled)
        with self._changed:
            if given.broadcast not in self._broadcasts:
                self._broadcasts.clear()  # before its successor takes up room
                self._broadcasts[given.broadcast] = pickle.loads(shared)
            context = replace(self._host.context, clock=clock, shared=self._broadcasts[given.broadcast])
            self._running += 1
        try:
            return pickled(execute(given.task.position, pickle.loads(given.task.data), context))
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    def answer(self, message: bytes) -> bytes:
        return self._host.answer(message)

    def listen(self, seconds: float) -> list[str]:
        """The parts that it needs, as soon as there are any. Returning at all shows that it is alive."""
        names = []
        with suppress(queue.Empty):
            names.append(self._to_ask.get(timeout=seconds))
            while True:
                names.append(self._to_ask.get_nowait())
        return names

    def supply(self, name: str, data: bytes | None) -> None:
        with self._changed:
            self._asked.pop(name).set_result(data)

    def cancel(self) -> None:
        self._cancelled.set()

    def leave(self) -> None:
        """A licence server takes minutes to notice a seat whose holder was only killed."""
        self._cancelled.set()
        with self._changed:
            self._changed.wait_for(lambda: not self._running)
            self._seat.close()

    def _fetch(self, name: str) -> bytes | None:
        with self._changed:
            if name not in self._asked:
                self._asked[name] = Future()
                self._to_ask.put(name)
            coming = self._asked[name]
        return coming.result()
