"""What a run returns, and what it tells a listener on the way."""

from dataclasses import dataclass

from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import CostSplit, Plan
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits

BOUND_TOLERANCE = 1e-5  # solvers' tolerances can lift a bound this far above a cost, relative to it


def checked_bound(bound: float, cost: float) -> float:
    """The bound, at most `cost`. One that is clearly higher, or infinite, contradicts the plan."""
    if bound > cost * (1 + BOUND_TOLERANCE):
        raise MshubError(
            f"a lower bound of {bound!r} lies above a verified plan's cost, {cost!r}, so no bound is "
            "reported. This is a fault in mshub or in the solver"
        )
    return min(bound, cost)


def relative_gap(cost: float | None, lower_bound: float | None) -> float | None:
    if cost is None or lower_bound is None:
        return None
    return max(0.0, (cost - lower_bound) / cost) if cost > 0 else 0.0


@dataclass(frozen=True)
class Progress:
    """The state of a run at one moment."""

    seconds: float
    phase: str
    done: float  # of the phase, from 0 to 1
    cost: float | None
    lower_bound: float | None
    note: str | None = None
    objective: float | None = None  # what the bound refers to; without a risk weight it is the cost

    def __post_init__(self) -> None:
        if self.objective is None:
            object.__setattr__(self, "objective", self.cost)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.lower_bound)


@dataclass(frozen=True, eq=False, repr=False)
class RunResult:
    """Why a run stopped, whether it has a plan and what it proved are three separate things."""

    instance: Instance
    settings: Settings
    status: str  # optimal (within the asked gap), feasible, infeasible or no_plan
    # gap_reached, finished, bound_only, time_limit, interrupted, terminated, infeasible or failed
    stop_reason: str
    message: str  # the reason in a sentence
    plan: Plan | None  # verified
    costs: CostSplit | None
    lower_bound: float | None
    seconds: float
    history: tuple[Progress, ...] = ()  # one row for each change of cost or bound
    folder: str | None = None
    limits: HubLimits | None = None  # what `fix` forced or forbade; the bound holds only within them
    tail_cost: float | None = None  # the mean cost of the dearest share `risk_tail` of the paths

    @property
    def cost(self) -> float | None:
        return None if self.costs is None else self.costs.total

    @property
    def objective(self) -> float | None:
        """What was minimised, and what the bound and the gap refer to."""
        if self.cost is None or self.tail_cost is None:
            return self.cost
        return self.settings.risk.objective(self.cost, self.tail_cost)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.lower_bound)
