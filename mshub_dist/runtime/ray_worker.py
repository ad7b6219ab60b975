"""Runs one task in a Ray worker. The process keeps the instance and the latest broadcast for the next."""

import pickle
import socket
import threading
import time
from contextlib import suppress
from typing import Any

from mshub_dist.runtime.outcomes import execute
from mshub_dist.runtime.ray_messages import Order
from mshub_dist.work import Clock, Context

_WATCH_SECONDS = 0.4
_kept: dict[str, tuple[object, Any]] = {}


def obey(pickled_order: bytes, problem: Any, shared: Any) -> bytes:
    order: Order = pickle.loads(pickled_order)
    # The time spent in Ray's queue is known only where the driver's clock is ours.
    waited = time.time() - order.sent if order.host == socket.gethostname() else 0.0
    clock = Clock(time.monotonic() + order.remaining - waited)
    instance, limits, solver = _opened("problem", order.run, problem)
    context = Context(
        instance, limits, solver, clock, _opened("shared", (order.run, order.broadcast), shared)
    )
    done = threading.Event()
    threading.Thread(target=_watch_for_cancel, args=(order.run, clock, done), daemon=True).start()
    try:
        return pickle.dumps(execute(order.index, pickle.loads(order.task), context), pickle.HIGHEST_PROTOCOL)
    finally:
        done.set()


def _opened(slot: str, key: object, data: Any) -> Any:
    if slot not in _kept or _kept[slot][0] != key:
        _kept.pop(slot, None)  # before its successor takes up room
        _kept[slot] = (key, pickle.loads(data))
    return _kept[slot][1]


def _watch_for_cancel(run: str, clock: Clock, done: threading.Event) -> None:
    from ray.experimental import internal_kv

    while not done.wait(_WATCH_SECONDS):
        with suppress(Exception):  # at worst the coordinator gives up on this task
            if internal_kv._internal_kv_exists(run):
                clock.cancelled.set()
                return
