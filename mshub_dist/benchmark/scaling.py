"""What a cluster would gain, simulated from the tasks that a run recorded."""

import heapq
import math
import os
from collections import defaultdict
from dataclasses import dataclass, fields
from itertools import chain
from typing import Any, NamedTuple

from mshub_dist.executor.shards.work import ShardWork, useful_cpus
from mshub_dist.executor.sums import group_size
from mshub_dist.executor.traffic import Traffic
from mshub_dist.executor.tuning import CPUS_AN_ACTOR
from mshub_dist.problem.errors import InputError
from mshub_dist.runs.folder.parquet import read_table
from mshub_dist.runs.folder.run_folder import SUMMARY_FILE, TASKS_FILE, read_json
from mshub_dist.runs.storage.store import open_store


@dataclass(frozen=True)
class Network:
    """The simulated cluster's. docs/benchmarks.md has the timing of messages."""

    bytes_a_second: float = 1e9 / 8  # of each node's link, and of the coordinator's
    call_seconds: float = 0.9e-3  # of a round trip
    message_seconds: float = 0.55e-3  # of the coordinator's time, for each task, or each actor in a call
    node_cpus: int = 8
    workers_reach_store: bool = False  # or parts are checkpointed through the coordinator

    def seconds(self, size: float) -> float:
        return size / self.bytes_a_second


GIGABIT = Network()
THREADS = Network(math.inf, 0.0, 0.0)  # of one machine, to hold the simulation against real runs


class TaskWork(NamedTuple):
    seconds: float
    traffic: Traffic


class ShardedWork(NamedTuple):
    work: ShardWork
    traffic: Traffic


@dataclass(frozen=True)
class Scaling:
    """A run as serial time, fan-outs and sharded tasks, each of which ends before the next begins.

    The simulation keeps every measured time. One worker is the coordinator alone, which sends nothing. More
    are a cluster, and the run then also waits for each byte that moves and for each checkpoint.
    """

    serial_seconds: float  # starting, reading, coordinating and writing, and sharded tasks between calls
    fan_outs: tuple[tuple[TaskWork, ...], ...]  # in the order in which the tasks started
    sharded: tuple[ShardedWork, ...] = ()

    @property
    def serial_share(self) -> float:
        """Of the time that one worker would take."""
        return self.serial_seconds / self.seconds_on(1) if self.serial_seconds else 0.0

    def seconds_on(self, workers: int, network: Network = GIGABIT) -> float:
        if workers < 1:
            raise InputError(f"workers is {workers!r}; it must be 1 or more")
        if workers == 1:
            network = THREADS
        total = Traffic()
        for _, traffic in chain(self.sharded, *self.fan_outs):
            total.add(traffic)
        moving = network.seconds(total.instance * _actors(workers) + total.checkpoints)
        fan_outs = sum(_time_to_finish(tasks, workers, network) for tasks in self.fan_outs)
        shards = sum(_time_for_shards(*each, workers, network) for each in self.sharded)
        return self.serial_seconds + moving + fan_outs + shards

    def speed_up(self, workers: int, network: Network = GIGABIT) -> float:
        """Over one worker."""
        seconds = self.seconds_on(workers, network)
        return self.seconds_on(1) / seconds if seconds else 1.0


def read_scaling(run: str | os.PathLike[str]) -> Scaling:
    store = open_store(run)
    summary = read_json(store, SUMMARY_FILE)
    if summary is None:
        raise InputError(
            f"{store.location}: it needs a run that has ended, with {SUMMARY_FILE} and {TASKS_FILE}"
        )
    fan_outs = defaultdict(list)
    sharded = []
    busy = 0.0  # the seconds in which some task or shard was at work
    busy_until = -math.inf
    for task in sorted(read_table(store, TASKS_FILE).to_pylist(), key=lambda task: task["start"]):
        # The runs of earlier releases lack the columns of traffic and of shards.
        traffic = Traffic(**{kind.name: task.get(f"bytes_{kind.name}", 0) for kind in fields(Traffic)})
        if task.get("shards"):
            sharded.append(ShardedWork(_shard_work(task), traffic))
            busy += min(task["shard_wait"], task["end"] - task["start"])
            continue
        fan_outs[task["sitting"], task["map"]].append(TaskWork(task["end"] - task["start"], traffic))
        busy += max(0.0, task["end"] - max(task["start"], busy_until))
        busy_until = max(busy_until, task["end"])
    return Scaling(max(0.0, summary["seconds"] - busy), tuple(map(tuple, fan_outs.values())), tuple(sharded))


def _shard_work(task: dict[str, Any]) -> ShardWork:
    return ShardWork(
        shards=task["shards"],
        calls=task["shard_calls"],
        seconds=task["shard_seconds"],
        waited=task["shard_wait"],
        parts=task["shard_parts"],
    )


def _actors(cpus: int) -> int:
    return math.ceil(cpus / CPUS_AN_ACTOR)


def _time_for_shards(work: ShardWork, traffic: Traffic, workers: int, network: Network) -> float:
    cpus = min(workers, useful_cpus(work.shards, work.parts))
    actors = _actors(cpus)
    messages = work.calls * (network.call_seconds + network.message_seconds * actors)
    calls = traffic.arguments + traffic.broadcast * actors + traffic.results
    links = math.ceil(cpus / network.node_cpus) if network.workers_reach_store else 1
    moving = network.seconds(calls + traffic.parts / links)
    return work.seconds * _busiest_share(work, cpus) + messages + moving


def _busiest_share(work: ShardWork, cpus: int) -> float:
    """The busiest thread's share of a call. Actors get whole groups, whose pieces their threads share."""
    threads = min(cpus, CPUS_AN_ACTOR)
    size = group_size(work.shards)
    groups = math.ceil(math.ceil(work.shards / size) * threads / cpus)
    pieces = min(groups * size, work.shards) * work.parts
    return math.ceil(pieces / threads) / (work.shards * work.parts)


def _time_to_finish(tasks: tuple[TaskWork, ...], workers: int, network: Network) -> float:
    """Each task goes to the worker that is free first. All share the coordinator's link, each way."""
    free_at = [0.0] * min(workers, len(tasks))
    sent = network.seconds(sum(task.traffic.broadcast for task in tasks) * _actors(len(free_at)))
    endings = []
    for seconds, traffic in tasks:
        sent = max(sent, free_at[0]) + network.message_seconds + network.seconds(traffic.arguments)
        ended = sent + network.call_seconds + seconds
        endings.append((ended, traffic.results))
        heapq.heapreplace(free_at, ended + network.seconds(traffic.results))
    received = 0.0
    for ended, size in sorted(endings):
        received = max(received, ended) + network.seconds(size)
    return received
