"""The journal of finished tasks, as checkpoints."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from pathlib import Path

from mshub_dist.executor.journal import Entry, Journal, TaskRecord
from mshub_dist.runs.folder.checkpoints import Checkpoints

_COMPUTING_PACKAGES = ("backends", "methods", "model", "solver")


@cache
def code_digest() -> str:
    """Of the code that tasks run. Another release may mean something else by the same call."""
    package = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for path in sorted(path for name in _COMPUTING_PACKAGES for path in (package / name).rglob("*.py")):
        digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:16]


def read_journal(checkpoints: Checkpoints, note: Callable[[str], None]) -> tuple[Journal, bool]:
    """The journal, and whether a release with other solver code wrote any of it."""
    journal, other_release = Journal(code_digest(), checkpoints.records), False
    for checkpoint in checkpoints.scan("tasks", note):
        other_release |= checkpoint.about["code"] != code_digest()
        for task in checkpoint.about["tasks"]:
            journal.add_saved(task.pop("key"), checkpoint.name, TaskRecord(task.pop("sitting"), **task))
    if other_release:
        note("Another release began this run. Its plan and bound are kept, and its tasks are solved again")
    return journal, other_release


def save_tasks(checkpoints: Checkpoints, entries: list[Entry]) -> None:
    tasks = [{"key": key, **asdict(record)} for key, _, record in entries]
    for task in tasks:
        task["sitting"] = task.pop("attempt")
    checkpoints.write(
        "tasks", {"code": code_digest(), "tasks": tasks}, {key: result for key, result, _ in entries}
    )
