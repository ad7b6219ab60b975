"""What the shards of one sharded task did, for the simulation of more workers."""

from dataclasses import dataclass

from mshub_dist.executor.tuning import CPUS_AN_ACTOR


@dataclass
class ShardWork:
    shards: int = 0
    calls: int = 0  # building the shards is one
    seconds: float = 0.0  # summed over the shards
    waited: float = 0.0  # by the task, for them; the rest of its time is serial
    parts: int = 1  # the pieces of one shard, which the threads of one process can share


def useful_cpus(shards: int, pieces: int) -> int:
    return shards * min(pieces, CPUS_AN_ACTOR)
