"""Kills a real solve at a chosen moment, resumes it, and says what differs from an unbroken run."""

import json
import subprocess
import time
from collections import Counter

import pyarrow.parquet as pq

from tests.command import MSHUB, mshub
from tests.runs.scripted import wait_until


def kill_after(arguments, run, seconds, saved_tasks=False):
    """Counts from when the run has begun, or has saved tasks. False if it ended by itself first."""
    with subprocess.Popen(
        [*MSHUB, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            sign = "checkpoints/*-tasks-*.parquet" if saved_tasks else "run.json"
            wait_until(lambda: list(run.glob(sign)) or process.poll() is not None)
            time.sleep(seconds)
        finally:
            process.kill()
    return process.returncode != 0


def saved_keys(run):
    """How often each task's result was saved."""
    files = run.glob("checkpoints/*-tasks-*.parquet")
    return Counter(
        task["key"]
        for file in files
        for task in json.loads(pq.read_metadata(file).metadata[b"mshub"])["tasks"]
    )


def differences(run, unbroken):
    found = [
        name
        for name in ("plan.parquet", "routes.parquet")
        if pq.read_table(run / name) != pq.read_table(unbroken / name)
    ]
    ours, theirs = (json.loads((folder / "summary.json").read_text()) for folder in (run, unbroken))
    found += [key for key in ("status", "stop_reason", "cost", "lower_bound") if ours[key] != theirs[key]]
    if saved_keys(run) != saved_keys(unbroken):
        found.append("tasks were solved again, or differ")
    if mshub("verify", run).returncode:
        found.append("verify fails")
    return found
