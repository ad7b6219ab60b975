"""The immutable instance. fields.py declares its arrays and settings.

An array that goes beyond the paper's model may be left out, or given as one number. It is always read at
its full shape, and what is left out has its `NEUTRAL` value, which changes nothing.
"""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints, freeze
from mshub_dist.problem.calendar import NO_CALENDAR, Calendar
from mshub_dist.problem.fields import FIELDS, NEUTRAL
from mshub_dist.problem.tree import Tree

NodeRows = tuple[tuple[int, ...], ...]  # the value of a `NodeList`, in ascending order

LEAST_AVAILABILITY = 1e-12  # less is 0, as is what rounding leaves of 1 - 0.7 - 0.3
TIME_TOLERANCE = 1e-9  # of max_time, so that legs of 0.1 and 0.2 keep a limit of 0.3


@lru_cache(maxsize=64)
def constant(value: float, shape: tuple[int, ...]) -> Floats:
    """It takes no memory, and being one object for all scenarios, it is pickled once."""
    return np.broadcast_to(value, shape)


def without_vanishing(availability: Floats) -> Floats:
    vanishing = (np.abs(availability) < LEAST_AVAILABILITY) & np.not_equal(availability, 0)
    return np.where(vanishing, 0.0, availability) if vanishing.any() else availability


def _broadcast_extensions(record: object, lengths: dict[str, int], nodes: int) -> None:
    """Give each of the record's extensions its full shape. `lengths` are of the axes that are not nodes."""
    for field in FIELDS:
        if not field.is_extension or getattr(record, field.name, None) is None:
            continue
        axes = [axis for axis in field.axes if axis != "scenario"]
        shape = tuple(lengths.get(axis, nodes) for axis in axes)
        values = np.asarray(getattr(record, field.name), dtype=float)
        if values.size and not any(values.strides):  # one number, perhaps spread over another shape
            values = constant(float(values.flat[0]), shape)
        if values.shape != shape:
            values = np.broadcast_to(values, shape)
        object.__setattr__(record, field.name, values)


def is_listed(rows: NodeRows, *nodes: int | Ints) -> Bools:
    """Whether a `NodeList` has a row. Give node numbers for each of its columns; arrays are broadcast."""
    if not rows:
        return np.zeros(np.broadcast(*nodes).shape, dtype=bool)
    columns = np.transpose(rows)
    shape = [1 + max(column.max(), np.max(asked, initial=0)) for column, asked in zip(columns, nodes)]
    return np.isin(np.ravel_multi_index(nodes, shape), np.ravel_multi_index(tuple(columns), shape))


@dataclass(frozen=True, eq=False)
class Scenario:
    """One operational scenario. Its arrays are [origin, destination] unless they say otherwise.

    A unit cost of infinity means that this use of the link is not offered. The diagonals of the
    collection, transfer and distribution costs are 0, and that of the non-stop cost is infinite.

    A scenario of a large instance builds its arrays when they are read; see factors.py.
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
    _: KW_ONLY
    unmet_cost: Floats = NEUTRAL["unmet_cost"]  # for each unit; infinite where all must be served
    max_time: Floats = NEUTRAL["max_time"]
    handling_cost: Floats = NEUTRAL["handling_cost"]  # by node, for each unit that loads the hub
    availability: Floats = NEUTRAL["availability"]  # by node: the share of its capacity that works

    def __post_init__(self) -> None:
        object.__setattr__(self, "availability", without_vanishing(self.availability))
        _broadcast_extensions(self, {}, len(self.demand))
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
    existing_modules: Ints  # by node
    module_capacity: float
    max_hubs: tuple[int, ...]  # by stage - 1
    max_origins_per_hub: tuple[int | None, ...]  # by stage - 1
    tree: Tree
    build_cost: Floats  # [tree node, node]; every hub cost is 0 or neutral where the node is no candidate
    initial_module_cost: Floats  # [tree node, node]
    extra_module_cost: Floats  # [tree node, node]
    maintenance_cost: Floats  # [tree node, node]
    scenario_sets: tuple[ScenarioSet, ...]
    repeat_expansions: bool = False
    max_link_distance: float | None = None  # not yet applied to the scenarios' unit costs
    distances: Floats | None = None  # [origin, destination]; infinite where unknown
    coordinates: Floats | None = None  # [node, (x, y)], or (longitude, latitude) if `geographic`
    geographic: bool = False
    _: KW_ONLY
    site_capacity: Floats = NEUTRAL["site_capacity"]  # by node, as stated; read `capacity`
    running_cost: Floats = NEUTRAL["running_cost"]  # [tree node, node]
    closing_cost: Floats = NEUTRAL["closing_cost"]  # [tree node, node]; infinite where it cannot close
    removal_cost: Floats = NEUTRAL["removal_cost"]  # [tree node, node]; infinite where it cannot shrink
    max_investment: Floats = NEUTRAL["max_investment"]  # by stage - 1
    times: Floats | None = None  # like `distances`; needed with max_time
    handling_time: Floats = NEUTRAL["handling_time"]  # by node
    own_hub_rule: bool = True  # whether (20), (24) and (25) hold
    calendar: Calendar = NO_CALENDAR  # the costs are present values with or without it

    def __post_init__(self) -> None:
        lengths = {"tree_node": len(self.tree), "stage": len(self.max_hubs)}
        _broadcast_extensions(self, lengths, len(self.nodes))
        freeze(self)

    @cached_property
    def capacity(self) -> Floats:
        """What one module handles, by node: the site's own figure, or else `module_capacity`."""
        capacity = np.where(np.isinf(self.site_capacity), self.module_capacity, self.site_capacity)
        capacity.flags.writeable = False
        return capacity

    @cached_property
    def candidates(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.max_modules).tolist())

    def scenarios_at(self, tree_node: int) -> tuple[Scenario, ...]:
        return self.scenario_sets[self.tree.scenario_set[tree_node]].scenarios

    def max_hubs_at(self, tree_node: int) -> int:
        return self.max_hubs[int(self.tree.stage[tree_node]) - 1]

    def max_origins_at(self, tree_node: int) -> int | None:
        return self.max_origins_per_hub[int(self.tree.stage[tree_node]) - 1]

    def max_investment_at(self, tree_node: int) -> float:
        return float(self.max_investment[int(self.tree.stage[tree_node]) - 1])
