"""Runs the `mshub` command as a user would."""

import os
import subprocess
import sys

MSHUB = [sys.executable, "-m", "mshub_dist"]


def mshub(*arguments, env=None, **options):
    """The finished process, with its output as text. `env` adds to the environment; None removes a name."""
    environment = {name: value for name, value in (os.environ | (env or {})).items() if value is not None}
    defaults = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8", "timeout": 600}
    return subprocess.run([*MSHUB, *map(str, arguments)], env=environment, **(defaults | options))
