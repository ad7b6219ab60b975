"""The relaxation's shards, one for each scenario that has any weight, and what each starts from."""

from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import STATE, Part, parts_of
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.relaxation.branching import root_limits
from mshub_dist.solver.relaxation.scenario_data import Candidates, money_unit
from mshub_dist.solver.submodel_data import SubmodelData

# Marks stored multipliers whose shards are those of mean days, so that no segment can go on from them.
BORROWED = f"{STATE}borrowed"


class ShardScenario(NamedTuple):
    """The scenario of one shard."""

    scenario_set: int  # among the submodel's
    position: int  # in that set
    scenario: int  # its number in `Blocks`
    chance: float  # within the set


class ScenarioShards:
    """Their answers are added up for each scenario set that has any, as `Master` takes them."""

    def __init__(self, data: SubmodelData) -> None:
        self.data = data
        self.scenarios = weighted_scenarios(data)  # [shard]
        self.scenario_set = np.array([each.scenario_set for each in self.scenarios])  # [shard]
        self.firsts = first_of_each(self.scenario_set)
        self.units = np.array([money_unit(data.blocks, each.scenario, data.hubs) for each in self.scenarios])
        self.weights = self.units * [each.chance for each in self.scenarios]  # which turn a sum into money

    def __len__(self) -> int:
        return len(self.scenarios)

    def arguments(
        self, limits: HubLimits, guesses: tuple[Floats, ...], frequency: Floats, start: Arrays
    ) -> list[tuple[int, Candidates, Floats, Part]]:
        """For each shard, those of `ScenarioRelaxation`. `start` is an earlier result, or empty."""
        candidates = candidates_by_set(self.data, limits, frequency)
        arguments = []
        for shard, part in zip(self.scenarios, parts_of(start, len(self)), strict=True):
            guess = guesses[shard.scenario_set][shard.position, self.data.hubs]
            arguments.append((shard.scenario, candidates[shard.scenario_set], guess, part))
        return arguments


def weighted_scenarios(data: SubmodelData) -> list[ShardScenario]:
    """Scenarios of weight 0 add nothing to the bound, and are left out."""
    found = []
    for number, each in enumerate(data.scenario_sets):
        weights = each.weights * data.weight[list(each.nodes)].sum()
        for position in np.flatnonzero(weights).tolist():
            scenario = int(each.scenarios[position])
            found.append(ShardScenario(number, position, scenario, each.weights[position]))
    return found


def first_of_each(ascending: Ints) -> Ints:
    """The place at which each value first occurs."""
    return np.flatnonzero(np.diff(ascending, prepend=-1))


def candidates_by_set(data: SubmodelData, limits: HubLimits, frequency: Floats) -> list[Candidates]:
    """`frequency` is the average of the hubs' choices, by [node, hub, modules]."""
    open_frequency = frequency[:, :, 1:].sum(axis=2)
    candidates = []
    for each in data.scenario_sets:
        nodes = list(each.nodes)
        own = Candidates(
            nodes=data.hubs,
            may_open=limits.most[nodes].max(axis=0) > 0,
            must_open=limits.fewest[nodes].min(axis=0) > 0,
            frequency=open_frequency[nodes].mean(axis=0),
            most_modules=data.most_modules,
        )
        candidates.append(own)
    return candidates


def description(data: SubmodelData, limits: HubLimits, bound: float, shards: Ints, units: Floats) -> Arrays:
    """What stored multipliers belong to, so that they can be rechecked. Empty unless that is all plans.

    `shards` says whose multipliers each of the `weighted_scenarios` has, and `units` is by shard.
    """
    if not _covers_all_plans(data, limits):
        return {}
    blocks = [
        (node, each.position, shard)
        for each, shard in zip(weighted_scenarios(data), shards.tolist(), strict=True)
        for node in data.scenario_sets[each.scenario_set].nodes
    ]
    described = {"bound": bound, "hubs": data.hubs, "blocks": blocks, "units": units}
    return {STATE + name: np.array(value) for name, value in described.items()}


def _covers_all_plans(data: SubmodelData, limits: HubLimits) -> bool:
    """Whether the submodel is the whole instance, and the limits are those of the root."""
    instance = data.instance
    nodes = data.submodel.nodes
    if len(nodes) < len(instance.tree):
        return False
    if any(len(node.scenarios) != len(instance.scenarios_at(node.tree_node)) for node in nodes):
        return False
    root = root_limits(data)
    if root is None:
        return False
    return np.array_equal(root.fewest, limits.fewest) and np.array_equal(root.most, limits.most)
