"""The journal of finished tasks, as checkpoints."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict
from functools import cache

from mshub_dist.executor.journal import Entry, Journal, TaskRecord
from mshub_dist.executor.ray.bootstrap import package_folder
from mshub_dist.executor.shards.states import States
from mshub_dist.executor.shards.work import ShardWork
from mshub_dist.executor.traffic import Traffic
from mshub_dist.runs.folder.checkpoints import Checkpoints
from mshub_dist.runs.folder.saved_states import SavedStates

_COMPUTING_PACKAGES = ("backends", "methods", "model", "problem", "solver", "verifier")


@cache
def code_digest() -> str:
    """Of the code that tasks run. Another release may mean something else by the same call."""
    package = package_folder()
    digest = hashlib.sha256()
    for path in sorted(path for name in _COMPUTING_PACKAGES for path in (package / name).rglob("*.py")):
        digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:16]


def read_journal(checkpoints: Checkpoints, note: Callable[[str], None]) -> tuple[Journal, bool]:
    """The journal, and whether a release with other solver code wrote any of it."""
    saved = list(checkpoints.scan("tasks", note))
    ours = [checkpoint for checkpoint in saved if checkpoint.about["code"] == code_digest()]
    files = SavedStates(checkpoints)
    keys = {task["key"] for checkpoint in ours for task in checkpoint.about["tasks"]}
    oldest_first = list(files.scan(note))[::-1]
    journal = Journal(code_digest(), checkpoints.records, States(files, oldest_first, keys))
    checkpoints.on_writing = journal.count_checkpoint
    for checkpoint in saved:
        traffic = checkpoint.about.get("traffic", {})
        work = checkpoint.about.get("shard_work", {})
        with_state = checkpoint.about.get("with_state", ())
        for task in checkpoint.about["tasks"]:
            key = task.pop("key")
            shard_work = ShardWork(**work[key]) if key in work else None
            moved = Traffic(**traffic.get(key, {}))
            record = TaskRecord(task.pop("sitting"), **task, shard_work=shard_work, traffic=moved)
            journal.add_saved(key, checkpoint.name, record, key in with_state)
    other_release = len(ours) < len(saved)
    if other_release:
        note("Another release began this run. Its plan and bound are kept, and its tasks are solved again")
    return journal, other_release


def save_tasks(checkpoints: Checkpoints, entries: list[Entry]) -> None:
    tasks = [{"key": entry.key, **asdict(entry.record)} for entry in entries]
    traffic = {task["key"]: task.pop("traffic") for task in tasks}
    shard_work = {}
    for task in tasks:
        task["sitting"] = task.pop("attempt")  # its name in the stored format
        if work := task.pop("shard_work"):
            shard_work[task["key"]] = work
    about = {
        "code": code_digest(),
        "tasks": tasks,
        # Beside the tasks, since earlier releases refuse a field in one that they do not know.
        "shard_work": shard_work,
        "traffic": traffic,
        "with_state": [entry.key for entry in entries if entry.has_state],
    }
    checkpoints.write("tasks", about, {entry.key: entry.result for entry in entries})
