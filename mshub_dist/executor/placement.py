"""Decides where tasks run: in this process, on a Ray of our own, on the caller's, or on a cluster."""

import math
import os
import sys
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from mshub_dist.executor.memory import Footprint, Memory
from mshub_dist.executor.resources import Resources, default_workers
from mshub_dist.executor.tuning import CPUS_AN_ACTOR, POOL, SHARDS
from mshub_dist.problem.errors import InputError


@dataclass(frozen=True)
class Needs:
    """What the work asks of the executor. The method says this, and nothing else of it is known here."""

    is_long: bool  # it is likely to last long enough to repay starting Ray
    threads_suffice: bool = False  # its tasks run mostly without the GIL
    licensed: bool = False  # each process that solves holds a seat on a licence
    memory_limit: int | None = None  # for each machine
    footprint: Footprint = field(default_factory=Footprint)
    has_searches: bool = False  # its tasks are whole searches, which often hold the GIL though threaded
    useful_threads: int = POOL.few_threads  # with more, its threaded tasks queue for the GIL

    @property
    def memory(self) -> Memory:
        return Memory(self.footprint, self.memory_limit)

    @property
    def cpus_an_actor(self) -> int:
        """Several share a process only if they neither queue for the GIL nor need a seat each."""
        can_share = self.is_long and self.threads_suffice and not (self.licensed or self.has_searches)
        return min(CPUS_AN_ACTOR, self.useful_threads) if can_share else 1


class Venue(Enum):
    PROCESS = auto()
    PROCESS_UNTIL_RAY = auto()  # if processes would do better, local Ray starts, and takes over when ready
    LOCAL_RAY = auto()  # the first task that is not threaded waits for it to start
    CALLERS_RAY = auto()
    CLUSTER = auto()


@dataclass(frozen=True)
class Placement:
    venue: Venue
    workers: int | None = None  # the most tasks that may run at once; None: as many as the cluster takes
    address: str | None = None
    ray_after: float = 0.0  # seconds of work before local Ray is started
    note: str = ""  # for the user

    @property
    def on_cluster(self) -> bool:
        return self.venue in (Venue.CALLERS_RAY, Venue.CLUSTER)

    @property
    def has_own_ray(self) -> bool:
        return self.venue in (Venue.LOCAL_RAY, Venue.PROCESS_UNTIL_RAY)


@dataclass(frozen=True)
class ShardRoom:
    """How far the shards of a sharded task may spread. They need no seat on a licence."""

    threads: int  # in the coordinator
    cpus: int | None = None  # of a cluster; None: all that it has
    memory: float = math.inf  # the bytes that shards and parts may take on this machine


def shard_room(needs: Needs, resources: Resources, placement: Placement) -> ShardRoom:
    if placement.on_cluster:
        cores = default_workers()
        threads = needs.memory.threads(min(cores, resources.workers or cores))
        memory = needs.memory.for_shards(threads, local_workers=0)
        return ShardRoom(threads, resources.workers, min(memory, SHARDS.passing_bytes))
    threads = _threads(needs, resources)
    local_workers = (placement.workers or 0) if placement.has_own_ray else 0
    return ShardRoom(threads, memory=needs.memory.for_shards(threads, local_workers))


def _threads(needs: Needs, resources: Resources) -> int:
    if resources.workers is not None and needs.memory_limit is None:
        return resources.workers
    return needs.memory.threads(resources.workers or default_workers())


def can_start_driver() -> bool:
    """Ray's driver is a child that inherits a socket and leads a process group. Windows has neither."""
    return sys.platform != "win32" and hasattr(os, "killpg")


def choose_placement(needs: Needs, resources: Resources) -> Placement:
    """Raises InputError if the work cannot be placed, or does not fit the memory."""
    placement = _best_placement(needs, resources)
    needs.memory.check(placement.on_cluster)
    if placement.has_own_ray and (resources.workers is None or needs.memory_limit is not None):
        placement = _within_memory(placement, needs, _threads(needs, resources))
    if placement.venue is Venue.CLUSTER and not can_start_driver():
        raise InputError(
            "on Windows, mshub cannot join the cluster that --address or RAY_ADDRESS names. "
            "Use `mshub submit` or WSL, or stay on this machine with --address local"
        )
    if placement.venue is Venue.LOCAL_RAY and not can_start_driver():
        return replace(placement, venue=Venue.PROCESS_UNTIL_RAY)  # which stays in process, and says so
    return placement


def _within_memory(placement: Placement, needs: Needs, threads: int) -> Placement:
    """With as many local workers as fit. A single one would gain nothing on the coordinator's threads."""
    wanted = placement.workers or 1
    threads_suffice = needs.threads_suffice and not needs.licensed
    fitting = needs.memory.local_workers(wanted, threads, threads_suffice)
    if fitting == wanted:
        return placement
    fewer = replace(placement, workers=fitting) if fitting > 1 else Placement(Venue.PROCESS)
    if threads_suffice:
        return fewer
    return replace(fewer, note=f"The memory has room for {max(1, fitting)} of {wanted} workers")


def _best_placement(needs: Needs, resources: Resources) -> Placement:
    workers = resources.workers
    seats = resources.solver_seats if needs.licensed else None
    cap = min((limit for limit in (workers, seats) if limit is not None), default=None)
    address = resources.address
    if address is None and workers != 1:
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            return Placement(Venue.CALLERS_RAY, cap)
        address = os.environ.get("RAY_ADDRESS")
    if address and address != "local":
        return Placement(Venue.CLUSTER, cap, address.strip())
    if workers == 1:
        return Placement(Venue.PROCESS)

    can_use_threads = needs.threads_suffice and needs.useful_threads > 1 and not needs.licensed
    wants_processes = address == "local" or not can_use_threads
    ray_after = 0.0 if needs.is_long and wants_processes else POOL.long_run_seconds
    if workers is not None:
        # A long job will reach the workers anyway, and need not stand idle while they start.
        if needs.is_long and seats is None:
            return Placement(Venue.PROCESS_UNTIL_RAY, cap, ray_after=ray_after)
        return Placement(Venue.LOCAL_RAY, cap)
    cores = default_workers()
    count = min(cores, seats or cores)
    if count == 1:
        return Placement(Venue.PROCESS)
    if seats is not None and seats <= cores:  # none is left for a task that goes on here during the handover
        return Placement(Venue.LOCAL_RAY, count) if needs.is_long else Placement(Venue.PROCESS)
    return Placement(Venue.PROCESS_UNTIL_RAY, count, ray_after=ray_after)
