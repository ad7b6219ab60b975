"""Tasks and the parts of a shard that run side by side in one process."""

import queue
import threading
from contextlib import closing

import numpy as np

from mshub_dist.executor.in_process import InProcess
from mshub_dist.executor.outcomes import Finished
from mshub_dist.executor.shards.threaded import ThreadedShards
from mshub_dist.executor.tasks import Context, PlainShards, Split, Task

CONTEXT = Context(None, None)


def outcomes(tasks):
    heard = queue.SimpleQueue()
    with closing(InProcess(heard.put, 3)) as runner:
        runner.submit(enumerate(tasks), CONTEXT)
        return [heard.get(timeout=60) for _ in tasks]


def test_threaded_tasks_run_side_by_side_and_others_one_at_a_time():
    together, seen = threading.Barrier(3, timeout=30), set()
    meeting = [Task("meet", lambda context: {"place": np.array(together.wait())}, threaded=True)] * 3
    alone = [Task("note", lambda context: seen.add(threading.get_ident()) or {})] * 50
    assert all(isinstance(outcome, Finished) for outcome in outcomes(meeting + alone))
    assert len(seen) == 1


class Parted:
    def __init__(self, context, parts, together=None):
        self.parts, self.wait = parts, together.wait if together else int

    def run(self):
        return Split([lambda part=part: (self.wait(), part)[1] for part in range(self.parts)], tuple)


def test_the_parts_of_one_shard_share_the_threads_and_are_joined_in_order():
    with closing(ThreadedShards(3)) as shards:
        shards.build(CONTEXT, Parted, [(3, threading.Barrier(3, timeout=30)), (1,)])
        assert (shards.call("run", [(), ()]), shards.parts) == ([(0, 1, 2), (0,)], 3)
    assert PlainShards([Parted(CONTEXT, 3)]).call("run", [()]) == [(0, 1, 2)]
