"""The immutable instance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints, freeze
from mshub_dist.problem.tree import Tree


@dataclass(frozen=True, eq=False)
class Scenario:
    """One operational scenario. Every array is [origin, destination].

    A unit cost of infinity means that this use of the link is not offered. The diagonals of the
    collection, transfer and distribution costs are 0, and that of the non-stop cost is infinite.
    """

    name: str
    probability: float
    demand: Floats
    collection_cost: Floats
    transfer_cost: Floats
    distribution_cost: Floats
    nonstop_cost: Floats
    allocation_setup: Floats
    edge_setup: Floats  # symmetric; paid once for both directions

    def __post_init__(self) -> None:
        freeze(self)


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    name: str
    scenarios: tuple[Scenario, ...]


@dataclass(frozen=True, eq=False)
class Instance:
    """A network, a scenario tree and their costs. The constructor trusts its arguments."""

    name: str
    nodes: tuple[str, ...]
    max_modules: Ints  # by node; 0 where it is no candidate
    existing_modules: Ints
    module_capacity: float
    max_hubs: tuple[int, ...]  # by stage - 1
    max_origins_per_hub: tuple[int | None, ...]
    tree: Tree
    build_cost: Floats  # these four are [tree node, node], and 0 where the node is no candidate
    initial_module_cost: Floats
    extra_module_cost: Floats
    maintenance_cost: Floats
    scenario_sets: tuple[ScenarioSet, ...]
    repeat_expansions: bool = False
    max_link_distance: float | None = None  # not yet applied to the scenarios' unit costs
    distances: Floats | None = None  # [origin, destination]; infinite where unknown
    coordinates: Floats | None = None  # [node, (x, y)], or (longitude, latitude) if `geographic`
    geographic: bool = False

    def __post_init__(self) -> None:
        freeze(self)

    @cached_property
    def candidates(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.max_modules).tolist())

    def scenarios_at(self, tree_node: int) -> tuple[Scenario, ...]:
        return self.scenario_sets[self.tree.scenario_set[tree_node]].scenarios

    def max_hubs_at(self, tree_node: int) -> int:
        return self.max_hubs[int(self.tree.stage[tree_node]) - 1]

    def max_origins_at(self, tree_node: int) -> int | None:
        return self.max_origins_per_hub[int(self.tree.stage[tree_node]) - 1]
