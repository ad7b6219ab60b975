"""Lagrangian cuts on blocks. To *price* a block is to search for its best multipliers."""

from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import Context
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.solver.blocks import NO_HUB, OVERLOAD, ROUNDING, UNREACHABLE, Blocks, blocks_of
from mshub_dist.solver.routing.origins import Multipliers, route_by_origin

DILATION = 2.0
FIRST_STEP = 0.2
GROWTH, SHRINK = 1.2, 0.87
FINEST_TOLERANCE = 2e-5
TASK_WORK = 5e7  # pairs x hubs x rows x steps: about a tenth of a second


class PricingRows(NamedTuple):
    """One block a row. All but `scenario` are [row, hub], and `hubs` is padded with NO_HUB."""

    scenario: Ints
    hubs: Ints
    modules: Floats
    capacity_multipliers: Floats  # these two are where the search starts
    origins_multipliers: Floats


def rows_per_task(blocks: Blocks, steps: int) -> int:
    rows = int(TASK_WORK / (max(blocks.size, 12) ** 2 * max(blocks.width, blocks.width**2 / 4) * steps))
    return max(1, min(rows, 20_000 if blocks.compiled else 4_000_000 // (blocks.size**2 << blocks.width)))


def price_blocks(
    context: Context, rows: PricingRows, steps: int, tolerance: float = 0.0, only_upwards: bool = False
) -> Arrays:
    """Maximise, for each row and over pi, rho >= 0, the Lagrangian bound at its modules m:

        L(pi, rho) = route_by_origin(pi, rho) + forced edges - pi . m - limit x sum(rho)

    Wherever it ends, `constant` = L + pi . m does not depend on m, so constant - pi . m' bounds the block for
    any modules m'. The search is Shor's r-algorithm, on all rows at once. A row stops when its next step
    promises less than the share `tolerance` of its value. With `only_upwards`, pi stays above its start.
    """
    blocks, scenarios = blocks_of(context.instance), rows.scenario
    (count, padded), width = rows.hubs.shape, max(1, int((rows.hubs != NO_HUB).any(axis=0).sum()))
    starts = rows.capacity_multipliers[:, :width], rows.origins_multipliers[:, :width]
    hubs, modules, (pi, rho) = rows.hubs[:, :width], rows.modules[:, :width], starts
    limit = blocks.origins_limit[scenarios]
    is_open = hubs != NO_HUB
    lowest = np.hstack([pi * is_open * only_upwards, np.zeros(hubs.shape)])
    # A point is pi, then rho. The subgradient there is what is used, less what is available.
    point = np.maximum(np.hstack([pi * is_open, rho * is_open]), lowest)
    available = np.hstack([modules * is_open * (1 + OVERLOAD), limit[:, None] * is_open])
    edges = blocks.forced_edge_cost(scenarios, hubs)
    best, best_point, best_loads = np.full(count, -np.inf), point.copy(), np.zeros(hubs.shape)

    live = np.arange(count)
    for number in range(steps):
        priced = route_by_origin(
            blocks, scenarios[live], hubs[live], Multipliers(point[:, :width], point[:, width:])
        )
        value = priced.value * (1 - ROUNDING) + edges[live] - (point * available[live]).sum(axis=1)
        better = value > best[live]
        improved = live[better]
        best[improved], best_point[improved] = value[better], point[better]
        best_loads[improved] = priced.loads[better]
        if number == steps - 1 or not context.clock.remaining():
            break
        origins = (priced.chosen[:, None, :] >> np.arange(width)[:, None] & 1).sum(axis=2)
        slope = np.concatenate([priced.loads, origins], axis=1) - available[live]
        slope[(point <= lowest[live]) & (slope < 0)] = 0
        if number == 0:
            size = np.where((priced.value > 0) & (priced.value < UNREACHABLE), priced.value, 1.0)
            flow = np.maximum(blocks.flow[scenarios], 1.0)
            units = np.repeat(np.column_stack([size / flow, size / blocks.size]), width, axis=1)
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
        step *= GROWTH
        step[turn] *= SHRINK / GROWTH
        promise = step * (direction * slope).sum(axis=1)
        point = np.maximum(point + step[:, None] * direction, lowest[live])

        going = (
            climbing
            | (promise > max(tolerance, FINEST_TOLERANCE) * size[live])
            | ((promise > 0) & (number < 5))
        )
        going &= value < blocks.ceiling[scenarios[live]]
        if not going.all():
            live, point, metric, step = live[going], point[going], metric[going], step[going]
            direction, previous = direction[going], previous[going]
        if not len(live):
            break

    best_point[:, :width] *= 1 + OVERLOAD
    found = np.zeros((3, count, padded))
    found[:, :, :width] = best_point[:, :width], best_point[:, width:], best_loads
    constant = best + (best_point[:, :width] * modules).sum(axis=1)
    return dict(zip(("constant", "capacity", "origins", "loads"), (constant, *found)))


def _unit(vectors: Floats) -> Floats:
    length = np.hypot.reduce(vectors, axis=1, keepdims=True)
    return vectors / np.where(length > 0, length, 1)
