"""Bounds the real days by the multipliers of their mean days. Any multipliers give a valid bound."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import STATE, STATE_OWNER, Context, Part, Pool, Task, parts_of, whole_answer
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.submodel import HubLimits, Submodel
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.days.tuning import MEAN_DAYS
from mshub_dist.solver.relaxation.edges import forced_edges
from mshub_dist.solver.relaxation.master import Master, stored_multipliers
from mshub_dist.solver.relaxation.multipliers_kernel import Move, ScenarioState
from mshub_dist.solver.relaxation.scenario import FlatMultipliers, before_any_pass, take_pass
from mshub_dist.solver.relaxation.scenario_data import Candidates, hub_data, pair_data, single
from mshub_dist.solver.relaxation.shards import (
    BORROWED,
    ShardScenario,
    candidates_by_set,
    description,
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


class SetSums(NamedTuple):
    """Over the days of each scenario set, in money and weighted by chance: all that `Master` needs."""

    money_scale: Floats  # [set]
    forced: Floats  # [set, hub, hub]
    constant: Floats  # [set]
    income: Floats  # [set, hub, modules]

    @classmethod
    def zeros(cls, sets: int, candidates: Candidates) -> "SetSums":
        hubs = len(candidates.nodes)
        income = np.zeros((sets, hubs, candidates.most_modules + 1))
        return cls(np.zeros(sets), np.zeros((sets, hubs, hubs)), np.zeros(sets), income)


def bound_by_borrowing(pool: Pool, data: SubmodelData, borrowing: Borrowing, lent: Arrays) -> Arrays:
    """One pass over all days. `lent` is the last segment's result on the mean days.

    Besides the `bound`, this gives those multipliers again, with what a recheck must know of the real days.
    """
    candidates = candidates_by_set(data, borrowing.limits, lent["frequency"])
    days = weighted_scenarios(data)
    size = math.ceil(MEAN_DAYS.borrowing_pairs / data.blocks.size**2)
    tasks = []
    for lender, part in enumerate(parts_of(lent, len(borrowing.units))):
        borrowers = [days[place] for place in np.flatnonzero(borrowing.lender == lender)]
        for first in range(0, len(borrowers), size):
            batch = borrowers[first : first + size]
            own = {day.scenario_set: candidates[day.scenario_set] for day in batch}
            arguments = (batch, own, borrowing.units[lender], part)
            tasks.append(Task(f"bound {len(batch)} days", _sum_days, arguments, threaded=True))

    sums = SetSums.zeros(len(candidates), candidates[0])
    for found in pool.map(tasks):
        for name, total in sums._asdict().items():
            total[found["sets"]] += found[name]
    weighted = np.unique([day.scenario_set for day in days])
    sums = SetSums._make(total[weighted] for total in sums)
    return pool.run_sharded(Task("bound all plans", _bound_plans, (borrowing, sums)), lent)


def _sum_days(
    context: Context, days: list[ShardScenario], candidates: dict[int, Candidates], unit: float, part: Part
) -> Arrays:
    """The `SetSums` of days that share a mean day, for their `sets`, which are the keys of `candidates`."""
    blocks = blocks_of(context.instance)
    sets = list(candidates)
    sums = SetSums.zeros(len(sets), candidates[sets[0]])
    lent = context.read(part)
    if not lent:  # it was lost with a damaged checkpoint, and no routing costs less than 0
        return {"sets": np.array(sets), **sums._asdict()}

    primary = lent["named"]
    discount = lent.get("discount", np.empty((0, 0))) * unit
    closed = np.zeros(sums.income.shape[1:], single)
    centres = {}  # by the hubs that may open
    for day in days:
        context.clock.check()
        own = candidates[day.scenario_set]
        key = own.may_open.tobytes()
        if key not in centres:
            flat = FlatMultipliers(blocks.size, own.may_open, has_edges=len(primary) > 0)
            flat.flat[np.flatnonzero(np.unpackbits(lent["kept"]).view(bool))] = lent["centre"]
            centres = {key: flat.for_kernels()}
        centre = centres[key]
        edges = forced_edges(blocks, day.scenario, own.nodes, discount)
        pairs = pair_data(blocks, day.scenario, own, unit, primary, edges.refund, edges.rest)
        hubs = hub_data(blocks, day.scenario, own, unit)
        # A pass that stays where it is changes neither centre nor direction, so one array serves as both.
        state = ScenarioState(centre, centre, before_any_pass(centre, own.most_modules))
        constant, income = whole_answer(take_pass(pairs, hubs, state, closed, _STAY))

        row = sets.index(day.scenario_set)
        sums.money_scale[row] += day.chance * unit * blocks.flow[day.scenario]
        sums.forced[row] += day.chance * edges.setup
        sums.constant[row] += day.chance * unit * constant
        sums.income[row] += day.chance * unit * income
    return {"sets": np.array(sets), **sums._asdict()}


def _bound_plans(context: Context, borrowing: Borrowing, sums: SetSums) -> Arrays:
    """The hubs' side of the pass. It is a task so that the multipliers are stored with the bound."""
    lent = context.shared
    stored = stored_multipliers(lent)
    if stored is None:  # they were lost with a damaged checkpoint
        return {"bound": np.array(0.0)}
    centre, _ = stored
    data = SubmodelData(context, borrowing.submodel)
    master = Master(data, borrowing.limits, sums.money_scale, sums.forced)
    solution, _ = master.solve([sums.constant, sums.income], centre)
    result = {"bound": np.array(solution.bound)}
    if described := description(data, borrowing.limits, solution.bound, borrowing.lender, borrowing.units):
        names = [name for name in lent if name.startswith(STATE) and name != STATE_OWNER]
        result |= {name: lent[name] for name in names} | described | {BORROWED: np.array(True)}
    return result
