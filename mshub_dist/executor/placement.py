"""Decides where tasks run: in this process, on a Ray of our own, on the caller's, or on a cluster."""

import os
import sys
from dataclasses import dataclass, replace
from enum import Enum, auto

from mshub_dist.executor.resources import Resources, default_workers
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.statement import Problem

LONG_RUN_SECONDS = 10.0  # a run that was expected to be short gets its workers after this long


class Place(Enum):
    PROCESS = auto()
    PROCESS_UNTIL_RAY = auto()  # local Ray starts in the background, and takes over when it is ready
    LOCAL_RAY = auto()
    CALLERS_RAY = auto()
    CLUSTER = auto()


@dataclass(frozen=True)
class Placement:
    place: Place
    workers: int | None = None  # the most tasks that may run at once; None: as many as the cluster takes
    address: str | None = None
    ray_after: float = 0.0  # seconds of work before local Ray is started

    @property
    def on_cluster(self) -> bool:
        return self.place in (Place.CALLERS_RAY, Place.CLUSTER)


@dataclass(frozen=True)
class ShardRoom:
    """How far a led task's shards may spread. They need no seat on a licence."""

    threads: int  # in the coordinator
    cpus: int | None = None  # of a cluster; None: all that it has


def shard_room(problem: Problem, resources: Resources, placement: Placement) -> ShardRoom:
    workers = None if resources.workers is None else int(resources.workers)
    cores = default_workers(problem.settings.memory_limit)
    if placement.on_cluster:
        return ShardRoom(min(cores, workers or cores), workers)
    return ShardRoom(workers or cores)


def can_start_driver() -> bool:
    """Ray's driver is a child that inherits a socket and leads a process group. Windows has neither."""
    return sys.platform != "win32" and hasattr(os, "killpg")


def choose_placement(problem: Problem, resources: Resources, repays_workers: bool) -> Placement:
    placement = _best_placement(problem, resources, repays_workers)
    if placement.place is Place.CLUSTER and not can_start_driver():
        raise InputError(
            "on Windows, mshub cannot join the cluster that --address or RAY_ADDRESS names. "
            "Use `mshub submit` or WSL, or stay on this machine with --address local"
        )
    if placement.place is Place.LOCAL_RAY and not can_start_driver():
        return replace(placement, place=Place.PROCESS_UNTIL_RAY)  # which stays in process, and says so
    return placement


def _best_placement(problem: Problem, resources: Resources, repays_workers: bool) -> Placement:
    workers, address = resources.workers, resources.address
    seats = None if problem.settings.solver == "highs" else resources.solver_seats  # HiGHS needs no licence
    cap = min((int(limit) for limit in (workers, seats) if limit is not None), default=None)
    if address is None:
        if workers == 1:
            return Placement(Place.PROCESS)
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            return Placement(Place.CALLERS_RAY, cap)
        address = os.environ.get("RAY_ADDRESS")
    if address and address != "local":
        return Placement(Place.CLUSTER, cap, address.strip())
    settings = problem.settings
    threads_may_do = (
        settings.method in ("auto", "exact") and settings.decomposed and settings.solver == "highs"
    )
    ray_after = 0.0 if repays_workers and (address == "local" or not threads_may_do) else LONG_RUN_SECONDS
    if workers is not None:
        if workers == 1:
            return Placement(Place.PROCESS)
        # A long job will reach the workers anyway, and need not stand idle while they start.
        if repays_workers and seats is None:
            return Placement(Place.PROCESS_UNTIL_RAY, cap, ray_after=ray_after)
        return Placement(Place.LOCAL_RAY, cap)
    cores = default_workers(problem.settings.memory_limit)
    count = min(cores, cap or cores)
    if count == 1:
        return Placement(Place.PROCESS)
    if seats is not None and seats <= cores:  # none is left for a task that goes on here during the handover
        return Placement(Place.LOCAL_RAY, count) if repays_workers else Placement(Place.PROCESS)
    return Placement(Place.PROCESS_UNTIL_RAY, count, ray_after=ray_after)
