"""A run's actors: started where CPUs are free, watched for signs of life, and given back when idle.

Each reserves CPUs and memory of one node. The same actors run tasks and own shards, so neither kind of
work can keep the other waiting. Only the driver's thread uses this.
"""

import itertools
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from mshub_dist.executor.outcomes import ATTEMPTS, describe
from mshub_dist.executor.ray import bootstrap
from mshub_dist.executor.ray.messages import ActorSetup, Setup, pickled
from mshub_dist.executor.ray.nodes import Node, Size, living_nodes, next_actor
from mshub_dist.executor.tuning import LICENCE
from mshub_dist.problem.errors import MshubError

_OWN_THREADS = 4  # beside those for tasks: to listen, to be supplied, to be cancelled and to leave


class Stalled(Exception):
    """An actor gave no sign of life for too long."""


@dataclass(eq=False)
class Actor:
    number: int
    handle: Any
    node: str
    size: Size
    awaited_until: float  # work goes on without one that takes longer to start
    is_ready: bool = False
    is_doubted: bool = False  # a neighbour was lost since its last sign of life
    has_seat: bool = False  # it has run tasks, so it may hold one on a licence
    owns_shards: bool = False
    silence: float = 0.0  # seconds since that sign
    used: float = 0.0  # when it last had work
    tasks: dict[int, Any] = field(default_factory=dict)  # those that it runs, by their position in the map


class Supervisor(Protocol):
    """The driver, as its crew sees it."""

    def later(self, action: Callable[[], None]) -> None:
        """Any thread may ask to have something done on the driver's."""

    def lost(self, actor: Actor, error: Exception) -> None: ...

    def wants_part(self, actor: Actor, name: str) -> None: ...

    def patience(self, actor: Actor) -> float:
        """For so many seconds it may be silent."""
        ...


class Crew:
    def __init__(self, setup: Setup, run: tuple[Any, ...], home: str | None, supervisor: Supervisor) -> None:
        """`run` is the first arguments of `bootstrap.Actor.load`. `home` is as in `ActorSetup`."""
        import ray

        self.actors: dict[int, Actor] = {}
        self.cluster_cpus = 0
        self._setup = setup
        self._tuning = setup.tuning
        self._run = run
        self._home = home
        self._supervisor = supervisor
        self._class: Any = ray.remote(bootstrap.Actor)
        self._request: Any = ray.remote(num_cpus=1, max_retries=0)(bootstrap.nothing)
        self._numbers = itertools.count()
        self._nodes: dict[str, Node] = {}
        self._stalled_nodes: set[str] = set()
        self._requests: list[Any] = []  # tasks that wait for a CPU, for an autoscaler to see
        self._reviewed = time.monotonic()
        self._failed_starts = 0  # since an actor last started
        self._is_cancelled = False

    def ready(self) -> list[Actor]:
        """Oldest first, so that those which are not needed fall idle."""
        return [actor for actor in self.actors.values() if actor.is_ready and not actor.is_doubted]

    def is_settled(self) -> bool:
        """Whether no more actors are about to be ready."""
        return len(self.ready()) == len(self._counted())

    def cpus(self) -> int:
        return sum(actor.size.cpus for actor in self._counted())

    def call(self, actor: Actor, then: Callable[[Any], None] | None, method: str, *arguments: Any) -> None:
        """Calls a method of the actor's `Worker`. `then` gets the answer, unless the actor is lost first."""
        self._expect(actor, actor.handle.call.remote(method, *arguments), then)

    def review(self, wanted: int, keeps_idle: bool) -> None:
        """Drops the actors that are dead, stalled or idle, and starts others until it has `wanted` CPUs."""
        now = time.monotonic()
        # A pause of the driver itself says nothing about the actors.
        passed = min(now - self._reviewed, 2 * self._tuning.review_seconds)
        self._reviewed = now
        self._count_nodes()
        for actor in list(self.actors.values()):
            if actor.is_ready:
                actor.silence += passed
            if actor.tasks or actor.owns_shards or not actor.is_ready:
                actor.used = now
            if actor.node not in self._nodes:
                self._lose(actor, ConnectionError())
            elif actor.silence > self._supervisor.patience(actor):
                self._stalled_nodes.add(actor.node)
                self._lose(actor, Stalled(f"its worker gave no sign of life for {actor.silence:.0f} s"))
            elif not keeps_idle and now - actor.used > self._tuning.idle_seconds:
                self._give_back(actor)
        self._grow(wanted)
        self._ask_for_cpus(min(wanted - self.cpus(), max(self._tuning.least_demand, self.cluster_cpus)))

    def cancel(self) -> None:
        self._is_cancelled = True
        for actor in self.actors.values():
            if actor.is_ready:
                self.call(actor, None, "cancel")

    def close(self) -> None:
        import ray

        self._ask_for_cpus(0)
        if self._setup.needs.licensed:
            seated = [actor for actor in self.actors.values() if actor.has_seat]
            wait([actor.handle.call.remote("leave").future() for actor in seated], LICENCE.leaving_seconds)
        for actor in self.actors.values():
            ray.kill(actor.handle)

    def _counted(self) -> list[Actor]:
        now = time.monotonic()
        return [actor for actor in self.actors.values() if actor.is_ready or now < actor.awaited_until]

    def _count_nodes(self) -> None:
        nodes = living_nodes()
        if self._requests:  # they may be passing through a node that was added for them
            for name in nodes.keys() - self._nodes.keys():
                nodes[name] = nodes[name]._replace(free_cpus=nodes[name].cpus)
        self._nodes = nodes
        self.cluster_cpus = sum(node.cpus for node in nodes.values())

    def _grow(self, wanted: int) -> None:
        """One actor at a time, on the node that has the most CPUs free."""
        nodes = dict(self._nodes)
        while nodes and self.cpus() < wanted:
            name = max(nodes, key=lambda each: (each not in self._stalled_nodes, nodes[each].free_cpus))
            node = nodes.pop(name)
            ours = [actor.size for actor in self.actors.values() if actor.node == name]
            allowed = (self._setup.most_cpus or math.inf) - self.cpus()
            if size := next_actor(node, ours, self._setup.needs, int(min(allowed, node.cpus))):
                self._start(name, size)
                nodes[name] = node._replace(
                    free_cpus=node.free_cpus - size.cpus, free_memory=node.free_memory - size.memory
                )

    def _start(self, node: str, size: Size) -> None:
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        handle = self._class.options(
            num_cpus=size.cpus,
            memory=size.memory or None,
            max_concurrency=size.cpus + _OWN_THREADS,
            scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False),
        ).remote()
        patience = 0.0 if node in self._stalled_nodes else self._tuning.actor_start_seconds
        actor = Actor(next(self._numbers), handle, node, size, time.monotonic() + patience)
        self.actors[actor.number] = actor
        budget = size.budget if self._home is None else 0.0  # local workers own no shards
        setup = pickled(ActorSetup(budget, self._setup.warm_up, self._home))
        self._expect(actor, handle.load.remote(*self._run, setup), partial(self._started, actor))

    def _started(self, actor: Actor, _: None) -> None:
        self._failed_starts = 0
        actor.is_ready = True
        actor.used = time.monotonic()
        self._stalled_nodes.discard(actor.node)
        if self._is_cancelled:
            self.call(actor, None, "cancel")
        self._heard(actor, [])

    def _heard(self, actor: Actor, wanted_parts: list[str]) -> None:
        actor.silence = 0.0
        actor.is_doubted = False
        for name in wanted_parts:
            self._supervisor.wants_part(actor, name)
        self.call(actor, partial(self._heard, actor), "listen", self._tuning.heartbeat_seconds)

    def _expect(self, actor: Actor, reference: Any, then: Callable[[Any], None] | None) -> None:
        def arrived(future: Future[Any]) -> None:
            if actor.number not in self.actors:
                return
            if isinstance(error := future.exception(), Exception):
                self._fail(actor, error)
            elif then is not None:
                then(future.result())

        reference.future().add_done_callback(lambda future: self._supervisor.later(partial(arrived, future)))

    def _fail(self, actor: Actor, error: Exception) -> None:
        from ray import exceptions

        if not actor.is_ready:
            self._failed_starts += 1
            cause = error.cause if isinstance(error, exceptions.RayTaskError) else error
            keeps_failing = self._failed_starts > ATTEMPTS * max(1, self.cluster_cpus)
            if keeps_failing or not isinstance(cause, exceptions.RayError):
                needs = ". Every node needs the dependencies of mshub-dist"
                advice = needs if isinstance(cause, ImportError) else ""
                raise MshubError(f"a worker could not start: {describe(cause)}{advice}")
        self._lose(actor, error)

    def _lose(self, actor: Actor, error: Exception) -> None:
        import ray

        del self.actors[actor.number]
        ray.kill(actor.handle)  # in case it is only out of reach
        # Dead neighbours would use up a task's tries one after another.
        for other in self.actors.values():
            if other.node == actor.node and other.is_ready:
                other.is_doubted = True
        self._supervisor.lost(actor, error)

    def _give_back(self, actor: Actor) -> None:
        import ray

        del self.actors[actor.number]
        if actor.has_seat and self._setup.needs.licensed:
            wait([actor.handle.call.remote("leave").future()], LICENCE.leaving_seconds)
        ray.kill(actor.handle)

    def _ask_for_cpus(self, count: int) -> None:
        """An actor is bound to a node that exists, so these tasks stand in for those that have none."""
        import ray

        if self._requests:
            _, self._requests = ray.wait(self._requests, num_returns=len(self._requests), timeout=0)
        while len(self._requests) > max(0, count):
            with suppress(ray.exceptions.RayError):
                ray.cancel(self._requests.pop())
        while len(self._requests) < count:
            self._requests.append(self._request.remote())
