"""The study. Each key is declared once, with its rule and with the comment that a study file gives it."""

# `key` makes a dataclass field, which Ruff cannot see.
# ruff: noqa: RUF009

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import suggestion
from mshub_dist.inputs.instances.checks.probabilities import wrong_sum
from mshub_dist.inputs.instances.header import calendar_of
from mshub_dist.inputs.networks.reading import Where
from mshub_dist.inputs.studies import rules
from mshub_dist.inputs.studies.entries import EVERY_HUB, GROWTH_KEYS, Branch, Outage, Promise
from mshub_dist.inputs.studies.rules import AMOUNT_BY_HUB, CALENDAR, key, validate_and_freeze
from mshub_dist.problem.calendar import CALENDAR_KEYS, Calendar
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.fields import FACTORS_FORMAT, HUB_COSTS
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.validation import AMOUNT, FRACTION, POSITIVE, TEXT, TRUTH, list_of, whole, word

SITE_KEYS = ("candidates", "existing", "leased")  # each names places where a hub may stand
OPTIONAL_HUB_COSTS = ("running_cost", "closing_cost", "removal_cost")
# Each of these may take its values from a column of the sites table.
BY_HUB_KEYS: tuple[str, ...] = (*SITE_KEYS, "max_modules", "module_capacity", *HUB_COSTS, *OPTIONAL_HUB_COSTS)
BY_HUB_KEYS += ("handling_cost", "handling_time")
CAPACITY_WORDS = ("auto", "ample")
NO_BUDGET = "any"
SCENARIO_KEYS = ("levels", "scenarios", "periods")  # each defines the scenarios, as a period column does
OTHER_HUBS = "default"  # in a table by hub, the entry for those not named
ByHub = float | str | Mapping[str, float | str]  # text names a column of the sites table
_BUDGET = AMOUNT | word(NO_BUDGET)
_MULTIPLES = list_of(AMOUNT, "a list of numbers, 0 or more")


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Study:
    """The assumptions that turn a network into an instance. The fields are the keys of a study file."""

    format: int | None = key(
        None, whole(FACTORS_FORMAT, FACTORS_FORMAT).worded(f"{FACTORS_FORMAT}, or left out"),
        "With 3, an instance of over a million links is held as factors.", first_format=FACTORS_FORMAT)
    name: str | None = key(None, TEXT, "The instance's name; the network's if left out.")
    seed: int = key(0, whole(0, 2**63 - 1), "The same seed gives the same random draws.", example=0)

    flows: str | None = key(None, TEXT, "The column, matrix or file with the flows.", section="Network")
    distances: str | None = key(
        None, TEXT, 'The column, matrix or file with the distances, or "coordinates".')
    origin: str | None = key(None, TEXT, "The column with the origins.", first_format=2)
    destination: str | None = key(None, TEXT, "The column with the destinations.", first_format=2)
    where: Where | None = key(None, rules.FILTERS, "Only the rows with these values count.", first_format=2)
    node_table: str | None = key(None, TEXT, "A file with the nodes' names and coordinates.")
    node_key: str | None = key(
        None, TEXT, "The node table's column with the names that the flows use.", first_format=2)
    fill_distances: str | None = key(
        None, word("coordinates", "paths"), 'Fill missing distances from "coordinates" or by "paths".',
        first_format=2)
    decimal: str | None = key(None, word(".", ","), "The decimal mark, where 1,234 could mean either.")
    encoding: str | None = key(None, TEXT, "The code page of text files that are not Unicode.")
    nodes: int | tuple[str, ...] | None = key(
        None, whole(1, limits.NODES) | rules.NAMES, "Keep only this many nodes, or those listed.", example=8)
    pick_nodes: str = key(
        "first", word("first", "busiest", "random"), 'Which to keep: "first", "busiest" or "random".',
        example="busiest")
    distance_scale: float = key(
        1.0, POSITIVE, "Multiplies every distance, to change its unit.", example=0.001)
    normalise_flows: bool = key(False, TRUTH, "Divide the flows by their total.")

    days_per_year: float | None = key(
        None, CALENDAR["days_per_year"],
        "WHAT PERIOD DO THE FLOWS COVER? Give the number of such periods in a year:\n"
        "250 for a working day, 365 for any day, 52 for a week, 12 for a month, 1 for a year.\n"
        "module_capacity and the set-ups refer to the same period.",
        example=250, section="Calendar and money", first_format=2)
    years_per_stage: int | None = key(
        None, CALENDAR["years_per_stage"],
        "Whole years from one chance to build to the next. Building is paid in a stage's first year, and\n"
        "maintenance, running and transport in each of its years.",
        example=3, first_format=2)
    annual_discount_rate: float | None = key(
        None, CALENDAR["annual_discount_rate"], "Turns cash into present values; 0.08 is 8% a year.",
        example=0.08, first_format=2)
    first_year: int | None = key(
        None, CALENDAR["first_year"], "The year in which the plan begins.", example=2030, first_format=2)
    currency: str | None = key(
        None, CALENDAR["currency"], "The unit of every cost. It is only a label.",
        example="EUR", first_format=2)
    flow_unit: str | None = key(
        None, CALENDAR["flow_unit"], "What the flows count, as a label.", example="parcels", first_format=2)

    stages: int = key(
        1, whole(1, limits.STAGES), "Moments at which hubs can be built; the first is now.",
        example=3, section="The future")
    branches: tuple[Branch, ...] = key(
        (Branch(),), rules.records(Branch, "a list of branches"),
        "How things may go from each stage to the next; 0.05 is 5% up. Growth is for a whole stage, or for\n"
        "a year if its key begins with annual_. A branch may have demand_growth, hub_cost_growth,\n"
        "transport_cost_growth, node_growth = { NODE = 0.3 } for the flows from and to a node, and\n"
        "a list such as stages = [2] if it leads only into some stages.")
    stage_demand: tuple[float, ...] | None = key(None, _MULTIPLES, "Multiplies demand, stage by stage.")
    discount_rate: float = key(
        0.0, CALENDAR["discount_rate"], "Discounts all costs from one stage to the next.")

    levels: tuple[float, ...] | None = key(
        None, _MULTIPLES, "One scenario for each multiple of the flows. Or give scenarios, or periods.",
        example=(0.8, 1.0, 1.3), section="Operational scenarios, which every tree node faces")
    scenarios: int | None = key(
        None, whole(1, limits.SCENARIOS), "This many scenarios, which differ by demand_noise.", example=4)
    periods: str | None = key(
        None, TEXT, "One scenario for each period of a table: period, origin, destination, flow.",
        example="periods.csv")
    period: str | None = key(
        None, TEXT, "One scenario for each value in this column of the lane table.", first_format=2)
    probabilities: tuple[float, ...] | None = key(
        None, list_of(FRACTION, "a list of numbers from 0 to 1"),
        "The scenarios' probabilities, in order; equal if left out.")
    scenario_names: tuple[str, ...] | None = key(
        None, list_of(TEXT, "a list of names in quotes"), "The scenarios' names, in order.",
        example=("normal", "peak"), first_format=2)
    demand_noise: float = key(
        0.0, FRACTION, "Each flow of each scenario varies at random by up to this share.", example=0.2)
    demand_by_branch: bool = key(False, TRUTH, "Each tree node gets its own scenario set and draws.")

    candidates: int | str | tuple[str, ...] | None = key(
        None, whole(1, limits.NODES) | rules.NAMES | rules.COLUMN,
        "Where hubs may stand: a list, or this many of the busiest nodes. All if left out.",
        example=5, section="Hubs")
    existing: str | Mapping[str, int | str] | None = key(
        None, rules.MODULES_BY_HUB, "Hubs that stand already, with their modules.", example={"NODE": 2})
    max_hubs: int | tuple[int, ...] = key(
        MISSING, rules.COUNT_BY_STAGE, "The most hubs that may be open: one number, or one for each stage.")
    max_origins_per_hub: int | tuple[int, ...] | None = key(
        None, rules.COUNT_BY_STAGE, "The most nodes that one hub may collect from.", example=5)
    max_modules: int | str | Mapping[str, int | str] = key(
        5, whole(1, limits.MODULES) | rules.MODULES_BY_HUB,
        "The most modules at a hub. This and the hub costs may be by hub: { default = 5, NODE = 3 }.\n"
        'Any value by hub may name a column of the sites table: max_modules = "Bays".',
        example=5)
    module_capacity: ByHub = key(
        "auto", word(*CAPACITY_WORDS) | rules.by_hub(POSITIVE),
        'The flow that one module handles in a period; or "auto", or "ample". It may be by hub.',
        example="auto")
    capacity_scale: float = key(1.0, POSITIVE, "Multiplies module_capacity.")
    repeat_expansions: bool = key(
        False, TRUTH, "Let a hub be expanded twice by the same number of modules.", example=True)
    build_cost: ByHub = key(0.0, AMOUNT_BY_HUB, "To open a hub, without its modules.", example=1000)
    build_cost_by: str | None = key(
        None, TEXT, 'Multiplies build_cost by a column of the node table, or by "log-flow".')
    initial_module_cost: ByHub = key(0.0, AMOUNT_BY_HUB, "For each module built with the hub.")
    extra_module_cost: ByHub = key(0.0, AMOUNT_BY_HUB, "For each module added later.")
    maintenance_cost: ByHub = key(0.0, AMOUNT_BY_HUB, "For each standing module, in each year (or stage).")
    initial_module_share: float = key(0.0, AMOUNT, "Adds this share of build_cost to initial_module_cost.")
    extra_module_share: float = key(0.0, AMOUNT, "Adds this share of build_cost to extra_module_cost.")
    maintenance_share: float = key(0.0, AMOUNT, "Adds this share of build_cost to maintenance_cost.")
    maintenance_grows: bool = key(True, TRUTH, "Whether hub_cost_growth applies to maintenance too.")
    hub_cost_scale: float = key(1.0, AMOUNT, "Multiplies all hub costs but handling.")

    rate: float = key(
        1.0, AMOUNT, "To move one unit of flow over one unit of distance.", example=1.0, section="Transport")
    rate_per_total_flow: bool = key(False, TRUTH, "Divide the rate by the total flow.")
    collection: float = key(1.0, AMOUNT, "The multiple of the rate from an origin to its hub.", example=1.0)
    transfer: float = key(
        1.0, AMOUNT, "The multiple between hubs. Below 1, it is the inter-hub discount.", example=0.5)
    distribution: float = key(1.0, AMOUNT, "The multiple from a hub to the destination.", example=1.0)
    nonstop: float | None = key(
        None, AMOUNT, "The multiple for service past all hubs, which is not offered if left out.",
        example=2.0)
    allocation_setup: float = key(
        0.0, AMOUNT, "For each node and hub that collects from it, in a period.", example=5)
    edge_setup: float = key(0.0, AMOUNT, "For each pair of hubs that exchange flow, in a period.", example=20)
    max_link_distance: float | None = key(
        None, AMOUNT, "The longest leg to, between or from hubs.", example=800)

    running_cost: ByHub | None = key(
        None, AMOUNT_BY_HUB, "For an open hub in each year (or stage), whatever its modules.",
        example=500, section="Sites and budget", first_format=2)
    handling_cost: ByHub | None = key(
        None, AMOUNT_BY_HUB, "For each unit of flow through a hub.", example=0.1, first_format=2)
    closing_cost: ByHub | None = key(
        None, AMOUNT_BY_HUB, "To close a hub; one with no value cannot close. It needs repeat_expansions.",
        example={"NODE": 500}, first_format=2)
    removal_cost: ByHub | None = key(
        None, AMOUNT_BY_HUB, "For each module that an open hub gives up. It needs repeat_expansions.",
        example=100, first_format=2)
    leased: str | tuple[str, ...] | None = key(
        None, rules.NAMES | rules.COLUMN,
        "Sites that open, change and close for nothing. Their rent is running_cost and maintenance_cost.",
        example=("NODE",), first_format=2)
    budget: float | str | tuple[float | str, ...] | None = key(
        None, _BUDGET | list_of(_BUDGET, "a list with one for each stage"),
        "The most cash for building and closing in a stage: one number, or one for each stage.",
        example=5000, first_format=2)
    own_hub_rule: bool = key(
        True, TRUTH, "Whether a hub must handle its own node's flows.", example=False, first_format=2)

    max_feeder_distance: float | None = key(
        None, AMOUNT, "The longest leg to or from a hub.", example=300, section="Service", first_format=2)
    max_trunk_distance: float | None = key(
        None, AMOUNT, "The longest leg between hubs.", example=900, first_format=2)
    speed: float | None = key(
        None, POSITIVE, "Distance an hour, for the legs that times does not give.",
        example=65, first_format=2)
    times: str | None = key(
        None, TEXT, "The column, matrix or file with the travel times.", example="times.csv", first_format=2)
    handling_time: ByHub | None = key(
        None, AMOUNT_BY_HUB, "Hours at each hub of a route.", example=3, first_format=2)
    promises: tuple[Promise, ...] | None = key(
        None, rules.records(Promise, "a list such as [{ within = 24, up_to = 500 }]"),
        "Delivery times; a lane takes the tightest that covers it. It needs speed or times.\n"
        "The example is 24 hours for lanes up to 500 km, and 48 for the rest.",
        example=(Promise(within=24, up_to=500), Promise(within=48)), first_format=2)
    unmet_cost: float | None = key(
        None, AMOUNT, "For each unit of flow that is left unserved. If left out, all must be served.",
        example=50, first_format=2)
    outages: tuple[Outage, ...] | None = key(
        None, rules.records(Outage, 'a list such as [{ each = "hub", share = 0.02 }]'),
        "Days on which hubs are down. In the example, each hub is down on 2% of days. A flood on one\n"
        'branch would be { hubs = ["NODE"], share = 0.25, availability = 0.5, branch = "high" }.',
        example=(Outage(each=EVERY_HUB, share=0.02),), first_format=2)

    noise: float = key(
        0.0, FRACTION, "Every cost and demand varies on its own by up to this share.", section="Stress tests")
    hub_cost_noise: float = key(0.0, FRACTION, "A hub's costs vary by up to this share at each tree node.")
    # fmt: on

    def __post_init__(self) -> None:
        validate_and_freeze(self)
        faults = [
            *self._stage_conflicts(),
            *self._scenario_conflicts(),
            *dict.fromkeys(self._branch_conflicts()),
            *self._unmet_needs(),
        ]
        if faults:
            raise InputError(faults)

    def branches_into(self, stage: int) -> list[Branch]:
        return [branch for branch in self.branches if branch.stages is None or stage in branch.stages]

    def _stage_conflicts(self) -> Iterator[str]:
        calendar = calendar_in(self)
        yield from calendar.conflicts()
        if too_long := calendar.too_long(self.stages):
            yield too_long
        if self.years_per_stage is None:
            yield from (f"{name} needs years_per_stage" for name in annual_keys(self))
        for name in ("max_hubs", "max_origins_per_hub", "stage_demand", "budget"):
            value = getattr(self, name)
            if isinstance(value, tuple) and len(value) != self.stages:
                yield f"{name} has {len(value)} values, but there are {self.stages} stages"

    def _scenario_conflicts(self) -> Iterator[str]:
        given = [name for name in (*SCENARIO_KEYS, "period") if getattr(self, name) is not None]
        if len(given) > 1:
            yield f"{' and '.join(given)} each define the scenarios; keep one"
        if (self.scenarios or 1) > 1 and not self.demand_noise and not self.noise:
            yield f"scenarios is {self.scenarios}, but they would all be the same; set demand_noise"
        if self.periods is None and self.period is None:  # else the files say how many there are
            count = len(self.levels) if self.levels else self.scenarios or 1
            for name in ("probabilities", "scenario_names"):
                value = getattr(self, name)
                if value and len(value) != count:
                    yield f"{name} has {len(value)} values, but there are {count} scenarios"
        if self.probabilities is not None and (miss := wrong_sum(np.array(self.probabilities))):
            yield f"probabilities {miss}"

    def _unmet_needs(self) -> Iterator[str]:
        if self.pick_nodes != "first" and not isinstance(self.nodes, int):
            yield "pick_nodes needs nodes to be a number"
        for name in ("closing_cost", "removal_cost", "leased"):
            if getattr(self, name) is not None and not self.repeat_expansions:
                yield f"{name} needs repeat_expansions = true, since a hub may then shrink and grow again"
        for name in ("promises", "handling_time"):
            if getattr(self, name) is not None and self.speed is None and self.times is None:
                yield f"{name} needs travel times; give speed, or a table as times"
        stages = range(2, self.stages + 1)
        taken = [branch.name for stage in stages for branch in self.branches_into(stage) if branch.name]
        for nth, outage in enumerate(self.outages or (), 1):
            if outage.branch is not None and outage.branch not in taken:
                yield (
                    f"outage {nth}: branch is {quoted(outage.branch)}, but the tree has none of that name"
                    + suggestion(outage.branch, taken)
                )

    def _branch_conflicts(self) -> Iterator[str]:
        for stage in range(2, self.stages + 1):
            branches = self.branches_into(stage)
            which = "the branches" + (f" into stage {stage}" if len(branches) < len(self.branches) else "")
            stated = [branch.probability for branch in branches if branch.probability is not None]
            names = [branch.name for branch in branches if branch.name is not None]
            if not branches:
                yield f"no branch leads into stage {stage}"
            if 0 < len(stated) < len(branches):
                yield f"only some of {which} have a probability; give one to all or to none"
            elif stated and (miss := wrong_sum(np.array(stated))):
                yield f"the probabilities of {which} {miss}"
            if len(set(names)) < len(names):
                yield f"two of {which} have the same name"


def calendar_in(study: Study) -> Calendar:
    values = {name: getattr(study, name) for name in CALENDAR_KEYS}
    if not study.discount_rate and (study.years_per_stage or study.annual_discount_rate is not None):
        del values["discount_rate"]
    return calendar_of(values)


def annual_keys(study: Study) -> list[str]:
    keys = (f"annual_{name}" for name in GROWTH_KEYS)
    return [name for name in keys if any(getattr(branch, name) for branch in study.branches)]


def columns_named(study: Study, name: str) -> list[str]:
    """The columns of the sites table from which a key takes its values."""
    value = getattr(study, name)
    if name == "module_capacity" and value in CAPACITY_WORDS:
        return []
    entries = value.values() if isinstance(value, Mapping) else [value]
    return [entry for entry in entries if isinstance(entry, str)]
