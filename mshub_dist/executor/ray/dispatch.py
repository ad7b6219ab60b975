"""Hands the tasks of a batch to actors, and tries those again that are lost with one."""

import math
import pickle
import socket
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any

from mshub_dist.executor.outcomes import ATTEMPTS, Failed, Finished, Halted, TaskOutcome, describe
from mshub_dist.executor.ray.crew import Actor, Crew, Stalled
from mshub_dist.executor.ray.messages import Assignment, Batch, Message, Notice, PickledTask, Setup, pickled


class Dispatcher:
    def __init__(self, crew: Crew, setup: Setup, send: Callable[[Message], None]) -> None:
        self.is_cancelled = False
        self._crew = crew
        self._setup = setup
        self._send = send
        self._waiting: deque[PickledTask] = deque()
        self._batches = 0
        self._shared: Any = None
        self._deadline = math.inf
        self._losses: Counter[int] = Counter()  # by position, the tries that Ray has lost
        self._stalls: Counter[int] = Counter()  # the same for those on an actor that fell silent
        self._alone: int | None = None  # the position of a task that ran out of memory, to be tried alone

    def begin(self, batch: Batch, shared: Any) -> None:
        """`shared` is the batch's broadcast, as actors get it."""
        self._batches += 1
        self._shared = shared
        self._deadline = batch.deadline
        self._waiting.extend(batch.tasks)
        self._losses.clear()
        self._stalls.clear()

    def wanted_cpus(self) -> int:
        return int(min(len(self._waiting) + self._running(), self._most_running()))

    def patience_factor(self, actor: Actor) -> int:
        """It doubles with each stall, in case it is the task that keeps an actor from answering."""
        return int(2 ** max((self._stalls[position] for position in actor.tasks), default=0))

    def launch_all(self) -> None:
        if self._waiting and (self.is_cancelled or time.monotonic() > self._deadline):
            if not self._running():  # or what those hand back would come too late
                self._deliver(Halted())
            return
        while self._waiting and self._running() < self._most_running() and (actor := self._free_actor()):
            self._launch(actor, self._waiting.popleft())

    def lost(self, actor: Actor, error: Exception) -> None:
        from ray import exceptions

        is_out_of_memory = isinstance(error, exceptions.OutOfMemoryError)
        allowed = self._setup.tuning.attempts_out_of_memory if is_out_of_memory else ATTEMPTS
        tries = self._stalls if isinstance(error, Stalled) else self._losses
        for position, task in actor.tasks.items():
            tries[position] += 1
            if self.is_cancelled:
                self._deliver(Halted())
            elif self._losses[position] >= allowed:
                self._deliver(Failed(position, cause_of_loss(error), str(error), self._losses[position]))
                return
            else:
                self._waiting.appendleft(task)
                if is_out_of_memory:
                    self._alone = position
                self._send(Notice(f"A task is being tried again, as {cause_of_loss(error)}"))

    def _running(self) -> int:
        return sum(len(actor.tasks) for actor in self._crew.actors.values())

    def _most_running(self) -> float:
        if self._alone is not None:
            return 1
        return self._setup.workers or math.inf

    def _free_actor(self) -> Actor | None:
        free = [actor for actor in self._crew.ready() if len(actor.tasks) < actor.size.cpus]
        if self._setup.needs.licensed:
            seats = sum(actor.has_seat for actor in self._crew.actors.values())
            may_take_seat = seats < (self._setup.workers or math.inf)
            free = [actor for actor in free if actor.has_seat] or (free if may_take_seat else [])
        return free[0] if free else None

    def _launch(self, actor: Actor, task: PickledTask) -> None:
        given = Assignment(
            broadcast=self._batches,
            task=task,
            remaining=self._deadline - time.monotonic(),
            sent=time.time(),
            host=socket.gethostname(),
        )
        actor.tasks[task.position] = task
        actor.has_seat = True
        self._crew.call(actor, partial(self._collect, actor, task), "run", pickled(given), self._shared)

    def _collect(self, actor: Actor, task: PickledTask, outcome: bytes) -> None:
        del actor.tasks[task.position]
        actor.used = time.monotonic()
        if task.position == self._alone:
            self._alone = None
        self._deliver(pickle.loads(outcome))

    def _deliver(self, outcome: TaskOutcome) -> None:
        if not isinstance(outcome, Finished):
            self._waiting.clear()
        self._send(outcome)


def cause_of_loss(error: Exception) -> str:
    from ray import exceptions

    if isinstance(error, Stalled):
        return str(error)
    if isinstance(error, exceptions.OutOfMemoryError):
        return "its node ran out of memory"
    if isinstance(error, exceptions.RayTaskError):  # a task's own errors come back as outcomes
        return f"its worker failed ({describe(error.cause)})"
    if isinstance(error, exceptions.ActorDiedError | exceptions.ActorUnavailableError):
        return "its worker process died (killed, crashed or out of memory)"
    return f"its worker or node was lost ({type(error).__name__})"
