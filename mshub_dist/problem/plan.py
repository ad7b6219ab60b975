"""A plan: what stands at each tree node, and how each scenario is routed."""

from collections.abc import Mapping
from dataclasses import dataclass

from mshub_dist.problem.aliases import Floats, Ints

NONSTOP = -1


@dataclass(frozen=True, eq=False)
class Routes:
    """The used routes of one scenario, as parallel arrays of node numbers and flows."""

    origin: Ints
    destination: Ints
    first_hub: Ints  # NONSTOP, in both columns, for non-stop service
    last_hub: Ints
    flow: Floats


@dataclass(frozen=True, eq=False)
class Plan:
    modules: Ints  # standing, by [tree node, node]
    routes: Mapping[tuple[int, int], Routes]  # by (tree node, position in its scenario set)


@dataclass(frozen=True)
class CostSplit:
    """Expected costs by kind."""

    investment: float
    maintenance: float
    setup: float  # allocations and hub edges
    hub_transport: float  # collection, transfer and distribution
    nonstop: float

    @property
    def total(self) -> float:
        return self.investment + self.maintenance + self.setup + self.hub_transport + self.nonstop
