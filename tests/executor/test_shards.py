"""Sharded tasks: the same answers in one thread, on several, and across a cluster that loses nodes."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

import psutil
import pyarrow.parquet as pq
import pytest

from mshub_dist import api
from mshub_dist.executor.tasks import Task, parts_of
from mshub_dist.executor.tuning import POOL, RAY
from mshub_dist.problem.errors import InputError, MshubError
from tests.executor.loopback_cluster import loopback_cluster
from tests.runs import scripted, scripted_shards
from tests.runs.scripted import CASE, ROOT, alive, marked, python, use, wait_until
from tests.runs.scripted_shards import (
    PASSES,
    SHARDS,
    call_once,
    in_parts,
    outcome,
    read_values,
    segment,
    segments,
    unbroken,
)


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


@pytest.mark.parametrize(("workers", "is_long"), [(2, False), (2, True), (4, True), (8, True)])
@pytest.mark.parametrize("method_name", ["auto", "sfr3"])
def test_threaded_tasks_start_a_local_ray_only_for_many_workers(monkeypatch, workers, is_long, method_name):
    started = []

    def method(settings, pool, reporter, tighter_gaps):
        pool.map([Task("", scripted.look_around, threaded=True)] * 2)
        segments([], 1, settings, pool)

    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setitem(vars(POOL), "long_run_seconds", 0.0)
    monkeypatch.setattr("mshub_dist.methods.run.repays_workers", lambda *_: is_long)
    monkeypatch.setattr("mshub_dist.executor.pool.RayLink", lambda *given: started.append(given))
    use(monkeypatch, method)
    assert api.solve(CASE, method=method_name, workers=workers).stop_reason == "finished"
    assert len(started) == (workers > 4)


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
    monkeypatch.setattr("mshub_dist.methods.run.repays_workers", lambda *_: True)  # for actors of two CPUs
    in_parts(monkeypatch)
    wait_until(lambda: not any(three_nodes.usage().values()))
    return three_nodes


@pytest.mark.slow
def test_a_cluster_gives_the_same_answers_through_losses_and_uses_a_new_node(cluster, monkeypatch):
    results, seen, heard, struck = [], {}, [], set()

    def strike(number, done, shards):
        if done != 2 or number in struck:  # a segment that loses an owner begins again
            return
        struck.add(number)
        if number == 1:
            os.kill(shards.call("where", [()] * SHARDS)[0][0], signal.SIGKILL)
        if number == 2:
            where = shards.call("where", [()] * SHARDS)
            cluster.kill_node(next(parent for _, parent, _ in where if parent in cluster.nodes))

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
    assert sum("Shards start again from their last parts" in (row.note or "") for row in heard) >= 2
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

    monkeypatch.setattr("mshub_dist.executor.shards.spreading.ATTEMPTS", 1)
    use(monkeypatch, method)
    with pytest.raises(MshubError, match=r"'fatal' failed 2 times: a shard was lost .* process died"):
        api.solve(CASE, address=cluster.address, workers=3, solver="gurobi", solver_seats=1)
    assert len(seen[0]) == 3 and os.getpid() not in seen[0]  # with a licence, each has one CPU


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
        run.repays_workers = lambda *_: True
        api.solve(sys.argv[1], workers=3)
        wait_until(lambda: not alive(actors))
        print(len(actors))
    """
    assert python(program, CASE, cluster.address) == "2"


@contextmanager
def paused(pid):
    """Stops the node on which this actor runs."""
    actor = psutil.Process(pid)
    processes = [actor.parent(), *actor.parent().children()]
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in alive(processes):
            process.resume()


@pytest.mark.slow
def test_a_paused_node_loses_its_shards_and_its_tasks_and_is_used_again(cluster, monkeypatch, tmp_path):
    results, heard, seen = [], [], {}
    marks, release = tmp_path / "marks", tmp_path / "release"

    def off_the_head(pids):
        return next(pid for pid in pids if psutil.Process(pid).ppid() in cluster.nodes)

    def strike(number, done, shards):
        if (number, done) == (1, 2) and "struck" not in seen:
            pids = [pid for pid, *_ in shards.call("where", [()] * SHARDS)]
            seen["struck"] = pauses.enter_context(paused(off_the_head(pids)))

    def pause_a_task():
        wait_until(lambda: marked(marks)["waiting"] == 4)
        seen["paused"] = off_the_head(int(line.split()[1]) for line in marks.read_text().splitlines())
        pauses.enter_context(paused(seen["paused"]))
        release.touch()

    def method(settings, pool, reporter, tighter_gaps):
        wait_until(lambda: len(places(pool)[1]) == 3)
        segments(results, 3, settings, pool)
        pauses.close()
        wait_until(lambda: len(places(pool)[1]) == 3)
        threading.Thread(target=pause_a_task).start()
        seen["held"] = pool.map([Task("", scripted.held, (str(marks), str(release)))] * 4)

    expected = unbroken(3)
    monkeypatch.setitem(vars(RAY), "heartbeat_seconds", 0.3)
    monkeypatch.setitem(vars(RAY), "stall_seconds", 3.0)
    monkeypatch.setattr(scripted_shards, "between_passes", strike)
    use(monkeypatch, method)
    with ExitStack() as pauses:
        api.solve(CASE, tmp_path / "run", address=cluster.address, on_progress=heard.append)
    assert outcome(results[-1]) == expected
    assert seen["paused"] not in [each["pid"] for each in seen["held"]]
    silences = {row.note.split()[0] for row in heard if "no sign of life" in (row.note or "")}
    assert silences == {"Shards", "A"}


@pytest.mark.slow
def test_cpus_and_memory_are_asked_for_and_given_back_and_no_part_goes_with_them(cluster, monkeypatch):
    results, seen = [], []

    def until_asked(number, done, shards):
        if (number, done) == (0, 0):
            wait_until(lambda: cluster.usage()["asked"] == SHARDS - 4)
            seen.append(cluster.usage())

    def method(settings, pool, reporter, tighter_gaps):
        segments(results, 1, settings, pool)
        wait_until(lambda: not any(cluster.usage().values()))
        results.append(pool.run_sharded(Task("", segment, (1,)), results[0]))
        seen.extend(pool.map([Task("", read_values, (parts_of(results[0], SHARDS)[5],))]))

    expected = unbroken(2)
    monkeypatch.setitem(vars(RAY), "idle_seconds", 1.0)
    monkeypatch.setitem(vars(RAY), "demand_seconds", 1.0)
    monkeypatch.setattr(scripted_shards, "between_passes", until_asked)
    use(monkeypatch, method)
    api.solve(CASE, address=cluster.address)
    assert seen[0]["CPU"] == 4 and seen[0]["memory"] > 0
    assert outcome(results[-1]) == expected
    assert seen[1]["values"].tolist() == results[0]["last"][5].tolist()


@pytest.mark.slow
def test_a_killed_coordinator_frees_the_cluster_and_resumes_from_its_parts(cluster, monkeypatch, tmp_path):
    run, results = tmp_path / "run", []
    program = "from tests.runs.scripted_shards import killed_on_a_cluster; killed_on_a_cluster()"
    killed = subprocess.run([sys.executable, "-c", program, run, cluster.address], cwd=ROOT, timeout=200)
    assert killed.returncode == -signal.SIGKILL
    wait_until(lambda: not any(cluster.usage().values()))
    use(monkeypatch, segments, results, 4)
    api.resume(run, workers=1)
    assert outcome(results[-1]) == unbroken(4)
    assert pq.read_table(run / "tasks.parquet")["sitting"].to_pylist() == [1, 1, 2, 2]
