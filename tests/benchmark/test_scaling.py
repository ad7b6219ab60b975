import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mshub_dist.benchmark.scaling import CALL_SECONDS, MESSAGE_SECONDS, read_scaling
from mshub_dist.problem.errors import InputError


def test_a_trace_worked_out_by_hand(tmp_path):
    # Two workers: tasks of 4, 1, 1 and 2 s from second 1 to 5; then, after a resume, 3 s from second 6.
    tasks = [(1, 1, 1, 5), (1, 1, 1, 2), (1, 1, 2, 3), (1, 1, 3, 5), (2, 1, 6, 9)]
    pq.write_table(
        pa.table(dict(zip(["sitting", "map", "start", "end"], zip(*tasks)))), tmp_path / "tasks.parquet"
    )
    (tmp_path / "summary.json").write_text(json.dumps({"format": 1, "seconds": 10}))
    scaling = read_scaling(tmp_path)
    assert [scaling.seconds_on(workers) for workers in (1, 2, 512)] == [14, 10, 10]
    assert scaling.serial_share == 3 / 14
    assert scaling.speed_up(8) == 1.4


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
    assert scaling.seconds_on(8) == pytest.approx(7 + 3 * 2 + 100 * (CALL_SECONDS + MESSAGE_SECONDS))
    assert scaling.seconds_on(512) == pytest.approx(7 + 2 + 100 * (CALL_SECONDS + 3 * MESSAGE_SECONDS))


def test_a_folder_without_a_trace(tmp_path):
    with pytest.raises(InputError, match=r"tasks\.parquet"):
        read_scaling(tmp_path)
