"""Opens a solver by name, importing it only then."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec

from mshub_dist.backends.program import Program, Session
from mshub_dist.executor.seats import LicenceBusy
from mshub_dist.executor.tasks import Clock
from mshub_dist.problem.errors import InputError

DIRECT_SOLVERS = ("highs", "gurobi")


@contextmanager
def open_session(name: str, program: Program, clock: Clock) -> Iterator[Session]:
    if name == "gurobi":
        from mshub_dist.backends.gurobi import GurobiSession, environment

        with environment(clock) as seat, closing(GurobiSession(program, clock, seat)) as gurobi:
            yield gurobi
    else:
        from mshub_dist.backends.highs import HighsSession

        with closing(HighsSession(program, clock)) as highs:
            yield highs


def uses_gurobipy(name: str) -> bool:
    return name in ("gurobi", "gurobi_direct", "gurobi_persistent") and find_spec("gurobipy") is not None


def licence_is_busy(name: str) -> bool:
    """Asks once for a seat. Raises NoLicence if there will never be one."""
    if not uses_gurobipy(name):
        return False
    from mshub_dist.backends.gurobi import environment

    try:
        with environment(None):
            return False
    except LicenceBusy:
        return True


def check_direct_solver(name: str) -> None:
    if name not in DIRECT_SOLVERS:
        raise InputError(
            f"--solver {name}: the decomposition runs on highs or gurobi; "
            "other Pyomo solvers work with --method dem or --submodels milp"
        )
    if name == "gurobi" and find_spec("gurobipy") is None:
        raise InputError("--solver gurobi: gurobipy is not installed; install it, or use --solver highs")
