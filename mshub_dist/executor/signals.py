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
    try:
        yield request
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
