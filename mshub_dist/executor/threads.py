"""Threads that can be given up on. Building a model or compiling a kernel cannot be interrupted."""

import atexit
import ctypes
import gc
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress

_EXIT_SECONDS = 0.3  # for all of them, as shards may have one for each core
_started: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


def start_abandonable(name: str, work: Callable[[], None]) -> threading.Thread:
    """If it is left behind, it ends at its next look at the clock, and does not hold up the exit."""
    thread = threading.Thread(target=work, name=name, daemon=True)
    _started.add(thread)
    thread.start()
    return thread


@atexit.register
def _exit_past_stragglers() -> None:
    give_up = time.monotonic() + _EXIT_SECONDS
    for thread in list(_started):
        thread.join(min(0.1, give_up - time.monotonic()))
    if any(thread.is_alive() for thread in _started):
        gc.freeze()  # or the last collection walks a half-built model for seconds
        with suppress(AttributeError, OSError, TypeError):
            c_library = ctypes.CDLL(None)
            # C++ destructors would pull a solver's globals from under the thread. This handler runs before
            # them, once Python has finished, and is passed the exit status.
            c_library.on_exit(c_library._exit, None)
            # Python before 3.14 unwinds a thread that asks for the GIL too late, and C++ then aborts the
            # process. With std::set_terminate, the thread sleeps instead.
            ctypes.CDLL("libstdc++.so.6")._ZSt13set_terminatePFvvE(c_library.pause)
