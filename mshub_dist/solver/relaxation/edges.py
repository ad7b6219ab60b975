"""The edges' part of the relaxation: at each node, the number of hubs and the edges that they must pay.

Two open hubs that exchange demand must mostly use their edge. With h hubs open, each has h - 1 edges. So a
copy of the hubs is chosen in which each takes its h - 1 cheapest, and multipliers tie that to the real hubs.
"""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats
from mshub_dist.solver.blocks import ROUNDING
from mshub_dist.solver.relaxation.edges_kernel import choose_copies
from mshub_dist.solver.submodel_data import SubmodelData

BOTH_SCALE, SYMMETRY_SCALE, COPY_SCALE = 1.5, 0.5, 0.5  # of the steps, times the spread of the set-ups
COST_CAP = 1e6  # times a node's scale of money; capping only lowers the bound


class EdgeMultipliers(NamedTuple):
    """Views of one array, whose rows are the nodes."""

    both: Floats  # [node, hub, hub], symmetric and >= 0: an edge is paid if both its hubs are open
    symmetry: Floats  # the same, antisymmetric: k takes the edge to l exactly if l takes that to k
    copy: Floats  # [node, hub]: a hub is in the copy exactly if it is open
    number: Floats  # [node, 1]: the same for the number of hubs, which moves them all together


class EdgeRelaxation:
    def __init__(self, data: SubmodelData, may_open: Bools, money: Floats) -> None:
        """`may_open` is [node, hub]. `money` is by node: about what its routing costs."""
        blocks, count, forced = data.blocks, len(data.hubs), {}
        for each in data.scenario_sets:
            between = np.ix_(blocks.data_row[each.scenarios], data.hubs, data.hubs)
            forced[each] = np.tensordot(each.weights, blocks.forced_edges[between], 1)
        setup = np.minimum([forced[each] for each in data.scenario_set_at], COST_CAP * money[:, None, None])
        self.may_open, self.may_join = (
            may_open,
            may_open[:, :, None] & may_open[:, None] & ~np.eye(count, dtype=bool),
        )
        self.barred_setup = np.where(self.may_join, setup, np.inf)
        self.max_hubs = np.minimum(data.max_hubs, min(blocks.width, count))

        # Where all edges cost the same, the number of hubs says everything, and only its multiplier moves.
        least = setup.min(axis=(1, 2), where=self.may_join, initial=np.inf, keepdims=True)
        spread = np.clip(setup - least, 0, money[:, None, None] / blocks.width) * self.may_join
        usual = spread.sum(axis=(1, 2), keepdims=True) / np.maximum(
            self.may_join.sum(axis=(1, 2), keepdims=True), 1
        )
        by_edge, by_hub = (spread + usual) / 2 * self.may_join, usual[:, 0] * blocks.width * may_open
        self.scale = _flat(
            BOTH_SCALE * by_edge, SYMMETRY_SCALE * by_edge, COPY_SCALE * by_hub, money / blocks.width**2
        )

    def named(self, values: Floats) -> EdgeMultipliers:
        nodes, count = self.may_open.shape
        both, symmetry, copy, number = np.split(values, np.cumsum([count**2, count**2, count]), axis=1)
        return EdgeMultipliers(
            both.reshape(nodes, count, count), symmetry.reshape(nodes, count, count), copy, number
        )

    def start(self) -> Floats:
        """The centre and the direction."""
        return np.zeros((2, *self.scale.shape))

    def moved(self, centre: Floats, direction: Floats, step: float) -> Floats:
        trial = centre + step * self.scale * direction
        np.maximum(both := self.named(trial).both, 0, out=both)
        return trial

    def solve(self, values: Floats) -> tuple[Floats, Floats, tuple[Bools, Bools]]:
        """By node, a constant and what each open hub pays; and the copy's hubs and their edges.

        constant = min over sets of h hubs k of the sum of (k's h - 1 cheapest half-edges - copy_k - number),
        less the sum of `both`. A half-edge costs (setup - both) / 2 + symmetry. An open hub k pays
        copy_k + number + the sum of its `both`.
        """
        both, symmetry, copy, number = self.named(values)
        both = both * self.may_join
        halves, rewards = (
            (self.barred_setup - both) / 2 + symmetry,
            np.where(self.may_open, copy + number, -np.inf),
        )
        chosen, joined = np.zeros(copy.shape, dtype=bool), np.zeros(both.shape, dtype=bool)
        totals = choose_copies(halves, rewards, self.max_hubs, chosen, joined)
        constant = totals - both.sum(axis=(1, 2)) / 2 - ROUNDING * np.abs(values).sum(axis=1)
        return constant, copy + number + both.sum(axis=2), (chosen, joined)

    def subgradient(self, is_open: Bools, copy: tuple[Bools, Bools]) -> Floats:
        hubs, chosen, joined = (each.astype(np.float32) for each in (is_open, *copy))
        back = joined.transpose(0, 2, 1)
        return _flat(
            hubs[:, :, None] + hubs[:, None] - 1 - (joined + back) / 2,
            joined - back,
            hubs - chosen,
            (hubs - chosen).sum(axis=1),
        )


def _flat(*parts: np.ndarray) -> Floats:
    return np.hstack([part.reshape(len(part), part[0].size) for part in parts])
