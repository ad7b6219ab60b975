"""The program that a job runs on the cluster's head, as told by the file job.json beside it.

It is sent as a file of its own, and must be able to say what an old or bare Python lacks. So it imports
nothing of this package, and nothing else at the top but the standard library.
"""

from __future__ import annotations

import base64
import hashlib
import json
import math
import os
import re
import shutil
import signal
import sys
import time
import zipfile
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import NoReturn

STARTED = "Started on the cluster."
JOB_ID = r"mshub-[0-9a-f]{10}"
RECORDS = "jobs"  # a folder beside the runs. Ray forgets its own records when the head restarts.
LISTING = "mshub-jobs "
PIECE = "mshub-piece "
PIECE_BYTES = 32 * 2**20  # an upload may have 100 MiB, and a log, the only way back, is read whole
PIECE_FILE = "piece"
OLDEST_PYTHON = (3, 11)


def main() -> None:
    here = Path(__file__).resolve().parent
    job = json.loads((here / "job.json").read_text("utf-8"))
    # The job's own folder goes when the job ends, and the run must outlive it.
    runs = Path(os.environ.get("MSHUB_RUNS") or "~/mshub-runs").expanduser().absolute()
    try:
        if job["action"] == "list":
            print(f"{LISTING}{json.dumps(stored_jobs(runs))}", flush=True)
        elif job["action"] == "send":
            send_piece(runs / job["run"], job["piece"])
        elif job["action"] == "receive":
            receive_piece(here, runs, job["run"], job["piece"])
        elif job["action"] == "delete":
            delete(runs, job["run"])
        else:
            start(here, job, runs)
    except OSError as error:
        refuse(f"on the cluster's head: {error}. MSHUB_RUNS there names the folder for runs.", 1)


def start(here: Path, job: dict, runs: Path) -> None:
    # The block outlasts `exec`. A stop is thus put off until the run can be saved.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    if job.get("pieces_checksum"):
        unpack_pieces(runs / f"{job['record']['id']}.zip", job["pieces_checksum"], here)
    found = faults(job["requirements"], job["ray_version"])
    if found:
        refuse(
            f"the cluster's Python ({sys.executable}) cannot run this job: {'; '.join(found)}. Install "
            "mshub-dist on every node, in the environment that `ray start` is run from."
        )
    run = job["run"]
    if "://" not in run:
        runs.mkdir(parents=True, exist_ok=True)
        run = str(runs / run)
    if (here / "run").is_dir():
        shutil.move(str(here / "run"), run)
    elif job["action"] == "resume" and "://" not in run:
        require(Path(run))
    with suppress(OSError):  # a run on S3 needs no disk here
        (runs / RECORDS).mkdir(parents=True, exist_ok=True)
        record = {**job["record"], "started": time.time()}
        (runs / RECORDS / f"{record['id']}.json").write_text(json.dumps(record), "utf-8")
    places = ["instance", f"--out={run}"] if job["action"] == "solve" else [run]
    print(STARTED, flush=True)
    os.chdir(here)
    os.environ["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(here / "code"), os.environ.get("PYTHONPATH")])
    )
    # The result is printed where it is fetched; the log keeps the progress.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.execv(sys.executable, [sys.executable, "-m", "mshub_dist", job["action"], *places, *job["flags"]])


def faults(requirements: list[str], ray_version: str) -> list[str]:
    if sys.version_info < OLDEST_PYTHON:
        return [f"it is Python {sys.version.split()[0]}, and {OLDEST_PYTHON[0]}.{OLDEST_PYTHON[1]} is needed"]
    try:
        from packaging.requirements import Requirement  # wherever Ray is
    except ImportError:
        return ["Ray is missing"]
    found = []
    for needed in map(Requirement, requirements):
        if needed.marker and not needed.marker.evaluate({"extra": ""}):
            continue
        try:
            version = metadata.version(needed.name)
        except metadata.PackageNotFoundError:
            found.append(f"{needed.name} is missing")
            continue
        if not needed.specifier.contains(version, prereleases=True):
            found.append(f"{needed.name} is {version}, and {needed.specifier} is needed")
        elif needed.name == "ray" and version != ray_version:
            found.append(f"its Ray is {version}, but the cluster runs {ray_version}")
    return found


def receive_piece(here: Path, runs: Path, job_id: str, piece: int) -> None:
    """Adds one piece to the archive of a job that is still to start."""
    runs.mkdir(parents=True, exist_ok=True)
    with open(runs / f"{job_id}.zip", "ab" if piece else "wb") as archive:
        archive.write((here / PIECE_FILE).read_bytes())
    (here / PIECE_FILE).unlink()  # Ray keeps a job's folder for a while


def unpack_pieces(archive: Path, expected_checksum: str, folder: Path) -> None:
    try:
        if checksum(archive) != expected_checksum:
            refuse("the input was damaged on its way to the cluster; submit it again.", 1)
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(folder)
    finally:
        archive.unlink(missing_ok=True)


def send_piece(run: Path, piece: int) -> None:
    """Prints one piece of the zipped run, after their number. The last has the checksum of the whole."""
    archive = run.with_name(run.name + ".zip")
    require(run)
    if piece == 0:
        with zipfile.ZipFile(archive, "w", strict_timestamps=False) as packed:
            for path in sorted(run.rglob("*")):
                packed.write(path, path.relative_to(run), compression(path.name))
    pieces = math.ceil(archive.stat().st_size / PIECE_BYTES)
    with archive.open("rb") as file:
        file.seek(piece * PIECE_BYTES)
        text = base64.b64encode(file.read(PIECE_BYTES)).decode()
    is_last = piece == pieces - 1
    print(f"{PIECE}{pieces} {checksum(archive) if is_last else 'more'} {text}", flush=True)
    if is_last:
        archive.unlink()


def compression(name: str) -> int:
    """Parquet is compressed already, and trying again would take minutes for a large run."""
    return zipfile.ZIP_STORED if name.endswith(".parquet") or name == PIECE_FILE else zipfile.ZIP_DEFLATED


def checksum(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while data := file.read(2**20):
            digest.update(data)
    return digest.hexdigest()


def stored_jobs(runs: Path) -> list[dict]:
    """Each job whose run is kept, with that run's summary. A folder is named for the job that began it."""
    jobs: dict[str, dict] = {
        folder.name: {
            "id": folder.name,
            "run": folder.name,
            "name": instance_name(folder),
            "sent": "",
            "started": folder.stat().st_mtime,
        }
        for folder in runs.glob("*")
        if re.fullmatch(JOB_ID, folder.name) and folder.is_dir()
    }
    jobs.update({job["id"]: job for job in records(runs) if "://" in job["run"] or job["run"] in jobs})
    return [
        {**job, "summary": {} if "://" in job["run"] else latest_summary(runs / job["run"])}
        for job in jobs.values()
    ]


def records(runs: Path) -> list[dict]:
    found = map(read_json, (runs / RECORDS).glob("*.json"))
    return [record for record in found if {"id", "run", "name", "sent", "started"} <= record.keys()]


def latest_summary(run: Path) -> dict:
    """It has no stop_reason if the latest attempt was killed, which leaves its lease behind."""
    summary = read_json(run / "summary.json")
    with suppress(OSError):
        if (run / "coordinator.lock").stat().st_size:
            summary.pop("stop_reason", None)
    return summary


def instance_name(run: Path) -> str:
    with suppress(OSError, ValueError, KeyError, ImportError):
        import tomllib

        return str(tomllib.loads((run / "instance" / "instance.toml").read_text("utf-8"))["name"])
    return ""


def read_json(path: Path) -> dict:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_text("utf-8")))
    return {}


def delete(runs: Path, run: str) -> None:
    if "://" not in run:
        (runs / f"{run}.zip").unlink(missing_ok=True)
        if (runs / run).exists():
            shutil.rmtree(runs / run)
    for record in records(runs):
        if record["run"] == run:
            (runs / RECORDS / f"{record['id']}.json").unlink(missing_ok=True)


def require(run: Path) -> None:
    if not run.is_dir():
        refuse(f"the head has no run folder {run}: the job ended before it wrote one, or it was removed.")


def refuse(message: str, status: int = 2) -> NoReturn:
    print(f"mshub: {message}", file=sys.stderr)
    sys.exit(status)


if __name__ == "__main__":
    main()
