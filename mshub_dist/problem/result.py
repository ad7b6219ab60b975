"""What a run returns, and what it tells a listener on the way."""

import math
from dataclasses import dataclass

from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import CostSplit, Plan
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits

FIRST_PLAN = "first plan"  # the phase of `auto` and `exact` until they have one
ROUTING_DAYS = "routing all days"  # on many days, the end of that phase, whose length is known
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
class Range:
    """The true amount is proven to lie from `low` to `high`. Both are infinite for the cost of no plan."""

    low: float
    high: float


UNKNOWN = Range(0.0, math.inf)
IMPOSSIBLE = Range(math.inf, math.inf)


def excess(larger: Range, smaller: Range) -> Range:
    """By how much one optimum lies above another that cannot be higher."""
    if larger == IMPOSSIBLE:
        return IMPOSSIBLE
    noise = 1e-9 * smaller.low
    low = larger.low - smaller.high
    high = larger.high - smaller.low
    return Range(low if low > noise else 0.0, high if high > noise else 0.0)


@dataclass(frozen=True)
class Shortfall:
    """A scenario whose demand the plan is proven unable to carry."""

    tree_node: str
    scenario: str
    probability: float  # of reaching the tree node and meeting the scenario there
    reason: str


@dataclass(frozen=True)
class Alternative:
    """The best plan that never opens `hub`. Under a risk weight, the ranges are of objectives."""

    hub: str
    cost: Range
    extra_cost: Range  # over the best plan of all
    hubs_now: dict[str, int] | None  # the modules of stage 1; None if no plan was found
    runner_up: tuple[str, ...]  # the sites that it opens now, and the run's plan does not
    reason: str | None = None  # why there is no such plan, or none was found
    next_site: str | None = None  # without a runner-up: the most promising site to open now in its place
    next_site_extra_cost: Range | None = None


class Detail(str):
    """A note on the solver's workings, which a planner can do without."""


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
    shortfalls: tuple[Shortfall, ...] = ()  # of a given plan that `evaluate` could not route
    alternatives: tuple[Alternative, ...] = ()  # what `explain` found for the hubs that open now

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

    @property
    def optimum(self) -> Range:
        """Where the lowest objective lies, within the run's limits on hubs."""
        if self.status == "infeasible":
            return IMPOSSIBLE
        return Range(self.lower_bound or 0.0, math.inf if self.objective is None else self.objective)
