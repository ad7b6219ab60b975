import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mshub_dist.benchmark.scaling import read_scaling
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


def test_a_folder_without_a_trace(tmp_path):
    with pytest.raises(InputError, match=r"tasks\.parquet"):
        read_scaling(tmp_path)
