"""Maximises the Lagrangian duals of blocks, by Shor's r-algorithm.

It steps along one direction while the value climbs. Past the top, it dilates space along the change of slope,
which damps the zigzag of plain subgradient steps, and turns.
"""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.kernel_data import ROUNDING, UNREACHABLE
from mshub_dist.solver.pricing.origins import BlockMultipliers, origins_by_hub, route_by_origin
from mshub_dist.solver.stacks import Stack


class AscentTuning(NamedTuple):
    """Kernels read it too, which they could not if it were a dataclass."""

    dilation: float = 2.0  # of space, at each turn
    first_step: float = 0.2  # 1 would charge the block's whole cost to its flow
    growth: float = 1.2  # of the step, while the value climbs
    shrinkage: float = 0.87  # of the step, at each turn
    sure_steps: int = 5  # these are taken however little they are expected to gain
    routes_a_pair: int = 12  # in the ascent on edges, a pair's bid stops at the cost of the last of these
    edge_rounds: int = 12  # of that ascent


ASCENT = AscentTuning()


class Duals(NamedTuple):
    """One block a row. A *point* is pi, then rho, and the subgradient there is the use less `available`."""

    data_row: Ints  # [row]: its scenario's row in the stack
    hubs: Ints  # [row, hub], padded with NO_HUB
    lowest: Floats  # [row, multiplier]: no point goes below it
    available: Floats  # [row, multiplier]: the modules, then the origins limit
    edges: Floats  # [row]: the forced set-ups
    flow: Floats  # [row, hub]: the whole demand, in that hub's modules
    ceiling: Floats  # [row]: a value this high proves that no routing exists


class Best(NamedTuple):
    value: Floats  # [row]
    point: Floats  # [row, multiplier]; it comes in as the start
    loads: Floats  # [row, hub], at that point


def climb(stack: Stack, duals: Duals, steps: int, tolerance: float, best: Best) -> None:
    """All rows at once. One stops when its next step is expected to gain under `tolerance` x its value."""
    count, width = duals.hubs.shape
    live = np.arange(count)  # the rows that go on; `point` and the stepper hold only these
    point = best.point.copy()
    for number in range(steps):
        available = duals.available[live]
        multipliers = BlockMultipliers(point[:, :width], point[:, width:])
        routed = route_by_origin(stack, duals.data_row[live], duals.hubs[live], multipliers)
        value = routed.value * (1 - ROUNDING) + duals.edges[live] - (point * available).sum(axis=1)
        better = value > best.value[live]
        best.value[live[better]] = value[better]
        best.point[live[better]] = point[better]
        best.loads[live[better]] = routed.loads[better]
        if number == steps - 1:
            break

        slope = np.hstack([routed.loads, origins_by_hub(routed.chosen, width)]) - available
        slope[(point <= duals.lowest[live]) & (slope < 0)] = 0
        if number == 0:
            scale = np.where((routed.value > 0) & (routed.value < UNREACHABLE), routed.value, 1.0)
            most_use = np.hstack([duals.flow, np.full(duals.flow.shape, stack.size)])
            stepper = _Stepper(scale[:, None] / most_use, slope)
        is_climbing = stepper.adapt(slope)
        expected_gain = stepper.step * (stepper.direction * slope).sum(axis=1)
        point = np.maximum(point + stepper.step[:, None] * stepper.direction, duals.lowest[live])

        least_gain = tolerance * scale[live] if number >= ASCENT.sure_steps else 0.0
        goes_on = (is_climbing | (expected_gain > least_gain)) & (value < duals.ceiling[live])
        if not goes_on.any():
            break
        if not goes_on.all():
            live = live[goes_on]
            point = point[goes_on]
            stepper.keep(goes_on)


class _Stepper:
    """The direction and the length of each row's next step."""

    def __init__(self, units: Floats, slope: Floats) -> None:
        count, multipliers = units.shape
        # [row, multiplier, multiplier]: from the dilated space back to that of points
        self.metric = units[:, :, None] * np.eye(multipliers)
        self.step = np.full(count, ASCENT.first_step)  # [row]
        self.direction = np.zeros(units.shape)  # [row, multiplier]
        self.previous = slope  # [row, multiplier]: the slope at the last turn

    def adapt(self, slope: Floats) -> Bools:
        """Turn the rows that are past the top of their direction. Tells which others still climb."""
        is_climbing = (self.direction * slope).sum(axis=1) > 0
        turning = np.flatnonzero(~is_climbing)
        metric = self.metric[turning]
        unit, axis = _steepest(metric, slope[turning] - self.previous[turning])
        metric += (1 / ASCENT.dilation - 1) * axis[:, :, None] * unit[:, None, :]
        self.metric[turning] = metric
        self.previous[turning] = slope[turning]
        _, self.direction[turning] = _steepest(metric, slope[turning])
        self.step *= np.where(is_climbing, ASCENT.growth, ASCENT.shrinkage)
        return is_climbing

    def keep(self, rows: Bools) -> None:
        self.metric = self.metric[rows]
        self.step = self.step[rows]
        self.direction = self.direction[rows]
        self.previous = self.previous[rows]


def _steepest(metric: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """By row: metric' x slope at length 1, and metric times that."""
    dilated = np.einsum("rij,ri->rj", metric, slope)
    length = np.hypot.reduce(dilated, axis=1, keepdims=True)
    unit = dilated / np.where(length > 0, length, 1)
    return unit, np.einsum("rij,rj->ri", metric, unit)
