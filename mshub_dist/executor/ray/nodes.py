"""What the nodes of a cluster offer, and how it is cut up into actors."""

import math
from typing import NamedTuple

from mshub_dist.executor.memory import MEMORY
from mshub_dist.executor.placement import Needs
from mshub_dist.executor.ray.internals import free_resources


class Node(NamedTuple):
    cpus: int
    memory: float  # in bytes
    free_cpus: int  # by Ray's latest count, which may be a moment old
    free_memory: float


class Size(NamedTuple):
    """Of one actor."""

    cpus: int
    memory: int  # the bytes that it reserves
    budget: float  # those of them that are for shards and parts


def living_nodes() -> dict[str, Node]:
    """By id."""
    import ray

    totals = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
    free = free_resources()
    nodes = {}
    for name, total in totals.items():
        left = free.get(name, total)
        nodes[name] = Node(
            cpus=int(total.get("CPU", 0)),
            memory=total.get("memory", 0.0),
            free_cpus=int(left.get("CPU", 0)),
            free_memory=left.get("memory", 0.0),
        )
    return nodes


def next_actor(node: Node, ours: list[Size], needs: Needs, most_cpus: int) -> Size | None:
    """The largest that fits beside `ours`, which are on that node. It takes its CPUs' share of the memory."""
    footprint = needs.footprint
    width = needs.cpus_an_actor
    usable = max(0.0, min(node.memory, needs.memory_limit or math.inf) - MEMORY.ray_bytes)
    a_cpu = footprint.process / width + footprint.task
    usable_cpus = node.cpus if node.cpus * a_cpu <= usable else max(1, int(usable / a_cpu))
    cpus = min(width, most_cpus, node.free_cpus, usable_cpus - sum(size.cpus for size in ours))
    if cpus < 1:
        return None
    memory = int(min(usable * cpus / usable_cpus, node.free_memory))
    return Size(cpus, memory, max(0.0, memory - footprint.process - cpus * footprint.task))
