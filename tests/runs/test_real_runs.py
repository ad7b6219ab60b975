"""The real methods give one plan, however their run is broken up or spread out."""

import random
import signal
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from mshub_dist import api
from tests.command import mshub
from tests.runs import kill_trials
from tests.runs.kill_trials import differences, kill_after, saved_keys
from tests.runs.scripted import ROOT, wait_until

INSTANCE = ROOT / "instances" / "iberia-parcels"
METHODS = [("--method", "auto"), ("--method", "exact"), ("--executions", "2")]
# A run this small would be over before its first checkpoint.
EAGER = (
    "from mshub_dist.runs.tuning import RUN; vars(RUN)['save_seconds'] = 0.02; "
    "from mshub_dist.cli import main; main()"
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(METHODS)))
def test_a_killed_run_resumes_to_the_unbroken_plan(monkeypatch, tmp_path, seed):
    monkeypatch.setattr(kill_trials, "MSHUB", [sys.executable, "-c", EAGER])
    draws, unbroken, run = random.Random(seed), tmp_path / "unbroken", tmp_path / "run"
    solve = ["solve", INSTANCE, *METHODS[seed], "--workers", 1]
    assert mshub(*solve, "--out", unbroken).returncode == 0

    assert kill_after([*solve, "--out", run], run, draws.uniform(0, 0.1), saved_tasks=True)
    assert 0 < len(saved_keys(run)) <= len(saved_keys(unbroken))
    if seed % 2:
        kill_after(["resume", run, "--workers", 1], run, draws.uniform(0.5, 1))
    assert mshub("resume", run, "--workers", 1).returncode == 0
    assert differences(run, unbroken) == []


@pytest.mark.slow
def test_two_workers_give_the_plan_of_one(monkeypatch, tmp_path):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    one, two = (
        Path(api.solve(INSTANCE, tmp_path / str(workers), executions=2, workers=workers).folder)
        for workers in (1, 2)
    )
    assert differences(two, one) == []
    here, there = (set(pq.read_table(run / "tasks.parquet")["pid"].to_pylist()) for run in (one, two))
    assert len(here) == 1 and len(there - here) > 1


@pytest.mark.slow
def test_the_relaxation_gives_one_plan_and_bound_on_threads_and_across_a_kill(monkeypatch, tmp_path):
    past_enumeration = f"from mshub_dist.solver import sizing; vars(sizing.SIZING)['most_sets'] = 0; {EAGER}"
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    command = [sys.executable, "-c", past_enumeration]
    unbroken, run = tmp_path / "unbroken", tmp_path / "run"
    solve = ["solve", INSTANCE, "--method", "exact", "--gap", "0.002"]
    subprocess.run([*command, *solve, "--workers", "1", "--out", unbroken], check=True, capture_output=True)
    with subprocess.Popen(
        [*command, *solve, "--workers", "1", "--out", run], stderr=subprocess.DEVNULL
    ) as process:
        wait_until(lambda: list(run.glob("checkpoints/*-state-*.parquet")) or process.poll() is not None)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    subprocess.run([*command, "resume", run, "--workers", "2"], check=True, capture_output=True)
    assert differences(run, unbroken) == []
