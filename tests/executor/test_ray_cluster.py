"""Runs on a Ray that was there before: a cluster on 127.0.0.1, or the caller's own."""

import shutil
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from mshub_dist import api, evaluate
from mshub_dist.executor.ray import bootstrap
from mshub_dist.executor.ray.joining import _advice
from mshub_dist.executor.tasks import Task
from mshub_dist.problem.errors import InputError
from tests.executor.licence_server import counted_env, seats, solve_in_two_processes
from tests.executor.loopback_cluster import loopback_cluster
from tests.runs import scripted
from tests.runs.scripted import CASE, ROOT, marked, python, use, wait_until


@pytest.fixture(scope="module")
def headless():
    with loopback_cluster(head_cpus=0) as cluster:
        yield cluster


@pytest.fixture
def cluster(headless, monkeypatch):
    """It has no CPU, but for the nodes that a test adds."""
    for name, value in headless.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    yield headless
    for raylet in list(headless.nodes):
        headless.kill_node(raylet)


@pytest.mark.slow
def test_a_cluster_without_a_cpu_is_reported(cluster, monkeypatch, tmp_path):
    use(monkeypatch, scripted.squares, tmp_path / "marks")
    with pytest.raises(InputError, match="each task needs 1 CPU"):
        api.solve(CASE, address=cluster.address)


@pytest.mark.slow
def test_a_plan_has_the_same_price_on_a_cluster(cluster, monkeypatch):
    rows = [{"hub": "A", "modules": 4}]
    alone = evaluate(CASE, rows, workers=1)
    cluster.add_node()
    monkeypatch.setattr("mshub_dist.analysis.given_hubs.route_scenario", None)  # so none is routed here
    spread = evaluate(CASE, rows, address=cluster.address)
    assert (spread.cost, spread.lower_bound) == (alone.cost, alone.lower_bound)


@pytest.mark.slow
def test_a_wrong_token_is_reported_and_not_shown(cluster, monkeypatch, tmp_path):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "not-the-token")
    with pytest.raises(InputError, match="needs its token") as refusal:
        api.solve(CASE, tmp_path / "run", address=cluster.address)
    assert "not-the-token" not in str(refusal.value)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_work_on_a_dead_node_moves_to_one_that_joins(cluster, monkeypatch, tmp_path):
    marks, release, parents = tmp_path / "marks", tmp_path / "release", []

    def method(settings, pool, reporter, tighter_gaps):
        for task in (
            Task("look", scripted.look_around),
            Task("held", scripted.held, (str(marks), str(release))),
        ):
            parents.append(int(pool.map([task])[0]["parent"]))

    use(monkeypatch, method)
    monkeypatch.setenv("RAY_ADDRESS", cluster.address)
    first = cluster.add_node()
    with ThreadPoolExecutor() as threads:
        solving = threads.submit(api.solve, CASE, time_limit=200)
        wait_until(lambda: marked(marks)["waiting"] or solving.done())
        second = cluster.add_node()
        cluster.kill_node(first)
        release.touch()
        assert solving.result().stop_reason == "finished"
    assert parents == [first, second]


@pytest.mark.slow
def test_seats_hold_on_a_cluster_with_more_cpus_and_after_a_node_is_lost(cluster, monkeypatch, tmp_path):
    ledger, before_the_loss = tmp_path / "ledger", []

    def method(settings, pool, reporter, tighter_gaps):
        results = solve_in_two_processes(ledger, pool)
        before_the_loss.append(seats(ledger))
        cluster.kill_node(int(results[-1]["parent"]))
        assert all(result["cost"] == pytest.approx(353) for result in solve_in_two_processes(ledger, pool))

    for _ in range(3):
        cluster.add_node()
    monkeypatch.setattr("gurobipy.Env", counted_env(ledger))
    use(monkeypatch, method)
    api.solve(CASE.with_name("myopic-trap"), address=cluster.address, solver="gurobi", solver_seats=2)
    assert before_the_loss == [(3, 2, 2)]
    assert seats(ledger)[::2] == (4, 1)  # only the killed one was not given back


@pytest.mark.slow
def test_workers_run_the_coordinators_code_not_their_own(cluster, tmp_path):
    shutil.copytree(
        ROOT / "mshub_dist", tmp_path / "mshub_dist", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "mshub_dist" / "novelty.py").write_text(
        "def where(context):\n    return {'file': __file__}\n"
    )
    cluster.add_node()
    program = """
        import os, sys
        from mshub_dist import novelty, api
        from mshub_dist.executor.tasks import Task
        from mshub_dist.methods import run
        tasks = [Task("", novelty.where)]
        run.run_method = lambda settings, pool, *_, **__: print(pool.map(tasks)[0]["file"])
        sys.path[0] = os.getcwd()
        os.chdir("/")  # or Ray would show the workers this folder
        api.solve(sys.argv[1], address=sys.argv[2])
    """
    assert python(program, CASE, cluster.address, cwd=tmp_path).startswith(str(tmp_path))


def test_a_worker_on_another_machine_unpacks_the_code_once(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    code, archive = bootstrap.pack_source()
    assert bootstrap._on_disk(code._replace(folder=str(tmp_path / "elsewhere"))) is None
    folder = bootstrap._unpacked(code.digest, archive)
    assert folder.is_relative_to(tmp_path) and bootstrap.sources(folder) == bootstrap.sources(
        ROOT / "mshub_dist"
    )
    assert bootstrap._unpacked(code.digest, b"") == folder


@pytest.mark.slow
def test_a_callers_own_ray_is_used_and_left_running(cluster, tmp_path):
    raylet = cluster.add_node()
    program = """
        import signal, sys, ray
        from mshub_dist import api, evaluate
        from mshub_dist.executor.tasks import Task
        from mshub_dist.methods import run
        from tests.runs import scripted
        ray.init(address=sys.argv[2])
        handler, seen = signal.getsignal(signal.SIGTERM), []
        tasks = [Task("", scripted.look_around)]
        run.run_method = lambda settings, pool, *_, **__: seen.extend(pool.map(tasks))
        api.solve(sys.argv[1])
        api.solve(sys.argv[1], workers=2)
        assert signal.getsignal(signal.SIGTERM) is handler
        print(*(result["parent"] for result in seen), ray.get(ray.remote(lambda: "running").remote()))
    """
    assert python(program, CASE, cluster.address) == f"{raylet} {raylet} running"


def test_an_address_where_nothing_listens_costs_no_earlier_run(monkeypatch, tmp_path):
    use(monkeypatch, scripted.squares, tmp_path / "marks")
    earlier = api.solve(CASE, tmp_path / "run", workers=1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Ray cluster answers at {address}"):
            api.solve(CASE, tmp_path / "run", address=address, overwrite=True)
        with pytest.raises(InputError, match="mshub submit"):
            api.solve(CASE, address=f"http://{address}")
    assert api.load_run(tmp_path / "run").cost == earlier.cost


def test_rays_own_version_check_becomes_advice():
    from ray._private.utils import check_version_info

    with pytest.raises(RuntimeError) as mismatch:
        check_version_info({"ray_version": "2.0.0", "python_version": "3.8.0"}, "node")
    advice = _advice("head:6379", mismatch.value)
    assert advice.startswith("install the same versions") and "2.0.0" in advice
