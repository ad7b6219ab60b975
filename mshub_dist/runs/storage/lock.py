"""One coordinator a run. A live one blocks a second; a dead one does not.

Every coordinator holds a lease: it keeps rewriting the lock file, and whoever sees that file change stays
out. Nothing depends on two machines' clocks agreeing, or on a file lock reaching another machine.
"""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from mshub_dist.problem.errors import InputError, MshubError, StorageError
from mshub_dist.runs.storage.lock_file import LOCK_FILE, DiskLockFile, ObjectLockFile
from mshub_dist.runs.storage.store import Store
from mshub_dist.runs.tuning import LEASE


class LockLost(MshubError):
    pass


def acquire(store: Store) -> "Lease":
    try:
        file = ObjectLockFile(store) if store.path is None else DiskLockFile(store.path)
    except BlockingIOError:
        raise _busy(store.location) from None
    except OSError as error:
        raise InputError(f"cannot write in {store.location}: {error.strerror}") from error
    try:
        return Lease(store, file)
    except BaseException:
        file.close()
        raise


def holder_token(store: Store) -> str | None:
    """What tells the coordinator that holds the run from all others. None if there is none to be seen."""
    with suppress(StorageError):
        return _holder(store.read(LOCK_FILE) or b"").get("token")
    return None


class Lease:
    def __init__(self, store: Store, file: DiskLockFile | ObjectLockFile) -> None:
        self._store = store
        self._file = file
        self._period = LEASE.object_renew_seconds if store.path is None else LEASE.renew_seconds
        self._token = os.urandom(8).hex()
        self._renewals = 0
        self._renewed = 0.0  # by time.time(), which goes on while a laptop sleeps
        self._lost = False
        self._released = threading.Event()
        self._using = threading.Lock()  # of the file, by one thread at a time
        self._claim()
        threading.Thread(target=self._renew, name="mshub-lease", daemon=True).start()

    def check(self) -> None:
        """Raises LockLost unless the run is still ours. To be called before each write."""
        # Nobody takes a lease that is fresh, so a look that costs a request is spared then.
        fresh = self._store.path is None and 0 <= time.time() - self._renewed < 1.5 * self._period
        if not fresh and not self._lost:
            with self._using:
                self._lost = self._released.is_set() or not self._ours(self._file.read())
        if self._lost or self._released.is_set():
            raise LockLost(
                f"{self._store.location}: another coordinator has taken over this run, or it was moved"
            )

    def close(self) -> None:
        if self._released.is_set():
            return
        self._released.set()
        if self._using.acquire(timeout=LEASE.grace_seconds):  # or the store is away, and the lease runs out
            with suppress(StorageError):
                if not self._lost and self._ours(self._file.read(patient=False)):
                    self._file.write(b"", patient=False)
            self._using.release()
        self._file.close()

    def _claim(self) -> None:
        looked = time.monotonic()
        if self._wait_out(self._file.read()):
            looked = time.monotonic()
        self._write(patient=True)
        # A rival that found the file free as we did needs about as long to write. The last writer wins.
        time.sleep(min(LEASE.grace_seconds, LEASE.claim_seconds + 3 * (time.monotonic() - looked)))
        content = self._file.read()
        if not self._ours(content):
            raise _busy(self._store.location, content)

    def _wait_out(self, content: bytes) -> bool:
        """Returns once the holder has gone, and says whether that took a wait."""
        holder = _holder(content)
        if not content or _known_dead(holder):
            return False
        period = holder.get("renew_seconds")
        if not (isinstance(period, float) and 0 < period < 3600):
            period = LEASE.renew_seconds
        silence = 2 * period + LEASE.grace_seconds
        self._store.note(f"This run was last held by {_name(content)}; waiting up to {silence:.0f} s for it")
        give_up = time.monotonic() + silence
        while time.monotonic() < give_up:
            time.sleep(period / 8)
            now = self._file.read()
            if not now:
                break
            if now != content:
                raise _busy(self._store.location, now)
        return True

    def _renew(self) -> None:
        pause = self._period
        while not self._lost and not self._released.wait(pause):
            try:
                with self._using:
                    if self._released.is_set():
                        return
                    self._lost = not self._ours(self._file.read(patient=False))
                    if not self._lost:
                        self._write(patient=False)  # one that landed late could oust a successor
                pause = self._period
            except StorageError:  # the checkpoints report a store that stays away
                pause = self._period / 8

    def _ours(self, content: bytes) -> bool:
        return _holder(content).get("token") == self._token

    def _write(self, patient: bool) -> None:
        self._renewals += 1
        holder = {
            "token": self._token,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "pid_space": _pid_space(),
            "renewals": self._renewals,
            "renew_seconds": self._period,
        }
        now = time.time()
        self._file.write(json.dumps(holder).encode(), patient)
        self._renewed = now


def _holder(content: bytes) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(holder := json.loads(content), dict):
            return holder
    return {}


def _name(content: bytes) -> str:
    holder = _holder(content)
    return f"process {holder.get('pid')} on {holder.get('host')}" if holder else "another coordinator"


def _busy(location: str, content: bytes = b"") -> InputError:
    return InputError(f"{location}: this run is in use by {_name(content)}; wait for it to end, or stop it")


def _pid_space() -> str:
    """Equal for two processes if a process id means the same to both."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    return socket.gethostname()


def _known_dead(holder: dict[str, Any]) -> bool:
    import psutil

    pid = holder.get("pid")
    if holder.get("pid_space") != _pid_space() or not isinstance(pid, int):
        return False
    try:
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
    except (psutil.Error, ValueError, OverflowError):
        return False
