"""What the shards of one led task did, which is all that a simulation of more workers needs."""

from dataclasses import dataclass

# An actor runs its shards on a thread for each of its CPUs, as a message costs far more than waking a thread.
# More threads than this would queue for the GIL between kernels.
CPUS_AN_ACTOR = 8


@dataclass
class ShardWork:
    shards: int = 0
    calls: int = 0  # building the shards is one
    seconds: float = 0.0  # summed over the shards
    waited: float = 0.0  # by the task, for them; the rest of its time is serial


def busiest_share(shards: int, workers: int) -> float:
    """The part of a call's work that falls to the busiest worker, if the shards are equal."""
    return -(-shards // workers) / shards
