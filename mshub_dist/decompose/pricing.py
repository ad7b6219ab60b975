"""Lagrangian bounds on blocks: the search for good capacity prices and allocation fees."""

import numpy as np

from mshub_dist.arrays import Arrays, Floats, Ints
from mshub_dist.decompose.blocks import NO_HUB, UNREACHABLE, Blocks, blocks_of
from mshub_dist.decompose.origins import route_by_origin
from mshub_dist.work import Context

DILATION = 2.0
FIRST_STEP = 0.2
GROWTH, SHRINK = 1.2, 0.87
FINEST_TOLERANCE = 2e-5
TASK_WORK = 5e7  # pairs x hubs x rows x steps: about a tenth of a second


def rows_per_task(blocks: Blocks, steps: int) -> int:
    rows = int(TASK_WORK / (max(blocks.size, 12) ** 2 * max(blocks.width, blocks.width**2 / 4) * steps))
    return max(1, min(rows, 20_000 if blocks.compiled else 4_000_000 // (blocks.size**2 << blocks.width)))


def price_blocks(
    context: Context, cases: Ints, hubs: Ints, modules: Floats, prices: Floats, fees: Floats, floor: Floats,
    steps: int, tolerance: float = FINEST_TOLERANCE,
) -> Arrays:  # fmt: skip
    """Raise each row's bound at `modules`, from the given prices and fees, keeping prices above `floor`.

    Whatever the search finds, a block with these hubs and any modules m costs at least
    `constant - prices . m`. The search is Shor's r-algorithm, run on all rows at once. A row stops when
    its next step promises less than the share `tolerance` of its value.
    """
    blocks = blocks_of(context.instance)
    padded, width = hubs.shape[1], max(1, int((hubs != NO_HUB).any(axis=0).sum()))
    hubs = hubs[:, :width]
    modules, prices, fees, floor = (part[:, :width] for part in (modules, prices, fees, floor))
    rows = len(hubs)
    limit = blocks.origins_limit[cases]
    is_open = hubs != NO_HUB
    lowest = np.hstack([floor * is_open, np.zeros(hubs.shape)])
    point = np.maximum(np.hstack([prices * is_open, fees * is_open]), lowest)
    available = np.hstack([modules * is_open, limit[:, None] * is_open])
    edges = blocks.forced_edge_cost(cases, hubs)
    best, best_point, best_loads = np.full(rows, -np.inf), point.copy(), np.zeros(hubs.shape)

    live = np.arange(rows)
    for number in range(steps):
        priced = route_by_origin(blocks, cases[live], hubs[live], point[:, :width], point[:, width:])
        value = priced.value + edges[live] - (point * available[live]).sum(axis=1)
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
            flow = np.maximum(blocks.flow[cases], 1e-12)
            units = np.repeat(np.column_stack([size / flow, size / blocks.size]), width, axis=1)
            metric = units[:, :, None] * np.eye(2 * width)
            step, direction, previous = np.full(rows, FIRST_STEP), np.zeros(point.shape), slope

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
        going &= value < blocks.ceiling[cases[live]]
        if not going.all():
            live, point, metric, step = live[going], point[going], metric[going], step[going]
            direction, previous = direction[going], previous[going]
        if not len(live):
            break

    found = np.zeros((3, rows, padded))
    found[:, :, :width] = best_point[:, :width], best_point[:, width:], best_loads
    constant = best + (best_point[:, :width] * modules).sum(axis=1)
    return {"constant": constant, "prices": found[0], "fees": found[1], "loads": found[2]}


def _unit(vectors: Floats) -> Floats:
    length = np.sqrt((vectors**2).sum(axis=1, keepdims=True))
    return vectors / np.where(length > 0, length, 1)
