"""A plan: what stands at each tree node, and how each scenario is routed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints

# What a route has in place of its hubs.
NONSTOP = -1
UNMET = -2


@dataclass(frozen=True, eq=False)
class Routes:
    """The used routes of one scenario, as parallel arrays of node numbers and flows.

    Demand that is left unserved has a row too, so a pair's rows add up to its demand.
    """

    origin: Ints
    destination: Ints
    first_hub: Ints  # in both columns, NONSTOP for non-stop service and UNMET for unserved demand
    last_hub: Ints
    flow: Floats

    @property
    def through_hubs(self) -> Bools:
        return self.first_hub >= 0

    @property
    def nonstop(self) -> Bools:
        return self.first_hub == NONSTOP

    @property
    def unmet(self) -> Bools:
        return self.first_hub == UNMET

    @classmethod
    def joined(cls, parts: Sequence["Routes"]) -> "Routes":
        no_nodes = np.zeros(0, np.int64)
        none = cls(no_nodes, no_nodes, no_nodes, no_nodes, np.zeros(0))
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in (none, *parts)))))

    def take(self, rows: Ints | Bools | slice) -> "Routes":
        return Routes(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Plan:
    modules: Ints  # standing, by [tree node, node]
    # By (tree node, position in its scenario set). Those of a large plan are unpacked when they are read.
    routes: Mapping[tuple[int, int], Routes]


@dataclass(frozen=True)
class CostSplit:
    """Expected costs by kind."""

    investment: float
    maintenance: float
    setup: float  # allocations and hub edges
    hub_transport: float  # collection, transfer and distribution
    nonstop: float
    running: float = 0.0
    closing: float = 0.0  # with the removal of modules
    handling: float = 0.0
    unmet: float = 0.0

    @property
    def total(self) -> float:
        papers = self.investment + self.maintenance + self.setup + self.hub_transport + self.nonstop
        return papers + self.running + self.closing + self.handling + self.unmet


COST_NAMES = tuple(kind.name for kind in fields(CostSplit))  # the order of every array by kind of cost
