"""Raises the Lagrangian bound over all hub sets, by the volume algorithm of Barahona and Anbil.

In one *pass* every scenario gives a cut at a trial point of the multipliers, and every hub plans alone
against the cuts' incomes. A trial point with a better bound becomes the *centre*. The next lies a step from
the centre along the *direction*, a running average of the subgradients. A *segment* is a task of some dozens
of passes, which starts from the result of the one before. docs/method.md derives the bound.
"""

from dataclasses import dataclass

import numpy as np

from mshub_dist.executor.tasks import STATE, Context, Shards, state_bytes
from mshub_dist.problem.aliases import Arrays, Floats
from mshub_dist.problem.submodel import HubLimits, Submodel
from mshub_dist.solver.relaxation.master import Master, MasterMultipliers, stored_multipliers
from mshub_dist.solver.relaxation.multipliers_kernel import Move
from mshub_dist.solver.relaxation.scenario import ScenarioRelaxation
from mshub_dist.solver.relaxation.shards import ScenarioShards, description
from mshub_dist.solver.submodel_data import SubmodelData


@dataclass(frozen=True)
class VolumeTuning:
    """A step is a factor on each multiplier's own scale: see `StepScales`."""

    first_step: float = 0.3
    largest_step: float = 1e6
    growth: float = 1.05  # the factor on the step after a pass that raised the bound
    shrinkage: float = 0.977  # and after any other
    first_blend: float = 0.06  # the weight of the latest subgradient in the direction, at first
    last_blend: float = 0.005  # and in the end
    blend_passes: int = 550  # over which it falls geometrically from one to the other
    least_frequency_blend: float = 0.015  # for the hubs' choices, so a child soon forgets its parent's hubs

    def blend(self, age: int) -> float:
        """After `age` passes. In the first few, the average is a plain mean."""
        progress = min(1, age / self.blend_passes)
        return max(1 / (age + 1), self.first_blend * (self.last_blend / self.first_blend) ** progress)


VOLUME = VolumeTuning()


@dataclass(frozen=True, eq=False)
class Segment:
    submodel: Submodel
    limits: HubLimits  # [node, entry of `SubmodelData.hubs`]: the plans to bound
    guesses: tuple[Floats, ...]  # capacity multipliers to start from, for each scenario set
    passes: int
    enough: float  # it ends at this bound
    step: float = VOLUME.first_step
    age: int = 0  # the passes that the averages already hold
    first_hubs: tuple[int, ...] = ()  # expected to open, where there is no result to start from


def run_segment(context: Context, segment: Segment, position: int) -> Arrays:
    """Run the passes, from the result `context.shared[position]`, or from guesses if that is empty.

    `bound` holds for all plans within the limits, and `conditional_bounds`, by [node, hub, modules], for
    those with that choice. `frequency` is the average of the hubs' choices, in the same layout. `step` is the
    one to go on with, and `bytes` the size of the multipliers, whose names begin with STATE.
    """
    start = context.shared[position]
    data = SubmodelData(context, segment.submodel)
    layout = ScenarioShards(data)
    frequency = start.get("frequency", _first_frequency(data, segment.first_hubs))
    arguments = layout.arguments(segment.limits, segment.guesses, frequency, start)
    with context.open_shards(context, ScenarioRelaxation, arguments) as shards:
        money_scale, forced = shards.add_up("constants", [()] * len(layout), layout.weights, layout.firsts)
        master = Master(data, segment.limits, money_scale, forced)
        volume = VolumeAlgorithm(master, layout, segment, start, frequency)
        for _ in range(segment.passes):
            volume.take_pass(shards)
            if volume.best.bound >= segment.enough or not context.clock.remaining():
                break
        state = volume.pack(shards)
    return {
        "bound": np.array(volume.best.bound),
        "conditional_bounds": master.conditional_bounds(volume.best),
        "frequency": volume.frequency,
        "step": np.array(volume.step),
        "bytes": np.array(state_bytes(state)),
        **state,
        **description(data, segment.limits, volume.best.bound, np.arange(len(layout)), layout.units),
    }


def _first_frequency(data: SubmodelData, open_hubs: tuple[int, ...]) -> Floats:
    """By [node, hub, modules]: one module everywhere at these network nodes, and none at the others."""
    modules = np.where(np.isin(data.hubs, open_hubs), 1, 0)
    return np.tile(modules[:, None] == data.module_counts, (len(data), 1, 1)) * 1.0


class VolumeAlgorithm:
    """It holds the master's multipliers. The shards hold the scenarios', and move them as `move` says."""

    def __init__(
        self, master: Master, layout: ScenarioShards, segment: Segment, start: Arrays, frequency: Floats
    ) -> None:
        self.master = master
        self.layout = layout
        if stored := stored_multipliers(start):
            self.centre, self.direction = stored
        else:
            self.centre = master.first_centre()
            self.direction = MasterMultipliers._make(map(np.zeros_like, self.centre))
        self.frequency = frequency
        self.best = self.latest = master.first_solution()
        self.age = segment.age
        self.step = segment.step
        # The first pass stays at the centre, whose value and solution are not known within these limits.
        self.move = _move(old_step=0, accepted_step=0, blend=0, step=0)

    def take_pass(self, shards: Shards) -> None:
        """Evaluate the trial point that `move` leads to, and decide on the next."""
        master = self.master
        shares = master.shares(self.latest)  # one object for all the shards of a set, so it is sent once
        arguments = [(shares[number], self.move) for number in self.layout.scenario_set.tolist()]
        cuts = shards.add_up("run", arguments, self.layout.weights, self.layout.firsts)
        taken = float(self.move.step)
        trial = master.moved(self.centre, self.direction, taken)
        self.latest, subgradient = master.solve(cuts, trial)

        blend = VOLUME.blend(self.age)
        self.age += 1
        self.direction = MasterMultipliers._make(
            _blended(old, new, blend) for old, new in zip(self.direction, subgradient)
        )
        chosen = self.latest.schedule[:, :, None] == master.data.module_counts
        self.frequency = _blended(self.frequency, chosen, max(blend, VOLUME.least_frequency_blend))

        if self.latest.bound > self.best.bound:
            self.best = self.latest
            self.centre = trial
            self.step = min(self.step * VOLUME.growth, VOLUME.largest_step)
            accepted = taken
        else:
            self.step *= VOLUME.shrinkage
            accepted = 0.0
        self.move = _move(old_step=taken, accepted_step=accepted, blend=blend, step=self.step)

    def pack(self, shards: Shards) -> Arrays:
        """All centres and directions, as a working state. Those of the scenarios stay with their owners."""
        state = shards.keep("pack", [(float(self.move.accepted_step),)] * len(self.layout))
        for name, centre, direction in zip(MasterMultipliers._fields, self.centre, self.direction):
            state[STATE + name] = np.array([centre, direction])
        return state


def _move(old_step: float, accepted_step: float, blend: float, step: float) -> Move:
    return Move(*np.array([old_step, accepted_step, blend, step], np.float32))


def _blended(average: Floats, latest: np.ndarray, weight: float) -> Floats:
    return average + weight * (latest - average)
