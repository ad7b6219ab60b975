"""What travels between a workstation and a cluster: code, input and run folders, as zip archives."""

import base64
import hashlib
import io
import json
import os
import re
import tempfile
import tomllib
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from mshub_dist.executor.ray.bootstrap import PACKAGE, package_folder, sources
from mshub_dist.inputs.fix import read_limits
from mshub_dist.inputs.instances.load import load
from mshub_dist.inputs.instances.save import instance_files
from mshub_dist.problem.errors import InputError, MshubError
from mshub_dist.problem.instance import Instance
from mshub_dist.runs.folder import run_folder
from mshub_dist.runs.storage.lock import acquire
from mshub_dist.runs.storage.store import PARTIAL, open_store
from mshub_dist.submit import head

HEAD_PROGRAM = "mshub_job.py"

Files = Mapping[str, bytes | Path]  # by name; what is on a disk is read when its turn comes


def code_files() -> dict[str, bytes]:
    """This very package, for the coordinator on the head. That passes it on to the workers, as any does."""
    return {f"code/{PACKAGE}/{name}": data for name, data in sources(package_folder()).items()}


def requirements() -> list[str]:
    """What the head must have installed. A clone that is not installed says so in its pyproject.toml."""
    with suppress(metadata.PackageNotFoundError):
        return metadata.requires("mshub-dist") or []
    with suppress(OSError, ValueError, KeyError):
        project = tomllib.loads((package_folder().parent / "pyproject.toml").read_text("utf-8"))
        return list(project["project"]["dependencies"])
    return ["ray"]  # so that its version, at least, is checked


def job_archive(instructions: Mapping[str, Any], files: Files) -> bytes:
    program = Path(head.__file__).read_bytes()
    archive = io.BytesIO()
    _write_zip(archive, {**files, HEAD_PROGRAM: program, "job.json": json.dumps(instructions).encode()})
    return archive.getvalue()


def fits_in_one_job(files: Files) -> bool:
    sizes = (each.stat().st_size if isinstance(each, Path) else len(each) for each in files.values())
    return sum(sizes) <= head.PIECE_BYTES


def send_pieces(files: Files, send: Callable[[int, Files], object]) -> str:
    """Has their archive sent piece by piece, and gives its checksum."""
    checksum = hashlib.sha256()
    with tempfile.TemporaryFile() as archive:
        _write_zip(archive, files)
        archive.seek(0)
        for number, piece in enumerate(iter(lambda: archive.read(head.PIECE_BYTES), b"")):
            checksum.update(piece)
            send(number, {head.PIECE_FILE: piece})
    return checksum.hexdigest()


def solve_inputs(
    instance: Instance | str | os.PathLike[str], fix: str | os.PathLike[str] | None
) -> tuple[str, dict[str, bytes], str | None]:
    """The instance's name, the files to send, and the one that `--fix` names. All are checked here."""
    if not isinstance(instance, Instance):
        instance = load(instance)
    files = {f"instance/{name}": content for name, content in instance_files(instance).items()}
    if fix is None:
        return instance.name, files, None
    read_limits(instance, Path(fix))
    if not Path(fix).is_file():
        raise InputError(f"{fix}: only a file can be sent as --fix")
    fix_name = f"fix{Path(fix).suffix}"
    return instance.name, files | {fix_name: Path(fix).read_bytes()}, fix_name


@contextmanager
def holding_run(folder: Path) -> Iterator[Files]:
    """The files of a sound run, on which nobody can work meanwhile."""
    store = open_store(folder)
    run_folder.RunFolder.open(store)
    with closing(acquire(store)):
        yield _run_files(folder)


def digest(files: Files) -> str:
    hashes = {name: hashlib.sha256(_content(each)).hexdigest() for name, each in files.items()}
    return hashlib.sha256(json.dumps(hashes, sort_keys=True).encode()).hexdigest()


def check_destination(folder: Path, overwrite: bool, sent_digest: str = "", run: str = "") -> None:
    """A copy of `run` that is as it was sent or fetched is replaced unasked: the head has all its work."""
    store = open_store(folder)
    known = {sent_digest} if sent_digest else set()
    with suppress(InputError, KeyError):
        fetched = run_folder.read_json(store, run_folder.FETCHED_FILE)
        if fetched is not None and fetched["run"] == run:
            known.add(str(fetched["digest"]))
    if known and not overwrite:
        overwrite = digest(_run_files(folder)) in known
    run_folder.check_vacant(store, overwrite)


def join_pieces(log_of: Callable[[int], str], archive: IO[bytes]) -> None:
    """Writes the archive that the head prints, piece by piece, into the logs that `log_of` gives."""
    received = 0
    checksum = hashlib.sha256()
    pattern = re.compile(rf"^{head.PIECE}(\d+) (\w+) ((?:[A-Za-z0-9+/=]{{4}})*+)$", re.MULTILINE)
    while found := pattern.search(log_of(received)):
        count, expected, text = found.groups()
        piece = base64.b64decode(text)
        archive.write(piece)
        checksum.update(piece)
        received += 1
        if received >= int(count):
            if checksum.hexdigest() == expected:
                return
            break
    raise MshubError("the run folder was damaged on its way back. It is still on the cluster: fetch it again")


def write_run(archive: IO[bytes], folder: Path, overwrite: bool, sent_digest: str, run: str = "") -> None:
    check_destination(folder, overwrite, sent_digest, run)
    store = open_store(folder)
    with (
        closing(acquire(store)),
        tempfile.TemporaryDirectory(dir=folder, prefix=".fetching-") as staging,
    ):
        # Everything is on this disk before anything is replaced.
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(staging)
        run_folder.clear(store)
        for name in reversed(run_folder.RUN_PARTS):  # what makes a folder a run comes last
            if Path(staging, name).exists():
                Path(staging, name).replace(folder / name)
        fetched = {"format": run_folder.FIRST_FORMAT, "run": run, "digest": digest(_run_files(folder))}
        store.write({run_folder.FETCHED_FILE: run_folder.to_json(fetched)})


def _run_files(folder: Path) -> Files:
    paths = [path for name in run_folder.RUN_PARTS for path in (folder / name, *(folder / name).rglob("*"))]
    return {
        path.relative_to(folder).as_posix(): path
        for path in paths
        if path.is_file() and not path.name.endswith(PARTIAL)
    }


def _content(file: bytes | Path) -> bytes:
    return file.read_bytes() if isinstance(file, Path) else file


def _write_zip(archive: IO[bytes], files: Files) -> None:
    """The same files give the same bytes, so a cluster that has them is not sent them again."""
    with zipfile.ZipFile(archive, "w") as packed:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            packed.writestr(entry, _content(files[name]), head.compression(name))
