"""Checkpoints and resuming, with scripted tasks that count how often they run."""

import json
import shutil
import signal
from functools import partial

import numpy as np
import pyarrow.parquet as pq
import pytest

from mshub_dist import api
from mshub_dist.executor.journal import TaskKeys
from mshub_dist.executor.packing import pack
from mshub_dist.executor.tasks import Stopped, Task
from mshub_dist.problem.errors import InputError, MshubError
from mshub_dist.problem.submodel import HubLimits, HubState
from mshub_dist.runs.folder import checkpoints
from mshub_dist.runs.storage.store import open_store
from tests.runs import scripted
from tests.runs.scripted import CASE, launch, marked, use, wait_until

# Each map adds its four squares and four times the total so far.
BOUND = ((14 * 5 + 126) * 5 + 366) * 1e-6
ONCE = {str(number): 1 for number in range(12)}


@pytest.fixture
def marks(tmp_path):
    return tmp_path / "marks"


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


def stop_before_map(number, marks, settings, pool, reporter, tighter_gaps):
    class Stopping:
        context, maps = pool.context, 0

        def map(self, tasks, shared=None):
            self.maps += 1
            if self.maps == number:
                raise Stopped
            return pool.map(tasks, shared)

    scripted.squares(marks, settings, Stopping(), reporter, tighter_gaps)


@pytest.fixture
def stopped(monkeypatch, marks, run):
    """A run with two of its three maps done."""
    use(monkeypatch, stop_before_map, 3, marks)
    result = api.solve(CASE, run, workers=1)
    use(monkeypatch, scripted.squares, marks)
    return result


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def resume(run, **options):
    heard = []
    result = api.resume(run, workers=1, on_progress=heard.append, **options)
    return result, " ".join(row.note for row in heard if row.note)


@pytest.mark.parametrize("by_solve", [False, True])
def test_a_resume_keeps_to_another_memory_limit_and_loses_nothing(stopped, marks, run, by_solve):
    carry_on = partial(api.solve, CASE, run, resume=True) if by_solve else partial(api.resume, run)
    record = (run / "run.json").read_bytes()
    with pytest.raises(InputError, match=r"--memory-limit is 0\.10 GB"):
        carry_on(workers=1, memory_limit=10**8)
    result = carry_on(workers=1, memory_limit=2 * 10**9)
    assert (result.stop_reason, result.lower_bound) == ("finished", BOUND)
    assert marked(marks) == ONCE
    assert (run / "run.json").read_bytes() == record


def test_a_checkpoint_in_many_row_groups_is_read_back_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "_GROUP_BYTES", 100)
    files = checkpoints.Checkpoints(open_store(tmp_path), {}, 1)
    packed = pack({f"array {length}": np.arange(length) for length in range(11)})
    name = files.write("state", {}, {"state": packed})
    assert pq.ParquetFile(tmp_path / "checkpoints" / name).num_row_groups > 3
    assert files.records(name) == {"state": packed}


def test_a_moved_run_goes_on_without_solving_anything_twice(stopped, marks, run, tmp_path):
    moved = run.rename(tmp_path / "moved")
    result, notes = resume(moved)
    assert (result.stop_reason, result.lower_bound, notes) == ("finished", BOUND, "")
    assert marked(marks) == ONCE
    assert result.cost < stopped.cost
    assert result.history[: len(stopped.history)] == stopped.history
    assert result.seconds > stopped.seconds
    tasks = pq.read_table(moved / "tasks.parquet").to_pylist()
    assert [(task["sitting"], task["map"]) for task in tasks] == [(1, 1)] * 4 + [(1, 2)] * 4 + [(2, 3)] * 4
    assert all(task["map_start"] <= task["start"] <= task["end"] <= task["map_end"] for task in tasks)


def test_a_finished_run_is_left_as_it_is_unless_the_gap_is_tighter(stopped, marks, run):
    finished, _ = resume(run)
    before = contents(run)
    assert resume(run)[0].cost == resume(run, gap=0.01)[0].cost == finished.cost
    with pytest.raises(InputError, match="can only tighten"):
        resume(run, gap=0.02)
    assert contents(run) == before

    further, _ = resume(run, gap=0.001)
    assert further.settings.gap == api.load_run(run).settings.gap == 0.001
    assert further.lower_bound > BOUND
    assert marked(marks) == {str(number): 1 for number in range(16)}


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: b"", lambda data: data[:40] + b"?" + data[41:]]
)
def test_a_damaged_checkpoint_is_named_and_its_work_redone(stopped, marks, run, damage):
    files = list((run / "checkpoints").iterdir())
    for file in files:
        file.write_bytes(damage(file.read_bytes()))
    result, notes = resume(run)
    assert len(files) >= 3 and all(file.name in notes for file in files)
    assert result.lower_bound == BOUND
    assert marked(marks) == ONCE | {str(number): 2 for number in range(8)}


def test_a_checkpoint_of_another_run_is_ignored(stopped, monkeypatch, marks, run, tmp_path):
    api.solve(CASE, tmp_path / "other", seed=1, workers=1)
    shutil.copytree(tmp_path / "other" / "checkpoints", run / "checkpoints", dirs_exist_ok=True)
    marks.unlink()
    assert "belongs to another instance or other settings" in resume(run)[1]
    assert marked(marks) == {str(number): 1 for number in range(8, 12)}


def test_another_release_keeps_the_plan_and_bound_but_trusts_no_task(stopped, monkeypatch, marks, run):
    monkeypatch.setattr("mshub_dist.runs.folder.saved_tasks.code_digest", lambda: "another")
    use(monkeypatch, stop_before_map, 2, marks)
    result, notes = resume(run)
    assert "Another release" in notes
    assert (result.cost, result.lower_bound) == (stopped.cost, stopped.lower_bound)
    assert marked(marks)["0"] == 2


@pytest.mark.parametrize("lost", ["summary.json", "checkpoints/*"])
def test_a_resume_that_finds_nothing_loses_nothing(stopped, run, lost):
    for file in run.glob(lost):
        file.unlink()
    result, _ = resume(run, time_limit=1e-9)
    assert (result.stop_reason, result.cost, result.lower_bound) == (
        "time_limit",
        stopped.cost,
        stopped.lower_bound,
    )


def test_a_finished_resume_has_the_unbroken_plan_not_a_lucky_one(monkeypatch, run):
    def lucky(settings, pool, reporter, tighter_gaps):
        scripted.report(pool, reporter, idle_modules=0)
        raise Stopped

    use(monkeypatch, lucky)
    api.solve(CASE, run, workers=1)
    use(
        monkeypatch,
        lambda settings, pool, reporter, tighter_gaps: scripted.report(pool, reporter, idle_modules=1),
    )
    assert resume(run)[0].plan.modules.max() == 1
    assert api.verify(run).violations == ()


def test_an_edited_instance_is_refused_but_one_saved_again_is_not(stopped, run):
    file = run / "instance" / "hub_costs.parquet"
    table = pq.read_table(file)
    column = table.column_names.index("build_cost")
    pq.write_table(table.set_column(column, "build_cost", [table["build_cost"].to_numpy() + 1]), file)
    with pytest.raises(InputError, match=r"instance was edited after the run began \(hub_costs.parquet\)"):
        resume(run)
    pq.write_table(table, file, compression="gzip")
    assert resume(run)[0].lower_bound == BOUND


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda record: record["settings"].update(seed=5), "settings were edited"),
        (lambda record: record.update(format=4), "has format 4"),
        (lambda record: record.pop("fingerprints"), "is damaged"),
    ],
)
def test_an_edited_record_is_refused(stopped, run, edit, cause):
    record = json.loads((run / "run.json").read_text())
    edit(record)
    (run / "run.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=cause):
        resume(run)


def test_solve_with_resume_carries_on_and_can_tighten_the_gap(stopped, marks, run):
    assert api.solve(CASE, run, resume=True, overwrite=True, workers=1).lower_bound == BOUND
    assert marked(marks) == ONCE
    for gap in (0.001, 0.01):
        assert api.solve(CASE, run, resume=True, gap=gap, workers=1).settings.gap == 0.001


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"instance": CASE.with_name("myopic-trap")}, "another instance"),
        ({"seed": 3, "gap": 0.1}, "--gap 0.01, not 0.1; --seed 0, not 3"),
        ({"strategy": 2}, "--strategy unset, not 2"),
        ({"fix": "closed"}, "another --fix"),
    ],
)
def test_solve_with_resume_refuses_the_run_of_another_command(stopped, run, change, cause):
    asked, before = {"instance": CASE, "out": run, "resume": True, "workers": 1} | change, contents(run)
    if "fix" in change:
        asked["fix"] = HubLimits.free(stopped.instance)
        asked["fix"].most[:, stopped.instance.candidates[-1]] = 0
    with pytest.raises(InputError, match=cause):
        api.solve(**asked)
    assert contents(run) == before


def test_a_damaged_result_is_written_again(stopped, marks, run):
    finished, _ = resume(run)
    (run / "routes.parquet").write_bytes(b"PAR1")
    result, notes = resume(run)
    assert "routes.parquet" in notes and result.cost == finished.cost
    assert api.verify(run).violations == () and marked(marks) == ONCE


def test_a_full_disk_is_explained_and_spoils_nothing(stopped, monkeypatch, marks, run):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = contents(run)
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        with pytest.raises(
            MshubError, match=r"(?s)cannot write .*checkpoints.*the disk is full.*mshub resume"
        ):
            resume(run)
    assert contents(run) == before
    assert resume(run)[0].lower_bound == BOUND
    assert marked(marks)["7"] == 1


@pytest.mark.slow
def test_a_live_run_is_refused_and_a_killed_one_keeps_part_of_a_map(monkeypatch, marks, run):
    use(monkeypatch, scripted.squares, marks)
    with launch("squares", marks, "solve", run, workers=1) as coordinator:
        try:
            wait_until(lambda: list(run.glob("checkpoints/*-progress-*.parquet")) and marked(marks)["2"])
            coordinator.send_signal(signal.SIGSTOP)
            with pytest.raises(InputError, match="in use by another coordinator"):
                resume(run)
            with pytest.raises(InputError, match="in use by another coordinator"):
                api.solve(CASE, run, workers=1, overwrite=True)
        finally:
            coordinator.kill()
    assert api.load_run(run).status == "feasible"
    saved = {
        task["label"].split()[1]
        for file in run.glob("checkpoints/*-tasks-*.parquet")
        for task in json.loads(pq.read_metadata(file).metadata[b"mshub"])["tasks"]
    }
    assert resume(run)[0].lower_bound == BOUND
    assert saved and all(marked(marks)[number] == 1 for number in saved)


AWKWARD = {
    "scalar": np.array(2.5),
    "empty": np.zeros((0, 3), dtype=np.int8),
    "flags": np.array([[True, False], [False, False]]).T,
    "special": np.array([np.nan, -np.inf, -0.0], dtype=np.float32),
    "strided": np.arange(24, dtype=np.uint64).reshape(2, 3, 4)[:, ::2, 1:],
}


def awkward(context, marks, nothing):
    scripted.mark(marks, "awkward")
    return {} if nothing else AWKWARD


def test_arrays_come_back_from_a_checkpoint_exactly(monkeypatch, marks, run):
    seen = []

    def method(settings, pool, reporter, tighter_gaps):
        arrays, nothing = pool.map([Task("", awkward, (str(marks), nothing)) for nothing in (False, True)])
        assert nothing == {}
        seen.append([(name, array.dtype, array.shape, array.tobytes()) for name, array in arrays.items()])
        arrays["special"][:] = 0  # which must not reach the checkpoint
        raise Stopped

    use(monkeypatch, method)
    api.solve(CASE, run, workers=1)
    resume(run)
    assert (
        seen == [[(name, array.dtype, array.shape, array.tobytes()) for name, array in AWKWARD.items()]] * 2
    )
    assert marked(marks) == {"awkward": 2}


def test_different_calls_have_different_keys():
    arguments = [
        (), (None,), (1,), (1.0,), ("1",), (True,), (1, 2), (12,), ((1,), 2), ((1, 2),), ({1: 2},), ({2: 1},),
        (np.zeros(2),), (np.zeros((2, 1)),), (np.zeros(2, dtype=np.int64),), (np.ones(2),),
        (HubState((1,), ((),)),), (HubState((1,), ((1,),)),),
    ]  # fmt: skip
    keys = TaskKeys("code")
    made = {
        keys.key(number, Task("", function, args))
        for args in arguments
        for number in (1, 2)
        for function in (awkward, resume)
    }
    keys.advance([()])
    made.add(keys.key(1, Task("", awkward, ())))
    assert len(made) == 4 * len(arguments) + 1
