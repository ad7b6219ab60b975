"""The tables and settings of instance format 1."""

from mshub_dist.inputs import limits
from mshub_dist.inputs.tables.table import Layout

FORMAT = 1
SETTINGS_FILE = "instance.toml"
SETTINGS_SHEET = "instance"

HUB_COSTS = ("build_cost", "initial_module_cost", "extra_module_cost", "maintenance_cost")
UNIT_COSTS = ("collection_cost", "transfer_cost", "distribution_cost", "nonstop_cost")
LINK_VALUES = ("demand", *UNIT_COSTS, "allocation_setup", "edge_setup")

TABLES = {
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
OPTIONAL_TABLES = ("distances",)
