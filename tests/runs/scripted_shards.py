"""A relaxation in miniature: segments of passes over shards whose state depends on every call so far."""

import os
import signal
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np

from mshub_dist.executor.tasks import Task, parts_of
from tests.runs.scripted import CASE, mark, marked, wait_until

SHARDS, PASSES = 7, 4


class Walk:
    def __init__(self, context, number, packed):
        self.number = number
        self.values = packed["values"].copy() if packed else np.full(50, len(context.instance.nodes))

    def run(self, prices, pause):
        time.sleep(pause)
        self.values = (31 * self.values + prices + self.number) % 1_000_003
        return self.values

    def where(self):
        time.sleep(0.02)
        return os.getpid(), os.getppid(), threading.get_native_id()

    def fail(self, error):
        if self.number >= 3:
            raise error(f"shard {self.number}")

    def die(self):
        if self.number == 0:
            os.kill(os.getpid(), signal.SIGKILL)

    def pack(self):
        return {"values": self.values}


def opened(context):
    return context.open_shards(context, Walk, list(enumerate(parts_of(context.shared or {}, SHARDS))))


def between_passes(number, done, shards):
    """Tests replace this, to act in the middle of a segment."""


def segment(context, number, pause=0.0):
    prices = np.arange(50)
    with opened(context) as shards:
        for done in range(PASSES):
            between_passes(number, done, shards)
            answers = shards.call("run", [(prices, pause)] * SHARDS)
            prices[:] = sum((n + 1) * answer for n, answer in enumerate(answers)) % 97
        return {"prices": prices, "last": np.array(answers)} | shards.keep("pack", [()] * SHARDS)


def read_values(context, part):
    return context.read(part)


def in_parts(monkeypatch):
    """Runs of the small cases keep their working states as those of large instances do."""
    for module in ("coordinator", "folder.saved_states"):
        monkeypatch.setattr(f"mshub_dist.runs.{module}.PARTS_FORMAT", 1)


def call_once(context, method, *arguments):
    with opened(context) as shards:
        return {"answers": np.array(shards.call(method, [arguments] * SHARDS))}


def segments(results, count, settings, pool, reporter=None, tighter_gaps=(), pause=0.0):
    previous = None
    for number in range(count):
        results.append(pool.run_sharded(Task(f"segment {number}", segment, (number, pause)), previous))
        if previous is not None:
            pool.release(previous)
        previous = results[-1]


def outcome(result):
    return [result[name].tolist() for name in ("prices", "last")]


def unbroken(count):
    from mshub_dist.executor.tasks import Context, PlainPool
    from mshub_dist.inputs.instances.load import load

    results = []
    segments(results, count, None, PlainPool(Context(load(CASE), None)))
    return outcome(results[-1])


def killed_in_a_save():
    """Each segment waits for a save. It dies in segment 3, after the given step of saving segment 2."""
    from mshub_dist import api
    from mshub_dist.methods import run as methods
    from mshub_dist.runs.folder.checkpoints import Checkpoints
    from mshub_dist.runs.tuning import RUN

    global between_passes
    run, marks, fatal = sys.argv[1:]
    write, remove, saves = Checkpoints.write, Checkpoints.remove, []

    def step(name):
        if name == fatal and [*saves, name].count("state") == 3:
            wait_until(lambda: marked(marks)["3"])
            os.kill(os.getpid(), signal.SIGKILL)
        saves.append(name)

    def writing(self, kind, *arguments):
        name = write(self, kind, *arguments)
        step(kind)
        return name

    def removing(self, name):
        remove(self, name)
        if "state" in name:
            step("removal")

    def between_passes(number, done, shards):
        if done == 0:
            mark(marks, number)
            wait_until(lambda: saves.count("tasks") == number and saves.count("removal") >= number - 1)

    Checkpoints.write, Checkpoints.remove = writing, removing
    vars(RUN)["save_seconds"] = 0.0
    methods.run_method = partial(segments, [], 5)
    api.solve(CASE, run, workers=1)


def killed_on_a_cluster():
    """It dies in the middle of segment 2, once the two before it are saved."""
    import pytest

    from mshub_dist import api
    from mshub_dist.methods import run as methods
    from mshub_dist.runs.tuning import RUN

    global between_passes
    run, address = sys.argv[1:]

    def between_passes(number, done, shards):
        wait_until(lambda: len(list(Path(run).glob("checkpoints/*-tasks-*.parquet"))) == number)
        if (number, done) == (2, 2):
            os.kill(os.getpid(), signal.SIGKILL)

    in_parts(pytest.MonkeyPatch())
    vars(RUN)["save_seconds"] = 0.0
    methods.run_method = partial(segments, [], 4)
    api.solve(CASE, run, address=address)
