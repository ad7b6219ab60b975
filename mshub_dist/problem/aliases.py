"""Names for the types used throughout."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

Location = str | os.PathLike[str]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# What a task returns: plain numeric arrays by name, so that a checkpoint can hold them.
Arrays = dict[str, NDArray[Any]]


def freeze(record: object) -> None:
    """Make every array attribute of `record` read-only."""
    for value in vars(record).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
