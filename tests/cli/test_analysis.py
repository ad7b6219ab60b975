import json
from pathlib import Path

import pytest

from tests.command import mshub

TRAP = Path(__file__).parent.parent / "cases" / "myopic-trap"


def plan_file(folder, rows):
    (folder / "plan.csv").write_text(f"stage,hub,modules\n{rows}\n")
    return folder / "plan.csv"


def test_evaluate_prices_a_plan(tmp_path):
    done = mshub("evaluate", TRAP, plan_file(tmp_path, "1,C,1\n3,C,3"), "--json", "--gap", "1e-6")
    assert done.returncode == 0
    assert json.loads(done.stdout)["cost"] == pytest.approx(353)


def test_evaluate_names_a_shortfall(tmp_path):
    done = mshub("evaluate", TRAP, plan_file(tmp_path, "1,A,1"))
    assert done.returncode == 3
    assert "cannot carry the demand in 1 scenario" in done.stdout
    assert "can handle at most" in done.stdout


def test_evaluate_refuses_a_bad_plan(tmp_path):
    done = mshub("evaluate", TRAP, plan_file(tmp_path, "1,Z,1"))
    assert (done.returncode, done.stdout) == (2, "")
    assert "plan.csv, row 2: hub 'Z'" in done.stderr


def test_value_gives_ranges_and_its_definition():
    done = mshub("value", TRAP, "--workers", "1", "--gap", "1e-6")
    assert done.returncode == 0
    assert "353.000" in done.stdout
    assert "in stage 1 on every branch" in " ".join(done.stdout.split())


def test_value_of_an_infeasible_instance_is_valid_json():
    done = mshub("value", TRAP.parent / "infeasible", "--workers", "1", "--json")
    assert done.returncode == 3
    assert json.loads(done.stdout)["stochastic"] == {"low": "inf", "high": "inf"}


def test_export_writes_the_model(tmp_path):
    assert mshub("export", TRAP, "--out", tmp_path / "trap.mps").returncode == 0
    assert (tmp_path / "trap.mps").read_text().rstrip().endswith("ENDATA")
