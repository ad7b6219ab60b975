"""A real Ray cluster of several nodes on 127.0.0.1, held by a child process."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil

from mshub_dist.executor.ray.local import loopback_environment, private_folder
from tests.runs.scripted import ROOT


class LoopbackCluster:
    def __init__(self, process, environment):
        self.process = process
        self.environment = environment  # what a driver needs to join it, and to stay on loopback
        self.address = self._answer()
        self.nodes = []

    def add_node(self):
        """A node with one CPU. Gives its raylet's process id."""
        self.nodes.append(int(self._ask("add")))
        return self.nodes[-1]

    def kill_node(self, raylet):
        """With its workers, which would otherwise answer for a moment longer."""
        self.nodes.remove(raylet)
        members = psutil.Process(raylet).children(recursive=True)
        self._ask(str(raylet))
        for member in members:
            with suppress(psutil.NoSuchProcess):
                member.kill()

    def usage(self):
        """What an autoscaler sees: the CPUs and memory in use, and the CPUs that are asked for."""
        return json.loads(self._ask("usage"))

    def _ask(self, line):
        print(line, file=self.process.stdin, flush=True)
        return self._answer()

    def _answer(self):
        return next(
            line.split(maxsplit=1)[1].strip() for line in self.process.stdout if line.startswith("answer ")
        )


@contextmanager
def loopback_cluster(head_cpus):
    folder = private_folder()
    environment = loopback_environment(folder) | {"RAY_TMPDIR": str(folder)}
    impatient = {"RAY_health_check_period_ms": "500", "RAY_health_check_initial_delay_ms": "0"}
    process = subprocess.Popen(
        [sys.executable, "-c", f"from tests.executor.loopback_cluster import hold; hold({head_cpus})"],
        env={name: value for name, value in os.environ.items() if name != "RAY_ADDRESS"}
        | environment
        | impatient
        | {"PYTHONPATH": str(ROOT)},
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    with process:
        try:
            yield LoopbackCluster(process, environment)
        finally:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            shutil.rmtree(folder, ignore_errors=True)


def usage(address):
    from ray.autoscaler.v2.sdk import get_cluster_status

    status = get_cluster_status(address, timeout=30)
    used = {each.resource_name: each.used for each in status.cluster_resource_usage}
    waiting = [
        each for demand in status.resource_demands.ray_task_actor_demand for each in demand.bundles_by_count
    ]
    asked = sum(each.count * each.bundle.get("CPU", 0) for each in waiting)
    return {"CPU": used.get("CPU", 0), "memory": used.get("memory", 0), "asked": asked}


def hold(head_cpus):
    assert os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    from ray.cluster_utils import Cluster

    small = {"object_store_memory": 100 * 2**20, "include_dashboard": False}
    cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": head_cpus, **small})
    print("answer", cluster.address, flush=True)
    nodes = {}
    for line in sys.stdin:
        if line.strip() == "usage":
            print("answer", json.dumps(usage(cluster.address)), flush=True)
            continue
        if line.strip() == "add":
            node = cluster.add_node(num_cpus=1, **small)
            raylet = node.all_processes["raylet"][0].process.pid
            nodes[raylet] = node
        else:
            raylet = int(line)
            cluster.remove_node(nodes.pop(raylet), allow_graceful=False)
        print("answer", raylet, flush=True)
    cluster.shutdown()
