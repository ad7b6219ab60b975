"""Describes each real day by a few numbers, so that days which load the hubs alike can be grouped."""

import math

import numpy as np

from mshub_dist.executor.tasks import Context, Pool, Task
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.instance import Scenario
from mshub_dist.solver.days.tuning import MEAN_DAYS
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios

FLOW = 0  # the column of a profile that holds the day's whole flow


def day_profiles(pool: Pool, data: SubmodelData) -> dict[WeightedScenarios, Floats]:
    """For each scenario set, by [day, feature]. Every feature is in the unit of flow."""
    days = []  # each a tree node and a position in its scenario set
    for each in data.scenario_sets:
        node = data.submodel.nodes[each.nodes[0]]
        days += [(node.tree_node, position) for position in node.scenarios]
    count = math.ceil(len(days) * data.blocks.size**2 / MEAN_DAYS.task_pairs)
    tasks = [
        Task(f"describe {len(part)} days", _profile_days, (part, data.hubs), threaded=True)
        for part in np.array_split(np.array(days), min(count, len(days)))
    ]
    results = pool.map(tasks)
    loads, outages, cost = (np.concatenate([each[name] for each in results]) for name in _PARTS)

    usual_flow = np.median(loads[:, FLOW]) or 1.0
    cost_level = np.log(np.maximum(cost, 1e-300) / max(np.median(cost), 1e-300)).clip(-3, 3)
    profiles = np.column_stack(
        [loads, usual_flow * outages / data.blocks.width, usual_flow * MEAN_DAYS.cost_emphasis * cost_level]
    )
    ends = np.cumsum([len(each.scenarios) for each in data.scenario_sets])
    return dict(zip(data.scenario_sets, np.split(profiles, ends[:-1])))


_PARTS = ("loads", "outages", "cost")


def _profile_days(context: Context, days: Ints, hubs: Ints) -> Arrays:
    profiles = [_profile(context.instance.scenarios_at(node)[position], hubs) for node, position in days]
    return {name: np.array(part) for name, part in zip(_PARTS, zip(*profiles))}


def _profile(day: Scenario, hubs: Ints) -> tuple[Floats, Floats, float]:
    """The whole flow and that of each candidate's nearest nodes; the outages; and a mean unit cost."""
    demand = day.demand
    collection = day.collection_cost[:, hubs]
    by_node = demand.sum(axis=0) + demand.sum(axis=1)
    by_area = np.bincount(collection.argmin(axis=1), by_node, minlength=len(hubs))
    offered = collection[np.isfinite(collection)]
    cost = float(offered.mean()) if offered.size else 0.0
    return np.append(demand.sum(), by_area), 1 - day.availability[hubs], cost
