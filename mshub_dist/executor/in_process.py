"""Runs tasks one at a time in this process."""

import threading
from collections import deque
from collections.abc import Callable, Iterable

from mshub_dist.executor.outcomes import Failed, Finished, Outcome, describe, execute
from mshub_dist.executor.tasks import Context, Task
from mshub_dist.executor.threads import start_abandonable


class InProcess:
    """They run on a thread of their own, so that the pool can give up on one, or pass the others to Ray."""

    def __init__(self, deliver: Callable[[Outcome], None]) -> None:
        self._deliver = deliver
        self._waiting: deque[tuple[int, Task, Context]] = deque()
        self._changed = threading.Condition()
        self._closed = False
        start_abandonable("mshub-tasks", self._work)

    def submit(self, tasks: Iterable[tuple[int, Task]], context: Context) -> None:
        with self._changed:
            self._waiting.extend((index, task, context) for index, task in tasks)
            self._changed.notify()

    def take_back(self) -> list[tuple[int, Task]]:
        """The tasks that have not begun."""
        with self._changed:
            tasks = [(index, task) for index, task, _ in self._waiting]
            self._waiting.clear()
        return tasks

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                index, task, context = self._waiting.popleft()
            try:
                outcome = execute(index, task, context)
            except BaseException as error:  # a library's sys.exit must not leave the pool waiting
                outcome = Failed(index, describe(error))
            if not isinstance(outcome, Finished):
                self.take_back()
            self._deliver(outcome)
