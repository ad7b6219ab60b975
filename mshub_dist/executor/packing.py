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
    return tuple(
        PackedArray(name, array.dtype.str, array.shape, array.tobytes())
        for name, array in frozen(arrays).items()
    )


def frozen(arrays: Arrays) -> Arrays:
    """Read-only arrays as a checkpoint would give them back, and without a copy if they are contiguous."""
    views = {name: np.asarray(value, order="C").view() for name, value in arrays.items()}
    for name, view in views.items():
        if view.dtype.kind not in "biufcSU":
            raise TypeError(f"{name!r} holds {view.dtype}, which a checkpoint cannot store")
        view.flags.writeable = False
    return views


def unpack(packed: Packed, copy: bool = True) -> Arrays:
    """Fresh, writable arrays, so that a result is the same whether it was computed, sent or read back."""
    views = {name: np.frombuffer(data, dtype).reshape(shape) for name, dtype, shape, data in packed}
    return {name: view.copy() for name, view in views.items()} if copy else views
