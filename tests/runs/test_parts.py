"""Working states in parts: the same answers within any budget, and on disk only while needed."""

import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

from mshub_dist import api
from mshub_dist.analysis.explain import explain
from mshub_dist.executor.placement import shard_room
from mshub_dist.executor.shards.parts import Parts
from mshub_dist.executor.tasks import Task, part_names, parts_of
from mshub_dist.runs.folder.run_folder import RunFolder
from mshub_dist.runs.folder.saved_states import WithParts, read_states
from mshub_dist.runs.storage.store import open_store
from mshub_dist.runs.tuning import RUN
from tests.runs.scripted import CASE, use
from tests.runs.scripted_shards import SHARDS, in_parts, outcome, read_values, segments, unbroken
from tests.runs.test_states import attempt
from tests.solving import force_relaxation


@pytest.fixture
def run(tmp_path, monkeypatch):
    in_parts(monkeypatch)
    return tmp_path / "run"


def part_files(run):
    return {file.name for file in (run / "checkpoints" / "parts").iterdir()}


def within(monkeypatch, budget):
    monkeypatch.setattr(
        "mshub_dist.runs.coordinator.shard_room", lambda *given: replace(shard_room(*given), memory=budget)
    )


@pytest.mark.parametrize("save_seconds", [0.0, 1e6])
def test_a_resume_goes_on_from_the_parts_and_only_the_last_stay(monkeypatch, run, save_seconds):
    monkeypatch.setitem(vars(RUN), "save_seconds", save_seconds)
    attempt(monkeypatch, run, 2)
    (run / "checkpoints" / "parts" / "left-by-a-kill.partial").touch()
    results, notes = attempt(monkeypatch, run, 4)
    assert (outcome(results[-1]), notes) == (unbroken(4), [])
    assert part_files(run) == set(part_names(results[-1]))
    folder = RunFolder.open(open_store(run))
    (state,) = read_states(folder)
    assert "state_3_values" not in state
    assert WithParts(state, folder)["state_3_values"].tolist() == results[-1]["last"][3].tolist()


def test_a_damaged_part_is_noted_and_only_its_shard_starts_from_nothing(monkeypatch, run):
    results, _ = attempt(monkeypatch, run, 2)
    (run / "checkpoints" / "parts" / part_names(results[-1])[2]).write_bytes(b"[]\n")
    seen = []

    def method(settings, pool, reporter, tighter_gaps):
        segments(results, 2, settings, pool)
        seen.extend(pool.map([Task("", read_values, (part,)) for part in parts_of(results[-1], SHARDS)]))

    heard = []
    use(monkeypatch, method)
    api.resume(run, workers=1, on_progress=heard.append)
    assert [bool(each) for each in seen] == [shard != 2 for shard in range(SHARDS)]
    assert sum("damaged or missing" in (row.note or "") for row in heard) == 1


@pytest.mark.parametrize("parted", [False, True])
def test_a_task_with_a_part_is_replayed_after_the_part_is_gone(monkeypatch, tmp_path, parted):
    seen = []

    def method(settings, pool, reporter, tighter_gaps):
        results = []
        segments(results, 1, settings, pool)
        tasks = [Task("", read_values, (part,)) for part in parts_of(results[0], SHARDS)]
        seen.append([each["values"].tolist() for each in pool.map(tasks)])
        pool.release(results[0])
        pool.release(results[0])
        pool.cancel()

    if parted:
        in_parts(monkeypatch)
    use(monkeypatch, method)
    api.solve(CASE, tmp_path / "run", workers=1)
    api.resume(tmp_path / "run", workers=1)
    assert seen == [unbroken(1)[1]] * 2


@pytest.mark.parametrize("budget", [0, 4000, math.inf])
def test_a_run_without_a_folder_forgets_released_parts(monkeypatch, run, budget):
    results, readable = [], []

    def method(settings, pool, reporter, tighter_gaps):
        segments(results, 3, settings, pool)
        readable.extend(bool(pool.context.read(parts_of(result, SHARDS)[0])) for result in results)

    within(monkeypatch, budget)
    use(monkeypatch, method)
    api.solve(CASE, workers=1)
    assert (outcome(results[-1]), readable) == (unbroken(3), [False, False, True])


def test_the_relaxation_ends_alike_in_parts_with_no_memory_and_is_rechecked(monkeypatch, tmp_path):
    force_relaxation(monkeypatch)
    whole = api.solve(CASE, tmp_path / "whole", gap=0.05, workers=1)
    (expected,) = read_states(RunFolder.open(open_store(whole.folder)))
    in_parts(monkeypatch)
    within(monkeypatch, 0)
    run = tmp_path / "run"
    parted = api.solve(CASE, run, gap=0.05, workers=1)
    assert (parted.cost, parted.lower_bound) == (whole.cost, whole.lower_bound)
    folder = RunFolder.open(open_store(run))
    state = WithParts(*read_states(folder), folder)
    assert all(np.array_equal(state[name], values) for name, values in expected.items())
    assert api.verify(run, bound=True).rechecked_bound == api.verify(whole.folder, bound=True).rechecked_bound

    found, read = [], Parts.read
    monkeypatch.setattr(Parts, "read", lambda *given: found.append(read(*given)) or found[-1])
    explain(run, gap=0.0001, workers=1)
    assert found and None not in found

    shutil.rmtree(run / "checkpoints" / "parts")
    (violation,) = api.verify(run, bound=True).violations
    assert "is damaged or missing" in violation
