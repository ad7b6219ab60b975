"""The fields of an instance: every array, setting and list, declared once.

These declarations drive the reading, checking and writing of instance files, `from_arrays`, `from_tables`,
the format version, `features`, the reference in the docs, and what reports say of assumptions and of the
differences between runs. To add a field, add it here, and as an attribute in instance.py.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import Any

from mshub_dist.problem.calendar import Calendar
from mshub_dist.problem.validation import AMOUNT, LARGEST_NUMBER, POSITIVE, TRUTH, Rule

MOST_MODULES = 1_000  # at one hub
FACTORS_FORMAT = 3  # the first in which scenarios may be held as factors

# The axes of each table's arrays, which are also its key columns. A new table needs only a line here.
# A table may begin with one of the axes stage, tree_node and scenario; the others run over the nodes.
# The axis scenario has the two columns scenario_set and scenario. Along the axis hub, only candidates count.
TABLE_AXES = {
    "nodes": ("node",),
    "stages": ("stage",),
    "hub_costs": ("tree_node", "hub"),
    "links": ("scenario", "origin", "destination"),
    "distances": ("origin", "destination"),
    "hub_operations": ("scenario", "hub"),
}
NODE_AXES = ("node", "hub", "origin", "destination")


class Unit(Enum):
    COUNT = "a whole number"
    SHARE = "a share"
    FLOW = "flow"
    MONEY = "money"
    MONEY_PER_FLOW = "money for a unit of flow"
    TIME = "time"
    DISTANCE = "distance"


class Paid(Enum):
    """When a cost falls due within its stage, which decides how it is discounted."""

    ONCE = "once, in the first year"
    YEARLY = "in every year"
    DAILY = "on every day"


@dataclass(frozen=True)
class Field:
    """An array of `Instance`, or of `Scenario` if its table begins with the axis scenario."""

    name: str  # of the attribute, and of the keyword of `from_arrays`
    table: str
    label: str  # in reports
    meaning: str
    _: KW_ONLY
    unit: Unit
    paid: Paid | None = None
    empty: float | None = None  # the value of an empty cell or a missing row; None if that is a fault
    empty_means: str = ""  # where the number does not say it
    most: float = LARGEST_NUMBER
    first_format: int = 1  # in later formats, `empty` must be neutral: the value that changes nothing
    optional_in_format_1: bool = False
    column_name: str = ""  # where it is not `name`
    read_from: str = ""  # another attribute that holds the values in force, with defaults filled in
    hubs_only: bool = False  # for the table nodes: only the values of candidates count
    changes_plans: bool = True  # False if it matters only together with another field

    @property
    def column(self) -> str:
        return self.column_name or self.name

    @property
    def in_force(self) -> str:
        return self.read_from or self.name

    @property
    def axes(self) -> tuple[str, ...]:
        return ("hub",) if self.hubs_only else TABLE_AXES[self.table]

    @property
    def node_axes(self) -> tuple[str, ...]:
        return tuple(axis for axis in self.axes if axis in NODE_AXES)

    @property
    def is_extension(self) -> bool:
        """Whether it goes beyond the paper's model."""
        return self.first_format > 1

    @property
    def is_optional(self) -> bool:
        """Whether its column may be left out."""
        return self.is_extension or self.optional_in_format_1

    def present_value(self, calendar: Calendar, stage: int) -> float:
        """What the instance holds for each unit of cash that is paid in this stage; 1 if it is no cost."""
        if self.paid is None:
            return 1.0
        factors = {Paid.ONCE: calendar.once, Paid.YEARLY: calendar.yearly, Paid.DAILY: calendar.daily}
        return factors[self.paid](stage)


@dataclass(frozen=True)
class Setting:
    """A key of instance.toml."""

    name: str
    rule: Rule
    meaning: str
    _: KW_ONLY
    stored_as: Callable[[Any], Any] = float  # one type, so that 2 and 2.0 give one fingerprint
    default: Any = None
    is_required: bool = False
    first_format: int = 1
    label: str = ""  # in reports, unless another line covers it


@dataclass(frozen=True)
class NodeList:
    """An optional table whose rows only name nodes, such as the triples to which a rule applies.

    `Instance` holds it as a tuple of rows of node numbers, which `is_listed` looks up. Unlike an array over
    its axes, it takes no more memory than its rows.
    """

    name: str  # of the table, of the attribute, and of the keyword of `from_arrays` and `from_tables`
    axes: tuple[str, ...]  # its columns, from NODE_AXES
    label: str  # in reports
    phrase: str  # one row in words, such as "{origin} must go through {hub}"
    first_format: int

    def in_words(self, rows: Iterable[tuple[int, ...]], nodes: Sequence[str]) -> list[str]:
        return [self.phrase.format(**{axis: nodes[n] for axis, n in zip(self.axes, row)}) for row in rows]


def _hub_cost(name: str, label: str, meaning: str, paid: Paid, **more: Any) -> Field:
    return Field(name, "hub_costs", label, meaning, unit=Unit.MONEY, paid=paid, **more)


def _unit_cost(name: str, label: str, leg: str) -> Field:
    return Field(
        name,
        "links",
        label,
        f"The cost of moving a unit of flow {leg}.",
        unit=Unit.MONEY_PER_FLOW,
        paid=Paid.DAILY,
        empty=math.inf,
        empty_means="not offered",
    )


# fmt: off
# Reports list them in this order.
FIELDS = (
    Field(
        "demand", "links", "Demand", "The flow from the origin to the destination.",
        unit=Unit.FLOW, empty=0.0,
    ),
    Field(
        "existing_modules", "nodes", "Hubs today", "The modules that stand here before the first stage.",
        unit=Unit.COUNT, empty=0.0, most=MOST_MODULES, hubs_only=True, optional_in_format_1=True,
    ),
    Field(
        "max_hubs", "stages", "Most hubs open", "The most hubs that may be open, with those that exist.",
        unit=Unit.COUNT, most=10**9,
    ),
    Field(
        "max_modules", "nodes", "Most modules at a hub",
        "The most modules that may stand here. A node with 0 is not a candidate hub.",
        unit=Unit.COUNT, most=MOST_MODULES, hubs_only=True,
    ),
    Field(
        "site_capacity", "nodes", "Capacity of a module", "What one module handles at this site; above 0.",
        unit=Unit.FLOW, empty=math.inf, empty_means="the instance's module_capacity",
        first_format=2, column_name="module_capacity", read_from="capacity", hubs_only=True,
    ),
    _hub_cost("build_cost", "Building a hub", "To open the hub, without its modules.", Paid.ONCE),
    _hub_cost("initial_module_cost", "A module built with it", "For each module built with it.", Paid.ONCE),
    _hub_cost("extra_module_cost", "A module added later", "For each module added later.", Paid.ONCE),
    _hub_cost("maintenance_cost", "Maintaining a module", "For each module that stands.", Paid.YEARLY),
    _hub_cost(
        "running_cost", "Running a hub", "Paid if the hub is open, whatever its modules.", Paid.YEARLY,
        empty=0.0, first_format=2,
    ),
    _hub_cost(
        "closing_cost", "Closing a hub", "To go from any number of modules to none.", Paid.ONCE,
        empty=math.inf, empty_means="cannot close here", first_format=2,
    ),
    _hub_cost(
        "removal_cost", "Removing a module", "For each module given up by a hub that stays open.", Paid.ONCE,
        empty=math.inf, empty_means="cannot shrink here", first_format=2,
    ),
    Field(
        "max_investment", "stages", "Budget",
        "The most that one tree node may spend on build, module, closing and removal costs together.",
        unit=Unit.MONEY, paid=Paid.ONCE, empty=math.inf, empty_means="no limit", first_format=2,
    ),
    _unit_cost("collection_cost", "Collection", "from the origin to a hub at the destination"),
    _unit_cost("transfer_cost", "Transfer between hubs", "from a hub here to a hub there"),
    _unit_cost("distribution_cost", "Distribution", "from a hub at the origin to the destination"),
    _unit_cost("nonstop_cost", "Non-stop transport", "past all hubs, for all of the pair's demand or none"),
    Field(
        "handling_cost", "hub_operations", "Handling", "For each unit of flow that loads the hub.",
        unit=Unit.MONEY_PER_FLOW, paid=Paid.DAILY, empty=0.0, first_format=2,
    ),
    Field(
        "availability", "hub_operations", "Outages", "The share of the hub's capacity that works, up to 1.",
        unit=Unit.SHARE, empty=1.0, most=1, first_format=2,
    ),
    Field(
        "unmet_cost", "links", "Unserved flow",
        "For each unit of the pair's demand that is left unserved or handed to others.",
        unit=Unit.MONEY_PER_FLOW, paid=Paid.DAILY, empty=math.inf, empty_means="all must be served",
        first_format=2,
    ),
    Field(
        "allocation_setup", "links", "Set-up of a collection link",
        "Paid if a hub at the destination collects any flow from the origin.",
        unit=Unit.MONEY, paid=Paid.DAILY, empty=0.0,
    ),
    Field(
        "edge_setup", "links", "Set-up of a link between hubs",
        "Paid once if two hubs exchange any flow. Give it in one direction, or the same value in both.",
        unit=Unit.MONEY, paid=Paid.DAILY, empty=0.0,
    ),
    Field(
        "max_time", "links", "Promised delivery time", "The longest time that a route of the pair may take.",
        unit=Unit.TIME, empty=math.inf, empty_means="no limit", first_format=2,
    ),
    Field(
        "times", "distances", "Travel time", "The travel time, in any unit. max_time needs it.",
        unit=Unit.TIME, empty=math.inf, empty_means="not known",
        first_format=2, column_name="time", changes_plans=False,
    ),
    Field(
        "handling_time", "nodes", "Time at a hub", "The time that a route spends here, if this is its hub.",
        unit=Unit.TIME, empty=0.0, first_format=2, hubs_only=True, changes_plans=False,
    ),
    Field(
        "distances", "distances", "Distances", "The distance, in any unit. max_link_distance needs it.",
        unit=Unit.DISTANCE, empty=math.inf, empty_means="out of range",
        optional_in_format_1=True, column_name="distance",
    ),
    Field(
        "max_origins_per_hub", "stages", "Most origins for a hub",
        "The most nodes that one hub may collect from, counting its own.",
        unit=Unit.COUNT, empty=math.inf, empty_means="no limit", most=10**9,
    ),
)

# The attributes of `Instance` that instance.toml holds.
SETTINGS = (
    Setting(
        "name", Rule(lambda value: isinstance(value, str), "text"), "Free text.",
        stored_as=str, default="", is_required=True,
    ),
    Setting(
        "module_capacity", POSITIVE.worded("a finite number above 0"),
        "The flow that one module handles in a scenario.",
        default=1.0, is_required=True,
    ),
    Setting(
        "max_link_distance", AMOUNT.worded("a finite number, 0 or more"),
        "The longest leg to, between or from hubs. Non-stop service is exempt.",
        label="Longest leg",
    ),
    Setting(
        "repeat_expansions", TRUTH, "Whether a hub may be expanded twice by the same number of modules.",
        stored_as=bool, default=False,
    ),
    Setting(
        "own_hub_rule", TRUTH,
        "If false, a hub's own node may use other hubs, and non-stop service may join two hubs.",
        stored_as=bool, default=True, first_format=2,
    ),
)
# fmt: on

# Formats 1 and 2 have none. CONTRIBUTING.md shows how one is used.
LISTS: tuple[NodeList, ...] = ()

_DECLARED: list[Field | Setting | NodeList] = [*FIELDS, *SETTINGS, *LISTS]
NEWEST_FORMAT = max(FACTORS_FORMAT, *(each.first_format for each in _DECLARED))
LIST = {each.name: each for each in LISTS}
FIELD = {field.name: field for field in FIELDS}
NEUTRAL: dict[str, Any] = {field.name: field.empty for field in FIELDS if field.is_extension}


def fields_in(table: str, version: int = NEWEST_FORMAT) -> list[Field]:
    """Those of one table that this format has, in the order of its columns."""
    found = [field for field in FIELDS if field.table == table and field.first_format <= version]
    return sorted(found, key=lambda field: (field.first_format, field.is_optional))


SCENARIO_FIELDS = tuple(field.name for field in FIELDS if field.axes[0] == "scenario")
TREE_NODE_FIELDS = tuple(field.name for field in FIELDS if field.axes[0] == "tree_node")
# The paper's own costs and link values.
HUB_COSTS = tuple(field.name for field in fields_in("hub_costs", version=1))
LINK_VALUES = tuple(field.name for field in fields_in("links", version=1))
UNIT_COSTS = tuple(name for name in LINK_VALUES if FIELD[name].unit is Unit.MONEY_PER_FLOW)
ALL_HUB_COSTS = tuple(field.name for field in fields_in("hub_costs"))
