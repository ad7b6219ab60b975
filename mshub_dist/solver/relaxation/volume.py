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
from mshub_dist.solver.relaxation.master import Master, MasterMultipliers
from mshub_dist.solver.relaxation.multipliers_kernel import Move
from mshub_dist.solver.relaxation.scenario import ScenarioRelaxation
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
    master = Master(SubmodelData(context, segment.submodel), segment.limits)
    volume = VolumeAlgorithm(master, segment, start)
    arguments = master.shard_arguments(segment.guesses, volume.frequency, start)
    with context.open_shards(context, ScenarioRelaxation, arguments) as shards:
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
        **master.description(volume.best.bound),
    }


class VolumeAlgorithm:
    """It holds the master's multipliers. The shards hold the scenarios', and move them as `move` says."""

    def __init__(self, master: Master, segment: Segment, start: Arrays) -> None:
        self.master = master
        if STATE + "edges" in start:
            centres, directions = zip(*(start[STATE + name] for name in MasterMultipliers._fields))
            self.centre = MasterMultipliers(*centres)
            self.direction = MasterMultipliers(*directions)
        else:
            self.centre = master.first_centre()
            self.direction = MasterMultipliers._make(map(np.zeros_like, self.centre))
        self.frequency = start.get("frequency", master.first_frequency(segment.first_hubs))
        self.best = self.latest = master.first_solution()
        self.age = segment.age
        self.step = segment.step
        # The first pass stays at the centre, whose value and solution are not known within these limits.
        self.move = _move(old_step=0, accepted_step=0, blend=0, step=0)

    def take_pass(self, shards: Shards) -> None:
        """Evaluate the trial point that `move` leads to, and decide on the next."""
        master = self.master
        arguments = [(shares, self.move) for shares in master.shares(self.latest)]
        cuts = shards.add_up("run", arguments, master.chances * master.units, master.first_shards)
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
        state = shards.keep("pack", [(float(self.move.accepted_step),)] * len(self.master.shards))
        for name, centre, direction in zip(MasterMultipliers._fields, self.centre, self.direction):
            state[STATE + name] = np.array([centre, direction])
        return state


def _move(old_step: float, accepted_step: float, blend: float, step: float) -> Move:
    return Move(*np.array([old_step, accepted_step, blend, step], np.float32))


def _blended(average: Floats, latest: np.ndarray, weight: float) -> Floats:
    return average + weight * (latest - average)
