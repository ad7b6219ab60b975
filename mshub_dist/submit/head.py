"""The program that a job runs on the cluster's head, as told by the file job.json beside it.

It is sent as a file of its own, and must be able to say what an old or bare Python lacks. So it imports
nothing of this package, and nothing else at the top but the standard library.
"""

from __future__ import annotations

import base64
import hashlib
import json
import os
import shutil
import sys
import zipfile
from importlib import metadata
from pathlib import Path
from typing import NoReturn

STARTED = "Started on the cluster."
PIECE = "mshub-piece "
PIECE_BYTES = 32 * 2**20  # a log is the only way back, and it is read whole
OLDEST_PYTHON = (3, 11)


def main() -> None:
    here = Path(__file__).resolve().parent
    job = json.loads((here / "job.json").read_text("utf-8"))
    run = job["run"]
    if "://" not in run:
        # The job's own folder goes when the job ends, and the run must outlive it.
        run = str(Path(os.environ.get("MSHUB_RUNS") or "~/mshub-runs").expanduser() / run)
    try:
        if job["action"] == "send":
            send_piece(Path(run), job["piece"])
        elif job["action"] == "delete":
            delete(Path(run))
        else:
            start(here, job, run)
    except OSError as error:
        refuse(f"on the cluster's head: {error}. MSHUB_RUNS there names the folder for runs.", 1)


def start(here: Path, job: dict, run: str) -> None:
    found = faults(job["requirements"], job["ray_version"])
    if found:
        refuse(
            f"the cluster's Python ({sys.executable}) cannot run this job: {'; '.join(found)}. Install "
            "mshub-dist on every node, in the environment that `ray start` is run from."
        )
    if "://" not in run:
        Path(run).parent.mkdir(parents=True, exist_ok=True)
    if (here / "run").is_dir():
        shutil.copytree(here / "run", run)
    elif job["action"] == "resume" and "://" not in run:
        require(Path(run))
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


def send_piece(run: Path, piece: int) -> None:
    """Prints one piece of the zipped run, after the number of pieces and the checksum of the whole."""
    archive = run.with_name(run.name + ".zip")
    require(run)
    if piece == 0:
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
            for path in sorted(run.rglob("*")):
                packed.write(path, path.relative_to(run))
    content = archive.read_bytes()
    pieces = -(-len(content) // PIECE_BYTES)
    text = base64.b64encode(content[piece * PIECE_BYTES : (piece + 1) * PIECE_BYTES]).decode()
    print(f"{PIECE}{pieces} {hashlib.sha256(content).hexdigest()} {text}", flush=True)
    if piece == pieces - 1:
        archive.unlink()


def delete(run: Path) -> None:
    run.with_name(run.name + ".zip").unlink(missing_ok=True)
    if run.exists():
        shutil.rmtree(run)


def require(run: Path) -> None:
    if not run.is_dir():
        refuse(f"the head has no run folder {run}: the job ended before it wrote one, or it was removed.")


def refuse(message: str, status: int = 2) -> NoReturn:
    print(f"mshub: {message}", file=sys.stderr)
    sys.exit(status)


if __name__ == "__main__":
    main()
