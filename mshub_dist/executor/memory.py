"""Shares one machine's memory among the coordinator, its threads, local workers and shards."""

import math
from dataclasses import dataclass

from mshub_dist.executor.resources import machine_memory
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.formatting import gigabytes


@dataclass(frozen=True)
class MemoryTuning:
    ray_bytes: float = 5e8  # of a local Ray's own processes, with its driver
    tasks_share: float = 0.5  # of the spare memory: the most that tasks take from shards that want it
    unlimited_share: float = 0.5  # of the machine: the most that shards take where no limit is given


MEMORY = MemoryTuning()


@dataclass(frozen=True)
class Footprint:
    """The bytes that some work takes. The method estimates them."""

    process: float = 0.0  # in each process: the program, the instance and its caches
    coordinator: float = 0.0  # besides that
    task: float = 0.0  # for each task or shard that is at work
    tables: float = 0.0  # the most that the coordinator's search may add, while it has no shards
    shards: float = 0.0  # all of them, if none rests


@dataclass(frozen=True)
class Memory:
    """Of the coordinator's machine."""

    footprint: Footprint
    limit: int | None  # for each machine

    def check(self, on_cluster: bool) -> None:
        """Raises InputError unless the work fits with one task at a time, and with all shards spilled."""
        footprint = self.footprint
        worker = footprint.process + footprint.task
        here = footprint.coordinator + (footprint.process if on_cluster else worker)
        if self.limit is not None and max(here, worker) > self.limit:
            raise InputError(
                f"--memory-limit is {gigabytes(self.limit)}, but this instance needs about "
                f"{gigabytes(max(here, worker))} with this method"
            )
        if self.limit is not None and here + footprint.tables > self.limit:
            raise InputError(
                f"--memory-limit is {gigabytes(self.limit)}, but this run may need "
                f"{gigabytes(here + footprint.tables)}. Up to {gigabytes(footprint.tables)} of that is for "
                "its search, as was decided when it began. Give a higher limit, or begin anew with this one"
            )
        if here > machine_memory():
            raise InputError(
                f"this instance needs about {gigabytes(here)} with this method, and this machine has "
                f"{gigabytes(machine_memory())}; use fewer candidates or scenarios"
            )

    def threads(self, wanted: int) -> int:
        """How many of these the coordinator can run."""
        return max(1, _fitting(wanted, self._for_tasks(), self.footprint.task))

    def local_workers(self, wanted: int, threads: int, threads_suffice: bool) -> int:
        """How many of these processes fit beside the coordinator's `threads`. Perhaps none does."""
        footprint = self.footprint
        room = self._for_tasks()
        if threads_suffice:  # resting shards would cost more than processes gain
            room = min(room, self._spare() - footprint.shards)
        room -= MEMORY.ray_bytes + threads * footprint.task
        return _fitting(wanted, room, footprint.process + footprint.task)

    def for_shards(self, threads: int, local_workers: int) -> float:
        """The bytes that are left for them."""
        footprint = self.footprint
        left = self._spare() - threads * footprint.task
        if local_workers:
            left -= MEMORY.ray_bytes + local_workers * (footprint.process + footprint.task)
        if self.limit is None:
            left = min(left, MEMORY.unlimited_share * machine_memory())
        return max(0.0, left)

    def _spare(self) -> float:
        total = min(self.limit or math.inf, machine_memory())
        return total - self.footprint.process - self.footprint.coordinator

    def _for_tasks(self) -> float:
        spare = self._spare()
        for_shards = min(self.footprint.shards, (1 - MEMORY.tasks_share) * spare)
        # Without a limit the tables have a fixed ceiling, which few runs come near.
        for_tables = 0.0 if self.limit is None else self.footprint.tables
        return spare - max(for_shards, for_tables)


def _fitting(wanted: int, room: float, each: float) -> int:
    if wanted * each <= room:
        return wanted
    return int(room / each) if room > 0 else 0
