"""Plan hub networks under uncertainty. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from mshub_dist.analysis.evaluate import Evaluation, Shortfall, evaluate
    from mshub_dist.analysis.value import Range, Value, value
    from mshub_dist.api import load_run, resume, solve, verify
    from mshub_dist.benchmark.run import run_benchmark
    from mshub_dist.errors import InputError, MshubError
    from mshub_dist.inspection import describe
    from mshub_dist.instance.build import from_arrays, from_tables
    from mshub_dist.instance.data import Instance
    from mshub_dist.instance.load import load
    from mshub_dist.instance.networks import Network, read_network
    from mshub_dist.instance.save import save
    from mshub_dist.instance.studies import Branch, Study, generate, read_study, write_study
    from mshub_dist.instance.studies.starter import init
    from mshub_dist.instance.testbed import testbed, testbed_study
    from mshub_dist.model.export import export
    from mshub_dist.results.result import Progress, Result
    from mshub_dist.results.verify import Verdict
    from mshub_dist.runtime.jobs import Cluster, Job

__all__ = [
    "Branch", "Cluster", "Evaluation", "InputError", "Instance", "Job", "MshubError", "Network",
    "Progress", "Range", "Result", "Shortfall", "Study", "Value", "Verdict", "describe", "evaluate",
    "export", "from_arrays", "from_tables", "generate", "init", "load", "load_run", "read_network",
    "read_study", "resume", "run_benchmark", "save", "solve", "testbed", "testbed_study", "value",
    "verify", "write_study",
]  # fmt: skip

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "analysis.evaluate": ("Evaluation", "Shortfall", "evaluate"),
    "analysis.value": ("Range", "Value", "value"),
    "api": ("load_run", "resume", "solve", "verify"),
    "benchmark.run": ("run_benchmark",),
    "errors": ("InputError", "MshubError"),
    "inspection": ("describe",),
    "instance.build": ("from_arrays", "from_tables"),
    "instance.data": ("Instance",),
    "instance.load": ("load",),
    "instance.networks": ("Network", "read_network"),
    "instance.save": ("save",),
    "instance.studies": ("Branch", "Study", "generate", "read_study", "write_study"),
    "instance.studies.starter": ("init",),
    "instance.testbed": ("testbed", "testbed_study"),
    "model.export": ("export",),
    "results.result": ("Progress", "Result"),
    "results.verify": ("Verdict",),
    "runtime.jobs": ("Cluster", "Job"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
