"""Maximises the Lagrangian duals of blocks, by Shor's r-algorithm."""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.blocks import ROUNDING, UNREACHABLE, Blocks
from mshub_dist.solver.pricing.origins import Multipliers, route_by_origin

DILATION = 2.0
FIRST_STEP, GROWTH, SHRINK = 0.2, 1.2, 0.87
SURE_STEPS = 5  # these are taken however little they promise


class Duals(NamedTuple):
    """One block a row. A *point* is pi, then rho, and the subgradient there is the use less `available`."""

    data_row: Ints
    hubs: Ints
    lowest: Floats  # these two are laid out as a point
    available: Floats
    edges: Floats  # the forced set-ups
    flow: Floats  # [row, hub]: the whole demand, in that hub's modules
    ceiling: Floats


class Best(NamedTuple):
    value: Floats
    point: Floats  # it comes in as the start
    loads: Floats


def climb(blocks: Blocks, duals: Duals, steps: int, tolerance: float, best: Best) -> None:
    """All rows at once. One stops when its next step promises less than `tolerance` x its value."""
    (count, width), point = duals.hubs.shape, best.point.copy()
    live = np.arange(count)
    for number in range(steps):
        multipliers, available = Multipliers(point[:, :width], point[:, width:]), duals.available[live]
        priced = route_by_origin(blocks, duals.data_row[live], duals.hubs[live], multipliers)
        value = priced.value * (1 - ROUNDING) + duals.edges[live] - (point * available).sum(axis=1)
        better = value > best.value[live]
        for kept, found in zip(best, (value, point, priced.loads)):
            kept[live[better]] = found[better]
        if number == steps - 1:
            break
        origins = (priced.chosen[:, None, :] >> np.arange(width)[:, None] & 1).sum(axis=2)
        slope = np.concatenate([priced.loads, origins], axis=1) - available
        slope[(point <= duals.lowest[live]) & (slope < 0)] = 0
        if number == 0:
            scale = np.where((priced.value > 0) & (priced.value < UNREACHABLE), priced.value, 1.0)
            units = scale[:, None] / np.hstack([duals.flow, np.full(duals.flow.shape, blocks.size)])
            metric = units[:, :, None] * np.eye(2 * width)
            step, direction, previous = np.full(count, FIRST_STEP), np.zeros(point.shape), slope

        # Past the top of the last direction: stretch space along the change of slope, and turn.
        climbing = (direction * slope).sum(axis=1) > 0
        turn = np.flatnonzero(~climbing)
        part = metric[turn]
        change = _unit(np.einsum("rij,ri->rj", part, slope[turn] - previous[turn]))
        part += (1 / DILATION - 1) * np.einsum("rij,rj->ri", part, change)[:, :, None] * change[:, None, :]
        metric[turn], previous[turn] = part, slope[turn]
        direction[turn] = np.einsum("rij,rj->ri", part, _unit(np.einsum("rij,ri->rj", part, slope[turn])))
        step *= np.where(climbing, GROWTH, SHRINK)
        promise = step * (direction * slope).sum(axis=1)
        point = np.maximum(point + step[:, None] * direction, duals.lowest[live])

        going = climbing | (promise > tolerance * scale[live] * (number >= SURE_STEPS))
        going &= value < duals.ceiling[live]
        if not going.all():
            live, point, metric, step = live[going], point[going], metric[going], step[going]
            direction, previous = direction[going], previous[going]
        if not len(live):
            break


def _unit(vectors: Floats) -> Floats:
    length = np.hypot.reduce(vectors, axis=1, keepdims=True)
    return vectors / np.where(length > 0, length, 1)
