"""One coordinator a run. A live one blocks a second; a dead one does not."""

import errno
import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from mshub_dist.problem.errors import InputError, MshubError, StorageError
from mshub_dist.runs.storage.store import Store

LOCK_FILE = "coordinator.lock"
RENEW_SECONDS = 2.0
SILENT_SECONDS = 10.0  # a lease that is not renewed for this long has lost its holder
SETTLE_SECONDS = 0.3  # lets a rival's write land before we trust our own


class Lock(Protocol):
    def check(self) -> None:
        """Raises LockLost if another coordinator has taken the run."""

    def close(self) -> None: ...


class LockLost(MshubError):
    pass


def acquire(store: Store) -> Lock:
    if store.path is not None:
        try:
            return FileLock(store.path, store.location)
        except OSError as error:
            # Some cluster file systems are mounted without locks.
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise InputError(f"cannot write in {store.location}: {error.strerror}") from error
        except ImportError:  # Windows has no fcntl
            pass
    return Lease(store)


def _busy(location: str, who: str = "another coordinator") -> InputError:
    return InputError(f"{location}: this run is in use by {who}; wait for it to end, or stop it")


class FileLock:
    """The operating system drops this lock when its process dies, and a copy of the file holds nothing."""

    def __init__(self, folder: Path, location: str) -> None:
        import fcntl

        folder.mkdir(parents=True, exist_ok=True)
        self._file = (folder / LOCK_FILE).open("ab")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self._file.close()
            if isinstance(error, BlockingIOError):
                raise _busy(location) from None
            raise

    def check(self) -> None:
        pass

    def close(self) -> None:
        self._file.close()


class Lease:
    """A file that its holder keeps rewriting. Nothing depends on two machines' clocks agreeing."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._holder: dict[str, Any] = {
            "token": os.urandom(8).hex(),
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "pid_space": _pid_space(),
            "renewals": 0,
        }
        self._lost = False
        self._released = threading.Event()
        self._wait_out(self._read())
        self._write()
        time.sleep(SETTLE_SECONDS)
        if self._taken():
            raise _busy(store.location)
        self._renewer = threading.Thread(target=self._renew, name="mshub-lease", daemon=True)
        self._renewer.start()

    def check(self) -> None:
        if self._lost:
            raise LockLost(f"{self._store.location}: another coordinator has taken over this run")

    def close(self) -> None:
        if self._released.is_set():
            return
        self._released.set()
        self._renewer.join(1)
        with suppress(StorageError):
            if not self._taken():
                self._store.write({LOCK_FILE: b""})

    def _wait_out(self, holder: dict[str, Any] | None) -> None:
        give_up = time.monotonic() + SILENT_SECONDS
        while holder and not _known_dead(holder) and time.monotonic() < give_up:
            time.sleep(RENEW_SECONDS / 8)
            earlier, holder = holder, self._read()
            if holder and holder != earlier:
                raise _busy(self._store.location, f"process {holder.get('pid')} on {holder.get('host')}")

    def _renew(self) -> None:
        while not self._lost and not self._released.wait(RENEW_SECONDS):
            with suppress(StorageError):  # the checkpoints report a store that stays away
                self._lost = self._taken()
                if not self._lost and not self._released.is_set():
                    self._write()

    def _taken(self) -> bool:
        holder = self._read()
        return holder is not None and holder.get("token") != self._holder["token"]

    def _read(self) -> dict[str, Any] | None:
        with suppress(ValueError):
            holder = json.loads(self._store.read(LOCK_FILE) or b"null")
            return holder if isinstance(holder, dict) else None
        return None

    def _write(self) -> None:
        self._holder["renewals"] += 1
        self._store.write({LOCK_FILE: json.dumps(self._holder).encode()})


def _pid_space() -> str | None:
    """Equal for two processes only if a process id means the same to both."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    return None


def _known_dead(holder: dict[str, Any]) -> bool:
    import psutil

    here = _pid_space()
    pid = holder.get("pid")
    return (
        here is not None
        and holder.get("pid_space") == here
        and isinstance(pid, int)
        and not psutil.pid_exists(pid)
    )
