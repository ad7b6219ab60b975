"""The compiled form of `ascent.climb`, which takes one row after another."""

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.solver.blocks import ROUNDING, UNREACHABLE, Links
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.pricing.ascent import DILATION, FIRST_STEP, GROWTH, SHRINK, SURE_STEPS, Best, Duals
from mshub_dist.solver.pricing.origins_kernel import route_row, workspace


@inlined
def _unit_in(metric: Floats, vector: Floats, unit: Floats, back: Floats) -> None:
    """`unit` is metric' x vector at length 1, and `back` is metric x unit."""
    count, largest, length = len(vector), 1e-300, 0.0
    for b in range(count):
        unit[b] = 0.0
    for a in range(count):
        for b in range(count):
            unit[b] += metric[a, b] * vector[a]
    for b in range(count):
        largest = max(largest, abs(unit[b]))
    for b in range(count):
        unit[b] /= largest  # or the squares could overflow
        length += unit[b] ** 2
    for b in range(count):
        unit[b] /= np.sqrt(length) if length > 0 else 1.0
    for a in range(count):
        total = 0.0
        for b in range(count):
            total += metric[a, b] * unit[b]
        back[a] = total


@inlined
def _climb_rows(links: Links, duals: Duals, steps: int, tolerance: float, best: Best, work: tuple) -> None:
    space, loads, chosen, vectors, metric = work
    size, width = len(chosen), len(loads)
    point, slope, previous, direction = vectors[0], vectors[1], vectors[2], vectors[3]
    change, unit, back = vectors[4], vectors[5], vectors[6]
    for row in range(len(duals.hubs)):
        step, scale, lowest, available = FIRST_STEP, 1.0, duals.lowest[row], duals.available[row]
        for a in range(2 * width):
            point[a], direction[a] = best.point[row, a], 0.0
        for number in range(steps):
            paid = route_row(links, duals.data_row[row], duals.hubs[row], point, space, loads, chosen)
            value = paid * (1 - ROUNDING) + duals.edges[row]
            for a in range(2 * width):
                value -= point[a] * available[a]
            if value > best.value[row]:
                best.value[row] = value
                for k in range(width):
                    best.point[row, k], best.point[row, width + k] = point[k], point[width + k]
                    best.loads[row, k] = loads[k]
            if number == steps - 1 or not value < duals.ceiling[row]:
                break

            for k in range(width):
                origins = 0
                for i in range(size):
                    origins += chosen[i] >> k & 1
                slope[k], slope[width + k] = loads[k], origins
            rise = 0.0
            for a in range(2 * width):
                slope[a] -= available[a]
                slope[a] = max(slope[a], 0.0) if point[a] <= lowest[a] else slope[a]
                rise += direction[a] * slope[a]
            if number == 0:
                scale, metric[:] = paid if 0 < paid < UNREACHABLE else 1.0, 0.0
                for a in range(2 * width):
                    metric[a, a], previous[a] = scale / (duals.flow[row, a] if a < width else size), slope[a]

            if not rise > 0:
                for a in range(2 * width):
                    change[a], previous[a] = slope[a] - previous[a], slope[a]
                _unit_in(metric, change, unit, back)
                for a in range(2 * width):
                    for b in range(2 * width):
                        metric[a, b] += (1 / DILATION - 1) * back[a] * unit[b]
                _unit_in(metric, slope, unit, direction)
            step, promise = step * (GROWTH if rise > 0 else SHRINK), 0.0
            for a in range(2 * width):
                promise += step * direction[a] * slope[a]
                point[a] = max(point[a] + step * direction[a], lowest[a])
            if not (rise > 0 or promise > (tolerance * scale if number >= SURE_STEPS else 0.0)):
                break


@kernel
def climb(links: Links, duals: Duals, steps: int, tolerance: float, best: Best) -> None:
    size, width = links.demand.shape[1], duals.hubs.shape[1]
    loads, chosen, vectors = np.empty(width), np.empty(size, np.int64), np.empty((7, 2 * width))
    work = workspace(links, width), loads, chosen, vectors, np.empty((2 * width, 2 * width))
    _climb_rows(links, duals, steps, tolerance, best, work)
