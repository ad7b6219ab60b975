"""Raises the Lagrangian bound over all hub sets, by the volume algorithm of Barahona and Anbil.

In one *pass* every scenario gives a cut at its multipliers, and every hub plans alone against the cuts'
incomes. A *segment* is a task of some dozens of passes, which starts from the result of the one before.
docs/method.md derives the bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from mshub_dist.executor.tasks import STATE, Context
from mshub_dist.problem.aliases import Arrays, Floats, Ints, Singles
from mshub_dist.problem.submodel import Submodel
from mshub_dist.solver.relaxation.branching import Branch
from mshub_dist.solver.relaxation.edges import EdgeRelaxation
from mshub_dist.solver.relaxation.pairs_kernel import Move
from mshub_dist.solver.relaxation.scenario import Candidates, ScenarioRelaxation, money_unit
from mshub_dist.solver.schedules.planner import HubPlanner
from mshub_dist.solver.submodel_data import SubmodelData

FIRST_STEP, LARGEST_STEP, GROWTH, SHRINK = 0.3, 1e6, 1.05, 0.977  # after a better pass, and after any other
FIRST_BLEND, LAST_BLEND, BLEND_PASSES = 0.06, 0.005, 550  # the weight of the latest solution in the averages
FREQUENCY_BLEND = 0.015  # at least, so that a branch soon forgets its parent's hubs
PACKED = ("kept", "centre", "direction")


@dataclass(frozen=True, eq=False)
class Segment:
    submodel: Submodel
    branch: Branch
    guesses: tuple[Floats, ...]  # capacity multipliers to start from, for each scenario set
    passes: int
    enough: float  # it ends at this bound
    step: float = FIRST_STEP
    age: int = 0  # the passes that the averages already hold


def run_segment(context: Context, segment: Segment, position: int) -> Arrays:
    """`context.shared[position]` is the result to start from, or is empty.

    `bound` holds for the branch, and `through`, by [node, hub, modules], for its plans with that choice.
    `frequency` is the average of the hubs' choices, in the same layout.
    """
    master, start = Master(SubmodelData(context, segment.submodel), segment.branch), context.shared[position]
    centre, direction = start.get(STATE + "edges", np.zeros((2, *master.edges.scale.shape)))
    frequency = start.get("frequency", np.zeros(master.costs.shape))
    best, best_costs, step = -math.inf, master.costs, segment.step
    old_step = accepted_step = blend = 0.0
    schedule = np.zeros(master.costs.shape[:2], np.int64)

    with context.open_shards(context, ScenarioRelaxation, master.shard_arguments(segment, start)) as shards:
        for number in range(segment.passes):
            # The first pass stays at the centre, whose value and solution are not known in this branch.
            move = Move(*np.array([old_step, accepted_step, blend, step * bool(number)], np.float32))
            cuts = shards.call("run", [(shares, move) for shares in master.shares(schedule)])
            trial = master.edges.moved(centre, direction, float(move.step))
            value, costs, schedule, subgradient = master.solve(cuts, trial)

            age = segment.age + number
            blend = max(1 / (age + 1), FIRST_BLEND * (LAST_BLEND / FIRST_BLEND) ** min(1, age / BLEND_PASSES))
            direction = direction + blend * (subgradient - direction)
            frequency = frequency + max(blend, FREQUENCY_BLEND) * (master.one_hot(schedule) - frequency)
            old_step = float(move.step)
            if value > best:
                best, best_costs, centre, accepted_step = value, costs, trial, old_step
                step = min(step * GROWTH, LARGEST_STEP)
            else:
                accepted_step, step = 0.0, step * SHRINK
            if best >= segment.enough or not context.clock.remaining():
                break
        packed = shards.call("pack", [(accepted_step,)] * len(master.scenarios))

    reduced_costs = np.zeros(master.costs.shape)
    master.planner.best_schedule(master.data.hubs, best_costs, reduced_costs)
    state = {f"{STATE}{n}_{name}": own[name] for n, own in enumerate(packed) for name in PACKED}
    state[STATE + "edges"] = np.array([centre, direction])
    return {
        "bound": np.array(best),
        "through": best + reduced_costs,
        "frequency": frequency,
        "step": np.array(step),
        "bytes": np.array(sum(each.nbytes for each in state.values())),
        **state,
        **master.description(segment, best),
    }


class Master:
    """The hubs' side of a pass. Scenarios of weight 0 add nothing to the bound, and are left out."""

    def __init__(self, data: SubmodelData, branch: Branch) -> None:
        self.data, self.branch, self.planner, blocks = data, branch, HubPlanner(data), data.blocks
        self.modules = np.arange(data.most_modules + 1)
        self.costs = np.where(branch.allows(data.most_modules), self.planner.module_costs(data.hubs), np.inf)

        # A shard is one scenario of one set.
        self.scenarios = [
            (number, place)
            for number, each in enumerate(data.scenario_sets)
            for place in np.flatnonzero(each.weights * data.weight[list(each.nodes)].sum()).tolist()
        ]
        self.set_of_shard = np.array([number for number, _ in self.scenarios])
        self.set_of_node = np.array([data.scenario_sets.index(each) for each in data.scenario_set_at])
        self.chances = np.array(
            [data.scenario_sets[number].weights[place] for number, place in self.scenarios]
        )
        self.numbers = [int(data.scenario_sets[number].scenarios[place]) for number, place in self.scenarios]
        self.set_weights = np.bincount(self.set_of_node, data.weight)
        self.units = np.array([money_unit(blocks, scenario, data.hubs) for scenario in self.numbers])
        money = self._expected(self.units * blocks.flow[self.numbers])
        self.edges = EdgeRelaxation(data, branch.most > 0, money)

    def solve(
        self, cuts: list[tuple[float, Floats]], multipliers: Floats
    ) -> tuple[float, Floats, Ints, Floats]:
        """The bound, the costs that the hubs saw, their schedule, and the subgradient for the edges.

        bound = sum over nodes of weight x (the cuts' expected constant + the edges' constant)
              + sum over hubs of the least of (own costs + what the edges charge while open - incomes)
        """
        weight = self.data.weight
        constants, incomes = (self._expected((np.array(part).T * self.units).T) for part in zip(*cuts))
        edge_constants, charges, copy = self.edges.solve(multipliers)
        costs = self.costs + weight[:, None, None] * (charges[:, :, None] * (self.modules > 0) - incomes)
        hub_cost, schedule = self.planner.best_schedule(self.data.hubs, costs)
        bound = float(hub_cost + weight @ (constants + edge_constants))
        return bound, costs, schedule, self.edges.subgradient(schedule > 0, copy)

    def one_hot(self, schedule: Ints) -> np.ndarray:
        return schedule[:, :, None] == self.modules

    def shares(self, schedule: Ints) -> list[Singles]:
        """For each shard, by [hub, modules]: the share of its nodes, by weight, that chose those."""
        share = self.data.weight / np.maximum(self.set_weights[self.set_of_node], 1e-300)
        by_set = np.zeros((len(self.set_weights), *self.costs.shape[1:]), np.float32)
        np.add.at(by_set, (self.set_of_node[:, None], np.arange(schedule.shape[1]), schedule), share[:, None])
        return list(by_set[self.set_of_shard])

    def shard_arguments(self, segment: Segment, start: Arrays) -> list[tuple]:
        data, branch, arguments = self.data, self.branch, []
        for shard, (number, place) in enumerate(self.scenarios):
            nodes = list(data.scenario_sets[number].nodes)
            candidates = Candidates(
                data.hubs,
                branch.most[nodes].max(axis=0) > 0,
                branch.fewest[nodes].min(axis=0) > 0,
                data.most_modules,
            )
            packed = {name: start[key] for name in PACKED if (key := f"{STATE}{shard}_{name}") in start}
            arguments.append(
                (self.numbers[shard], candidates, segment.guesses[number][place, data.hubs], packed)
            )
        return arguments

    def description(self, segment: Segment, bound: float) -> Arrays:
        """What the multipliers belong to, so that they can be checked. Empty unless that is all plans."""
        data, whole = self.data, Branch.whole(self.data).implied(self.data)
        tree, nodes = data.instance.tree, segment.submodel.nodes
        is_whole = len(nodes) == len(tree) and all(
            len(n.scenarios) == len(data.instance.scenarios_at(n.tree_node)) for n in nodes
        )
        if not (
            is_whole
            and whole
            and np.array_equal([whole.fewest, whole.most], [self.branch.fewest, self.branch.most])
        ):
            return {}
        blocks = [
            (node, place, shard)
            for shard, (number, place) in enumerate(self.scenarios)
            for node in data.scenario_sets[number].nodes
        ]
        described = {
            "bound": bound,
            "hubs": data.hubs,
            "blocks": blocks,
            "units": self.units,
        }
        return {STATE + name: np.array(value) for name, value in described.items()}

    def _expected(self, by_shard: np.ndarray) -> Floats:
        """By node, over its scenarios. They are added in a fixed order, wherever they were worked out."""
        by_set = np.zeros((len(self.set_weights), *by_shard.shape[1:]))
        starts = np.flatnonzero(np.diff(self.set_of_shard, prepend=-1))
        by_set[self.set_of_shard[starts]] = np.add.reduceat((by_shard.T * self.chances).T, starts)
        return by_set[self.set_of_node]
