"""Plan hub networks under uncertainty. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from mshub_dist.analysis.evaluate import evaluate
    from mshub_dist.analysis.value import value
    from mshub_dist.api import load_run, resume, solve, verify
    from mshub_dist.errors import InputError, MshubError
    from mshub_dist.inspection import describe
    from mshub_dist.instance.build import from_arrays, from_tables
    from mshub_dist.instance.data import Instance
    from mshub_dist.instance.load import load
    from mshub_dist.instance.networks import read_network
    from mshub_dist.instance.save import save
    from mshub_dist.instance.studies import Branch, Study, generate, read_study
    from mshub_dist.instance.testbed import testbed
    from mshub_dist.model.export import export
    from mshub_dist.results.result import Progress, Result
    from mshub_dist.runtime.jobs import Cluster, Job

__all__ = [
    "Branch",
    "Cluster",
    "InputError",
    "Instance",
    "Job",
    "MshubError",
    "Progress",
    "Result",
    "Study",
    "describe",
    "evaluate",
    "export",
    "from_arrays",
    "from_tables",
    "generate",
    "load",
    "load_run",
    "read_network",
    "read_study",
    "resume",
    "save",
    "solve",
    "testbed",
    "value",
    "verify",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "analysis.evaluate": ("evaluate",),
    "analysis.value": ("value",),
    "api": ("load_run", "resume", "solve", "verify"),
    "errors": ("InputError", "MshubError"),
    "inspection": ("describe",),
    "instance.build": ("from_arrays", "from_tables"),
    "instance.data": ("Instance",),
    "instance.load": ("load",),
    "instance.networks": ("read_network",),
    "instance.save": ("save",),
    "instance.studies": ("Branch", "Study", "generate", "read_study"),
    "instance.testbed": ("testbed",),
    "model.export": ("export",),
    "results.result": ("Progress", "Result"),
    "runtime.jobs": ("Cluster", "Job"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
