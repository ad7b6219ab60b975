"""Names a task's result by everything that it depends on, the same in any process on any machine."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Mapping, Set

import numpy as np

from mshub_dist.executor.packing import Packed
from mshub_dist.executor.tasks import Task


def function_name(task: Task) -> str:
    return f"{task.function.__module__}.{task.function.__qualname__}"


class TaskKeys:
    """What a method broadcasts follows from the results before it, so those stand in for it in a key."""

    def __init__(self, code_digest: str) -> None:
        self._earlier = hashlib.sha256(code_digest.encode())

    def key(self, map_number: int, task: Task) -> str:
        digest = self._earlier.copy()
        _feed(digest.update, (map_number, function_name(task), task.args))
        return digest.hexdigest()[:32]

    def advance(self, results: Iterable[Packed]) -> None:
        for result in results:
            for name, dtype, shape, data in result:
                self._earlier.update(f"{name}{dtype}{shape}".encode())
                self._earlier.update(data)
            self._earlier.update(b";")


def _feed(update: Callable[[bytes], None], value: object) -> None:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | str | bytes | range):
        update(f"{value!r},".encode())
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        update(f"array{value.dtype.str}{value.shape}".encode())
        update(value.tobytes())
    elif isinstance(value, tuple | list):
        if all(type(item) is int for item in value):  # common, and slow one at a time
            update(f"{list(value)}".encode())
            return
        update(f"sequence{len(value)}:".encode())
        for item in value:
            _feed(update, item)
    elif isinstance(value, Mapping):
        _feed(update, ("mapping", *value.items()))
    elif isinstance(value, Set):
        _feed(update, ("set", *sorted(value)))
    elif dataclasses.is_dataclass(value):
        _feed(
            update,
            (type(value).__name__, *(getattr(value, field.name) for field in dataclasses.fields(value))),
        )
    else:
        raise TypeError(f"a task's argument cannot be a {type(value).__name__}")
