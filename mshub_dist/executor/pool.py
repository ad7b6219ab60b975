"""The pool that methods are given. It answers from the journal, and has the rest computed."""

import math
import queue
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

from mshub_dist.executor.in_process import InProcess
from mshub_dist.executor.journal import Journal, TaskRecord
from mshub_dist.executor.outcomes import Failed, Finished, Halted, Raised, TaskFailure
from mshub_dist.executor.packing import frozen, unpack
from mshub_dist.executor.placement import Needs, Placement, ShardRoom, Venue, can_start_driver
from mshub_dist.executor.ray.link import Job, RayLink
from mshub_dist.executor.ray.messages import Broken, Message, Notice, Ready
from mshub_dist.executor.seats import give_up_seat
from mshub_dist.executor.shards.parts import Parts
from mshub_dist.executor.shards.spreading import Spreader
from mshub_dist.executor.tasks import PARTS, Context, Stopped, Task, part_names
from mshub_dist.executor.traffic import Traffic, sent_bytes
from mshub_dist.executor.tuning import POOL, SHARDS
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.errors import MshubError


class Observer(Protocol):
    """Keeps the run's time, and hears how its tasks get on."""

    attempt: int

    def seconds(self) -> float: ...

    def task_finished(self, left: int) -> None: ...

    def note(self, text: str) -> None: ...


class RunPool:
    """A `tasks.Pool`. The method's thread gives it tasks; the coordinator's starts and stops it."""

    def __init__(
        self,
        context: Context,
        needs: Needs,
        placement: Placement,
        room: ShardRoom,
        observer: Observer,
        warm_up: Task | None,
    ) -> None:
        self.parts = Parts(SHARDS.parts_share * room.memory, observer.note)
        self.context = replace(context, read_part=self.parts.arrays)
        self.journal: Journal | None = None
        self.give_up_at = math.inf  # on tasks that outstay the clock
        self._placement = placement
        self._observer = observer
        self._job = Job(
            self.context, needs, room.cpus, warm_up if placement.has_own_ray else None, self.parts.read
        )
        self._messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._on_ray = placement.on_cluster or (placement.venue is Venue.LOCAL_RAY and context.licensed)
        self._threads = 1 if context.licensed else room.threads  # each thread would need a seat
        self._here = None if self._on_ray else InProcess(self._messages.put, self._threads)
        self._sharded = InProcess(self._messages.put)  # apart, as Ray never takes these tasks over
        self._spreader = Spreader(room, self.parts, observer.note)
        self._references: dict[int, object] = {}  # by id, the array of parts of each unreleased result
        self._ray: RayLink | None = None
        self._ray_due = math.inf
        # On a busy machine, Ray's processes can give up waiting for one another while they start.
        self._may_restart_ray = placement.has_own_ray
        self._maps = 0
        self._parallel = False  # whether any map would have gained from more processes
        self._has_counted_instance = False
        self._closed = False
        self._lock = threading.Lock()

    def start(self) -> None:
        """A local Ray takes much memory, so it is left until some task needs a process."""
        starts_beside = self._placement.venue is Venue.PROCESS_UNTIL_RAY
        if self._on_ray or (starts_beside and self.context.licensed and not self._placement.ray_after):
            self._start_ray()
        elif starts_beside:
            self._ray_due = time.monotonic() + self._placement.ray_after

    def keep_record(self, journal: Journal | None, in_parts: bool) -> None:
        """Before the first task. Without a journal, `in_parts` says whether working states are in parts."""
        self.journal = journal
        if journal is not None:
            journal.states.save_with(self.parts)
            in_parts = self.parts.is_checkpointed
        self._spreader.keeps_parts = in_parts

    def joining(self) -> bool:
        """Waits a moment for a cluster's answer, and says whether it is still to come. Raises a refusal."""
        if self._placement.venue is not Venue.CLUSTER:
            return False
        try:
            message = self._messages.get(timeout=POOL.poll_seconds)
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
        self._sharded.close()
        if self._ray is not None:
            self._ray.close()

    def map(self, tasks: Sequence[Task], shared: object = None) -> list[Arrays]:
        return self._answer(tasks, shared, sharded=False)

    def run_sharded(self, task: Task, shared: object = None) -> Arrays:
        return self._answer([task], shared, sharded=True)[0]

    def release(self, result: Arrays) -> None:
        # Once time is up, the successor may have been cut short, and a resume would start from this state.
        if not self.context.clock.remaining():
            return
        if self.journal:
            self.journal.release(result)
        if PARTS in result and id(result[PARTS]) in self._references:
            del self._references[id(result[PARTS])]
            self.parts.let_go(part_names(result))

    def _answer(self, tasks: Sequence[Task], shared: object, sharded: bool) -> list[Arrays]:
        self._maps += 1
        if self.journal is not None:
            results = self._answer_with_journal(self.journal, tasks, shared, sharded)
        else:
            done = {each.index: each for each in self._compute(dict(enumerate(tasks)), shared, sharded)}
            results = [unpack(done[index].result) | frozen(done[index].state) for index in range(len(tasks))]
        for result in results:
            if PARTS in result:
                self._references[id(result[PARTS])] = result[PARTS]
                self.parts.hold(part_names(result))
        self.parts.end_task()
        return results

    def _answer_with_journal(
        self, journal: Journal, tasks: Sequence[Task], shared: object, sharded: bool
    ) -> list[Arrays]:
        map_start = self._observer.seconds()
        keys = journal.keys(self._maps, tasks)
        results = journal.recall(keys)
        missing = {index: task for index, task in enumerate(tasks) if index not in results}
        if missing and journal.newly_lost_states():
            self._observer.note("A working state is damaged or missing, so its work starts from nothing")
        states = {index: journal.recall_state(keys[index]) for index in results}
        for count, finished in enumerate(self._compute(missing, shared, sharded)):
            index = finished.index
            results[index] = finished.result
            states[index] = frozen(finished.state)
            record = self._record(tasks[index], finished, map_start, sharded)
            if count == 0 and not sharded:
                record.traffic.broadcast = sent_bytes(shared)
            journal.add(keys[index], None if finished.cut_short else finished.result, states[index], record)
        ordered = [results[index] for index in range(len(tasks))]
        journal.end_map(self._maps, ordered)
        return [
            unpack(result) | states[index] | journal.label(keys[index], index)
            for index, result in enumerate(ordered)
        ]

    def _compute(self, tasks: dict[int, Task], shared: object, sharded: bool) -> Iterator[Finished]:
        """Runs the tasks, which are by their position in the map, and yields each as it ends."""
        if not tasks:
            return
        self.context.clock.check()
        if sharded:
            self._submit_sharded(tasks[0], shared)
        else:
            self._consider_ray(list(tasks.values()))
            self._submit(list(tasks.items()), shared)
        outstanding = dict(tasks)
        while outstanding:
            message = self._next_message()
            if isinstance(message, Finished):
                del outstanding[message.index]
                self._observer.task_finished(len(outstanding))
                if message.cut_short:
                    self.cancel()  # so that nothing built on this result is journalled either
                yield message
            elif isinstance(message, Failed):
                raise TaskFailure(outstanding[message.index], self._maps, message)
            elif isinstance(message, Broken) and self._may_restart_ray and self._ray is not None:
                self._restart_ray(self._ray, message.cause)
                if self._on_ray and not sharded:
                    self._submit(list(outstanding.items()), shared)
            else:
                self._hear(message, shared)

    def _consider_ray(self, tasks: list[Task]) -> None:
        crowd_the_gil = self._threads > self._job.needs.useful_threads
        if all(task.threaded for task in tasks) and not (self.context.licensed or crowd_the_gil):
            return
        if len(tasks) > 1:
            self._parallel = True
        if self._placement.venue is Venue.LOCAL_RAY and not self._on_ray:
            self._on_ray = True
            self._start_ray()

    def _next_message(self) -> Message:
        """Waits for one, and starts Ray meanwhile if that is due. Raises Stopped if time has run out."""
        clock = self.context.clock
        while True:
            if self._parallel and time.monotonic() > self._ray_due:
                self._start_ray()
            if self._ray is not None and clock.cancelled.is_set():
                self._ray.cancel()
            try:
                message = self._messages.get(timeout=POOL.poll_seconds)
            except queue.Empty:
                if time.monotonic() > self.give_up_at:
                    raise Stopped from None
                continue
            failed_too_late = isinstance(message, Failed | Broken) and not clock.remaining()
            if isinstance(message, Halted) or failed_too_late:
                self.cancel()
                raise Stopped
            return message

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
            self._on_ray = True
            self._may_restart_ray = False
            if self._here is not None and (tasks := self._here.take_back()):
                self._submit(tasks, shared)

    def _submit(self, tasks: list[tuple[int, Task]], shared: object) -> None:
        if self._on_ray and self._ray is not None:
            give_up_seat()  # from here on the seats are the workers'
            self._ray.submit(tasks, shared)
        elif self._here is not None:
            self._here.submit(tasks, replace(self.context, shared=shared))

    def _submit_sharded(self, task: Task, shared: object) -> None:
        self._spreader.actors = self._ray if self._placement.on_cluster else None
        spread = Task(task.label, self._spreader.run, (task,))
        self._sharded.submit([(0, spread)], replace(self.context, shared=shared))

    def _start_ray(self) -> None:
        self._ray_due = math.inf
        if not self._on_ray and self.context.clock.remaining() < POOL.least_seconds_for_ray:
            return
        if not self._on_ray and not can_start_driver():
            self._observer.note(
                "Carrying on in one process: on Windows, mshub starts no workers. WSL has them"
            )
            return
        with self._lock:
            try:
                if not self._closed:
                    self._ray = RayLink(self._placement, self._job, self._messages.put)
            except OSError as error:
                self._messages.put(Broken(f"Ray could not be started ({error})"))

    def _restart_ray(self, broken: RayLink, cause: str) -> None:
        self._may_restart_ray = False
        self._observer.note(f"Starting Ray again, as {cause}")
        broken.close()
        self._start_ray()

    def _record(self, task: Task, finished: Finished, map_start: float, sharded: bool) -> TaskRecord:
        received = self._observer.seconds()
        # Another machine's clock is not ours, so its task is taken to have ended as its result came.
        delay = max(0.0, time.time() - finished.ended) if finished.host == socket.gethostname() else 0.0
        start = max(map_start, received - delay - finished.seconds)
        traffic = self._spreader.traffic if sharded else _traffic(task, finished)
        traffic.instance = self._uncounted_instance_bytes()
        return TaskRecord(
            attempt=self._observer.attempt,
            map=self._maps,
            label=task.label,
            host=finished.host,
            pid=finished.pid,
            start=start,
            end=min(received, start + finished.seconds),
            map_start=map_start,
            received=received,
            shard_work=self._spreader.work if sharded else None,
            traffic=traffic,
        )

    def _uncounted_instance_bytes(self) -> int:
        if self._has_counted_instance:
            return 0
        self._has_counted_instance = True
        return sent_bytes(self.context.instance)


def _traffic(task: Task, finished: Finished) -> Traffic:
    results = sum(len(array.data) for array in finished.result)
    results += sum(array.nbytes for array in finished.state.values())
    return Traffic(arguments=sent_bytes(task.args) + finished.part_bytes, results=results)
