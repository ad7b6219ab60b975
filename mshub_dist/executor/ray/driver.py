"""Ray's driver: one loop that hears the coordinator and the actors, and keeps the actors busy."""

import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np

from mshub_dist.executor.outcomes import Raised, describe
from mshub_dist.executor.ray import bootstrap
from mshub_dist.executor.ray.crew import Actor, Crew
from mshub_dist.executor.ray.dispatch import Dispatcher, cause_of_loss
from mshub_dist.executor.ray.internals import nodes_are_launching
from mshub_dist.executor.ray.messages import (
    ActorsAnswer,
    Batch,
    Broken,
    Cancel,
    Channel,
    Disband,
    Notice,
    PartSupplied,
    PartWanted,
    Ready,
    Recruit,
    Request,
    Setup,
    ToActors,
)
from mshub_dist.executor.shards.remote import OwnerLost
from mshub_dist.executor.shards.sharing import Owner
from mshub_dist.problem.errors import InputError

_NO_CPU = (
    "each task needs 1 CPU, and no node of the cluster offers one. "
    "Add a worker node, or start the head with --num-cpus"
)


class Inbox:
    """Listens to the coordinator, whatever the driver is doing."""

    def __init__(self, channel: Channel) -> None:
        self.events: queue.SimpleQueue[Request | Callable[[], None]] = queue.SimpleQueue()
        self.ended = threading.Event()
        self.holding_seats = threading.Lock()  # the driver has it until its workers have given theirs up
        threading.Thread(target=self._listen, args=(channel,), name="mshub-ray", daemon=True).start()

    def _listen(self, channel: Channel) -> None:
        while (message := channel.receive()) is not None:
            self.events.put(message)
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
    """A `crew.Supervisor`."""

    def __init__(self, channel: Channel, inbox: Inbox, setup: Setup, local_home: str | None) -> None:
        """`local_home` is the user's home folder if this Ray is our own, and None on any other."""
        from ray import cloudpickle

        cloudpickle.register_pickle_by_value(bootstrap)  # a worker may not have the package yet
        self._channel = channel
        self._inbox = inbox
        self._setup = setup
        self._tuning = setup.tuning
        self._local = local_home is not None
        code, archive = bootstrap.pack_source()
        run = (code, self._broadcast(archive), self._broadcast(setup.problem))
        self._crew = Crew(setup, run, local_home, self)
        self._dispatcher = Dispatcher(self._crew, setup, channel.send)
        self._shard_cpus = 0  # that the open sharded task wants
        self._is_recruiting = False
        self._awaited: set[int] = set()  # the owners that have yet to reply
        self._replies: dict[int, bytes | OwnerLost] = {}
        self._lost_owners: dict[int, OwnerLost] = {}
        self._demands: deque[tuple[float, int]] = deque()  # when so many CPUs were wanted
        self._reviewed = -math.inf
        self._said_ready = False
        self._expects_nodes = False
        self._idle_since: float | None = None  # with work, but without an actor
        self._told_of_wait = False

    def serve(self) -> None:
        with self._inbox.holding_seats if self._setup.needs.licensed else nullcontext():
            try:
                while not self._inbox.ended.is_set():
                    self._take_turn()
            finally:
                with suppress(Exception):  # a cluster lives on, and must get its cores back
                    self._crew.close()

    def later(self, action: Callable[[], None]) -> None:
        self._inbox.events.put(action)

    def lost(self, actor: Actor, error: Exception) -> None:
        self._dispatcher.lost(actor, error)
        if actor.owns_shards:
            self._lost_owners[actor.number] = OwnerLost(cause_of_loss(error))
            if actor.number in self._awaited:
                self._replied(actor.number, self._lost_owners[actor.number])

    def wants_part(self, actor: Actor, name: str) -> None:
        self._channel.send(PartWanted(actor.number, name))

    def patience(self, actor: Actor) -> float:
        if self._local:  # no other machine could take over
            return math.inf
        return self._tuning.stall_seconds * self._dispatcher.patience_factor(actor)

    def _take_turn(self) -> None:
        if time.monotonic() > self._reviewed + self._tuning.review_seconds:
            self._review()
        self._dispatcher.launch_all()
        if self._is_recruiting:
            self._answer_recruit()
        if not self._said_ready and (not self._local or (self._crew.ready() and self._crew.is_settled())):
            self._said_ready = True
            self._channel.send(Ready())
        try:
            event = self._inbox.events.get(timeout=self._tuning.poll_seconds)
        except queue.Empty:
            return
        if callable(event):
            event()
        else:
            self._attend_to(event)

    def _attend_to(self, request: Request) -> None:
        match request:
            case Batch():
                self._dispatcher.begin(request, self._broadcast(request.shared))
                self._note_demand()
                if not self._crew.actors:
                    self._review()
            case Recruit():
                self._shard_cpus = request.cpus
                self._is_recruiting = True
                self._note_demand()
                if self._crew.cpus() < request.cpus:
                    self._review()  # a node may just have joined
            case ToActors():
                self._pass_on(request)
            case Disband():
                self._disband()
            case PartSupplied():
                if actor := self._crew.actors.get(request.actor):
                    self._crew.call(actor, None, "supply", request.name, request.data)
            case Cancel():
                self._dispatcher.is_cancelled = True
                self._crew.cancel()

    def _broadcast(self, data: bytes) -> Any:
        import ray

        # As an array, it is mapped into a worker for free, and read only by one that has not got it yet.
        is_small = len(data) < self._tuning.inline_bytes
        return data if is_small else ray.put(np.frombuffer(data, dtype=np.uint8))

    # Shards

    def _answer_recruit(self) -> None:
        ready = self._crew.ready()
        has_enough = sum(actor.size.cpus for actor in ready) >= self._shard_cpus
        if not ready or not (has_enough or self._crew.is_settled()):
            return
        owners = []
        wanted = self._shard_cpus
        for actor in ready:
            if wanted > 0:
                actor.owns_shards = True
                owners.append(Owner(actor.number, actor.size.cpus, actor.size.budget))
                wanted -= actor.size.cpus
        self._is_recruiting = False
        self._channel.send(ActorsAnswer(owners))

    def _pass_on(self, request: ToActors) -> None:
        self._awaited = set(request.messages)
        self._replies = {}
        for number, message in request.messages.items():
            if number in self._lost_owners:
                self._replied(number, self._lost_owners[number])
            else:
                self._crew.call(self._crew.actors[number], partial(self._replied, number), "answer", message)

    def _replied(self, number: int, reply: bytes | OwnerLost) -> None:
        self._awaited.remove(number)
        self._replies[number] = reply
        if not self._awaited:
            self._channel.send(ActorsAnswer(self._replies))
            self._replies = {}

    def _disband(self) -> None:
        self._shard_cpus = 0
        self._lost_owners.clear()
        for actor in self._crew.actors.values():
            if actor.owns_shards:
                actor.owns_shards = False
                actor.used = time.monotonic()

    # CPUs

    def _note_demand(self) -> int:
        """The most CPUs that were wanted of late. An autoscaler would miss a demand that flickers."""
        now = time.monotonic()
        wanted = max(self._shard_cpus, self._dispatcher.wanted_cpus())
        while self._demands and self._demands[-1][1] <= wanted:
            self._demands.pop()
        self._demands.append((now, wanted))
        while self._demands[0][0] < now - self._tuning.demand_seconds:
            self._demands.popleft()
        return self._demands[0][1]

    def _review(self) -> None:
        self._reviewed = time.monotonic()
        if self._local:
            self._crew.review(self._setup.workers or 1, keeps_idle=True)
            return
        wanted = self._note_demand()
        self._crew.review(wanted, keeps_idle=False)
        if wanted and not self._crew.cpus():
            self._wait_for_cpus()
        else:
            self._idle_since = None
            self._told_of_wait = False
        self._expects_nodes = self._expects_nodes or self._crew.cluster_cpus > 0

    def _wait_for_cpus(self) -> None:
        """The coordinator never does a cluster's work, since its machine may not hold it."""
        tuning = self._tuning
        self._idle_since = self._idle_since or self._reviewed
        waited = self._reviewed - self._idle_since
        has_cpus = self._crew.cluster_cpus > 0
        if not self._told_of_wait and (not has_cpus or waited > tuning.no_cpu_seconds):
            self._told_of_wait = True
            state = "has a CPU free" if has_cpus else "offers a CPU"
            self._channel.send(Notice(f"No node of the cluster {state}; waiting for one"))
        if has_cpus:
            return
        self._expects_nodes = self._expects_nodes or nodes_are_launching()
        if not self._expects_nodes and waited > tuning.no_cpu_seconds:
            raise InputError(_NO_CPU)
        if waited > tuning.new_node_seconds:
            raise TimeoutError(f"the cluster has had no CPU for {tuning.new_node_seconds / 60:.0f} minutes")
