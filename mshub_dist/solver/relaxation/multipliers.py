"""The multipliers of one scenario in the relaxation over all hub sets."""

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.blocks import ABSENT, UNREACHABLE, Blocks


def multiplier_bytes(scenarios: int, nodes: int, candidates: int) -> int:
    return scenarios * nodes**2 * (24 * candidates + 100)


class ScenarioMultipliers:
    """One scenario's multipliers, at the best point and at the latest trial, and its average routing."""

    def __init__(self, blocks: Blocks, scenario: int, hubs: Ints, capacity: Floats) -> None:
        s, size, count = blocks.data_row[scenario], blocks.size, len(hubs)
        self.limit = int(blocks.origins_limit[scenario])
        self.place = np.full(size, -1)
        self.place[hubs] = np.arange(count)
        self.demand, self.nonstop = blocks.demand[s], blocks.nonstop[s]
        self.collect, self.distribute, self.setup = (
            np.ascontiguousarray(cost[:, hubs])
            for cost in (blocks.collect[s], blocks.distribute[s].T, blocks.allocation_setup[s])
        )
        self.transfer = np.where(np.eye(count, dtype=bool), ABSENT, blocks.transfer[s][np.ix_(hubs, hubs)])

        # Steps are scaled to what a pair typically pays, so that small and large pairs converge alike.
        legs = self.demand.sum(axis=1) @ _typical(self.collect) + self.demand.sum(axis=0) @ _typical(
            self.distribute
        )
        self.unit = (legs + self.setup.mean(axis=1).sum()) / max(self.demand.sum(), 1e-300) / 2 or 1.0
        leaving = np.maximum(self.demand.sum(axis=1), 1e-300)
        self.scale = self.demand * (self.unit + self.setup.mean(axis=1) / leaving)[:, None]

        self.centre, self.trial, self.usage = np.zeros((3, size, size, 2, count), np.float32)
        self.own_centre, self.own_trial, self.own_usage = np.zeros((3, size, size, 2))
        self.capacity = self.trial_capacity = capacity
        self.loads, self.allocated = np.zeros(count), np.zeros((size, count))
        self.wanted = np.zeros((size, count), dtype=bool)

    def route(
        self, is_open: Floats, modules: Floats, most: Floats, step: float, blend: float
    ) -> tuple[float, Floats]:
        """Take a step from the best point. Returns what the pairs pay, and what each hub earns if open."""
        from mshub_dist.solver.relaxation.pairs_kernel import route_pairs

        self.trial_capacity = np.maximum(self.capacity + step * self.unit * (self.loads - modules) / most, 0)
        (income, loads), allocation_income = np.zeros((2, len(most))), np.zeros(self.setup.shape)
        paid = route_pairs(
            self.demand, self.nonstop, self.scale, self.collect, self.transfer, self.distribute, self.place,
            self.trial_capacity, is_open, self.allocated, step, blend, self.centre, self.trial, self.usage,
            self.own_centre, self.own_trial, self.own_usage, income, allocation_income, loads,
        )  # fmt: skip
        self.loads += blend * (loads - self.loads)
        gain = allocation_income - self.setup
        self.wanted = gain > 0
        if self.limit < len(gain):  # an open hub takes its most profitable origins
            np.put_along_axis(self.wanted, np.argsort(-gain, axis=0)[self.limit :], False, axis=0)
        return paid, income + (gain * self.wanted).sum(axis=0)

    def accept(self) -> None:
        self.centre, self.trial = self.trial, self.centre
        self.own_centre, self.own_trial = self.own_trial, self.own_centre
        self.capacity = self.trial_capacity


def _typical(costs: Floats) -> Floats:
    offered = costs < UNREACHABLE
    return (costs * offered).sum(axis=1) / np.maximum(offered.sum(axis=1), 1)
