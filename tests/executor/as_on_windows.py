"""Runs `mshub` with what Windows lacks taken away, and with what it refuses refused.

Libraries are imported first, as they would otherwise look for their Windows builds.
"""

import ctypes
import os
import signal
import subprocess
import sys
from contextlib import suppress

import highspy  # noqa: F401
import psutil
import pyarrow.parquet  # noqa: F401
import typer.main  # noqa: F401

ABSENT = {
    os: "fork killpg getpgid setsid getuid sysconf sched_getaffinity WNOHANG O_DIRECTORY",
    signal: "SIGKILL SIGHUP SIGUSR1 SIGPIPE SIGALRM pthread_sigmask alarm",
}


def refusing(function, refused, error):
    def guarded(*arguments, **options):
        if refused(*arguments, **options):
            raise error
        return function(*arguments, **options)

    return guarded


def is_open(*paths, **options):
    return any(
        os.path.abspath(path) in [file.path for file in psutil.Process().open_files()] for path in paths
    )


def main():
    from mshub_dist import cli
    from mshub_dist.executor import placement
    from mshub_dist.methods import run

    vars(placement.POOL)["long_run_seconds"] = 0.001
    placement.default_workers = lambda: 4
    run.repays_workers = lambda instance, settings: False
    for module, names in ABSENT.items():
        for name in names.split():
            with suppress(AttributeError):
                delattr(module, name)
    sys.modules.update(fcntl=None, resource=None, pwd=None)
    denied = PermissionError(13, "The process cannot access the file")
    os.replace = refusing(os.replace, is_open, denied)
    os.unlink = refusing(os.unlink, is_open, denied)
    # shutil passes dir_fd, and does so only where folders can be opened.
    os.open = refusing(os.open, lambda path, *_, **options: not options and os.path.isdir(path), denied)
    os.readlink = refusing(os.readlink, lambda path: str(path).startswith("/proc/self"), FileNotFoundError())
    os.kill = refusing(os.kill, lambda pid, number: True, AssertionError("this would end the process"))
    ctypes.CDLL = refusing(ctypes.CDLL, lambda name, *_, **__: name is None, TypeError("not iterable"))
    subprocess.Popen.__init__ = refusing(
        subprocess.Popen.__init__,
        lambda *_, **options: options.get("pass_fds"),
        AssertionError("pass_fds not supported on Windows."),
    )
    cli.main()


if __name__ == "__main__":
    main()
