"""Turns Ctrl-C and SIGTERM into a request to stop, for as long as a run lasts."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_REASONS = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated"}
_ECHO_SECONDS = 0.02  # a wrapper such as `timeout` passes on a signal that has also reached us directly


@dataclass
class StopRequest:
    reason: str | None = None
    since: float = 0.0

    def hear(self, number: int, frame: object) -> None:
        if self.reason is None:
            self.reason, self.since = _REASONS[signal.Signals(number)], time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self.since > _ECHO_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    """A second Ctrl-C raises KeyboardInterrupt. Outside the main thread, Python lets no signal be heard."""
    request = StopRequest()
    numbers = _REASONS if threading.current_thread() is threading.main_thread() else {}
    earlier = {number: signal.signal(number, request.hear) for number in numbers}
    # A job on a cluster's head starts with SIGTERM blocked, so that an early stop waits for this.
    masked = bool(numbers) and hasattr(signal, "pthread_sigmask")
    blocked = signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM}) if masked else set()
    try:
        yield request
    finally:
        if signal.SIGTERM in blocked:
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
