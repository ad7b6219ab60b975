"""How kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any

from numba import njit

# Sums may be reordered, so that they vectorise; infinities keep their meaning.
OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "nsz", "nnan"}, "error_model": "numpy"}


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel, which is compiled into its caller."""
    return njit(forceinline=True, **OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use. numba caches beside the source or, failing that, in the user's cache folder."""
    try:
        return njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # neither can be written
        return njit(**OPTIONS)(function)
