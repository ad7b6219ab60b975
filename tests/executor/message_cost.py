"""Times a call to shards that do no work, on a loopback cluster: `python -m tests.executor.message_cost`."""

import os
import time
from statistics import median

import numpy as np
import psutil

from mshub_dist import api
from mshub_dist.executor.tasks import Task
from mshub_dist.executor.tuning import CPUS_AN_ACTOR
from mshub_dist.methods import run as methods
from tests.executor.loopback_cluster import loopback_cluster
from tests.runs.scripted import CASE

ACTORS, CALLS = (1, 2, 4, 8), 500


class Echo:
    def __init__(self, context):
        pass

    def run(self, values):
        return values


def own_cpu_seconds():
    """Of the coordinator and its driver, which is the part of a call that more nodes cannot share."""
    drivers = [child for child in psutil.Process().children() if "ray.process" in " ".join(child.cmdline())]
    return sum(sum(process.cpu_times()[:2]) for process in (psutil.Process(), *drivers))


def calls(context, count):
    arguments, times = [(np.zeros(256),) for _ in range(count)], []
    with context.open_shards(context, Echo, [()] * count) as shards:
        before = own_cpu_seconds()
        for _ in range(CALLS):
            start = time.perf_counter()
            shards.call("run", arguments)
            times.append(time.perf_counter() - start)
        return {"wall": np.array(median(times)), "cpu": np.array((own_cpu_seconds() - before) / CALLS)}


def measure(settings, pool, reporter, tighter_gaps):
    from tests.executor.message_cost import calls  # by a name that the actors can import

    results = [pool.run_sharded(Task("", calls, (count * CPUS_AN_ACTOR,))) for count in ACTORS]
    for kind in ("wall", "cpu"):
        times = [1e3 * float(result[kind]) for result in results]
        each, fixed = np.polyfit(ACTORS, times, 1)
        print(f"{kind}: {np.round(times, 2)} ms on {ACTORS} actors, or {fixed:.2f} + {each:.3f} an actor")


if __name__ == "__main__":
    methods.run_method = measure
    methods.repays_workers = lambda *_: True  # for actors of several CPUs
    # Or the head starts a process for each CPU that it claims.
    os.environ.update(RAY_enable_worker_prestart="0", RAY_prestart_worker_first_driver="0")
    with loopback_cluster(head_cpus=max(ACTORS) * CPUS_AN_ACTOR) as cluster:
        os.environ.update(cluster.environment)
        api.solve(CASE, address=cluster.address)
