"""Opens a solver by name, importing it only then."""

from contextlib import closing
from importlib.util import find_spec

from mshub_dist.backends.program import Program, Session
from mshub_dist.executor.tasks import Clock
from mshub_dist.problem.errors import InputError

DIRECT_SOLVERS = ("highs", "gurobi")


def open_session(name: str, program: Program, clock: Clock) -> closing[Session]:
    if name == "gurobi":
        from mshub_dist.backends.gurobi import GurobiSession

        return closing(GurobiSession(program, clock))
    from mshub_dist.backends.highs import HighsSession

    return closing(HighsSession(program, clock))


def check_direct_solver(name: str) -> None:
    if name not in DIRECT_SOLVERS:
        raise InputError(
            f"--solver {name}: the decomposition runs on highs or gurobi; "
            "other Pyomo solvers work with --method dem or --submodels milp"
        )
    if name == "gurobi" and find_spec("gurobipy") is None:
        raise InputError("--solver gurobi: gurobipy is not installed; install it, or use --solver highs")
