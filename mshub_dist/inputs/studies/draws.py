"""The random draws of a study."""

from enum import IntEnum

import numpy as np

from mshub_dist.problem.aliases import Floats


class Purpose(IntEnum):
    """Each has its own stream, so that turning one kind of noise on leaves the other draws as they were."""

    NODES = 0
    DEMAND = 1
    HUB_COSTS = 2
    HUB_NOISE = 3
    LINK_NOISE = 4
    HANDLING_NOISE = 5
    UNMET_NOISE = 6


def uniform(shape: tuple[int, ...], seed: int, *stream: int) -> Floats:
    """From 0 to 1. Made from the generator's raw bits, which NumPy promises never to change."""
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=tuple(map(int, stream))))
    return ((bits.random_raw(int(np.prod(shape))) >> np.uint64(11)) / 2.0**53).reshape(shape)


def factors(spread: float, shape: tuple[int, ...], seed: int, *stream: int) -> Floats:
    """From 1 - spread to 1 + spread."""
    return 1 + spread * (2 * uniform(shape, seed, *stream) - 1) if spread else np.ones(shape)
