"""The tables and settings of an instance. Format 2 is format 1 with more that is optional."""

from dataclasses import replace

from mshub_dist.inputs import limits
from mshub_dist.inputs.tables.table import Layout

FORMAT = 2
SETTINGS_FILE = "instance.toml"
SETTINGS_SHEET = "instance"

HUB_COSTS = ("build_cost", "initial_module_cost", "extra_module_cost", "maintenance_cost")
UNIT_COSTS = ("collection_cost", "transfer_cost", "distribution_cost", "nonstop_cost")
LINK_VALUES = ("demand", *UNIT_COSTS, "allocation_setup", "edge_setup")

FORMAT_1_TABLES = {
    "nodes": Layout(
        ("node", "max_modules"), limits.NODES, ("existing_modules", "latitude", "longitude", "x", "y")
    ),
    "stages": Layout(("stage", "max_hubs", "max_origins_per_hub"), limits.STAGES),
    "tree": Layout(("tree_node", "parent", "probability", "scenario_set"), limits.TREE_NODES),
    "hub_costs": Layout(("tree_node", "hub", *HUB_COSTS), limits.HUB_COSTS),
    "scenarios": Layout(("scenario_set", "scenario", "probability"), limits.SCENARIOS),
    # Nearly every cell of a link may be empty, so a lost one would shift the rest unnoticed.
    "links": Layout(
        ("scenario_set", "scenario", "origin", "destination", *LINK_VALUES),
        limits.LINKS,
        short_rows=False,
    ),
    "distances": Layout(("origin", "destination", "distance"), limits.NODES**2),
}

# The columns that format 2 adds, each with the field of Instance or Scenario that holds it.
ADDED_COLUMNS = {
    "nodes": {"module_capacity": "site_capacity", "handling_time": "handling_time"},
    "stages": {"max_investment": "max_investment"},
    "hub_costs": {name: name for name in ("running_cost", "closing_cost", "removal_cost")},
    "links": {name: name for name in ("unmet_cost", "max_time")},
    "hub_operations": {name: name for name in ("handling_cost", "availability")},
}
ALL_HUB_COSTS = (*HUB_COSTS, *ADDED_COLUMNS["hub_costs"])
TABLES = {
    name: replace(layout, optional=(*layout.optional, *ADDED_COLUMNS.get(name, ())))
    for name, layout in {
        **FORMAT_1_TABLES,
        "distances": Layout(("origin", "destination"), limits.NODES**2, ("distance", "time")),
        "hub_operations": Layout(("scenario_set", "scenario", "hub"), limits.LINKS),
    }.items()
}
OPTIONAL_TABLES = ("distances", "hub_operations")
