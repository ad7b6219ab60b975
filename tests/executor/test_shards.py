"""Led tasks: the same answers from shards in one thread, on several, and across a cluster that loses some."""

import os
import signal
import threading

import psutil
import pyarrow.parquet as pq
import pytest

from mshub_dist import api
from mshub_dist.executor.tasks import Task
from mshub_dist.problem.errors import InputError, MshubError
from tests.executor.loopback_cluster import loopback_cluster
from tests.runs import scripted, scripted_shards
from tests.runs.scripted import CASE, alive, python, use, wait_until
from tests.runs.scripted_shards import PASSES, SHARDS, call_once, outcome, segments, unbroken


def places(pool):
    """The processes, their parents and the threads that shards run on."""
    return [set(column.tolist()) for column in pool.run_sharded(Task("", call_once, ("where",)))["answers"].T]


@pytest.fixture
def without_ray(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setattr("mshub_dist.executor.pool.RunPool._start_ray", lambda pool: None)


@pytest.mark.parametrize("workers", [1, 3])
def test_one_machine_has_a_thread_for_each_worker_whatever_the_seats(
    without_ray, monkeypatch, tmp_path, workers
):
    results, together, threads = [], threading.Barrier(workers), set()

    def meet(shard):
        if shard.number < workers:
            together.wait(60)
        threads.add(threading.get_native_id())

    def method(settings, pool, reporter, tighter_gaps):
        segments(results, 3, settings, pool, pause=0.001)
        pool.run_sharded(Task("", call_once, ("where",)))

    monkeypatch.setattr(scripted_shards.Walk, "where", lambda shard: meet(shard) or 0)
    use(monkeypatch, method)
    api.solve(CASE, tmp_path / "run", workers=workers, solver="gurobi", solver_seats=1)
    assert outcome(results[-1]) == unbroken(3)
    assert len(threads) == workers
    row = pq.read_table(tmp_path / "run" / "tasks.parquet").to_pylist()[0]
    assert (row["pid"], row["shards"], row["shard_calls"]) == (os.getpid(), SHARDS, PASSES + 2)
    assert row["shard_seconds"] >= SHARDS * PASSES * 0.001
    assert 0 < row["shard_wait"] <= row["end"] - row["start"]


def fail(context):
    return call_once(context, "fail", ZeroDivisionError)


def refuse(context):
    return call_once(context, "fail", InputError)


def test_a_shards_error_fails_its_task(without_ray, monkeypatch, tmp_path):
    use(monkeypatch, lambda settings, pool, *_, **__: pool.run_sharded(Task("led", fail)))
    with pytest.raises(MshubError, match="'led' failed 2 times: ZeroDivisionError: shard 3"):
        api.solve(CASE, tmp_path / "run", workers=3)
    assert "test_shards.fail" in (tmp_path / "run" / "failed-task.json").read_text()


def test_a_led_task_that_ignores_the_clock_is_given_up(monkeypatch, tmp_path):
    release = tmp_path / "release"
    task = Task("", scripted.held, (str(tmp_path / "marks"), str(release)))
    use(monkeypatch, lambda settings, pool, *_, **__: pool.run_sharded(task))
    assert api.solve(CASE, workers=1, time_limit=0.5).stop_reason == "time_limit"
    release.touch()


@pytest.fixture(scope="module")
def three_nodes():
    with loopback_cluster(head_cpus=2) as cluster:
        cluster.add_node()
        cluster.add_node()
        yield cluster


@pytest.fixture
def cluster(three_nodes, monkeypatch):
    for name, value in three_nodes.environment.items():
        monkeypatch.setenv(name, value)
    return three_nodes


@pytest.mark.slow
def test_a_cluster_gives_the_same_answers_through_losses_and_uses_a_new_node(cluster, monkeypatch):
    results, seen, heard = [], {}, []

    def strike(number, done, shards):
        if (number, done) == (1, 2):
            os.kill(shards.call("where", [()] * SHARDS)[0][0], signal.SIGKILL)
        if (number, done) == (2, 2):
            where = shards.call("where", [()] * SHARDS)
            pid, raylet, _ = next(place for place in where if place[1] in cluster.nodes)
            actor = psutil.Process(pid)
            cluster.kill_node(raylet)
            wait_until(lambda: not alive([actor]))  # it outlives its raylet by a moment

    def method(settings, pool, reporter, tighter_gaps):
        seen["first"] = places(pool)
        seen["ordinary"] = pool.map([Task("", scripted.look_around)] * 3)
        seen["second"] = places(pool)
        with monkeypatch.context() as patch:
            patch.setattr(scripted_shards, "between_passes", strike)
            segments(results, 4, settings, pool)
        seen["joined"] = cluster.add_node()
        seen["last"] = places(pool)
        pool.run_sharded(Task("", refuse))

    use(monkeypatch, method)
    with pytest.raises(InputError, match="shard 3"):
        api.solve(CASE, address=cluster.address, on_progress=heard.append)
    assert outcome(results[-1]) == unbroken(4)
    assert sum("Shards are being built again" in (row.note or "") for row in heard) >= 2
    assert [len(kind) for kind in seen["first"]] == [3, 3, 4]  # the head's actor has two CPUs
    assert seen["second"][:2] == seen["first"][:2]
    assert len(seen["last"][1]) == 3 and seen["joined"] in seen["last"][1]


@pytest.mark.slow
def test_actors_keep_within_the_workers_and_beside_seats_and_a_fatal_shard_fails(cluster, monkeypatch):
    seen = []

    def method(settings, pool, reporter, tighter_gaps):
        pool.map([Task("", scripted.look_around)] * 2)
        seen.extend(places(pool))
        pool.run_sharded(Task("fatal", call_once, ("die",)))

    monkeypatch.setattr("mshub_dist.executor.shards.remote.ATTEMPTS", 1)
    use(monkeypatch, method)
    with pytest.raises(MshubError, match=r"'fatal' failed 2 times: a shard was lost .* process died"):
        api.solve(CASE, address=cluster.address, workers=3, solver="gurobi", solver_seats=1)
    assert [len(kind) for kind in seen] == [2, 2, 3] and os.getpid() not in seen[0]


@pytest.mark.slow
def test_a_callers_own_ray_runs_shards_and_is_left_without_actors(cluster):
    program = """
        import sys, psutil, ray
        from mshub_dist import api
        from mshub_dist.executor.tasks import Task
        from mshub_dist.methods import run
        from tests.runs.scripted import alive, wait_until
        from tests.runs.scripted_shards import call_once
        ray.init(address=sys.argv[2])
        actors = set()
        def method(settings, pool, *_, **__):
            pids = pool.run_sharded(Task("", call_once, ("where",)))["answers"][:, 0].tolist()
            actors.update(map(psutil.Process, pids))
        run.run_method = method
        api.solve(sys.argv[1], workers=3)
        wait_until(lambda: not alive(actors))
        print(len(actors))
    """
    assert python(program, CASE, cluster.address) == "2"


@pytest.mark.slow
def test_the_coordinator_takes_over_when_no_actor_is_left(cluster, monkeypatch):
    results, pids = [], []

    def strike(number, done, shards):
        if done >= 2:
            pids.append({pid for pid, *_ in shards.call("where", [()] * SHARDS)})
        if done == 2:
            monkeypatch.setattr("mshub_dist.executor.ray.link.RayLink.recruit", lambda link, wanted: [])
            for pid in pids[0] - {os.getpid()}:
                os.kill(pid, signal.SIGKILL)

    expected = unbroken(1)
    monkeypatch.setattr(scripted_shards, "between_passes", strike)
    use(monkeypatch, segments, results, 1)
    api.solve(CASE, address=cluster.address, workers=3)
    assert outcome(results[-1]) == expected
    assert len(pids[0]) == 2 and pids[1] == {os.getpid()}
