"""Plan hub networks under uncertainty. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from mshub_dist.api import load_run, resume, solve, verify
    from mshub_dist.errors import InputError, MshubError
    from mshub_dist.instance.data import Instance
    from mshub_dist.instance.load import load
    from mshub_dist.results.result import Progress, Result

__all__ = [
    "InputError",
    "Instance",
    "MshubError",
    "Progress",
    "Result",
    "load",
    "load_run",
    "resume",
    "solve",
    "verify",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "api": ("load_run", "resume", "solve", "verify"),
    "errors": ("InputError", "MshubError"),
    "instance.data": ("Instance",),
    "instance.load": ("load",),
    "results.result": ("Progress", "Result"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
