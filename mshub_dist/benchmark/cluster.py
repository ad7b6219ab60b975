"""Spreads whole runs over a Ray cluster, whose workers share no files with the coordinator."""

import json
import os
import queue
import tempfile
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from mshub_dist.benchmark.command import Run, solve
from mshub_dist.benchmark.measure import BENCHMARK
from mshub_dist.benchmark.record import Row
from mshub_dist.executor.outcomes import Failed, Finished, Halted, Raised, TaskFailure
from mshub_dist.executor.packing import unpack
from mshub_dist.executor.placement import Needs, Placement, Venue
from mshub_dist.executor.ray.bootstrap import PACKAGE, package_folder
from mshub_dist.executor.ray.link import Job, RayLink
from mshub_dist.executor.ray.messages import Broken, Message, Notice, Ready
from mshub_dist.executor.tasks import Context, Task
from mshub_dist.inputs.instances.save import save
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.runs.storage.store import LocalStore

_ROW = "row"  # a result's other arrays are files, by their path in the benchmark's folder


def solve_on_cluster(
    runs: Sequence[Run],
    instances: Mapping[str, Instance],
    store: LocalStore,
    address: str,
    at_once: int | None,
    on_joined: Callable[[], None],
    on_line: Callable[[str], None],
) -> Generator[tuple[Run, Row], None, None]:
    """Each run as it ends, with its folder and log already in `store`."""
    tasks = [Task(f"{run.instance}, {run.name}", _solve_on_worker, (run,)) for run in runs]
    messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
    first = instances[runs[0].instance]  # a context must have one; the tasks take theirs from the broadcast
    job = Job(Context(first, HubLimits.free(first)), Needs(is_long=True), at_once)
    # A pool would answer only when all have ended, and an interruption would then lose them all.
    link = RayLink(Placement(Venue.CLUSTER, at_once, address), job, messages.put)
    left = len(runs)
    try:
        link.submit(list(enumerate(tasks)), {run.instance: instances[run.instance] for run in runs})
        while left:
            message = messages.get()
            if isinstance(message, Finished):
                left -= 1
                run = runs[message.index]
                files = unpack(message.result)
                row = Row(**json.loads(str(files.pop(_ROW))))
                store.remove(run.place)
                store.write({name: data.tobytes() for name, data in files.items()})
                yield run, replace(row, host=message.host)
            elif isinstance(message, Ready):
                on_joined()
            elif isinstance(message, Notice):
                on_line(message.text)
            elif isinstance(message, Raised):
                raise message.error
            else:
                raise MshubError(f"{_cause(message, tasks)}. The same command carries on")
    except (KeyboardInterrupt, GeneratorExit):
        link.cancel()
        time.sleep(BENCHMARK.cluster_stop_seconds)
        raise
    finally:
        link.close()


def _cause(message: Failed | Broken | Halted, tasks: Sequence[Task]) -> str:
    if isinstance(message, Failed):
        return str(TaskFailure(tasks[message.index], 1, message))
    return message.cause if isinstance(message, Broken) else "a run was cancelled on the cluster"


def _solve_on_worker(context: Context, run: Run) -> Arrays:
    with tempfile.TemporaryDirectory(prefix="mshub-benchmark-") as name:
        scratch = Path(name)
        save(context.shared[run.instance], scratch / "instance", tables="parquet")
        row = solve(run, scratch / "instance", scratch, context.clock.cancelled, _import_path(scratch))
        context.clock.check()
        files = {
            path.relative_to(scratch).as_posix(): np.frombuffer(path.read_bytes(), np.uint8)
            for path in (scratch / "runs").rglob("*")
            if path.is_file()
        }
    return {_ROW: np.array(json.dumps(asdict(row))), **files}


def _import_path(scratch: Path) -> str:
    """Leads the command to the coordinator's code, which this worker may not have installed."""
    package = package_folder()
    home = package.parent
    if package.name != PACKAGE:  # it was unpacked into a temporary folder
        (scratch / PACKAGE).symlink_to(package)
        home = scratch
    return os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")]))
