"""Threads that can be given up on. Building a model or compiling a kernel cannot be interrupted."""

import atexit
import ctypes
import gc
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress

_started: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


def start_abandonable(name: str, work: Callable[[], None]) -> threading.Thread:
    """If it is left behind, it ends at its next look at the clock, and does not hold up the exit."""
    thread = threading.Thread(target=work, name=name, daemon=True)
    _started.add(thread)
    thread.start()
    return thread


@atexit.register
def _exit_past_stragglers() -> None:
    for thread in list(_started):
        thread.join(0.1)
    if any(thread.is_alive() for thread in _started):
        gc.freeze()  # or the last collection walks a half-built model for seconds
        # After Python has finished, C++ destructors would pull a solver's globals from under the thread.
        # The C library runs this handler first, and passes it the exit status.
        with suppress(AttributeError, OSError, TypeError):
            library = ctypes.CDLL(None)
            library.on_exit(library._exit, None)
