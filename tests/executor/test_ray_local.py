"""Runs on a Ray that mshub starts for itself."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest

from mshub_dist import api
from mshub_dist.executor.outcomes import ATTEMPTS
from mshub_dist.executor.ray.link import RayLink
from mshub_dist.executor.tasks import Task
from mshub_dist.executor.tuning import POOL
from mshub_dist.problem.errors import InputError, MshubError
from tests.runs import scripted
from tests.runs.scripted import CASE, alive, launch, marked, use, wait_until


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


def test_workers_share_the_tasks_survive_a_crash_and_leave_nothing_behind(monkeypatch, tmp_path):
    marks, seen, processes, listening = tmp_path / "marks", [], [], set()
    before = set(psutil.Process().children(recursive=True))

    def method(settings, pool, reporter, tighter_gaps):
        def in_two_processes():
            seen.extend(pool.map([Task("look", scripted.look_around)] * 4, shared=np.arange(50_000)))
            return len({int(result["pid"]) for result in seen}) > 1

        wait_until(in_two_processes)
        processes.extend(set(psutil.Process().children(recursive=True)) - before)
        for process in alive(processes):
            listening.update(link.laddr.ip for link in process.net_connections() if link.status == "LISTEN")
        assert pool.map([Task("dies twice", scripted.dying, (str(marks), 2))])[0]["value"] == 7
        pool.map([Task("unlicensed", scripted.raising, (str(marks), "input"))])

    use(monkeypatch, method)
    environment = dict(os.environ)
    with pytest.raises(InputError, match=r"^the licence is too small$"):
        api.solve(CASE, workers=2)

    assert marked(marks) == {"dying": 3, "raising": 1}
    assert os.getpid() not in {int(result["pid"]) for result in seen}
    assert len({(int(result["pid"]), int(result["instance"])) for result in seen}) == len(
        {int(r["pid"]) for r in seen}
    )
    assert {(str(result["home"]), str(result["threads"]), int(result["shared"])) for result in seen} == {
        (str(Path.home()), "1", 49_999 * 25_000)
    }
    assert listening and listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert len(processes) > 3
    wait_until(lambda: not alive(processes), 30)
    assert dict(os.environ) == environment


@pytest.mark.slow
def test_a_task_that_kills_every_worker_is_named_saved_and_resumable(monkeypatch, tmp_path):
    marks, run = tmp_path / "marks", tmp_path / "run"

    def method(settings, pool, reporter, tighter_gaps):
        pool.map([Task("the killer", scripted.dying, (str(marks), ATTEMPTS))])
        scripted.report(pool, reporter)

    use(monkeypatch, method)
    with pytest.raises(
        MshubError, match=rf"(?s)'the killer' failed {ATTEMPTS} times.*worker process died.*mshub resume"
    ):
        api.solve(CASE, run, workers=2)
    assert json.loads((run / "failed-task.json").read_text())["arguments"] == [str(marks), ATTEMPTS]
    assert api.resume(run, workers=1).stop_reason == "finished"
    assert not (run / "failed-task.json").exists()


@pytest.mark.slow
def test_by_default_tasks_begin_in_process_and_move_to_ray(monkeypatch, tmp_path):
    def method(settings, pool, reporter, tighter_gaps):
        wait_until(lambda: pool.map([Task("look", scripted.look_around)] * 3)[-1]["pid"] != os.getpid())

    use(monkeypatch, method)
    monkeypatch.setattr("mshub_dist.methods.run.repays_workers", lambda *_: False)
    monkeypatch.setattr("mshub_dist.executor.placement.default_workers", lambda: 2)
    monkeypatch.setitem(vars(POOL), "long_run_seconds", 0.3)
    api.solve(CASE, tmp_path / "run", on_progress=lambda state: state.note and print(state.note))
    pids = pq.read_table(tmp_path / "run" / "tasks.parquet")["pid"].to_pylist()
    assert pids[0] == os.getpid() != pids[-1]


@pytest.mark.slow
def test_a_ray_that_dies_while_starting_is_started_again(monkeypatch):
    real, notes = RayLink._spawn, []

    def die_once(link, descriptor):
        monkeypatch.setattr(RayLink, "_spawn", real)
        return subprocess.Popen([sys.executable, "-c", ""])

    monkeypatch.setattr(RayLink, "_spawn", die_once)
    result = api.solve(CASE, workers=2, on_progress=lambda state: notes.append(state.note or ""))
    assert result.status == "optimal"
    assert any(note.startswith("Starting Ray again") for note in notes)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's process groups")
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_a_coordinator_that_is_stopped(tmp_path, sent):
    marks, run = tmp_path / "marks", tmp_path / "run"
    with launch("until_clock", marks, "solve", run, workers=2) as coordinator:
        try:
            wait_until(lambda: marked(marks)["waiting"] or coordinator.poll() is not None)
            time.sleep(0.1)
            processes = psutil.Process(coordinator.pid).children(recursive=True)
            folder = Path(next(p for p in processes if p.name() == "raylet").environ()["HOME"])
            assert folder.is_dir()
        finally:
            coordinator.send_signal(sent)
        output, _ = coordinator.communicate(timeout=60)
    wait_until(lambda: not alive(processes) and not folder.exists(), 30)
    if sent == signal.SIGINT:
        assert output == "interrupted\n"
        assert api.verify(run).violations == ()
        assert api.load_run(run).plan.modules.max() == 1  # so the cancelled task's result came back
