"""Chooses between threads and actors, and how many CPUs those get, by the times of earlier segments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from mshub_dist.executor.shards.work import busiest_share, useful_cpus

_ROUND_TRIP = 2  # a call to n actors takes about as long as sending 2 + n messages
_FADING = 0.95  # so that one slow spell does not rule the actors out for good


@dataclass
class Timings:
    """Of one kind of shard. Until there are any, as many CPUs as possible seem best."""

    shard: float = math.inf  # one shard's seconds in a call
    message: float = 0.0
    transfer: float = 0.0  # of one shard's arrays, there and back, shared among a segment's calls
    cpus_an_actor: float = 1.0
    parts: int = 1

    def best_cpus(self, shards: int, most: int, threads: int) -> int:
        """0 if this process's threads would be as fast."""
        if math.isinf(self.shard):
            return min(useful_cpus(shards, self.parts), most)

        def seconds(cpus: int) -> float:
            actors = math.ceil(cpus / self.cpus_an_actor)
            overhead = self.message * (_ROUND_TRIP + actors) + self.transfer * shards if actors else 0.0
            together = math.ceil(self.cpus_an_actor) if cpus else threads
            return (
                self.shard * shards * busiest_share(shards, self.parts, cpus or threads, together) + overhead
            )

        return min(range(min(useful_cpus(shards, self.parts), most) + 1), key=seconds)

    def learn(
        self, shards: int, work: Sequence[float], numbers: Sequence[int], overheads: Sequence[float]
    ) -> None:
        """From each call of a segment, and the actor of each CPU that it used.

        Medians pass over the calls that compile kernels or move arrays.
        """
        self.shard = median(work) / shards
        if overheads:
            usual, actors = median(overheads), len(set(numbers))
            self.cpus_an_actor = max(self.cpus_an_actor, len(numbers) / actors)
            self.message = usual / (_ROUND_TRIP + actors)
            self.transfer = max(0.0, sum(overheads) / len(overheads) - usual) / shards
        else:
            self.message *= _FADING
            self.transfer *= _FADING
