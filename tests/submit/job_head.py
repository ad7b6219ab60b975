"""A real Ray head on 127.0.0.1, with a job server and token authentication."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Head:
    address: str
    token: str
    runs: Path


def free_ports(count):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


@contextmanager
def job_head(cpus=1, python=sys.executable, runs=None):
    home = Path(tempfile.mkdtemp(prefix="ray", dir="/tmp"))  # short, for Ray's socket names
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # keeps Ray from asking for cloud metadata
    runs = runs or home / "runs"
    token = secrets.token_hex(16)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {
        "HOME": str(home),
        "PATH": f"{Path(python).parent}:{os.environ['PATH']}",
        "MSHUB_RUNS": str(runs),
        "RAY_AUTH_TOKEN": token,
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # keeps the node on 127.0.0.1
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }
    ports = dict(zip(["port", "dashboard-port", "dashboard-agent-listen-port"], free_ports(3)))
    command = [
        python,
        "-m",
        "ray.scripts.scripts",
        "start",
        "--head",
        "--block",
        "--dashboard-host=127.0.0.1",
    ]
    command += [f"--num-cpus={cpus}", f"--temp-dir={home}", f"--object-store-memory={100 * 2**20}"]
    command += [
        "--min-worker-port=0",
        "--max-worker-port=0",
        *(f"--{name}={at}" for name, at in ports.items()),
    ]
    log = home / "head.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            command, env=environment | {"PYTHONUNBUFFERED": "1"}, cwd=home, stdout=output, stderr=output
        )
    try:
        give_up = time.monotonic() + 240
        while "--block" not in log.read_text():
            assert process.poll() is None and time.monotonic() < give_up, log.read_text()
            time.sleep(0.2)
        yield Head(f"http://127.0.0.1:{ports['dashboard-port']}", token, runs)
    finally:
        with suppress(psutil.NoSuchProcess):
            family = [*psutil.Process(process.pid).children(recursive=True), process]
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()
        shutil.rmtree(home, ignore_errors=True)
