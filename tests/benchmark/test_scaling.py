import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mshub_dist import api
from mshub_dist.benchmark.scaling import GIGABIT, THREADS, Network, read_scaling
from mshub_dist.executor.tasks import Task, parts_of
from mshub_dist.problem.errors import InputError
from tests.runs.scripted import CASE, use
from tests.runs.scripted_shards import PASSES, SHARDS, in_parts, read_values, segments


def test_a_trace_worked_out_by_hand(tmp_path):
    # Two workers: tasks of 4, 1, 1 and 2 s from second 1 to 5; then, after a resume, 3 s from second 6.
    tasks = [(1, 1, 1, 5), (1, 1, 1, 2), (1, 1, 2, 3), (1, 1, 3, 5), (2, 1, 6, 9)]
    pq.write_table(
        pa.table(dict(zip(["sitting", "map", "start", "end"], zip(*tasks)))), tmp_path / "tasks.parquet"
    )
    (tmp_path / "summary.json").write_text(json.dumps({"format": 1, "seconds": 10}))
    scaling = read_scaling(tmp_path)
    assert [scaling.seconds_on(workers, THREADS) for workers in (1, 2, 512)] == [14, 10, 10]
    assert scaling.serial_share == 3 / 14
    assert scaling.speed_up(8, THREADS) == 1.4


def test_led_tasks_have_a_serial_part_and_pay_for_their_calls(tmp_path):
    # 20 shards work 40 s in 100 calls, which took 21 of the task's 22 s. The second task's calls are tiny.
    names = [
        "sitting",
        "map",
        "start",
        "end",
        "shards",
        "shard_calls",
        "shard_seconds",
        "shard_wait",
        "shard_parts",
    ]
    tasks = [
        (1, 1, 1, 23, 20, 100, 40, 21, 1),
        (1, 2, 23, 24, 20, 10**6, 1, 1, 1),
        (1, 3, 24, 27, 0, 0, 0, 0, 1),
    ]
    pq.write_table(pa.table(dict(zip(names, zip(*tasks)))), tmp_path / "tasks.parquet")
    (tmp_path / "summary.json").write_text(json.dumps({"format": 1, "seconds": 28}))
    scaling = read_scaling(tmp_path)
    assert (scaling.serial_seconds, scaling.seconds_on(1)) == (3, 3 + 40 + 1 + 3)
    calls, call, message = 100 + 10**6, GIGABIT.call_seconds, GIGABIT.message_seconds
    ordinary = 3 + call + message
    assert scaling.seconds_on(8) == pytest.approx(3 + 41 * 3 / 20 + calls * (call + 2 * message) + ordinary)
    assert scaling.seconds_on(512) == pytest.approx(3 + 41 / 20 + calls * (call + 5 * message) + ordinary)


def test_every_byte_waits_for_the_coordinators_link(tmp_path):
    rows = [
        {"map": 1, "start": 0, "end": 10, "bytes_arguments": 1, "bytes_results": 7, "bytes_broadcast": 3},
        {"map": 1, "start": 10, "end": 20, "bytes_arguments": 2, "bytes_results": 5, "bytes_instance": 100},
        {"map": 2, "start": 20, "end": 52, "shards": 16, "shard_seconds": 32, "shard_wait": 32}
        | {"bytes_arguments": 1, "bytes_broadcast": 2, "bytes_results": 3, "bytes_parts": 60}
        | {"bytes_checkpoints": 1000, "shard_parts": 1, "shard_calls": 1},
    ]
    names = {"sitting"}.union(*rows)
    columns = {name: [row.get(name, 0) for row in rows] for name in names}
    pq.write_table(pa.table(columns), tmp_path / "tasks.parquet")
    (tmp_path / "summary.json").write_text(json.dumps({"format": 1, "seconds": 52}))
    scaling = read_scaling(tmp_path)
    # A byte takes a second. The tasks begin at 4 and 6, and their results are in by 21 and 26.
    on_four_actors = 4 * 100 + 1000 + 26 + 2 + (1 + 4 * 2 + 3)
    assert scaling.seconds_on(1) == 52
    assert scaling.seconds_on(16, Network(1, 0, 0)) == on_four_actors + 60
    assert scaling.seconds_on(16, Network(1, 0, 0, workers_reach_store=True)) == on_four_actors + 30


def test_a_run_records_its_bytes_across_a_resume(monkeypatch, tmp_path):
    def method(settings, pool, reporter, tighter_gaps):
        results = []
        segments(results, 1, settings, pool)
        tasks = [Task("", read_values, (part,)) for part in parts_of(results[0], SHARDS)]
        pool.map(tasks, shared=np.zeros(10_000))
        pool.cancel()

    in_parts(monkeypatch)
    use(monkeypatch, method)
    run = tmp_path / "run"
    api.solve(CASE, run, workers=1)
    written = sum(file.stat().st_size for file in run.glob("checkpoints/*.parquet"))
    assert sum(pq.read_table(run / "tasks.parquet")["bytes_checkpoints"].to_pylist()) >= written
    api.resume(run, workers=1)
    scaling = read_scaling(run)
    ((_, sharded),), (tasks,) = scaling.sharded, scaling.fan_outs
    assert sharded.parts == SHARDS * 400 and sharded.results > PASSES * SHARDS * 400 and sharded.instance
    assert all(400 < task.traffic.arguments < 600 and task.traffic.results == 400 for task in tasks)
    assert 80_000 < sum(task.traffic.broadcast for task in tasks) < 81_000


def test_a_folder_without_a_trace(tmp_path):
    with pytest.raises(InputError, match=r"tasks\.parquet"):
        read_scaling(tmp_path)
