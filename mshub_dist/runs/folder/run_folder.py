"""The part of a run folder that says what was asked: the instance, the settings and the hub limits."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mshub_dist.inputs.instances.columns import fingerprint
from mshub_dist.inputs.instances.load import load, load_files
from mshub_dist.inputs.instances.save import instance_files
from mshub_dist.problem.compact.packed_routes import has_large_plans
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.features import format_of
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.settings import RISK_NEUTRAL, Settings, flag
from mshub_dist.problem.submodel import HubLimits, Problem
from mshub_dist.runs.folder import checkpoints
from mshub_dist.runs.folder.checkpoints import Checkpoints
from mshub_dist.runs.folder.plan_files import PLAN_FILE
from mshub_dist.runs.folder.route_files import ROUTES_FILE, UNMET_FILE
from mshub_dist.runs.folder.saved_plans import SavedPlans
from mshub_dist.runs.storage.lock_file import LOCK_FILE
from mshub_dist.runs.storage.store import PARTIAL, Store, check_format

FIRST_FORMAT = 1
FIRST_FORMAT_WITH_PARTS = 3
FORMAT = checkpoints.FORMAT
RUN_FILE = "run.json"
INSTANCE_FOLDER = "instance"
SUMMARY_FILE = "summary.json"
HISTORY_FILE = "history.parquet"
TASKS_FILE = "tasks.parquet"
FAILURE_FILE = "failed-task.json"
ALTERNATIVES_FILE = "alternatives.json"
FETCHED_FILE = "fetched.json"  # of this copy, so no part of the run
# In the order of removal: what is left of an interrupted removal does not pass for a run.
RUN_PARTS = (
    RUN_FILE,
    SUMMARY_FILE,
    PLAN_FILE,
    ROUTES_FILE,
    UNMET_FILE,
    HISTORY_FILE,
    TASKS_FILE,
    FAILURE_FILE,
    ALTERNATIVES_FILE,
    checkpoints.FOLDER,
    INSTANCE_FOLDER,
)


@dataclass(frozen=True, eq=False)
class RunFolder:
    store: Store
    problem: Problem
    record: dict[str, Any]  # run.json

    @classmethod
    def create(cls, store: Store, problem: Problem) -> "RunFolder":
        """Replaces whatever run is there; `check_vacant` says whether that is allowed."""
        clear(store)
        files = instance_files(problem.instance)
        settings = asdict(problem.settings)
        version = run_format(problem.instance, problem.settings)
        if version == FIRST_FORMAT:  # whose readers refuse a setting that they do not know
            del settings["risk_weight"], settings["risk_tail"], settings["formulation"]
        asked = {"settings": settings, "hub_limits": _limit_rows(problem)}
        record = {
            "format": version,
            **asked,
            "tighter_gaps": [],
            "fingerprints": {"instance": fingerprint(problem.instance), "settings": _asked_digest(asked)},
            "instance_files": {name: _digest(data) for name, data in files.items()},
        }
        copied = {f"{INSTANCE_FOLDER}/{name}": data for name, data in files.items()}
        store.write(copied | {RUN_FILE: to_json(record)})
        return cls(store, problem, record)

    @classmethod
    def open(cls, store: Store) -> "RunFolder":
        record = read_json(store, RUN_FILE)
        if record is None:
            raise InputError(f"{store.location}: {_why_no_run(store)}")
        try:
            if _asked_digest(record) != record["fingerprints"]["settings"]:
                raise InputError(
                    f"{store.location}/{RUN_FILE}: the settings were edited after the run began, so its work "
                    "no longer applies. Undo the edit, or solve into a new folder"
                )
            instance = _read_instance(store, record)
            settings = Settings(**record["settings"])
            gaps = tuple(replace(settings, gap=gap).gap for gap in record["tighter_gaps"])
            problem = Problem(instance, settings, _limits(instance, record["hub_limits"]), gaps)
            return cls(store, problem, record)
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{store.location}/{RUN_FILE} is damaged, or comes from a later release ({error!r})"
            ) from error

    def differences(self, asked: Problem) -> list[str]:
        """What keeps this run from answering `asked`. A tighter gap or another memory limit does not."""
        own = self.problem
        if fingerprint(own.instance) != fingerprint(asked.instance):
            return [f"another instance ({own.instance.name!r}), or this one before it was changed"]
        ours = asdict(own.settings)
        theirs = asdict(asked.settings)
        del ours["memory_limit"]
        if asked.settings.gap <= own.settings.gap:
            del ours["gap"]
        found = [
            f"{flag(name)} {_shown(value)}, not {_shown(theirs[name])}"
            for name, value in ours.items()
            if value != theirs[name]
        ]
        if _limit_set(own) != _limit_set(asked):
            found.append("another --fix")
        return found

    def save_gaps(self, tighter_gaps: tuple[float, ...]) -> None:
        self.store.write({RUN_FILE: to_json(self.record | {"tighter_gaps": tighter_gaps})})

    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.store, self.record["fingerprints"], self.record["format"])

    def saved_plans(self, files: Checkpoints, note: Callable[[str], None]) -> SavedPlans:
        instance = self.problem.instance
        return SavedPlans(files, instance, is_stored_in_parts(instance, self.record["format"]), note)


def run_format(instance: Instance, settings: Settings) -> int:
    """The oldest that holds the run, so that an earlier release refuses just what it would misread."""
    is_first = format_of(instance) == 1 and settings.risk == RISK_NEUTRAL and settings.formulation is None
    return FIRST_FORMAT if is_first else max(2, format_of(instance))


def is_stored_in_parts(instance: Instance, version: int) -> bool:
    """Whether a plan is, in a run of this format."""
    return version >= FIRST_FORMAT_WITH_PARTS and has_large_plans(instance)


def check_vacant(store: Store, overwrite: bool, instance: Instance | None = None) -> None:
    """Raises InputError unless a new run may be written here. Only a run's files are ever replaced."""
    names = {name.removesuffix(PARTIAL) for name in store.names()}
    if holds_run(store):
        if not overwrite and instance is not None and _holds_another(store, instance):
            raise InputError(
                f"{store.location} already holds a run of another instance, or of this one before it was "
                "changed. Choose another --out, or replace it with --overwrite"
            )
        if not overwrite:
            raise InputError(
                f"{store.location} already holds a run. Carry it on with `mshub resume`, "
                "choose another --out, or replace it with --overwrite"
            )
        return
    if LOCK_FILE in names and names <= {LOCK_FILE, RUN_FILE, INSTANCE_FOLDER}:
        return  # a run that was killed before it began
    if names and not overwrite:
        raise InputError(
            f"{store.location} is not empty. Choose another --out, or write into it with --overwrite"
        )
    if LOCK_FILE not in names and (clashes := names.intersection(RUN_PARTS)):
        raise InputError(
            f"{store.location} is not a run folder, and a run would replace its "
            f"{', '.join(sorted(clashes))}. Choose another --out"
        )


def _holds_another(store: Store, instance: Instance) -> bool:
    with suppress(InputError, KeyError, TypeError):
        return bool((read_json(store, RUN_FILE) or {})["fingerprints"]["instance"] != fingerprint(instance))
    return False


def clear(store: Store) -> None:
    present = store.names()
    for name in (*RUN_PARTS, FETCHED_FILE, *(name + PARTIAL for name in RUN_PARTS)):
        if name in present:
            store.remove(name)


def to_json(value: object) -> bytes:
    return (json.dumps(value, indent=2, allow_nan=False) + "\n").encode()


def read_json(store: Store, name: str) -> dict[str, Any] | None:
    data = store.read(name)
    if data is None:
        return None
    try:
        value = json.loads(data)
        check_format(f"{store.location}/{name}", value["format"], FORMAT)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{store.location}/{name} is damaged: it is not JSON with a format number"
        ) from error
    return value


def holds_run(store: Store) -> bool:
    names = store.names()
    return RUN_FILE in names and (LOCK_FILE in names or b'"instance_files"' in (store.read(RUN_FILE) or b""))


def _why_no_run(store: Store) -> str:
    names = store.names()
    if LOCK_FILE in names and SUMMARY_FILE not in names:
        return "this run ended before it had saved anything; start it again with `mshub solve`"
    if "instance.toml" in names:
        return "this is an instance, not a run; `mshub solve` makes a run from it"
    return f"this is not a run folder: it has no {RUN_FILE}" if names else "there is no run folder here"


def _shown(setting: object) -> str:
    return "unset" if setting is None else str(setting)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _asked_digest(record: dict[str, Any]) -> str:
    return _digest(json.dumps([record["settings"], record["hub_limits"]], sort_keys=True).encode())


def _read_instance(store: Store, record: dict[str, Any]) -> Instance:
    names = [name for name in store.names(INSTANCE_FOLDER) if not name.startswith(".")]
    files = {name: store.read(f"{INSTANCE_FOLDER}/{name}") or b"" for name in names}
    expected = record["instance_files"]
    changed = sorted(
        name
        for name in {*files, *expected}
        if name not in files or _digest(files[name]) != expected.get(name)
    )
    refusal = (
        f"{store.location}/{INSTANCE_FOLDER}: the instance was edited after the run began "
        f"({', '.join(changed)}), so the run's work no longer applies. "
        "Restore it, or solve the edited instance into a new folder"
    )
    try:
        instance = load(store.path / INSTANCE_FOLDER) if store.path else load_files(files)
    except InputError as error:
        if changed:
            raise InputError([refusal, *error.faults]) from error
        raise
    # A file that was only saved again, or a stray one beside it, leaves the instance as it was.
    if changed and fingerprint(instance) != record["fingerprints"]["instance"]:
        raise InputError(refusal)
    return instance


def _limit_rows(problem: Problem) -> list[dict[str, Any]]:
    instance = problem.instance
    limits = problem.limits
    is_limited = (limits.fewest != 0) | (limits.most != instance.max_modules)
    return [
        {
            "tree_node": instance.tree.names[tree_node],
            "hub": instance.nodes[hub],
            "fewest": int(limits.fewest[tree_node, hub]),
            "most": int(limits.most[tree_node, hub]),
        }
        for tree_node, hub in np.argwhere(is_limited).tolist()
    ]


def _limit_set(problem: Problem) -> set[tuple[Any, ...]]:
    return {tuple(row.values()) for row in _limit_rows(problem)}


def _limits(instance: Instance, rows: list[dict[str, Any]]) -> HubLimits:
    limits = HubLimits.free(instance)
    for row in rows:
        where = instance.tree.names.index(row["tree_node"]), instance.nodes.index(row["hub"])
        limits.fewest[where] = row["fewest"]
        limits.most[where] = row["most"]
    return limits
