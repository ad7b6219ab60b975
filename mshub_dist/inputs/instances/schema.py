"""The tables of an instance and their columns, in each format. A format only adds what is optional."""

from collections.abc import Collection
from functools import cache

from mshub_dist.inputs import limits
from mshub_dist.inputs.tables.table import Layout
from mshub_dist.problem.compact.factors import COST_FIELDS
from mshub_dist.problem.fields import FACTORS_FORMAT, LIST, LISTS, NEWEST_FORMAT, TABLE_AXES, fields_in

SETTINGS_FILE = "instance.toml"
SETTINGS_SHEET = "instance"

# These two hold no fields: they define the axes tree_node and scenario.
_DEFINING = {
    "tree": Layout(("tree_node", "parent", "probability", "scenario_set"), limits.TREE_NODES),
    "scenarios": Layout(("scenario_set", "scenario", "probability"), limits.SCENARIOS),
}
# These four stand in for `links` in a factored instance.
FACTOR_AXES = {
    "scenario_factors": ("scenario",),
    "demand_tables": ("demand_table", "origin", "destination"),
    "node_factors": ("factor_table", "node"),
    "cost_tables": ("cost_table", "origin", "destination"),
}
NEEDED_FACTORS = ("scenario_factors", "demand_tables", "cost_tables")
AXES = TABLE_AXES | FACTOR_AXES
# In the order of a workbook's sheets, which the fingerprint covers too.
TABLES = tuple(dict.fromkeys(("nodes", "stages", "tree", "hub_costs", "scenarios", *AXES, *LIST)))
OPTIONAL_TABLES = (
    *(name for name in TABLE_AXES if all(f.is_optional for f in fields_in(name))),
    *FACTOR_AXES,
    *LIST,
)
_MOST_ROWS = {
    "nodes": limits.NODES,
    "stages": limits.STAGES,
    "hub_costs": limits.HUB_COSTS,
    "distances": limits.NODES**2,
    "scenario_factors": limits.SCENARIOS,
    "node_factors": limits.HUB_COSTS,
}


@cache
def layouts(version: int = NEWEST_FORMAT) -> dict[str, Layout]:
    """The tables that this format has."""
    found = _DEFINING | {name: _layout(name, version) for name in TABLE_AXES if fields_in(name, version)}
    found |= {each.name: Layout(each.axes, limits.LINKS) for each in LISTS if each.first_format <= version}
    if version >= FACTORS_FORMAT:
        found |= _factor_layouts(version)
    return {name: found[name] for name in TABLES if name in found}


def is_required(table: str, present: Collection[str]) -> bool:
    """Whether an instance with these tables needs this one, whatever its settings."""
    is_factored = any(name in present for name in FACTOR_AXES)
    if table == "links":
        return not is_factored
    return table not in OPTIONAL_TABLES or (is_factored and table in NEEDED_FACTORS)


def first_format_of(table: str) -> int:
    return next(version for version in range(1, NEWEST_FORMAT + 1) if table in layouts(version))


def key_columns(table: str) -> tuple[str, ...]:
    axes = AXES[table]
    return ("scenario_set", *axes) if axes[0] == "scenario" else axes


def most_rows(table: str) -> int:
    return _MOST_ROWS.get(table, limits.LINKS)


def _factor_layouts(version: int) -> dict[str, Layout]:
    costs = [field for field in fields_in("links", version) if field.name in COST_FIELDS]
    required = {
        "scenario_factors": ("demand_table", "cost_table"),
        "demand_tables": ("demand",),
        "node_factors": ("origin_factor", "destination_factor"),
        "cost_tables": tuple(field.column for field in costs if not field.is_optional),
    }
    optional = {
        "scenario_factors": ("demand_scale", "factor_table", "cost_scale"),
        "node_factors": ("own_factor",),
        "cost_tables": tuple(field.column for field in costs if field.is_optional),
    }
    return {
        table: Layout(
            required=(*key_columns(table), *required[table]),
            max_rows=most_rows(table),
            optional=optional.get(table, ()),
            short_rows=False,
        )
        for table in FACTOR_AXES
    }


def _layout(table: str, version: int) -> Layout:
    fields = fields_in(table, version)
    # A table's only column of values cannot be left out.
    required = [field.column for field in fields if not field.is_optional or len(fields) == 1]
    optional = [field.column for field in fields if field.column not in required]
    if table == "nodes":
        optional += list(limits.COORDINATES)
    return Layout(
        required=(*key_columns(table), *required),
        max_rows=most_rows(table),
        optional=tuple(optional),
        # Nearly every cell of a link may be empty, so a lost one would shift the rest unnoticed.
        short_rows=table != "links",
    )
