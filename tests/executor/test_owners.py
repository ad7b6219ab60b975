"""Shards and parts with several owners, whose hosts are in this process and get only pickled messages."""

import math
import pickle
from collections import Counter

import numpy as np
import pytest

from mshub_dist.executor.memory import MEMORY, Footprint
from mshub_dist.executor.placement import Needs, ShardRoom
from mshub_dist.executor.ray.nodes import Node, next_actor
from mshub_dist.executor.shards.hosting import ShardHost
from mshub_dist.executor.shards.parts import Parts
from mshub_dist.executor.shards.remote import OwnerLost
from mshub_dist.executor.shards.sharing import Owner, share_out
from mshub_dist.executor.shards.spreading import Spreader
from mshub_dist.executor.tasks import Context, Task, part_names, parts_of
from mshub_dist.runs.folder.saved_states import SavedParts
from mshub_dist.runs.storage.lock import acquire
from mshub_dist.runs.storage.store import open_store

COUNT = 300  # so that a group has three shards
FIRSTS = np.array([0, 100, 101])


class Drift:
    def __init__(self, context, number, packed):
        self.values = packed["values"].copy() if packed else np.random.default_rng(number).random(500)

    def run(self, pull):
        self.values = np.sin(7 * self.values + pull)
        return self.values.sum(), self.values

    def pack(self):
        return {"values": self.values}


def segment(context, earlier):
    pull = np.zeros(500)
    with context.open_shards(context, Drift, list(enumerate(parts_of(earlier, COUNT)))) as shards:
        for _ in range(2):
            sums, arrays = shards.add_up("run", [(pull,)] * COUNT, np.linspace(0, 1, COUNT), FIRSTS)
            pull = arrays.sum(axis=0) + sums[1]
        return {"pull": pull} | shards.keep("pack", [()] * COUNT)


class Hosts:
    def __init__(self, parts, count):
        self.parts, self.fetched, self.sizes, self.doomed, self.hosts = parts, [], Counter(), None, {}
        for number in range(count):
            self.add(number)

    def add(self, number):
        fetch = lambda name: self.fetched.append(name) or self.parts.read(name)  # noqa: E731
        self.hosts[number] = ShardHost(Context(None, None), 1e9, fetch)

    def recruit(self, cpus):
        return [Owner(number, 1, 1e9) for number in self.hosts]

    def exchange(self, messages):
        replies = {}
        for number, message in messages.items():
            action = pickle.loads(message)[0]
            if (number, action) == self.doomed:
                del self.hosts[number]
            host = self.hosts.get(number)
            replies[number] = host.answer(message) if host else OwnerLost("it died")
            if host:
                self.sizes[action] += len(message) + len(replies[number])
        return replies

    def disband(self):
        pass


class Run:
    def __init__(self, owners, store=None):
        self.notes, self.result = [], {}
        self.parts = Parts(0, self.notes.append)
        if store is not None:
            self.parts.checkpoint_in(SavedParts(store))
        self.spreader = Spreader(ShardRoom(1), self.parts, self.notes.append)
        self.spreader.keeps_parts = True
        self.spreader.actors = self.hosts = Hosts(self.parts, owners)

    def advance(self):
        self.result = self.spreader.run(Context(None, None), Task("", segment, (self.result,)))
        return self.result["pull"].tolist()


@pytest.fixture(scope="module")
def expected():
    results = [{}]
    for _ in range(3):
        results.append(segment(Context(None, None), results[-1]))
    return [result["pull"].tolist() for result in results[1:]]


def test_parts_stay_with_their_owners_and_only_a_new_owners_share_moves(expected):
    run = Run(3)
    assert [run.advance(), run.advance()] == expected[:2] and run.hosts.fetched == []
    run.hosts.add(3)
    assert run.advance() == expected[2] and len(run.hosts.fetched) == COUNT // 4


def test_the_counted_traffic_is_what_travels():
    run = Run(3)
    run.advance()
    traffic, sizes = run.spreader.traffic, run.hosts.sizes
    assert traffic.parts == COUNT * 4000 == pytest.approx(sizes.pop("hand_over"), rel=0.05)
    counted = traffic.arguments + 3 * traffic.broadcast + traffic.results
    assert counted == pytest.approx(sizes.total(), rel=0.05)
    assert sizes["subtotals"] < 0.4 * 2 * COUNT * 4000


@pytest.mark.parametrize("action", ["build", "subtotals", "keep", "hand_over", "close"])
def test_an_owner_lost_at_any_step_changes_nothing(expected, action):
    run = Run(3)
    run.advance()
    run.hosts.doomed = 1, action
    assert [run.advance(), run.advance()] == expected[1:]
    assert len(run.hosts.hosts) == 2 and len(run.notes) == (action != "close")


@pytest.mark.parametrize("is_shared", [True, False])
def test_owners_write_to_the_store_only_if_it_is_the_runs_own(expected, monkeypatch, tmp_path, is_shared):
    store, twin = open_store(tmp_path / "run"), open_store(tmp_path / "the same path elsewhere")
    leases = [acquire(store), acquire(twin)]
    if not is_shared:
        monkeypatch.setattr("mshub_dist.runs.folder.saved_states.open_store", lambda location: twin)
    run = Run(2, store)
    run.advance()
    assert ("hand_over" in run.hosts.sizes) != is_shared
    run.parts.save(part_names(run.result))
    assert SavedParts(store).names() == sorted(part_names(run.result)) and SavedParts(twin).names() == []
    del run.hosts.hosts[0]
    assert run.advance() == expected[1] and bool(run.hosts.fetched) != is_shared
    for lease in leases:
        lease.close()


def test_groups_are_shared_by_cpus_until_an_owners_memory_is_full():
    def counts(owners, group_bytes):
        return sorted(Counter(share_out(owners, [None] * 120, group_bytes)).items())

    owners = [Owner(0, 4, 100), Owner(1, 1, 1000), Owner(2, 1, 1000)]
    assert counts(owners, 0) == counts(owners, 0.1) == [(0, 80), (1, 20), (2, 20)]
    assert 35 <= counts(owners, 2)[0][1] < 60  # it has room for 35


@pytest.mark.parametrize(
    ("options", "free_cpus", "sizes"),
    [
        ({}, 10, [4, 4, 2]),
        ({}, 5, [4, 1]),
        ({"licensed": True}, 3, [1, 1, 1]),
        ({"memory_limit": int(MEMORY.ray_bytes + 1.2e9)}, 10, [4, 2]),
    ],
)
def test_actors_fill_what_is_free_of_a_node_within_its_memory(options, free_cpus, sizes):
    needs = Needs(True, True, footprint=Footprint(process=4e8, task=1e8), **options)
    node, ours = Node(10, 2e10, free_cpus, 2e10), []
    while size := next_actor(node, ours, needs, 99):
        ours.append(size)
        node = node._replace(free_cpus=node.free_cpus - size.cpus)
    assert [size.cpus for size in ours] == sizes
    assert 0 < sum(size.memory for size in ours) < min(2e10, needs.memory_limit or math.inf)
