"""What `explain` has found for a run. It is kept beside the run, so that reports can show it."""

import math
from collections.abc import Mapping
from dataclasses import asdict

from mshub_dist.problem.alternatives import Without
from mshub_dist.problem.errors import InputError
from mshub_dist.runs.folder.run_folder import ALTERNATIVES_FILE, FIRST_FORMAT, RunFolder, read_json, to_json


def write_alternatives(folder: RunFolder, known: Mapping[str, Without]) -> None:
    hubs = {
        hub: {key: "inf" if value == math.inf else value for key, value in asdict(found).items()}
        for hub, found in known.items()
    }
    record = {"format": FIRST_FORMAT, "fingerprints": folder.record["fingerprints"], "without": hubs}
    folder.store.write({ALTERNATIVES_FILE: to_json(record)})


def read_alternatives(folder: RunFolder) -> dict[str, Without]:
    """Those of another instance or other settings are passed over. Raises InputError for a damaged file."""
    record = read_json(folder.store, ALTERNATIVES_FILE)
    try:
        if record is None or record["fingerprints"] != folder.record["fingerprints"]:
            return {}
        return {hub: _without(folder, **found) for hub, found in record["without"].items()}
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder.store.location}/{ALTERNATIVES_FILE} is damaged ({error!r})") from error


def _without(
    folder: RunFolder, lower_bound: str, objective: str, hubs_now: dict[str, int] | None, reason: str | None
) -> Without:
    if not 0 <= float(lower_bound) <= float(objective) or (hubs_now is None) != (objective == "inf"):
        raise ValueError("its figures contradict each other")
    if hubs_now is not None:
        nodes = folder.problem.instance.nodes
        hubs_now = {nodes[nodes.index(hub)]: int(modules) for hub, modules in hubs_now.items()}
    return Without(float(lower_bound), float(objective), hubs_now, reason and str(reason))
