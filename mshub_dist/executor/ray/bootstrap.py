"""Gives a worker the coordinator's own copy of the package, with no shared file system.

Ray's `py_modules` will not do, since it cannot be added to a Ray that the caller has started.
This module travels to workers by value, so it may import only the standard library at the top.
"""

import hashlib
import importlib.util
import io
import os
import shutil
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

PACKAGE = "mshub_dist"


class Code(NamedTuple):
    digest: str
    folder: str  # where the coordinator has it, which a worker on the same machine can use too


def package_folder() -> Path:
    return Path(sys.modules[PACKAGE].__path__[0])


def python_path() -> str:
    """The PYTHONPATH with which a child process imports what this one does, installed or not."""
    paths = [path for path in sys.path if path]
    root = str(package_folder().parent)
    if root not in paths:  # it was found through the working directory, or an editable installation
        paths.insert(0, root)
    return os.pathsep.join(paths)


def sources(folder: Path) -> dict[str, bytes]:
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.py")}
    return dict(sorted(files.items()))


def pack_source() -> tuple[Code, bytes]:
    """What names this very package, and a zip file of it."""
    files = sources(package_folder())
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return Code(_digest(files), str(package_folder())), buffer.getvalue()


class Actor:
    """What Ray starts. It holds a `worker.Worker` of the coordinator's version of the package."""

    def load(self, code: Code, archive: Any, problem: Any, setup: bytes) -> None:
        self._worker = _worker(code, archive).Worker(problem, setup)

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self._worker, method)(*arguments)


def nothing() -> None:
    """A task that only asks for a CPU."""


def _worker(code: Code, archive: Any) -> Any:
    """The module `worker` of the coordinator's version of the package."""
    if PACKAGE not in sys.modules:
        _import_from(_on_disk(code) or _unpacked(code.digest, archive))
    elif not _holds(package_folder(), code.digest):
        raise RuntimeError(
            f"this worker has already imported another version of mshub-dist, from {package_folder()}"
        )
    return importlib.import_module(f"{PACKAGE}.executor.ray.worker")


def _digest(files: dict[str, bytes]) -> str:
    return hashlib.sha256(b"\0".join(name.encode() + data for name, data in files.items())).hexdigest()[:24]


def _holds(folder: Path, digest: str) -> bool:
    with suppress(OSError):
        return _digest(sources(folder)) == digest
    return False


def _on_disk(code: Code) -> Path | None:
    """An installed copy comes first, as it keeps its compiled kernels from run to run."""
    spec = importlib.util.find_spec(PACKAGE)
    folders = [Path(spec.origin).parent] if spec and spec.origin else []
    return next((folder for folder in (*folders, Path(code.folder)) if _holds(folder, code.digest)), None)


def _unpacked(digest: str, archive: Any) -> Path:
    """One copy a node where possible, so that its workers share their compiled kernels."""
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mshub", "code")
        target = cache / digest / PACKAGE
        if _holds(target, digest):
            return target
        target.parent.mkdir(parents=True, exist_ok=True)
        fresh = Path(tempfile.mkdtemp(dir=target.parent))
    except (OSError, RuntimeError):
        target = fresh = Path(tempfile.mkdtemp(prefix="mshub-code-"))
    zipfile.ZipFile(io.BytesIO(bytes(archive))).extractall(fresh)
    with suppress(OSError):  # another worker was quicker
        fresh.rename(target)
    if not _holds(target, digest):
        return fresh
    if fresh != target:
        shutil.rmtree(fresh, ignore_errors=True)
    return target


def _import_from(folder: Path) -> None:
    spec = importlib.util.spec_from_file_location(PACKAGE, folder / "__init__.py")
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[PACKAGE] = module
    spec.loader.exec_module(module)
