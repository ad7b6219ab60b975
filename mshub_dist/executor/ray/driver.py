"""Ray's driver: takes batches from the coordinator, keeps the workers busy, and retries lost work."""

import math
import os
import pickle
import queue
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np

from mshub_dist.executor.outcomes import ATTEMPTS, Failed, Finished, Halted, Raised, describe
from mshub_dist.executor.ray import bootstrap
from mshub_dist.executor.ray.dispatch import AnyWorker, SeatHolders
from mshub_dist.executor.ray.messages import (
    Answer,
    Assignment,
    Batch,
    Broken,
    Cancel,
    Channel,
    Notice,
    Ready,
    Recruit,
    Setup,
    ToActors,
)
from mshub_dist.executor.ray.shard_actors import ShardActors
from mshub_dist.executor.shards.remote import Lost
from mshub_dist.problem.errors import InputError

ATTEMPTS_OUT_OF_MEMORY = 2
_POLL_SECONDS = 0.2
_INLINE_BYTES = 20_000  # smaller than this, a broadcast is cheaper sent with each task
_LEAST_DEMAND = 16  # tasks kept waiting on an open-ended cluster, for its autoscaler to see
_NO_CPU_SECONDS = 10.0
_NEW_NODE_SECONDS = 900.0  # the wait where a node is being launched, or a lost one may be replaced
_NO_CPU = (
    "each task needs 1 CPU, and no node of the cluster offers one. "
    "Add a worker node, or start the head with --num-cpus"
)


class Inbox:
    """Listens to the coordinator, whatever the driver is waiting for."""

    def __init__(self, channel: Channel) -> None:
        self.requests: queue.SimpleQueue[Batch | Recruit | ToActors] = queue.SimpleQueue()
        self.cancelled = False
        self.ended = threading.Event()
        self.holding_seats = threading.Lock()  # the driver has it until its workers have given theirs up
        threading.Thread(target=self._listen, args=(channel,), name="mshub-ray", daemon=True).start()

    def _listen(self, channel: Channel) -> None:
        while (message := channel.receive()) is not None:
            if isinstance(message, Cancel):
                self.cancelled = True
            else:
                self.requests.put(message)
        self.ended.set()


@contextmanager
def reporting(channel: Channel) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        channel.send(Raised(error))
    except Exception as error:
        channel.send(Broken(f"Ray failed ({describe(error)})"))


def drive_callers_ray(channel: Channel) -> None:
    if (setup := channel.receive()) is not None:
        with reporting(channel):
            Driver(channel, Inbox(channel), setup, local_home=None).serve()


class Driver:
    def __init__(self, channel: Channel, inbox: Inbox, setup: Setup, local_home: str | None) -> None:
        """`local_home` is the user's home folder if this Ray is our own, and None on any other."""
        from ray import cloudpickle

        cloudpickle.register_pickle_by_value(bootstrap)  # a worker may not have the package yet
        self._channel, self._inbox, self._setup = channel, inbox, setup
        self._local, self._home = local_home is not None, local_home
        self._run = f"mshub-{os.urandom(8).hex()}"
        self._workers = SeatHolders() if setup.licensed else AnyWorker()
        self._code, archive = bootstrap.pack_source()
        self._archive, self._problem = self._broadcast(archive), self._broadcast(setup.problem)
        self._shard_actors = ShardActors((self._code, self._archive, self._problem), inbox.ended)
        self._in_flight: dict[Any, tuple[int, bytes]] = {}
        self._broadcasts = 0
        self._told_workers = False
        self._cpus, self._counted = 0.0, -math.inf
        self._expects_nodes = False
        self._without_cpus_since: float | None = None

    def serve(self) -> None:
        with self._inbox.holding_seats if self._setup.licensed else nullcontext():
            self._serve()

    def _serve(self) -> None:
        try:
            if self._setup.warm_up is not None:
                tasks = ((0, self._setup.warm_up),) * (self._setup.workers or 1)
                self._run_batch(Batch(tasks, pickle.dumps(None), math.inf), quietly=True)
            self._channel.send(Ready())
            while not self._inbox.ended.is_set():
                with suppress(queue.Empty):
                    self._attend_to(self._inbox.requests.get(timeout=_POLL_SECONDS))
        finally:
            if self._setup.licensed or not self._local:  # a cluster lives on, and must get its cores back
                with suppress(Exception):
                    self._workers.close(self._in_flight)
            with suppress(Exception):
                self._shard_actors.close()

    def _attend_to(self, request: Batch | Recruit | ToActors) -> None:
        if isinstance(request, Batch):
            self._run_batch(request)
        elif isinstance(request, Recruit):
            self._channel.send(Answer(self._shard_actors.recruit(request.wanted)))
        elif request.answered:
            replies = {
                number: Lost(_loss(reply)) if isinstance(reply, Exception) else reply
                for number, reply in self._shard_actors.exchange(request.messages).items()
            }
            self._channel.send(Answer(replies))
        else:
            self._shard_actors.post(request.messages)

    def _broadcast(self, data: bytes) -> Any:
        import ray

        # As an array, it is mapped into a worker for free, and read only by one that has not got it yet.
        return data if len(data) < _INLINE_BYTES else ray.put(np.frombuffer(data, dtype=np.uint8))

    def _run_batch(self, batch: Batch, quietly: bool = False) -> None:
        import ray

        self._broadcasts += 1
        shared = self._broadcast(batch.shared)
        waiting = deque(batch.tasks)
        attempts: Counter[int] = Counter()
        alone = None  # a task that ran out of memory beside others, and is tried by itself
        while (waiting or self._in_flight) and not self._inbox.ended.is_set():
            self._pass_on_cancel()
            wanted = min(self._room() if alone is None else 1, len(waiting) + len(self._in_flight))
            room = self._workers.room(wanted)
            while waiting and len(self._in_flight) < room:
                task = waiting.popleft()
                self._in_flight[self._launch(task, shared, batch.deadline)] = task
            for reference in ray.wait([*self._in_flight, *self._workers.starting()], timeout=_POLL_SECONDS)[
                0
            ]:
                if reference not in self._in_flight:
                    continue
                index, _ = task = self._in_flight.pop(reference)
                try:
                    outcome = pickle.loads(ray.get(reference))
                    self._workers.ended(reference, worker_lost=False)
                except ray.exceptions.RayError as error:
                    self._workers.ended(reference, worker_lost=True)
                    attempts[index] += 1
                    outcome = (
                        Halted() if self._inbox.cancelled else _final_failure(index, error, attempts[index])
                    )
                    if outcome is None:
                        waiting.appendleft(task)
                        alone = index if isinstance(error, ray.exceptions.OutOfMemoryError) else alone
                        self._channel.send(Notice(f"A task is being tried again, as {_loss(error)}"))
                        continue
                alone = None if index == alone else alone
                if not quietly:
                    self._channel.send(outcome)
                elif isinstance(outcome, Failed):
                    raise RuntimeError(f"a worker could not start: {outcome.cause}")
                if not isinstance(outcome, Finished):
                    waiting.clear()

    def _launch(self, task: tuple[int, bytes], shared: Any, deadline: float) -> Any:
        remaining = 0.0 if self._inbox.cancelled else deadline - time.monotonic()
        sent = time.time(), socket.gethostname()
        given = Assignment(self._run, self._broadcasts, *task, remaining, *sent, self._home)
        return self._workers.launch(self._code, self._archive, self._problem, shared, pickle.dumps(given))

    def _pass_on_cancel(self) -> None:
        if self._inbox.cancelled and not self._told_workers:
            self._told_workers = True
            self._workers.cancel(self._in_flight)

    def _room(self) -> int:
        """How many tasks may be in flight. A second for each core saves a worker the wait for its next."""
        if self._local:
            return (1 if self._setup.licensed else 2) * (self._setup.workers or 1)
        if time.monotonic() > self._counted + 1:
            self._count_cpus()
        return self._setup.workers or max(_LEAST_DEMAND, 2 * int(self._cpus))

    def _count_cpus(self) -> None:
        import ray

        self._counted = now = time.monotonic()
        self._cpus = sum(int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"])
        self._expects_nodes = self._expects_nodes or self._cpus > 0 or _launching_nodes()
        if self._cpus:
            self._without_cpus_since = None
        elif self._without_cpus_since is None:
            self._without_cpus_since = now
            self._channel.send(Notice("No node of the cluster offers a CPU; waiting for one to join"))
        elif not self._expects_nodes and now - self._without_cpus_since > _NO_CPU_SECONDS:
            raise InputError(_NO_CPU)
        elif now - self._without_cpus_since > _NEW_NODE_SECONDS:
            raise TimeoutError(f"the cluster has had no CPU for {_NEW_NODE_SECONDS / 60:.0f} minutes")


def _launching_nodes() -> bool:
    import ray

    try:
        from ray.autoscaler.v2.sdk import get_cluster_status

        status = get_cluster_status(ray.get_runtime_context().gcs_address, timeout=5)
        return bool(status.pending_nodes or status.pending_launches)
    except Exception:  # not every cluster has an autoscaler to ask
        return False


def _loss(error: Exception) -> str:
    from ray import exceptions

    if isinstance(error, exceptions.OutOfMemoryError):
        return "its node ran out of memory"
    if isinstance(error, exceptions.WorkerCrashedError | exceptions.ActorDiedError):
        return "its worker process died (killed, crashed or out of memory)"
    return f"its worker or node was lost ({type(error).__name__})"


def _final_failure(index: int, error: Exception, attempts: int) -> Failed | None:
    """None if the task deserves another try."""
    from ray import exceptions

    if isinstance(error, exceptions.TaskUnschedulableError):
        return Failed(index, _NO_CPU, str(error), attempts)
    if isinstance(error, exceptions.RayTaskError) and not isinstance(error.cause, exceptions.RayError):
        # The task's own errors come back as results, so this is from loading the code.
        advice = (
            ". Every node needs the dependencies of mshub-dist"
            if isinstance(error.cause, ImportError)
            else ""
        )
        return Failed(index, describe(error.cause) + advice, str(error), attempts)
    allowed = ATTEMPTS_OUT_OF_MEMORY if isinstance(error, exceptions.OutOfMemoryError) else ATTEMPTS
    return None if attempts < allowed else Failed(index, _loss(error), str(error), attempts)
