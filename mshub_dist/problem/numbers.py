"""Lets NumPy's numbers stand wherever Python's do. It does not load NumPy, which `mshub --help` must not."""

from typing import Any


def plain(value: Any) -> Any:
    """A NumPy scalar or array as the Python value or list that checks and JSON know. Others stay."""
    if type(value).__module__ != "numpy" or not hasattr(value, "tolist"):
        return value
    if value.dtype.kind == "f":  # by its digits, so that a float32 of 0.33 stays 0.33
        value = value.astype(str).astype(float)
    return value.tolist()
