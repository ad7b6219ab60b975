from pathlib import Path

import pytest

from mshub_dist import api
from mshub_dist.inputs.fix import read_limits
from mshub_dist.inputs.instances.load import load
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.submodel import HubLimits
from tests.oracle import solve_whole
from tests.random_instances import random_instance

CASES = Path(__file__).parent.parent / "cases"
PLAIN = load(CASES / "plain")


def by_name(instance, array, hub):
    return {
        name: int(array[node, instance.nodes.index(hub)]) for node, name in enumerate(instance.tree.names)
    }


def test_rows_hold_where_they_say_and_wherever_that_implies(tmp_path):
    path = tmp_path / "fix.csv"
    path.write_text(
        "Board decisions\r\nHub;Stage;Tree node;Decision;Modules;Min modules;Max modules\r\n"
        "A;2;;Open;;;\r\nB;;;forbid;;;\r\nC;;2;;2;;\r\nE;;4;;;1;2\r\n",
        encoding="utf-16",
    )
    limits = read_limits(PLAIN, path)
    wanted = {
        "A": ("011111", "444444"),
        "B": ("000000", "000000"),
        "C": ("002022", "252555"),
        "E": ("000010", "232323"),
    }
    for hub, rows in wanted.items():
        for array, digits in zip((limits.fewest, limits.most), rows):
            assert by_name(PLAIN, array, hub) == dict(zip("012345", map(int, digits)))


def test_no_rows_fix_nothing():
    limits = read_limits(PLAIN, [])
    assert not limits.fewest.any()
    assert (limits.most == PLAIN.max_modules).all()


def test_every_bad_row_is_named(tmp_path):
    path = tmp_path / "fix.csv"
    path.write_text(
        "hub,tree_node,stage,decision,modules\n"
        "Z,,,open,\nA,9,,open,\nA,,4,open,\nA,3,1,open,\nA,,,opne,\n"
        "D,,,open,\nB,,,,4\nB,,,closed,1\nB,,,,1.5\n"
    )
    with pytest.raises(InputError) as caught:
        read_limits(PLAIN, path)
    causes = [
        "'Z' is not in the nodes", "'9' is not in the tree", "is above 3", "is in stage 3",
        "did you mean 'open'", "no candidate", "max_modules is 3", "at least 1 and at most 0", "not a whole",
    ]  # fmt: skip
    assert len(caught.value.faults) == len(causes)
    for row, cause in enumerate(causes, 2):
        assert any(f"fix.csv, row {row}:" in fault and cause in fault for fault in caught.value.faults)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([{"hub": "A"}], "row 1: hub 'A' has no rule"),
        (
            [{"hub": "A", "tree_node": "5", "decision": "closed"}, {"hub": "A", "stage": 2, "modules": 2}],
            "row 2: hub 'A' must have 2 or more modules at tree node '2', but row 1 allows 0",
        ),
    ],
)
def test_rows_that_say_nothing_or_contradict_each_other(rows, words):
    with pytest.raises(InputError, match=words):
        read_limits(PLAIN, rows)


def test_an_existing_hub_cannot_be_forbidden():
    instance = load(CASES / "existing-hub")
    hub = instance.nodes[instance.existing_modules.argmax()]
    with pytest.raises(InputError, match="already exists"):
        read_limits(instance, [{"hub": hub, "decision": "closed"}])


def test_solve_keeps_to_the_rows_at_the_cost_that_the_model_gives():
    changed = 0
    for seed in range(3, 9):
        instance = random_instance(seed)
        free = [hub for hub in instance.candidates if not instance.existing_modules[hub]]
        if len(free) < 2:
            continue
        limits = HubLimits.free(instance)
        limits.most[:, free[0]] = 0
        limits.fewest[-1, free[1]] = 1
        rows = [
            {"hub": instance.nodes[free[0]], "decision": "closed"},
            {"hub": instance.nodes[free[1]], "decision": "open", "tree_node": instance.tree.names[-1]},
        ]
        cost = api.solve(instance, fix=rows, gap=1e-7, workers=1).cost or float("inf")
        assert cost == pytest.approx(solve_whole(instance, limits).cost, rel=1e-6)
        changed += solve_whole(instance).cost * 1.001 < cost < float("inf")
    assert changed
