"""Makes small instances take the ways that are meant for large plans."""

import numpy as np

from mshub_dist.problem.compact.packed_routes import PACKING
from mshub_dist.runs.tuning import PARTS
from tests.solving import tune


def treat_as_large(monkeypatch, pairs=100):
    """`pairs` is the size of a batch or a part. Each tree node is checkpointed apart."""
    tune(monkeypatch, PACKING, large_plan_pairs=0)
    tune(
        monkeypatch, PARTS, pairs_a_check=pairs, pairs_a_part=pairs, blocks_a_checkpoint=1, bytes_a_round=9000
    )


def assert_same_routes(found, expected):
    assert set(found) == set(expected)
    for place, routes in expected.items():
        for column, own in zip(vars(routes).values(), vars(found[place]).values(), strict=True):
            assert own.dtype == column.dtype and np.array_equal(own, column)
