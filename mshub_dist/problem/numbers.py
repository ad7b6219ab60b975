"""Lets NumPy's numbers stand wherever Python's do."""

from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that checks and JSON know. Anything else is returned as it is."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return float(value) if value.dtype.kind == "f" else value.item()  # item() would keep a long double
    return value
