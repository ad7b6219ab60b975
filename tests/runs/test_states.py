"""Working states: on disk while a resume may need them, and no longer."""

import signal
import subprocess
import sys
import time

import numpy as np
import pyarrow.parquet as pq
import pytest

from mshub_dist import api
from mshub_dist.executor.tasks import Task
from mshub_dist.runs.folder.checkpoints import Checkpoints
from mshub_dist.runs.folder.run_folder import RunFolder
from mshub_dist.runs.folder.saved_states import read_states
from mshub_dist.runs.storage.store import open_store
from mshub_dist.runs.tuning import RUN
from tests.runs import scripted_shards
from tests.runs.scripted import CASE, ROOT, marked, use
from tests.runs.scripted_shards import outcome, segment, segments, unbroken


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def begun(monkeypatch):
    """The segments that are computed. Nothing is saved until the attempt ends."""
    numbers = []
    monkeypatch.setitem(vars(RUN), "save_seconds", 1e6)
    monkeypatch.setattr(scripted_shards, "between_passes", lambda n, done, _: done or numbers.append(n))
    return numbers


def files(run, kind="state"):
    return sorted((run / "checkpoints").glob(f"*-{kind}-*.parquet"))


def stored(run):
    return [state["state_0_values"].tolist() for state in read_states(RunFolder.open(open_store(run)))]


def attempt(monkeypatch, run, count, stop=True):
    """The results and the notes of `count` segments."""
    results, heard = [], []

    def method(settings, pool, reporter, tighter_gaps):
        segments(results, count, settings, pool)
        if stop:
            pool.cancel()

    use(monkeypatch, method)
    api.solve(CASE, run, resume=True, workers=1, on_progress=heard.append)
    return results, [row.note for row in heard if row.note and not row.note.startswith("Resuming")]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("step", "redone"), [("state", [2, 3, 4]), ("tasks", [3, 4]), ("removal", [3, 4])])
def test_a_kill_at_each_step_of_a_save_loses_only_unsaved_segments(monkeypatch, run, begun, step, redone):
    marks = run.with_name("marks")
    program = "from tests.runs.scripted_shards import killed_in_a_save; killed_in_a_save()"
    killed = subprocess.run([sys.executable, "-c", program, run, marks, step], cwd=ROOT, timeout=200)
    assert killed.returncode == -signal.SIGKILL and list(marked(marks)) == ["0", "1", "2", "3"]
    assert len(files(run)) == (1 if step == "removal" else 2)

    results, notes = attempt(monkeypatch, run, 5, stop=False)
    assert (begun, notes) == (redone, [])
    assert "state_0_values" not in results[0]
    assert outcome(results[-1]) == unbroken(5)
    assert stored(run) == [results[-1]["state_0_values"].tolist()]
    assert pq.read_table(run / "tasks.parquet")["shard_calls"].to_pylist() == [6] * 5
    assert {name for file in files(run, "tasks") for name in pq.read_table(file)["name"].to_pylist()} == {
        "prices",
        "last",
    }


def test_a_state_released_before_a_save_is_never_written(monkeypatch, run, begun):
    kinds, write = [], Checkpoints.write
    monkeypatch.setattr(Checkpoints, "write", lambda *given: kinds.append(given[1]) or write(*given))
    attempt(monkeypatch, run, 3)
    assert kinds == ["state", "tasks", "progress"]


def test_a_state_outlives_a_successor_that_was_cut_short(monkeypatch, run, begun):
    def method(settings, pool, reporter, tighter_gaps):
        def cancel(number, done, shards):
            if number == 1:
                pool.cancel()

        with monkeypatch.context() as patch:
            patch.setattr(scripted_shards, "between_passes", cancel)
            segments([], 3, settings, pool)

    use(monkeypatch, method)
    assert api.solve(CASE, run, workers=1).stop_reason == "time_limit"
    results, notes = attempt(monkeypatch, run, 3)
    assert (begun, notes) == ([1, 2], [])
    assert outcome(results[-1]) == unbroken(3)


@pytest.mark.parametrize("harm", [lambda file: file.unlink(), lambda file: file.write_bytes(b"PAR1")])
def test_a_lost_state_is_noted_and_the_work_starts_from_nothing(monkeypatch, run, begun, harm):
    attempt(monkeypatch, run, 2)
    harm(*files(run))
    assert stored(run) == []
    results, notes = attempt(monkeypatch, run, 3)
    assert begun == [0, 1, 2] and "working state is damaged or missing" in notes[-1]
    assert outcome(results[-1]) == unbroken(1)
    assert len(files(run)) == 1


def test_another_releases_state_goes_once_there_is_a_newer_one(monkeypatch, run, begun):
    attempt(monkeypatch, run, 3)
    theirs = files(run)
    monkeypatch.setattr("mshub_dist.runs.folder.saved_tasks.code_digest", lambda: "another")
    attempt(monkeypatch, run, 0)
    assert files(run) == theirs != []
    results, _ = attempt(monkeypatch, run, 1)
    assert stored(run) == [results[0]["state_0_values"].tolist()]


def test_a_state_on_a_course_that_the_replay_has_left_goes_too(monkeypatch, run, begun):
    def method(settings, pool, reporter, tighter_gaps):
        pool.run_sharded(Task("", segment, (9,)))
        pool.cancel()

    use(monkeypatch, method)
    api.solve(CASE, run, workers=1)
    results, _ = attempt(monkeypatch, run, 2)
    assert stored(run) == [results[-1]["state_0_values"].tolist()]


def stamped(context, number):
    return {"number": np.array(number), "state_0_values": np.array([number, time.time_ns()])}


def test_each_result_of_a_map_has_its_own_state_even_from_equal_tasks(monkeypatch, run, begun):
    seen = []

    def method(settings, pool, reporter, tighter_gaps):
        seen.append(pool.map([Task("", stamped, (number,)) for number in (1, 1, 2, 3)]))
        for result in seen[-1][0], seen[-1][0], seen[-1][2]:
            pool.release(result)
        pool.cancel()

    use(monkeypatch, method)
    api.solve(CASE, run, workers=1)
    api.resume(run, workers=1)
    assert stored(run) == [seen[0][n]["state_0_values"].tolist() for n in (3, 1)]
    assert ["state_0_values" in result for result in seen[1]] == [True, True, False, True]
    assert not any(results[3]["state_0_values"].flags.writeable for results in seen)
