"""The pool that methods are given. It answers from the journal, and has the rest computed."""

import math
import queue
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

from mshub_dist.executor.failures import TaskFailure
from mshub_dist.executor.in_process import InProcess
from mshub_dist.executor.journal import Journal, TaskRecord
from mshub_dist.executor.outcomes import Failed, Finished, Halted, Raised
from mshub_dist.executor.packing import Packed, frozen, unpack
from mshub_dist.executor.placement import Place, Placement, ShardRoom, can_start_driver
from mshub_dist.executor.ray.link import RayLink
from mshub_dist.executor.ray.messages import Broken, Message, Notice, Ready
from mshub_dist.executor.seats import give_up_seat
from mshub_dist.executor.shards.spreading import Spreader
from mshub_dist.executor.tasks import Context, Stopped, Task
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.errors import MshubError

_POLL_SECONDS = 0.05
_FEW_THREADS = 4  # up to here, threaded tasks seldom wait for the GIL
_LEAST_SECONDS_FOR_RAY = 10.0  # with less time left, starting it only slows the work in process


class Observer(Protocol):
    """Keeps the run's time, and hears how its tasks get on."""

    attempt: int

    def seconds(self) -> float: ...

    def task_finished(self, left: int) -> None: ...

    def note(self, text: str) -> None: ...


class RunPool:
    """A `tasks.Pool`. The method's thread calls `map` and `lead`; the coordinator's starts and stops it."""

    def __init__(
        self,
        context: Context,
        placement: Placement,
        room: ShardRoom,
        observer: Observer,
        warm_up: Task | None,
    ) -> None:
        self.context = context
        self.journal: Journal | None = None
        self.give_up_at = math.inf  # on tasks that outstay the clock
        self._placement, self._observer, self._warm_up = placement, observer, warm_up
        self._messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._on_ray = placement.place not in (Place.PROCESS, Place.PROCESS_UNTIL_RAY)
        self._threads = (
            room.threads if context.solver == "highs" else 1
        )  # each would need a seat on a licence
        self._here = None if self._on_ray else InProcess(self._messages.put, self._threads)
        self._leader = InProcess(self._messages.put)  # apart, as Ray never takes its tasks over
        self._spreader = Spreader(room, observer.note)
        self._ray: RayLink | None = None
        self._ray_due = math.inf
        # On a busy machine, Ray's processes can give up waiting for one another while they start.
        self._spare_starts = int(placement.place in (Place.LOCAL_RAY, Place.PROCESS_UNTIL_RAY))
        self._maps = 0
        self._parallel = False  # whether any map would have gained from more processes
        self._closed = False
        self._lock = threading.Lock()

    def start(self) -> None:
        if self._placement.place is Place.PROCESS_UNTIL_RAY and self._placement.ray_after:
            self._ray_due = time.monotonic() + self._placement.ray_after
        elif self._placement.place is not Place.PROCESS:
            self._start_ray()

    def joining(self) -> bool:
        """Waits a moment for a cluster's answer, and says whether it is still to come. Raises a refusal."""
        if self._placement.place is not Place.CLUSTER:
            return False
        try:
            message = self._messages.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return True
        self._hear(message, None)
        return not isinstance(message, Ready)

    def cancel(self) -> None:
        self.context.clock.cancelled.set()

    def close(self) -> None:
        self.cancel()
        self.give_up_at = -math.inf
        with self._lock:
            self._closed = True
        if self._here is not None:
            self._here.close()
        self._leader.close()
        if self._ray is not None:
            self._ray.close()

    def map(self, tasks: Sequence[Task], shared: object = None) -> list[Arrays]:
        return self._answer(tasks, shared, led=False)

    def lead(self, task: Task, shared: object = None) -> Arrays:
        return self._answer([task], shared, led=True)[0]

    def release(self, result: Arrays) -> None:
        # Once time is up, the successor may have been cut short, and a resume would start from this state.
        if self.journal and self.context.clock.remaining():
            self.journal.release(result)

    def _answer(self, tasks: Sequence[Task], shared: object, led: bool) -> list[Arrays]:
        self._maps += 1
        journal, map_start = self.journal, self._observer.seconds()
        keys = journal.keys(self._maps, tasks) if journal else []
        results: dict[int, Packed] = journal.recall(keys) if journal else {}
        missing = [(index, task) for index, task in enumerate(tasks) if index not in results]
        if missing and journal and journal.newly_lost_states():
            self._observer.note("A working state is damaged or missing, so its work starts from nothing")
        states = {index: journal.recall_state(keys[index]) for index in results} if journal else {}
        for finished in self._compute(missing, shared, led) if missing else ():
            index = finished.index
            results[index], states[index] = finished.result, frozen(finished.state)
            self._observer.task_finished(len(tasks) - len(results))
            if finished.cut_short:
                self.cancel()  # so that nothing built on this result is journalled either
            if journal:
                record = self._record(tasks[index], finished, map_start, led)
                journal.add(
                    keys[index], None if finished.cut_short else finished.result, states[index], record
                )
        ordered = [results[index] for index in range(len(tasks))]
        if journal:
            journal.end_map(self._maps, ordered)
        return [
            unpack(result) | states[index] | (journal.label(keys[index], index) if journal else {})
            for index, result in enumerate(ordered)
        ]

    def _compute(self, tasks: list[tuple[int, Task]], shared: object, led: bool) -> Iterator[Finished]:
        clock = self.context.clock
        clock.check()
        self._parallel |= len(tasks) > 1 and not (1 < self._threads <= _FEW_THREADS and tasks[0][1].threaded)
        if led:
            self._submit_led(tasks[0][1], shared)
        else:
            self._submit(tasks, shared)
        outstanding = dict(tasks)
        while outstanding:
            if self._parallel and time.monotonic() > self._ray_due:
                self._start_ray()
            if self._ray is not None and clock.cancelled.is_set():
                self._ray.cancel()
            try:
                message = self._messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if time.monotonic() > self.give_up_at:
                    raise Stopped from None
                continue
            if isinstance(message, Finished):
                del outstanding[message.index]
                yield message
            elif isinstance(message, Halted) or (
                isinstance(message, Failed | Broken) and not clock.remaining()
            ):
                self.cancel()
                raise Stopped
            elif isinstance(message, Failed):
                raise TaskFailure(outstanding[message.index], self._maps, message)
            elif isinstance(message, Broken) and self._spare_starts and self._ray is not None:
                self._spare_starts -= 1
                self._observer.note(f"Starting Ray again, as {message.cause}")
                self._ray.close()
                self._start_ray()
                if self._on_ray and not led:
                    self._submit(list(outstanding.items()), shared)
            else:
                self._hear(message, shared)

    def _hear(self, message: Message, shared: object) -> None:
        if isinstance(message, Raised):
            raise message.error
        if isinstance(message, Notice):
            self._observer.note(message.text)
        elif isinstance(message, Broken):
            if self._on_ray:
                raise MshubError(message.cause)
            self._observer.note(f"Carrying on in one process, as {message.cause}")
        elif isinstance(message, Ready):
            self._on_ray, self._spare_starts = True, 0
            if self._here is not None and (tasks := self._here.take_back()):
                self._submit(tasks, shared)

    def _submit(self, tasks: list[tuple[int, Task]], shared: object) -> None:
        if self._on_ray and self._ray is not None:
            give_up_seat()  # from here on the seats are the workers'
            self._ray.submit(tasks, shared)
        elif self._here is not None:
            self._here.submit(tasks, replace(self.context, shared=shared))

    def _submit_led(self, task: Task, shared: object) -> None:
        self._spreader.actors = self._ray if self._placement.on_cluster else None
        spread = Task(task.label, self._spreader.run, (task,))
        self._leader.submit([(0, spread)], replace(self.context, shared=shared))

    def _start_ray(self) -> None:
        self._ray_due = math.inf
        if not self._on_ray and self.context.clock.remaining() < _LEAST_SECONDS_FOR_RAY:
            return
        if not self._on_ray and not can_start_driver():
            self._observer.note(
                "Carrying on in one process: on Windows, mshub starts no workers. WSL has them"
            )
            return
        local = self._placement.place in (Place.LOCAL_RAY, Place.PROCESS_UNTIL_RAY)
        warm_up = self._warm_up if local else None
        with self._lock:
            try:
                if not self._closed:
                    self._ray = RayLink(self._placement, self.context, warm_up, self._messages.put)
            except OSError as error:
                self._messages.put(Broken(f"Ray could not be started ({error})"))

    def _record(self, task: Task, finished: Finished, map_start: float, led: bool) -> TaskRecord:
        received = self._observer.seconds()
        # Another machine's clock is not ours, so its task is taken to have ended as its result came.
        delay = max(0.0, time.time() - finished.ended) if finished.host == socket.gethostname() else 0.0
        start = max(map_start, received - delay - finished.seconds)
        end = min(received, start + finished.seconds)
        where = (self._observer.attempt, self._maps, task.label, finished.host, finished.pid)
        return TaskRecord(*where, start, end, map_start, received, self._spreader.work if led else None)
