"""The bytes that a task moves on a cluster. They are counted wherever it runs, for the simulation."""

import pickle
from contextlib import suppress
from dataclasses import dataclass


@dataclass
class Traffic:
    """For a sharded task, the first three are those of its calls to the shards."""

    arguments: int = 0  # with the parts that an ordinary task read
    broadcast: int = 0  # what each actor gets; the first task of a map has the whole map's
    results: int = 0
    parts: int = 0  # that its shards left
    instance: int = 0  # on the first task of an attempt
    checkpoints: int = 0  # all but parts, written from its end until that of the next task

    def add(self, other: "Traffic") -> None:
        for name, size in vars(other).items():
            setattr(self, name, getattr(self, name) + size)


class _Counter:
    def __init__(self) -> None:
        self.size = 0

    def write(self, data: bytes | pickle.PickleBuffer) -> None:
        self.size += memoryview(data).nbytes


def sent_bytes(value: object) -> int:
    """Its size when pickled, found without holding a copy. What cannot be pickled is never sent."""
    counter = _Counter()
    with suppress(pickle.PicklingError, TypeError, AttributeError):
        pickle.Pickler(counter, pickle.HIGHEST_PROTOCOL).dump(value)
    return counter.size
