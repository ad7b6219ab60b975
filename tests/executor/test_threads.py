"""Tasks and the parts of a shard that run side by side in one process."""

import math
import queue
import threading
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from mshub_dist.executor.in_process import InProcess
from mshub_dist.executor.outcomes import Finished
from mshub_dist.executor.shards.spill import Spill
from mshub_dist.executor.shards.threaded import ThreadedShards
from mshub_dist.executor.sums import added_up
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
    with closing(ThreadedShards(CONTEXT, 3, math.inf, None)) as shards:
        shards.build(Parted, [(3, threading.Barrier(3, timeout=30)), (1,)])
        assert (shards.call("run", [(), ()]), shards.pieces) == ([(0, 1, 2), (0,)], 3)
    assert PlainShards([Parted(CONTEXT, 3)]).call("run", [()]) == [(0, 1, 2)]


class Viewed:
    """It writes through views, refers to the context, and notes whether it was ever put to rest."""

    def __init__(self, context, seed):
        self.context = context
        self.flat = np.random.default_rng(seed).random(1200)
        self.views = self.flat[200:].reshape(10, 100).T[::-2], self.flat[:0], self.flat[:300]
        self.has_rested = False

    def __setstate__(self, state):
        vars(self).update(state, has_rested=True)

    def run(self):
        for view in self.views:
            view[...] = np.sin(view + self.flat.sum())
        return self.flat.tolist(), self.context is CONTEXT

    def rested(self):
        return self.has_rested


@pytest.mark.parametrize(("budget", "resting"), [(0, 6), (45_000, 3), (1e6, 0)])
def test_shards_beyond_the_budget_rest_between_calls_and_answer_alike(budget, resting):
    plain = PlainShards(Viewed(CONTEXT, seed) for seed in range(6))
    with closing(ThreadedShards(CONTEXT, 2, budget, None)) as shards:
        shards.build(Viewed, [(seed,) for seed in range(6)])
        for _ in range(3):
            assert shards.call("run", [()] * 6) == plain.call("run", [()] * 6)
        assert sum(shards.call("rested", [()] * 6)) == resting


def test_a_spill_keeps_to_its_budget_and_uses_its_file_again():
    rng, expected = np.random.default_rng(0), {}
    with closing(Spill(5000)) as spill:
        for key in rng.integers(20, size=500).tolist():
            expected[key] = rng.bytes(rng.integers(2000))
            spill.put(key, expected[key])
            assert sum(map(len, spill._in_memory.values())) <= 5000
        assert {key: spill.get(key) for key in expected} == expected
        assert spill._end < 100_000


def test_sums_over_many_groups_are_those_of_the_weighted_answers():
    rng = np.random.default_rng(0)
    values, weights, firsts = rng.random((1000, 2, 3)), rng.random(1000), np.array([0, 1, 13, 800])
    numbers, arrays = added_up([(each[0, 0], each) for each in values], weights, firsts)
    expected = [np.tensordot(weights[a:b], values[a:b], 1) for a, b in pairwise([*firsts, 1000])]
    assert np.allclose(arrays, expected) and np.allclose(numbers, arrays[:, 0, 0])
