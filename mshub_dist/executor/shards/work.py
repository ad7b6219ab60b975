"""What the shards of one sharded task did, for the simulation of more workers."""

from dataclasses import dataclass

# An actor runs its work on a thread for each of its CPUs, as a message costs far more than waking a thread.
# More threads than this would queue for the GIL between kernels.
CPUS_AN_ACTOR = 4


@dataclass
class ShardWork:
    shards: int = 0
    calls: int = 0  # building the shards is one
    seconds: float = 0.0  # summed over the shards
    waited: float = 0.0  # by the task, for them; the rest of its time is serial
    parts: int = 1  # the pieces of one shard, which the threads of one process can share


def useful_cpus(shards: int, pieces: int) -> int:
    return shards * min(pieces, CPUS_AN_ACTOR)
