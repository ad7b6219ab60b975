"""The verifier: rechecks a plan against the instance and prices it. It shares no code with any solver.

Each violation ends with the number of the paper's constraint that it breaks, where there is one.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mshub_dist.problem.compact.packed_routes import Place
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import COST_NAMES, CostSplit, Plan
from mshub_dist.problem.settings import RISK_NEUTRAL, Risk
from mshub_dist.verifier.blocks import BlockCheck, check_each_block
from mshub_dist.verifier.costs import added_up, mean_costs, tail_cost, totals
from mshub_dist.verifier.hubs import hub_violations, malformed_modules

CheckBlocks = Callable[[Instance, Plan], Mapping[Place, BlockCheck]]

MOST_LISTED = 100
UNPRICED = CostSplit(*[np.nan] * len(COST_NAMES))


@dataclass(frozen=True)
class Verdict:
    """What the verifier found. The costs are not a number if the plan is too malformed to be priced."""

    violations: tuple[str, ...]
    costs: CostSplit
    lower_bound: float | None = None  # the run's own; these two are given only where the bound was rechecked
    rechecked_bound: float | None = None
    tail_cost: float = np.nan
    objective: float = np.nan


def check_plan(
    instance: Instance, plan: Plan, risk: Risk = RISK_NEUTRAL, check_blocks: CheckBlocks = check_each_block
) -> Verdict:
    """Check every constraint at every tree node and in every scenario, whatever its probability.

    `check_blocks` may have the blocks checked elsewhere. The verdict is the same to the last digit.
    """
    malformed = [*malformed_modules(instance, plan.modules), *_stray_blocks(instance, plan)]
    if malformed:
        return Verdict(_shortened(malformed), UNPRICED)
    checks = check_blocks(instance, plan)
    unpriced = sorted(place for place, check in checks.items() if check.sums is None)
    if unpriced:
        malformed = [f"{_place(instance, *place)}: {checks[place].faults[0]}" for place in unpriced]
        return Verdict(_shortened(malformed), UNPRICED)
    violations = [*hub_violations(instance, plan.modules), *_routing_violations(instance, checks)]
    by_block = {place: check.sums.costs for place, check in checks.items() if check.sums is not None}
    spent = added_up(instance, plan.modules, by_block)
    costs = mean_costs(instance.tree, spent)
    tail = tail_cost(instance.tree, totals(spent), risk.tail)
    return Verdict(_shortened(violations), costs, tail_cost=tail, objective=risk.objective(costs.total, tail))


def _place(instance: Instance, tree_node: int, position: int) -> str:
    scenario = instance.scenarios_at(tree_node)[position]
    return f"tree node {instance.tree.names[tree_node]!r}, scenario {scenario.name!r}"


def _stray_blocks(instance: Instance, plan: Plan) -> Iterator[str]:
    for tree_node, position in plan.routes:
        exists = 0 <= tree_node < len(instance.tree) and 0 <= position < len(instance.scenarios_at(tree_node))
        if not exists:
            yield f"there are routes for a tree node or scenario that does not exist: {tree_node, position}"


def _routing_violations(instance: Instance, checks: Mapping[Place, BlockCheck]) -> Iterator[str]:
    for tree_node in range(len(instance.tree)):
        for position, scenario in enumerate(instance.scenarios_at(tree_node)):
            faults: tuple[str, ...] = ()
            if (tree_node, position) in checks:
                faults = checks[tree_node, position].faults
            elif scenario.demand.any():
                faults = ("there is demand but there are no routes (21, 23)",)
            for fault in faults:
                yield f"{_place(instance, tree_node, position)}: {fault}"


def _shortened(violations: list[str]) -> tuple[str, ...]:
    if len(violations) <= MOST_LISTED:
        return tuple(violations)
    return (*violations[:MOST_LISTED], f"and {len(violations) - MOST_LISTED} more violations")
