"""Lagrangian cuts on blocks. To *price* a block is to search for its best multipliers."""

from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import Context
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.errors import InputError
from mshub_dist.solver.blocks import MOST_OPEN, NO_HUB, OVERLOAD, ROUNDING, Blocks, blocks_of
from mshub_dist.solver.pricing.ascent import Best, Duals, climb

FINEST_TOLERANCE = 2e-5
QUICK_STEPS = 6  # so few give a rough bound, which is not worth the work on optional edges
TASK_WORK = 8e6  # pairs x hubs x rows x steps: about 20 ms


class PricingRows(NamedTuple):
    """One block a row. All but `scenario` are [row, hub], and `hubs` is padded with NO_HUB."""

    scenario: Ints
    hubs: Ints
    modules: Floats
    capacity_multipliers: Floats  # these two are where the search starts
    origins_multipliers: Floats


def rows_per_task(blocks: Blocks, steps: int) -> int:
    rows = int(TASK_WORK / (max(blocks.size, 12) ** 2 * blocks.width * steps))
    return max(1, min(rows, 20_000 if blocks.compiled else 4_000_000 // (blocks.size**2 << blocks.width)))


def price_blocks(
    context: Context, rows: PricingRows, steps: int, tolerance: float = 0.0, only_upwards: bool = False
) -> Arrays:
    """Maximise, for each row and over pi, rho >= 0, the Lagrangian bound at its modules m:

        L(pi, rho) = route_by_origin(pi, rho) + forced edges - pi . m - limit x sum(rho)

    Wherever it ends, `constant` = L + pi . m does not depend on m, so constant - pi . m' bounds the block for
    any modules m'. A row stops when its next step promises less than the share `tolerance` of its value.
    With `only_upwards`, pi stays above its start.
    """
    blocks, scenarios = blocks_of(context.instance), rows.scenario
    (count, padded), width = rows.hubs.shape, max(1, int((rows.hubs != NO_HUB).any(axis=0).sum()))
    if width > MOST_OPEN:
        raise InputError(f"{width} hubs are open at once, and only --method dem takes more than {MOST_OPEN}")
    hubs, modules = rows.hubs[:, :width].copy(), rows.modules[:, :width]
    is_open = hubs != NO_HUB
    pi, rho = (each[:, :width] * is_open for each in (rows.capacity_multipliers, rows.origins_multipliers))
    duals = Duals(
        blocks.data_row[scenarios],
        hubs,
        np.hstack([pi * only_upwards, np.zeros(hubs.shape)]),
        np.hstack([modules * is_open * (1 + OVERLOAD), blocks.origins_limit[scenarios, None] * is_open]),
        blocks.forced_edge_cost(scenarios, hubs),
        np.maximum(blocks.flow[scenarios, None], 1.0)
        / blocks.module_size[blocks.data_row[scenarios, None], hubs],
        blocks.ceiling[scenarios],
    )
    best = Best(np.full(count, -np.inf), np.maximum(np.hstack([pi, rho]), duals.lowest), np.zeros(hubs.shape))
    if blocks.compiled or context.is_long:
        from mshub_dist.solver.pricing import ascent_kernel

        ascent_kernel.climb(blocks.links, duals, steps, max(tolerance, FINEST_TOLERANCE), best)
    else:
        climb(blocks, duals, steps, max(tolerance, FINEST_TOLERANCE), best)

    if steps > QUICK_STEPS and blocks.compiled and blocks.optional_edges.size:
        _add_optional_edges(blocks, duals, best)

    found = np.zeros((3, count, padded))
    found[:, :, :width] = best.point[:, :width] * (1 + OVERLOAD), best.point[:, width:], best.loads
    constant = best.value + (found[0, :, :width] * modules).sum(axis=1)
    return dict(zip(("constant", "capacity", "origins", "loads"), (constant, *found)))


def _add_optional_edges(blocks: Blocks, duals: Duals, best: Best) -> None:
    from mshub_dist.solver.pricing.edges_kernel import bound_with_edges

    among = duals.data_row[:, None, None], duals.hubs[:, :, None], duals.hubs[:, None]
    has_any = (blocks.optional_edges[among] * (np.minimum(*among[1:]) != NO_HUB)).any(axis=(1, 2))
    for row in np.flatnonzero(has_any & (best.value < duals.ceiling)):
        paid = bound_with_edges(blocks.links, duals.data_row[row], duals.hubs[row], best.point[row])[0]
        value = paid * (1 - ROUNDING) + duals.edges[row] - best.point[row] @ duals.available[row]
        best.value[row] = max(best.value[row], value)
