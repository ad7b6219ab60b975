"""The coordinator's line to Ray.

Ray's driver lives in a child process. Ray replaces signal handlers, reads settings from the environment and
ends the process that loses its cluster; none of that may happen to a caller, or cost a checkpoint.
Only a Ray that the caller has started is driven from a thread of this process.
"""

import os
import queue
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mshub_dist.executor.outcomes import Raised
from mshub_dist.executor.placement import Needs, Placement, Venue
from mshub_dist.executor.ray.bootstrap import python_path
from mshub_dist.executor.ray.messages import (
    ActorsAnswer,
    Batch,
    Broken,
    Cancel,
    Channel,
    Disband,
    Message,
    PartSupplied,
    PartWanted,
    PickledTask,
    Ready,
    Recruit,
    Setup,
    ToActors,
    pickled,
)
from mshub_dist.executor.shards.remote import OwnerLost
from mshub_dist.executor.shards.sharing import Owner
from mshub_dist.executor.tasks import Context, Stopped, Task
from mshub_dist.executor.tuning import RAY
from mshub_dist.problem.errors import MshubError


@dataclass(frozen=True)
class Job:
    """What the actors are to work on."""

    context: Context
    needs: Needs
    most_cpus: int | None = None  # of a cluster
    warm_up: Task | None = None
    read_part: Callable[[str], bytes | None] = lambda name: None


class RayLink:
    def __init__(self, placement: Placement, job: Job, deliver: Callable[[Message], None]) -> None:
        context = job.context
        self._read_part = job.read_part
        self._wanted: queue.SimpleQueue[PartWanted | None] = queue.SimpleQueue()  # None once Ray has gone
        self._clock = context.clock
        self._deliver = deliver
        self._cancelled = False
        self._closed = threading.Event()
        self._answers: queue.SimpleQueue[ActorsAnswer | None] = queue.SimpleQueue()  # None once Ray has gone
        self._process: subprocess.Popen[bytes] | None = None
        self._thread: threading.Thread | None = None
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        ours, theirs = socket.socketpair()
        self._channel = Channel(ours)
        if placement.venue is Venue.CALLERS_RAY:
            from mshub_dist.executor.ray.driver import drive_callers_ray

            self._thread = _thread(lambda: drive_callers_ray(Channel(theirs)))
        else:
            with theirs:
                self._process = self._spawn(theirs.fileno())
        setup = Setup(
            address=placement.address,
            workers=placement.workers,
            most_cpus=job.most_cpus,
            problem=pickled((context.instance, context.limits, context.solver)),
            warm_up=pickled(job.warm_up) if job.warm_up else None,
            # A local Ray is there to give each task a process, and its workers were chosen to fit the memory.
            needs=job.needs if placement.on_cluster else Needs(is_long=False, licensed=context.licensed),
            tuning=RAY,
        )
        self._set_up = threading.Event()
        patience = RAY.join_seconds if placement.address else RAY.start_seconds
        self._impatience = threading.Timer(patience, deliver, [Broken(_silence(placement))])
        self._impatience.daemon = True
        self._impatience.start()
        _thread(lambda: self._listen(setup))
        _thread(self._supply_parts)

    def submit(self, tasks: list[tuple[int, Task]], shared: object) -> None:
        packed = tuple(PickledTask(index, pickled(task)) for index, task in tasks)
        batch = Batch(packed, pickled(shared), self._clock.deadline)
        self._set_up.wait()
        self._channel.send(batch)

    def recruit(self, cpus: int) -> list[Owner]:
        return self._ask(Recruit(cpus))

    def exchange(self, messages: Mapping[int, bytes]) -> Mapping[int, bytes | OwnerLost]:
        return self._ask(ToActors(messages)) if messages else {}

    def disband(self) -> None:
        self._channel.send(Disband())

    def cancel(self) -> None:
        if not self._cancelled:
            self._cancelled = True
            self._channel.send(Cancel())

    def close(self) -> None:
        """Hanging up is what ends the driver, so that it ends in the same way when we are killed."""
        if self._closed.is_set():
            return
        self._closed.set()
        self._impatience.cancel()
        self._channel.hang_up()
        if self._thread is not None:
            self._thread.join(RAY.close_seconds)
        if self._process is not None:
            try:
                self._process.wait(RAY.close_seconds)
            except subprocess.TimeoutExpired:
                _thread(self._reap)

    def _ask(self, question: Recruit | ToActors) -> Any:
        self._set_up.wait()
        self._channel.send(question)
        if (answer := self._answers.get()) is None:
            self._answers.put(None)
            raise Stopped  # the pool has already been told why
        return answer.value

    def _reap(self) -> None:
        assert self._process is not None
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(10 * RAY.close_seconds)
        self._process.kill()
        self._process.wait()

    def _spawn(self, descriptor: int) -> subprocess.Popen[bytes]:
        program = f"from mshub_dist.executor.ray.process import main; main({descriptor}, {os.getpid()})"
        return subprocess.Popen(
            [sys.executable, "-P", "-c", program],
            env=os.environ | {"PYTHONPATH": python_path()},
            pass_fds=[descriptor],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,  # a terminal's Ctrl-C is for the coordinator alone
        )

    def _listen(self, setup: Setup) -> None:
        try:
            self._pass_on_messages(setup)
        finally:
            self._answers.put(None)
            self._wanted.put(None)

    def _supply_parts(self) -> None:
        """One at a time, and on a thread of its own, since the store may be slow."""
        while (wanted := self._wanted.get()) is not None:
            try:
                self._channel.send(PartSupplied(wanted.actor, wanted.name, self._read_part(wanted.name)))
            except MshubError as error:
                self._deliver(Raised(error))

    def _pass_on_messages(self, setup: Setup) -> None:
        self._channel.send(setup)
        self._set_up.set()
        with self._log:
            while (message := self._channel.receive()) is not None:
                if isinstance(message, ActorsAnswer):
                    self._answers.put(message)
                    continue
                if isinstance(message, PartWanted):
                    self._wanted.put(message)
                    continue
                if isinstance(message, Ready | Broken):
                    self._impatience.cancel()
                self._deliver(message)
                if isinstance(message, Broken):
                    return
            self._impatience.cancel()
            if not self._closed.is_set():
                self._deliver(Broken(f"the connection to Ray was lost{self._last_words()}"))

    def _last_words(self) -> str:
        """The last line that the driver printed, in brackets, if there is one."""
        self._log.seek(max(0, os.fstat(self._log.fileno()).st_size - 2000))
        lines = [line for line in self._log.read().decode(errors="replace").splitlines() if line.strip()]
        return f" ({lines[-1][:400]})" if lines else ""


def _silence(placement: Placement) -> str:
    if placement.address:
        return (
            f"the cluster at {placement.address} did not accept us within {RAY.join_seconds:.0f} s. "
            "Check that this is the head's own port, and that this machine is one of its nodes; "
            "from outside, use `mshub submit`"
        )
    return f"Ray did not start within {RAY.start_seconds:.0f} s; --workers 1 runs without it"


def _thread(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, name="mshub-ray", daemon=True)
    thread.start()
    return thread
