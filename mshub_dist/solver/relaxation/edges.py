"""Step 6 of the relaxation in docs/method.md: at each node, the number of hubs and the edges they must pay.

Two open hubs that exchange demand must mostly use their edge. With h hubs open, each has h - 1 edges. So a
copy of the hubs is chosen in which each takes its h - 1 cheapest, and multipliers tie that to the real hubs.
"""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.blocks import Blocks
from mshub_dist.solver.kernel_data import ROUNDING, UNREACHABLE
from mshub_dist.solver.relaxation.edges_kernel import choose_copies
from mshub_dist.solver.relaxation.multipliers_kernel import STEP_SCALES
from mshub_dist.solver.submodel_data import SubmodelData

LARGEST_SETUP = 1e6  # times a node's scale of money; capping only lowers the bound


class EdgeMultipliers(NamedTuple):
    """The parts of one array, whose rows are the nodes, in their stored order."""

    both_open: Floats  # beta, [node, hub, hub], symmetric and >= 0: an edge is paid if both its hubs are open
    symmetry: Floats  # sigma, [node, hub, hub], antisymmetric: k takes the edge to l exactly if l takes it
    copy: Floats  # nu, [node, hub]: a hub is in the copy exactly if it is open
    number: Floats  # [node, 1]: the copy has as many hubs as are open; it is added to every nu

    def flat(self) -> Floats:
        return np.hstack([part.reshape(len(part), part[0].size) for part in self])


class EdgeSolution(NamedTuple):
    """What the edges add to the bound, and the copy that they chose."""

    constant: Floats  # [node]
    charge: Floats  # [node, hub]: what the hub pays while it is open
    chosen: Bools  # [node, hub]: it is in the copy
    joined: Bools  # [node, hub, other hub]: there it pays its half of that edge


class EdgeRelaxation:
    """Its methods take the multipliers as one array, which `views` takes apart."""

    def __init__(self, data: SubmodelData, may_open: Bools, money_scale: Floats, forced: Floats) -> None:
        """By node: the hubs that may open, about what its routing costs, and the expected `ForcedEdges`."""
        count = len(data.hubs)
        self.may_open = may_open
        self.may_join = may_open[:, :, None] & may_open[:, None] & ~np.eye(count, dtype=bool)
        setup = np.minimum(forced, LARGEST_SETUP * money_scale[:, None, None])
        self.setup = np.where(self.may_join, setup, np.inf)  # [node, hub, hub]
        self.max_hubs = np.minimum(data.max_hubs, min(data.blocks.width, count))  # [node]
        self.step_scale = self._step_scales(setup, money_scale, data.blocks.width).flat()

    def _step_scales(self, setup: Floats, money_scale: Floats, most_hubs: int) -> EdgeMultipliers:
        """Steps go by the spread of the set-ups above the least.

        Where all edges cost the same, the number of hubs says everything, and only its multiplier moves.
        """
        least = self.setup.min(axis=(1, 2), initial=np.inf, keepdims=True)
        spread = np.clip(setup - least, 0, money_scale[:, None, None] / most_hubs) * self.may_join
        edge_count = np.maximum(self.may_join.sum(axis=(1, 2), keepdims=True), 1)
        mean_spread = spread.sum(axis=(1, 2), keepdims=True) / edge_count
        by_edge = (spread + mean_spread) / 2 * self.may_join
        by_hub = mean_spread[:, 0] * most_hubs * self.may_open
        return EdgeMultipliers(
            both_open=STEP_SCALES.both_open * by_edge,
            symmetry=STEP_SCALES.symmetry * by_edge,
            copy=STEP_SCALES.copy * by_hub,
            number=money_scale[:, None] / most_hubs**2,
        )

    def views(self, values: Floats) -> EdgeMultipliers:
        edges = self.may_open.shape[1] ** 2
        return EdgeMultipliers(
            both_open=values[:, :edges].reshape(self.may_join.shape),
            symmetry=values[:, edges : 2 * edges].reshape(self.may_join.shape),
            copy=values[:, 2 * edges : -1],
            number=values[:, -1:],
        )

    def moved(self, centre: Floats, direction: Floats, step: float) -> Floats:
        """The trial point."""
        trial = centre + step * self.step_scale * direction
        both_open = self.views(trial).both_open
        np.maximum(both_open, 0, out=both_open)
        return trial

    def solve(self, values: Floats) -> EdgeSolution:
        """Choose each node's copy at these multipliers.

        half-edge = (setup - both_open) / 2 + symmetry
        constant  = the least, over copies of h hubs k, of the sum of (k's h - 1 cheapest half-edges
                    - copy[k] - number), less `both_open` once for each edge
        charge[k] = copy[k] + number + the sum of k's `both_open`
        """
        multipliers = self.views(values)
        both_open = multipliers.both_open * self.may_join
        halves = (self.setup - both_open) / 2 + multipliers.symmetry
        rewards = multipliers.copy + multipliers.number
        chosen = np.zeros(rewards.shape, dtype=bool)
        joined = np.zeros(halves.shape, dtype=bool)
        copy_cost = choose_copies(
            halves, np.where(self.may_open, rewards, -np.inf), self.max_hubs, chosen, joined
        )
        constant = copy_cost - both_open.sum(axis=(1, 2)) / 2 - ROUNDING * np.abs(values).sum(axis=1)
        return EdgeSolution(constant, rewards + both_open.sum(axis=2), chosen, joined)

    def subgradient(self, is_open: Bools, solution: EdgeSolution) -> Floats:
        """`is_open` is what the real hubs chose, by [node, hub]."""
        opened: np.ndarray = is_open.astype(np.float32)
        joined: np.ndarray = solution.joined.astype(np.float32)
        joined_back = joined.transpose(0, 2, 1)
        not_copied = opened - solution.chosen
        return EdgeMultipliers(
            both_open=opened[:, :, None] + opened[:, None] - 1 - (joined + joined_back) / 2,
            symmetry=joined - joined_back,
            copy=not_copied,
            number=not_copied.sum(axis=1, keepdims=True),
        ).flat()


class ForcedEdges(NamedTuple):
    """What two open hubs pay for their edge in one scenario, whatever the routes. All are [hub, hub].

    Their demand for each other takes that edge, or is unmet. If it may be unmet, they are charged all the
    same, and unmet demand between them earns a refund, which is the whole charge if all of it is unmet.
    """

    setup: Floats
    refund: Floats  # off the cost of leaving the pair's whole demand unmet
    rest: Floats  # of the edge's set-up, which is paid only if some route takes it


def forced_edges(blocks: Blocks, scenario: int, hubs: Ints, discount: Floats) -> ForcedEdges:
    """`discount` is by [hub, hub], or empty: the most that is refunded for a module of unmet flow."""
    stack, row = blocks.stack_of(scenario)
    between = np.ix_(hubs, hubs)
    setup = stack.forced_edges[row][between]
    rest = np.where(np.eye(len(hubs), dtype=bool), 0, stack.offers[row].scenario.edge_setup[between] - setup)
    if not discount.size:
        return ForcedEdges(setup, np.zeros(setup.shape), rest)
    keeps_own = stack.keeps_own[row, hubs]
    most = np.minimum(stack.demand[row][between] * discount, stack.unmet[row][between])
    most *= keeps_own[:, None] & keeps_own
    both_ways = most + most.T
    added = np.minimum(rest, both_ways)
    return ForcedEdges(setup + added, added * (most / np.maximum(both_ways, 1e-300)), rest - added)


def first_discount(blocks: Blocks, scenario: int, hubs: Ints, usual_price: float) -> Floats:
    """It leaves unmet flow at least `usual_price` for a module. Empty if no edge would gain from it."""
    stack, row = blocks.stack_of(scenario)
    between = np.ix_(hubs, hubs)
    if not stack.optional_edges.size:
        return np.empty((0, 0))
    unmet_cost = stack.offers[row].unmet_cost[between]
    can_gain = (unmet_cost < UNREACHABLE) & (stack.optional_edges[row][between] > 0)
    discount = np.where(can_gain, np.maximum(unmet_cost - usual_price, 0), 0)
    return discount if discount.any() else np.empty((0, 0))
