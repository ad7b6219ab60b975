"""A task's arrays as immutable bytes: the form in which they are sent, hashed and stored."""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Arrays


class PackedArray(NamedTuple):
    name: str
    dtype: str
    shape: tuple[int, ...]
    data: bytes


Packed = tuple[PackedArray, ...]


def pack(arrays: Arrays) -> Packed:
    packed = []
    for name, value in arrays.items():
        array = np.asarray(value)
        if array.dtype.kind not in "biufcSU":
            raise TypeError(f"{name!r} holds {array.dtype}, which a checkpoint cannot store")
        packed.append(PackedArray(name, array.dtype.str, array.shape, array.tobytes()))
    return tuple(packed)


def unpack(packed: Packed) -> Arrays:
    """Fresh, writable arrays, so that a result is the same whether it was computed, sent or read back."""
    return {name: np.frombuffer(data, dtype).reshape(shape).copy() for name, dtype, shape, data in packed}
