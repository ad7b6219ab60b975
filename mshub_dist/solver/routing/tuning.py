"""The tuning of routing. Other values change the speed, and which routing is found, but no bound's truth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolvingTuning:
    """Of one block's LP, dive and MILP."""

    typical_objective: float = 1000.0  # solvers' tolerances are absolute, so money is rescaled to about this
    dearest_column: float = 1e6  # times the scale; beside dearer ones, a solver cannot tell the others apart
    rescaling: float = 1000  # where a capped cost has to be paid, the next scale is this many times the bound
    least_rescaling: float = 1.5  # a scale that grows by less than this factor is not worth another solve
    small_loss: float = 1e-4  # in a dive, a share of the cost that is not worth another LP
    most_fixings: int = 40  # binaries; after so many, any rounding that fits will do
    first_node_limit: int = 20  # of the MILP, at its first solve level
    node_growth: int = 10  # the factor on that limit from one solve level to the next
    recalled_pairs: float = 1e6  # in the routings that one process keeps


@dataclass(frozen=True)
class LargeBlockTuning:
    """Of the first routing of a large block, which starts from its multipliers and not from its LP."""

    many_routes: int = 4000  # pairs x hubs x hubs, above which a block is large
    too_many_routes: int = 50_000  # above this it is routed by local search, and any routing is kept
    close: float = 0.003  # a routing within this share of its bound is kept
    pricing_steps: int = 150
    rough_tolerance: float = 1e-4  # of pricing, where no bound is wanted


@dataclass(frozen=True)
class LocalSearchTuning:
    """The *least cost* is that of the pairs' cheapest ways, and a *unit cost* is that for a unit of flow."""

    penalty: float = 1e6  # unit costs, for demand that must be met and is not
    noise: float = 1e-7  # unit costs, at most, are added to a route to break ties
    first_reach: float = 1e-3  # unit costs; a line search first looks at the pairs so near to a tie
    flow_tolerance: float = 1e-12  # a share of the whole demand
    least_gain: float = 1e-5  # of a move that is tried, as a share of the least cost
    least_sweep_gain: float = 2e-4  # likewise, of a sweep that earns another
    most_sweeps: int = 8
    most_failures: int = 2  # moves that one origin tries in vain, in one sweep
    pivots_a_hub: int = 200  # the most in one solve
    most_decisions: int = 40  # on non-stop services; a pair that is still split then goes non-stop


@dataclass(frozen=True)
class NarrowingTuning:
    """Of the promising routes, among which a large block is routed if the local search fails."""

    spreads: tuple[float, ...] = (0.02, 0.15, 0.6)  # shares by which the multipliers are perturbed
    wide_spread: float = 0.1  # from this spread on, half the draws may use every edge
    draws: int = 16  # of the perturbation
    least_multiplier: float = 0.1  # perturbations take them as at least this share of a module's transport


@dataclass(frozen=True)
class EvaluationTuning:
    """Of the work that is asked for on the blocks of a schedule."""

    pricing_steps: int = 60
    rough_tolerance: float = 4e-4  # from this tolerance of pricing on, half the steps are enough
    slack_worth_a_dive: float = 0.25  # of a known routing, as a share of the gap
    first_milp_gap: float = 0.005  # the least gap asked of a MILP that only has to find a routing
    slack_target: float = 0.85  # MILPs aim at this share of the slack that is allowed
    most_linear_routes: int = 100_000  # a relaxed block with more is only priced, as its LP takes seconds
    routes_per_task: int = 25_000  # LPs are batched until they have about this many columns together
    rough_routes_per_task: int = 5_000_000  # the same for rough routings, which need no LP
    blocks_per_task: int = 32  # the most in such a batch


SOLVING = SolvingTuning()
LARGE_BLOCKS = LargeBlockTuning()
LOCAL_SEARCH = LocalSearchTuning()
NARROWING = NarrowingTuning()
EVALUATION = EvaluationTuning()
