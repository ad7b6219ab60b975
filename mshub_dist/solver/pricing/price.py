"""Lagrangian cuts on blocks. To *price* a block is to search for its best multipliers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import Context
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.errors import InputError
from mshub_dist.solver.blocks import MOST_OPEN, NO_HUB, OVERLOAD, Blocks, blocks_of
from mshub_dist.solver.kernel_data import ROUNDING
from mshub_dist.solver.pricing.ascent import Best, Duals, climb
from mshub_dist.solver.stacks import Stack


@dataclass(frozen=True)
class PricingTuning:
    finest_tolerance: float = 2e-5  # a share of a block's value
    quick_steps: int = 6  # so few give a rough bound, which is not worth the work on optional edges
    task_work: float = 8e6  # pairs x hubs x rows x steps: about 20 ms
    least_size: int = 12  # nodes; a smaller block takes as long as one of this size
    most_compiled_rows: int = 20_000  # in one task
    most_numpy_entries: int = 4_000_000  # rows x pairs x subsets of the hubs, in one task


PRICING = PricingTuning()


class PricingRows(NamedTuple):
    """One block a row, with the multipliers at which its search starts."""

    scenario: Ints  # [row]
    hubs: Ints  # [row, hub], padded with NO_HUB
    modules: Floats  # [row, hub]
    capacity_multipliers: Floats  # [row, hub]
    origins_multipliers: Floats  # [row, hub]

    def split(self, count: int) -> list["PricingRows"]:
        columns = [np.array_split(column, count) for column in self]
        return [PricingRows._make(part) for part in zip(*columns)]


def rows_per_task(blocks: Blocks, steps: int) -> int:
    row_work = max(blocks.size, PRICING.least_size) ** 2 * blocks.width * steps
    if blocks.compiled:
        most = PRICING.most_compiled_rows
    else:
        most = PRICING.most_numpy_entries // (blocks.size**2 * 2**blocks.width)
    return max(1, min(int(PRICING.task_work / row_work), most))


def split_into_tasks(blocks: Blocks, sets: Ints, scenarios: int, steps: int) -> list[Ints]:
    """Hub sets in even parts, each a task's work if it faces so many scenarios."""
    count = math.ceil(len(sets) * scenarios / rows_per_task(blocks, steps))
    return np.array_split(sets, min(count, len(sets)))


def price_blocks(
    context: Context,
    rows: PricingRows,
    steps: int,
    tolerance: float = 0.0,
    only_upwards: bool = False,
    with_edges: bool = True,
) -> Arrays:
    """Maximise, for each row and over pi, rho >= 0, the Lagrangian bound at its modules m:

        L(pi, rho) = route_by_origin(pi, rho) + forced edges - pi . m - limit x sum(rho)

    Wherever it ends, `constant` = L + pi . m does not depend on m, so constant - pi . m' bounds the block for
    any modules m'. With it come `capacity` (pi), `origins` (rho) and `loads`, by [row, hub]. A row stops when
    its next step is expected to gain less than the share `tolerance` of its value. With `only_upwards`, pi
    stays above its start. Without `with_edges`, the bound leaves out the edges that are not forced.
    """
    blocks = blocks_of(context.instance)
    width = max(1, int((rows.hubs != NO_HUB).any(axis=0).sum()))
    if width > MOST_OPEN:
        raise InputError(f"{width} hubs are open at once, and only --method dem takes more than {MOST_OPEN}")
    tolerance = max(tolerance, PRICING.finest_tolerance)

    value = np.zeros(len(rows.hubs))
    capacity, origins, loads = np.zeros((3, *rows.hubs.shape))
    for stack, places, data_rows in blocks.by_stack(rows.scenario):
        in_stack = PricingRows._make(column[places] for column in rows)
        duals, best = _start(blocks, stack, data_rows, in_stack, width, only_upwards)
        if blocks.compiled or context.is_long:
            from mshub_dist.solver.pricing import ascent_kernel

            ascent_kernel.climb(stack.pricing_data, duals, steps, tolerance, best)
        else:
            climb(stack, duals, steps, tolerance, best)
        if with_edges and steps > PRICING.quick_steps and blocks.compiled and stack.optional_edges.size:
            _add_optional_edges(stack, duals, best)
        value[places] = best.value
        capacity[places, :width] = best.point[:, :width] * (1 + OVERLOAD)
        origins[places, :width] = best.point[:, width:]
        loads[places, :width] = best.loads
    constant = value + (capacity[:, :width] * rows.modules[:, :width]).sum(axis=1)
    return {"constant": constant, "capacity": capacity, "origins": origins, "loads": loads}


def _start(
    blocks: Blocks, stack: Stack, data_rows: Ints, rows: PricingRows, width: int, only_upwards: bool
) -> tuple[Duals, Best]:
    """The rows' duals and first points, without the columns that are padding in every row."""
    hubs = rows.hubs[:, :width].copy()
    is_open = hubs != NO_HUB
    pi = rows.capacity_multipliers[:, :width] * is_open
    rho = rows.origins_multipliers[:, :width] * is_open
    zero = np.zeros(hubs.shape)
    capacity = rows.modules[:, :width] * is_open * (1 + OVERLOAD)
    duals = Duals(
        data_row=data_rows,
        hubs=hubs,
        lowest=np.hstack([pi if only_upwards else zero, zero]),
        available=np.hstack([capacity, blocks.origins_limit[rows.scenario, None] * is_open]),
        edges=_forced_edge_cost(stack, data_rows, hubs),
        flow=np.maximum(blocks.flow[rows.scenario, None], 1.0) / stack.module_size[data_rows[:, None], hubs],
        ceiling=blocks.ceiling[rows.scenario],
    )
    point = np.maximum(np.hstack([pi, rho]), duals.lowest)
    return duals, Best(np.full(len(hubs), -np.inf), point, loads=np.zeros(hubs.shape))


def _forced_edge_cost(stack: Stack, data_rows: Ints, hubs: Ints) -> Floats:
    """By row of `hubs`, which is padded with NO_HUB."""
    lower, higher = (hubs[:, places] for places in np.triu_indices(hubs.shape[1], 1))
    setups = stack.forced_edges[data_rows[:, None], lower, higher]
    return (setups * (higher != NO_HUB)).sum(axis=1)


def _add_optional_edges(stack: Stack, duals: Duals, best: Best) -> None:
    from mshub_dist.solver.pricing.edges_kernel import bound_with_edges

    first, last = duals.hubs[:, :, None], duals.hubs[:, None]
    setups = stack.optional_edges[duals.data_row[:, None, None], first, last]
    has_any = setups.any(axis=(1, 2), where=(first != NO_HUB) & (last != NO_HUB))
    for row in np.flatnonzero(has_any & (best.value < duals.ceiling)):
        paid, _ = bound_with_edges(stack.pricing_data, duals.data_row[row], duals.hubs[row], best.point[row])
        value = paid * (1 - ROUNDING) + duals.edges[row] - best.point[row] @ duals.available[row]
        best.value[row] = max(best.value[row], value)
