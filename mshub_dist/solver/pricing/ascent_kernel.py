"""The compiled form of `ascent.climb`, which takes one row after another.

The index a, or b, runs over a point's multipliers. Vectors are handled in loops, since the parts of a kernel
may not make arrays.
"""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.kernel_data import ROUNDING, UNREACHABLE, PricingData
from mshub_dist.solver.pricing.ascent import ASCENT, Best, Duals
from mshub_dist.solver.pricing.origins_kernel import Workspace, route_row, workspace


class RowAscent(NamedTuple):
    """Where one row's ascent stands."""

    point: Floats  # [multiplier]
    slope: Floats  # [multiplier]: the subgradient at the point
    previous: Floats  # [multiplier]: the slope at the last turn
    direction: Floats  # [multiplier]
    metric: Floats  # [multiplier, multiplier]: from the dilated space back to that of points
    change: Floats  # [multiplier]: of the slope since the last turn
    unit: Floats  # [multiplier]: a vector of length 1 in the dilated space
    axis: Floats  # [multiplier]: along which space is dilated


@kernel
def climb(data: PricingData, duals: Duals, steps: int, tolerance: float, best: Best) -> None:
    width = duals.hubs.shape[1]
    count = 2 * width
    ascent = RowAscent(
        point=np.empty(count),
        slope=np.empty(count),
        previous=np.empty(count),
        direction=np.empty(count),
        metric=np.empty((count, count)),
        change=np.empty(count),
        unit=np.empty(count),
        axis=np.empty(count),
    )
    _climb_rows(data, duals, steps, tolerance, best, ascent, workspace(data, width))


@inlined
def _climb_rows(
    data: PricingData,
    duals: Duals,
    steps: int,
    tolerance: float,
    best: Best,
    ascent: RowAscent,
    space: Workspace,
) -> None:
    point = ascent.point
    for row in range(len(duals.hubs)):
        for a in range(len(point)):
            point[a] = best.point[row, a]
            ascent.direction[a] = 0.0
        step = ASCENT.first_step
        scale = 1.0
        for number in range(steps):
            paid = route_row(data, duals.data_row[row], duals.hubs[row], point, space)
            value = paid * (1 - ROUNDING) + duals.edges[row]
            for a in range(len(point)):
                value -= point[a] * duals.available[row, a]
            if value > best.value[row]:
                _keep(best, row, value, point, space.loads)
            if number == steps - 1 or value >= duals.ceiling[row]:
                break

            is_climbing = _find_slope(duals, row, space, ascent) > 0
            if number == 0:
                scale = paid if 0 < paid < UNREACHABLE else 1.0
                _start_metric(duals.flow[row], len(space.chosen), scale, ascent)
            if is_climbing:
                step *= ASCENT.growth
            else:
                _turn(ascent)
                step *= ASCENT.shrinkage
            expected_gain = _take_step(step, duals.lowest[row], ascent)
            least_gain = tolerance * scale if number >= ASCENT.sure_steps else 0.0
            if not (is_climbing or expected_gain > least_gain):
                break


@inlined
def _keep(best: Best, row: int, value: float, point: Floats, loads: Floats) -> None:
    best.value[row] = value
    for a in range(len(point)):
        best.point[row, a] = point[a]
    for k in range(len(loads)):
        best.loads[row, k] = loads[k]


@inlined
def _find_slope(duals: Duals, row: int, space: Workspace, ascent: RowAscent) -> float:
    """Fill `slope` from the routing in `space`. Gives the slope along the last direction."""
    slope = ascent.slope
    width = len(space.loads)
    for k in range(width):
        origins = 0
        for i in range(len(space.chosen)):
            origins += space.chosen[i] >> k & 1
        slope[k] = space.loads[k]
        slope[width + k] = origins
    along = 0.0
    for a in range(len(slope)):
        slope[a] -= duals.available[row, a]
        if ascent.point[a] <= duals.lowest[row, a]:
            slope[a] = max(slope[a], 0.0)
        along += ascent.direction[a] * slope[a]
    return along


@inlined
def _start_metric(flow: Floats, origins: int, scale: float, ascent: RowAscent) -> None:
    """A step of 1 in any multiplier would charge `scale` to the whole flow, or to all origins."""
    ascent.metric[:] = 0.0
    for a in range(len(ascent.point)):
        most_use = flow[a] if a < len(flow) else origins
        ascent.metric[a, a] = scale / most_use
        ascent.previous[a] = ascent.slope[a]


@inlined
def _turn(ascent: RowAscent) -> None:
    """Dilate space along the change of slope, and take the steepest direction there."""
    count = len(ascent.point)
    for a in range(count):
        ascent.change[a] = ascent.slope[a] - ascent.previous[a]
        ascent.previous[a] = ascent.slope[a]
    _steepest(ascent.metric, ascent.change, ascent.unit, ascent.axis)
    for a in range(count):
        for b in range(count):
            ascent.metric[a, b] += (1 / ASCENT.dilation - 1) * ascent.axis[a] * ascent.unit[b]
    _steepest(ascent.metric, ascent.slope, ascent.unit, ascent.direction)


@inlined
def _steepest(metric: Floats, slope: Floats, unit: Floats, direction: Floats) -> None:
    """Fill `unit` with metric' x slope at length 1, and `direction` with metric x unit."""
    count = len(slope)
    for b in range(count):
        unit[b] = 0.0
    for a in range(count):
        for b in range(count):
            unit[b] += metric[a, b] * slope[a]
    _normalise(unit)
    for a in range(count):
        total = 0.0
        for b in range(count):
            total += metric[a, b] * unit[b]
        direction[a] = total


@inlined
def _normalise(vector: Floats) -> None:
    largest = 1e-300
    for a in range(len(vector)):
        largest = max(largest, abs(vector[a]))
    squares = 0.0
    for a in range(len(vector)):
        vector[a] /= largest  # or the squares could overflow
        squares += vector[a] ** 2
    if squares > 0:
        for a in range(len(vector)):
            vector[a] /= np.sqrt(squares)


@inlined
def _take_step(step: float, lowest: Floats, ascent: RowAscent) -> float:
    """Move the point along the direction. Gives what that would gain if the slope held."""
    gain = 0.0
    for a in range(len(lowest)):
        gain += step * ascent.direction[a] * ascent.slope[a]
        ascent.point[a] = max(ascent.point[a] + step * ascent.direction[a], lowest[a])
    return gain
