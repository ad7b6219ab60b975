"""Gives a worker the coordinator's own copy of the package, with no shared file system.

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
from typing import Any

PACKAGE = "mshub_dist"


def package_folder() -> Path:
    return Path(sys.modules[PACKAGE].__path__[0])


def pack_source(folder: Path) -> tuple[str, bytes]:
    """The digest of the source, and a zip file of it."""
    sources = _sources(folder)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in sources.items():
            archive.writestr(name, data)
    return _digest(sources), buffer.getvalue()


def run_task(
    code: tuple[str, str | None, str | None], archive: Any, problem: Any, shared: Any, order: bytes
) -> bytes:
    """`code` is the driver's package folder, its digest (None on our own Ray), and the HOME to restore."""
    folder, digest, home = code
    if home is not None:
        os.environ["HOME"] = home  # for licence files and caches
    if PACKAGE not in sys.modules:
        _import_from(Path(folder) if digest is None else _installed(digest) or _unpacked(digest, archive))
    package = vars(sys.modules[PACKAGE])
    if digest is not None and package.get("_source_digest") != digest:
        if _digest(_sources(package_folder())) != digest:
            raise RuntimeError(
                f"this worker has already imported another version of mshub-dist, from {package_folder()}"
            )
        package["_source_digest"] = digest
    return importlib.import_module(f"{PACKAGE}.runtime.ray_worker").obey(order, problem, shared)


def _sources(folder: Path) -> dict[str, bytes]:
    return dict(
        sorted((path.relative_to(folder).as_posix(), path.read_bytes()) for path in folder.rglob("*.py"))
    )


def _digest(sources: dict[str, bytes]) -> str:
    return hashlib.sha256(b"\0".join(name.encode() + data for name, data in sources.items())).hexdigest()[:24]


def _installed(digest: str) -> Path | None:
    spec = importlib.util.find_spec(PACKAGE)
    folder = Path(spec.origin).parent if spec and spec.origin else None
    return folder if folder and _digest(_sources(folder)) == digest else None


def _unpacked(digest: str, archive: Any) -> Path:
    """One copy a node where possible, so that its workers share their compiled kernels."""
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mshub", "code")
        target = cache / digest / PACKAGE
        if target.is_dir() and _digest(_sources(target)) == digest:
            return target
        target.parent.mkdir(parents=True, exist_ok=True)
        fresh = Path(tempfile.mkdtemp(dir=target.parent))
    except (OSError, RuntimeError):
        target = fresh = Path(tempfile.mkdtemp(prefix="mshub-code-"))
    zipfile.ZipFile(io.BytesIO(bytes(archive))).extractall(fresh)
    with suppress(OSError):  # another worker was quicker
        fresh.rename(target)
    if _digest(_sources(target)) != digest:
        return fresh
    if fresh != target:
        shutil.rmtree(fresh, ignore_errors=True)
    return target


def _import_from(folder: Path) -> None:
    spec = importlib.util.spec_from_file_location(PACKAGE, folder / "__init__.py")
    assert spec is not None and spec.loader is not None
    sys.modules[PACKAGE] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
