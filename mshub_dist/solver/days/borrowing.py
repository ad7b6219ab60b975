"""Bounds the real days by the multipliers of their mean days. Any multipliers give a valid bound."""

from dataclasses import dataclass

import numpy as np

from mshub_dist.executor.tasks import STATE, STATE_OWNER, Context, parts_of, whole_answer
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.submodel import HubLimits, Submodel
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.relaxation.edges import forced_edges
from mshub_dist.solver.relaxation.master import Master, stored_multipliers
from mshub_dist.solver.relaxation.multipliers_kernel import Move, ScenarioState
from mshub_dist.solver.relaxation.scenario import FlatMultipliers, before_any_pass, take_pass
from mshub_dist.solver.relaxation.scenario_data import Candidates, hub_data, pair_data, single
from mshub_dist.solver.relaxation.shards import (
    BORROWED,
    candidates_by_set,
    description,
    first_of_each,
    weighted_scenarios,
)
from mshub_dist.solver.submodel_data import SubmodelData

_STAY = Move(*np.zeros(len(Move._fields), single))


@dataclass(frozen=True, eq=False)
class Borrowing:
    submodel: Submodel
    limits: HubLimits  # [node, hub]: the plans to bound
    lender: Ints  # for each of the `weighted_scenarios`: the shard of its mean day
    units: Floats  # [shard of a mean day]: the money unit of its multipliers


def bound_by_borrowing(context: Context, borrowing: Borrowing) -> Arrays:
    """A sharded task: one pass over all days. `context.shared` is the last segment's result on the mean days.

    The result holds those multipliers again, now with what a recheck needs to know of the real days.
    """
    lent = context.shared
    stored = stored_multipliers(lent)
    parts = parts_of(lent, len(borrowing.units))
    if stored is None:  # they were lost with a damaged checkpoint
        return {"bound": np.array(0.0)}
    data = SubmodelData(context, borrowing.submodel)
    candidates = candidates_by_set(data, borrowing.limits, lent["frequency"])
    groups: dict[tuple[int, int], list[tuple[int, float]]] = {}  # by scenario set and lender
    for day, lender in zip(weighted_scenarios(data), borrowing.lender.tolist(), strict=True):
        groups.setdefault((day.scenario_set, lender), []).append((day.scenario, day.chance))
    arguments = [
        (days, candidates[scenario_set], borrowing.units[lender], parts[lender])
        for (scenario_set, lender), days in groups.items()
    ]
    firsts = first_of_each(np.array([scenario_set for scenario_set, _ in groups]))
    with context.open_shards(context, BorrowingDays, arguments) as shards:
        money_scale, forced, *cuts = shards.add_up("sums", [()] * len(groups), np.ones(len(groups)), firsts)

    centre, _ = stored
    solution, _ = Master(data, borrowing.limits, money_scale, forced).solve(cuts, centre)
    result = {"bound": np.array(solution.bound)}
    if described := description(data, borrowing.limits, solution.bound, borrowing.lender, borrowing.units):
        state = {
            name: array for name, array in lent.items() if name.startswith(STATE) and name != STATE_OWNER
        }
        result |= state | described | {BORROWED: np.array(True)}
    return result


class BorrowingDays:
    """A shard: the days of one scenario set that share a mean day. It keeps only their sums."""

    def __init__(
        self,
        context: Context,
        days: list[tuple[int, float]],
        candidates: Candidates,
        unit: float,
        lent: Arrays,
    ) -> None:
        """`days` has each one's scenario and chance, and `lent` is what the mean day's shard packed."""
        blocks = blocks_of(context.instance)
        count = len(candidates.nodes)
        self.money_scale = 0.0
        self.forced = np.zeros((count, count))
        self.constant = 0.0
        self.income = np.zeros((count, candidates.most_modules + 1))
        if not lent:  # they were lost with a damaged checkpoint, and no routing costs less than 0
            return

        primary = lent["named"]
        discount = lent.get("discount", np.empty((0, 0))) * unit
        flat = FlatMultipliers(blocks.size, candidates.may_open, has_edges=len(primary) > 0)
        flat.flat[np.flatnonzero(np.unpackbits(lent["kept"]).view(bool))] = lent["centre"]
        centre = flat.for_kernels()
        closed = np.zeros(self.income.shape, single)
        for scenario, chance in days:
            context.clock.check()
            edges = forced_edges(blocks, scenario, candidates.nodes, discount)
            pairs = pair_data(blocks, scenario, candidates, unit, primary, edges.refund, edges.rest)
            hubs = hub_data(blocks, scenario, candidates, unit)
            # A pass that stays where it is changes neither centre nor direction, so one array serves as both.
            state = ScenarioState(centre, centre, before_any_pass(centre, candidates.most_modules))
            constant, income = whole_answer(take_pass(pairs, hubs, state, closed, _STAY))
            self.money_scale += chance * unit * float(blocks.flow[scenario])
            self.forced += chance * edges.setup
            self.constant += chance * unit * constant
            self.income += chance * unit * income

    def sums(self) -> tuple[float, Floats, float, Floats]:
        """What `Master` is built from, and then the days' cut. All are in money, weighted by chance."""
        return self.money_scale, self.forced, self.constant, self.income
