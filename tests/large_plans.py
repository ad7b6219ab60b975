"""Makes small instances take the ways that are meant for large plans."""

import numpy as np

from mshub_dist.problem import packed_routes


def treat_as_large(monkeypatch):
    monkeypatch.setattr(packed_routes, "PACKING", packed_routes.PackingTuning(large_plan_pairs=0))


def assert_same_routes(found, expected):
    assert set(found) == set(expected)
    for place, routes in expected.items():
        for column, own in zip(vars(routes).values(), vars(found[place]).values(), strict=True):
            assert own.dtype == column.dtype and np.array_equal(own, column)
