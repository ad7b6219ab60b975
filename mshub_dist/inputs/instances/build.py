"""Builds an instance in Python, with the same checks as for files."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from inspect import Parameter, signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.instances.checks.assemble import assemble
from mshub_dist.inputs.instances.header import read_header
from mshub_dist.inputs.instances.schema import is_required, key_columns, layouts, most_rows
from mshub_dist.inputs.tables.frames import table_from_object
from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.calendar import CALENDAR_KEYS
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.fields import (
    FIELD,
    FIELDS,
    LIST,
    NEUTRAL,
    NEWEST_FORMAT,
    SETTINGS,
    TABLE_AXES,
    fields_in,
)
from mshub_dist.problem.instance import Instance

# The keywords for what goes beyond the paper's model, with their defaults.
_ADDED_SETTINGS = {setting.name: setting.default for setting in SETTINGS if setting.first_format > 1}
_ADDED_TABLES = {table: None for table in layouts() if table not in layouts(1)} | _ADDED_SETTINGS
_ADDED_ARRAYS = dict.fromkeys([*NEUTRAL, *LIST]) | _ADDED_SETTINGS


def from_tables(
    *,
    nodes: Any,
    stages: Any,
    tree: Any,
    hub_costs: Any,
    scenarios: Any,
    links: Any,
    module_capacity: float,
    distances: Any = None,
    name: str = "instance",
    max_link_distance: float | None = None,
    repeat_expansions: bool = False,
    calendar: Mapping[str, Any] | None = None,
    **extensions: Any,
) -> Instance:
    """Build an instance from its tables and settings, with the checks that files get.

    Each table has the columns of its file, as a data frame, an Arrow table, a dict of columns or a list of
    dicts. None and NaN are empty cells. Raises InputError, which counts rows from 1.

    `calendar` holds the calendar's keys of instance.toml, such as `currency`. The costs stay present values.
    With `links=None`, `scenario_factors` and the tables that it names give the scenarios as factors.
    """
    given = locals() | _with_defaults("from_tables", extensions, _ADDED_TABLES)
    faults = Faults()
    settings = {"format": NEWEST_FORMAT}
    for setting in SETTINGS:
        if given[setting.name] is not None or setting.default is not None:
            settings[setting.name] = given[setting.name]
    if isinstance(calendar, Mapping) and set(calendar) <= set(CALENDAR_KEYS):
        settings |= {key: value for key, value in calendar.items() if value is not None}
    elif calendar is not None:
        faults.add(f"calendar must be a dict with some of the keys {', '.join(CALENDAR_KEYS)}")
    if max_link_distance is not None and distances is None:
        faults.add("max_link_distance needs distances")
    header = read_header(settings, "arguments", faults)
    present = [table for table in layouts() if given[table] is not None]
    tables = {}
    for table, layout in layouts().items():
        if given[table] is not None or is_required(table, present):
            with faults.gathering():
                tables[table] = table_from_object(given[table], layout, f"table {table}")
    return assemble(header, tables, faults)


def from_arrays(
    *,
    demand: ArrayLike,
    collection_cost: ArrayLike,
    transfer_cost: ArrayLike,
    distribution_cost: ArrayLike,
    module_capacity: float,
    max_modules: ArrayLike,
    max_hubs: ArrayLike,
    build_cost: ArrayLike,
    initial_module_cost: ArrayLike = 0,
    extra_module_cost: ArrayLike = 0,
    maintenance_cost: ArrayLike = 0,
    nonstop_cost: ArrayLike = np.inf,
    allocation_setup: ArrayLike = 0,
    edge_setup: ArrayLike = 0,
    parent: Sequence[int] = (-1,),
    probability: ArrayLike | None = None,
    scenario_set: ArrayLike | None = None,
    scenario_probability: ArrayLike | None = None,
    existing_modules: ArrayLike = 0,
    max_origins_per_hub: ArrayLike = np.inf,
    distances: ArrayLike | None = None,
    coordinates: ArrayLike | None = None,
    geographic: bool = False,
    max_link_distance: float | None = None,
    repeat_expansions: bool = False,
    nodes: Sequence[str] | None = None,
    name: str = "instance",
    calendar: Mapping[str, Any] | None = None,
    **extensions: Any,
) -> Instance:
    """Build an instance from arrays, which are broadcast, so one number or one matrix can stand for all.

    Demand, unit costs and set-ups are [scenario set, scenario, origin, destination]; an infinite unit
    cost means not offered. Hub costs are [tree node, node], and the two limits are by stage. `parent`
    gives the position of each tree node's parent, with -1 at the root. Probabilities are equal unless
    given. `scenario_set` gives each tree node's set; it may be left out if there is one set, one for
    each stage, or one for each tree node. Coordinates are (x, y), or (longitude, latitude) if `geographic`.

    `site_capacity` (one module's, where it is not `module_capacity`) and `handling_time` are by node, and
    `max_investment` is by stage. `handling_cost` and `availability` are [scenario set, scenario, node],
    `unmet_cost` and `max_time` are like demand, and `times` is like `distances`. Infinity stands for an
    empty cell: no limit, cannot close or shrink, all must be served.
    """
    given = locals() | _with_defaults("from_arrays", extensions, _ADDED_ARRAYS)
    arrays = {f.name: given[f.name] for f in FIELDS if given[f.name] is not None or not f.is_optional}
    builder = _TableBuilder(_scenario_shape(arrays), nodes, parent)
    tables: dict[str, Any] = {
        "tree": builder.tree_table(probability, scenario_set),
        "scenarios": builder.scenario_table(scenario_probability),
    }
    for table in TABLE_AXES:
        if any(field.name in arrays for field in fields_in(table)):
            tables[table] = builder.field_table(table, arrays)
    if coordinates is not None:
        points = builder.fit("coordinates", coordinates, (len(builder.names), 2)).reshape(-1, 2)
        tables["nodes"].update(zip(("longitude", "latitude") if geographic else ("x", "y"), points.T))
    builder.faults.raise_any()
    settings = {setting.name: given[setting.name] for setting in SETTINGS}
    lists = {name: given[name] for name in LIST}  # as tables of names
    return from_tables(**tables, **lists, **settings, calendar=calendar)


class _TableBuilder:
    """Turns the arguments of `from_arrays` into the columns of tables."""

    def __init__(self, shape: tuple[int, ...], nodes: Sequence[str] | None, parent: Sequence[int]) -> None:
        sets, scenarios, size, _ = shape
        limits.refuse_over(limits.NODES, size, "nodes", "demand")
        limits.refuse_over(limits.LINKS, sets * scenarios * size * size, "links", "demand")
        given = range(1, size + 1) if nodes is None else nodes
        self.names = np.array([str(node) for node in given], dtype=object)
        if len(self.names) != size:
            raise InputError(f"nodes has {len(self.names)} names, but demand has {size} rows")
        tree_size = max(1, np.size(parent))
        limits.refuse_over(limits.HUB_COSTS, tree_size * size, "tree nodes times nodes", "parent")
        self.faults = Faults()
        self.parent = self.fit("parent", parent, (tree_size,))
        self.stage = _stages(self.parent)
        # What each key column may hold; the others hold the nodes' names.
        self.keys = {
            "scenario_set": np.arange(sets),
            "scenario": np.arange(scenarios),
            "tree_node": np.arange(tree_size),
            "stage": np.arange(1, int(self.stage.max()) + 1),
        }

    def field_table(self, table: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
        columns, shape = self._key_columns(key_columns(table), most_rows(table))
        for field in fields_in(table):
            if field.name in arrays:
                columns[field.column] = self.fit(field.name, arrays[field.name], shape)
        return columns

    def scenario_table(self, probability: ArrayLike | None) -> dict[str, Any]:
        columns, shape = self._key_columns(("scenario_set", "scenario"), limits.LINKS)
        if probability is None:
            probability = 1 / len(self.keys["scenario"])
        return columns | {"probability": self.fit("scenario_probability", probability, shape)}

    def tree_table(self, probability: ArrayLike | None, scenario_set: ArrayLike | None) -> dict[str, Any]:
        if probability is None:
            _, family, sizes = np.unique(self.parent, return_inverse=True, return_counts=True)
            probability = 1 / sizes[family]
        if scenario_set is None:
            scenario_set = self._obvious_sets()
        return {
            "tree_node": self.keys["tree_node"],
            "parent": np.where(self.parent == -1, np.nan, self.parent),
            "probability": self.fit("probability", probability, self.parent.shape),
            "scenario_set": self.fit("scenario_set", scenario_set, self.parent.shape),
        }

    def fit(self, label: str, values: Any, shape: tuple[int, ...]) -> Floats:
        """The values broadcast to `shape` and flattened, with NaN for an empty cell."""
        try:
            array = np.asarray(values, dtype=float)
            np.broadcast_to(array, shape)
        except (TypeError, ValueError):
            self.faults.add(f"{label} must be numbers that fit the shape {shape}")
            return np.zeros(shape).ravel()
        may_be_infinite = label in FIELD and FIELD[label].empty == np.inf
        may_be_negative = label in ("parent", "coordinates")
        is_empty = (array == np.inf) & may_be_infinite
        is_wrong = (~np.isfinite(array) & ~is_empty) | ((array < 0) & (not may_be_negative))
        self.faults.add_each(
            np.argwhere(is_wrong),
            lambda at: (
                f"{label}{at.tolist() or ''} is {array[tuple(at)]:g}; it must be finite and not negative"
            ),
        )
        return np.broadcast_to(np.where(is_empty, np.nan, array), shape).ravel()

    def _key_columns(self, names: Sequence[str], most: int) -> tuple[dict[str, Any], tuple[int, ...]]:
        """A row for each combination of the keys, and the shape of an array over them."""
        keys = [self.keys.get(name, self.names) for name in names]
        shape = tuple(map(len, keys))
        limits.refuse_over(most, int(np.prod(shape)), "rows", " by ".join(names))
        grids = np.meshgrid(*keys, indexing="ij", copy=False)
        return {name: grid.ravel() for name, grid in zip(names, grids)}, shape

    def _obvious_sets(self) -> ArrayLike:
        """Each tree node's set, if there is one set, one for each stage, or one for each tree node."""
        sets = len(self.keys["scenario_set"])
        if sets == 1:
            return 0
        if sets == len(self.keys["stage"]):
            return self.stage - 1
        if sets == len(self.parent):
            return self.keys["tree_node"]
        raise InputError(f"scenario_set is needed: {sets} sets match neither the stages nor the tree nodes")


def _scenario_shape(arrays: Mapping[str, ArrayLike]) -> tuple[int, ...]:
    """[scenario set, scenario, origin, destination]: the least shape that all the arrays fit."""
    shape: tuple[int, ...] = (1, 1, 1, 1)
    for name in (field.name for field in fields_in("links") if field.name in arrays):
        try:
            own = np.shape(arrays[name])
            shape = np.broadcast_shapes(shape, own)
        except ValueError:
            raise InputError(f"{name} must be an array that fits the shape {shape}") from None
        if len(shape) > 4 or shape[2] != shape[3] or 0 in shape or (name == "demand" and len(own) < 2):
            raise InputError(f"{name} has the shape {own}; it must be [scenario set, scenario, node, node]")
    for name, values in arrays.items():  # an outage may be all that sets scenarios apart
        if FIELD[name].axes[0] == "scenario":
            with suppress(ValueError):  # `fit` says what is wrong
                leading = np.shape(values)[: -len(FIELD[name].node_axes)]
                shape = (*np.broadcast_shapes(shape[:2], leading[-2:]), *shape[2:])
    return shape


def _stages(parents: Floats) -> Floats:
    """The stage of each tree node. Bad parents end the walk, and the check of the tree then names them."""
    known = (parents >= 0) & (parents < len(parents))
    up = np.append(np.where(known, parents, -1), -1).astype(np.int64)
    stage = np.ones(len(parents))
    ancestor = up[:-1]
    for _ in range(min(limits.STAGES - 1, len(parents))):
        stage += ancestor >= 0
        ancestor = up[ancestor]
    return stage


def _with_defaults(function: str, given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    for name in given:
        if name not in defaults:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    return defaults | given


def _show_keywords(function: Callable[..., Any], defaults: Mapping[str, Any]) -> None:
    """So that help() and notebooks show each keyword in place of `**extensions`."""
    *own, _ = signature(function).parameters.values()
    own += [Parameter(name, Parameter.KEYWORD_ONLY, default=value) for name, value in defaults.items()]
    function.__signature__ = signature(function).replace(parameters=own)  # type: ignore[attr-defined]


_show_keywords(from_tables, _ADDED_TABLES)
_show_keywords(from_arrays, _ADDED_ARRAYS)
