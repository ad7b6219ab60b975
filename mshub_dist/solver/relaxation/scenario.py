"""One scenario's part of the relaxation: its data in the kernel's units, and its multipliers."""

from dataclasses import dataclass

import numpy as np

from mshub_dist.executor.tasks import Context
from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints, Singles
from mshub_dist.solver.blocks import UNREACHABLE, Blocks, blocks_of
from mshub_dist.solver.relaxation.pairs_kernel import (
    CAPACITY_SCALE,
    ENTRY_SCALE,
    Move,
    Multipliers,
    Pairs,
    Solution,
    run_pass,
)
from mshub_dist.solver.relaxation.routes_kernel import NONSTOP, NOT_OFFERED, Hubs, single

COST_CAP = 1e12  # units; capping only lowers the bound
LEAST_DEMAND = 1e-15  # of the whole; leaving smaller ones out only lowers it too
SINGLE_ROUNDING = 1e-6  # of the terms' sizes, taken off for the kernel's single precision
LANES = 8  # destinations are padded to a multiple of this


@dataclass(frozen=True, eq=False)
class Candidates:
    """The hubs that the relaxation covers, and what a branch has decided about them in one scenario set."""

    nodes: Ints
    may_open: Bools
    must_open: Bools
    most_modules: int


class ScenarioRelaxation:
    """A shard. It starts from what another one packed, or else from guessed capacity multipliers."""

    def __init__(
        self, context: Context, scenario: int, candidates: Candidates, guess: Floats, packed: Arrays
    ) -> None:
        blocks = blocks_of(context.instance)
        size, count, width = blocks.size, len(candidates.nodes), -(-blocks.size // LANES) * LANES
        self.unit = money_unit(blocks, scenario, candidates.nodes)
        self.pairs, self.hubs = _kernel_data(blocks, scenario, candidates, self.unit, width)
        shapes = [(size, count, width), (size, count, width), (size, 3, width), (count,)]
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        self.flat = np.zeros(ends[-1], single), np.zeros(ends[-1], single)
        centre, direction = (
            Multipliers._make(part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes))
            for flat in self.flat
        )
        if packed:
            kept = np.flatnonzero(np.unpackbits(packed["kept"]).view(bool))
            self.flat[0][kept], self.flat[1][kept] = packed["centre"], packed["direction"]
        else:
            centre.capacity[:] = np.minimum(guess / self.unit, COST_CAP)
        first, last = np.full((2, size, width), NONSTOP, np.int32)
        entered, threshold = (
            centre.entry.max(axis=2) > 0,
            np.zeros((count, candidates.most_modules + 1), single),
        )
        self.state = (
            centre,
            direction,
            Solution(first, last, np.zeros(count), np.zeros_like(entered), entered, threshold),
        )

    def run(self, shares: Singles, move: Move) -> tuple[float, Floats]:
        """A cut: with q_k modules at each hub k, routing costs at least constant - sum of income[k, q_k]."""
        income = np.empty(shares.shape)
        constant, size = run_pass(self.pairs, self.hubs, self.state, shares.copy(), move, income)
        return (constant - SINGLE_ROUNDING * size) * self.unit, income * self.unit

    def pack(self, accepted_step: float) -> Arrays:
        """The multipliers above 0, and their directions. Most are 0."""
        centre, direction, _ = self.state
        if accepted_step:
            by_pair = self.pairs.scale[:, None]
            scales = (
                by_pair,
                ENTRY_SCALE * by_pair,
                by_pair,
                CAPACITY_SCALE / self.state[2].threshold.shape[1],
            )
            for values, slope, scale in zip(centre, direction, scales):
                values += single(accepted_step) * scale * slope
        kept = self.flat[0] > 0
        places = np.flatnonzero(kept)
        directions = np.clip(self.flat[1][places], -6e4, 6e4).astype(np.float16)
        return {"kept": np.packbits(kept), "centre": self.flat[0][places], "direction": directions}


def money_unit(blocks: Blocks, scenario: int, hubs: Ints) -> float:
    """What a module of flow pays at least, roughly. No huge cost moves it unless it must be paid."""
    least = blocks.least_transport[scenario] + _usual_setups(blocks, scenario, hubs).sum()
    return max(float(least) / max(blocks.flow[scenario], 1e-9), 1e-200) if least else 1.0


def _usual_setups(blocks: Blocks, scenario: int, hubs: Ints) -> Floats:
    """By origin: the lower quartile of its allocation set-ups."""
    row = blocks.data_row[scenario]
    setups = np.sort(blocks.allocation_setup[row][:, hubs], axis=1)
    return setups[:, len(hubs) // 4 :][:, :1].sum(axis=1) * blocks.demand[row].any(axis=1)


def _kernel_data(
    blocks: Blocks, scenario: int, candidates: Candidates, unit: float, width: int
) -> tuple[Pairs, Hubs]:
    row, hubs, nodes = blocks.data_row[scenario], candidates.nodes, np.arange(blocks.size)
    demand = np.where(
        blocks.demand[row] > LEAST_DEMAND * max(blocks.flow[scenario], 1), blocks.demand[row], 0
    )
    demand = np.minimum(demand, COST_CAP)
    between, divisor = np.ix_(hubs, hubs), np.where(demand > 0, demand, 1)
    is_hub = np.isin(nodes, hubs[candidates.must_open])
    bypassing = is_hub[:, None] & (nodes[:, None] != hubs)

    def scaled(costs: Floats, barred: Bools | bool = False, flow: Floats | float = 1.0) -> Singles:
        capped = np.minimum(costs / flow, COST_CAP * unit) / unit
        return np.ascontiguousarray(np.where((costs > UNREACHABLE) | barred, NOT_OFFERED, capped), single)

    def padded(values: np.ndarray) -> Singles:
        wide = np.zeros((len(values), width), single)
        wide[:, : blocks.size] = values
        return wide

    # A pair's steps go by what it pays for a unit of flow, so that small and large pairs converge alike.
    leaving = np.maximum(demand.sum(axis=1), LEAST_DEMAND)
    scale = np.tile(1 + scaled(_usual_setups(blocks, scenario, hubs), flow=leaving)[:, None], blocks.size)
    pairs = Pairs(
        padded(demand),
        padded(scaled(blocks.nonstop[row], is_hub[:, None] & is_hub, divisor) * (demand > 0)),
        padded(np.minimum(scale, COST_CAP) * (demand > 0)),
        scaled(blocks.collect[row][:, hubs], bypassing),
        padded(scaled(blocks.distribute[row][hubs], bypassing.T)),
        np.ascontiguousarray(np.minimum(blocks.allocation_setup[row][:, hubs], UNREACHABLE * unit) / unit),
        int(blocks.origins_limit[scenario]),
    )

    allowed, place = np.flatnonzero(candidates.may_open), np.full(blocks.size, -1)
    place[hubs[allowed]] = allowed
    transfer, advantage = scaled(blocks.transfer[row][between]), np.zeros((len(hubs), len(hubs)), single)
    for to_last in transfer.T[allowed]:
        np.maximum(advantage, to_last[:, None] - to_last, out=advantage)
    return pairs, Hubs(hubs.copy(), allowed.astype(np.uint32), place, transfer, advantage * single(1.000001))
