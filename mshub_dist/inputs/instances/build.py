"""Builds an instance in Python, with the same checks as for files."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.instances.checks.assemble import assemble
from mshub_dist.inputs.instances.header import read_header
from mshub_dist.inputs.instances.schema import (
    ADDED_COLUMNS,
    FORMAT,
    HUB_COSTS,
    LINK_VALUES,
    OPTIONAL_TABLES,
    TABLES,
    UNIT_COSTS,
)
from mshub_dist.inputs.tables.frames import table_from_object
from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.calendar import CALENDAR_KEYS
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import NEUTRAL, Instance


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
    hub_operations: Any = None,
    own_hub_rule: bool = True,
    calendar: Mapping[str, Any] | None = None,
) -> Instance:
    """Each table has the columns of its file, as a data frame, an Arrow table, a dict of columns or a
    list of dicts. None and NaN are empty cells. Raises InputError, which counts rows from 1.

    `calendar` holds the calendar's keys of instance.toml, such as `currency`. The costs stay present values.
    """
    faults = Faults()
    settings = {"format": FORMAT, "name": name, "module_capacity": module_capacity}
    settings |= {"repeat_expansions": repeat_expansions, "own_hub_rule": own_hub_rule}
    if isinstance(calendar, Mapping) and set(calendar) <= set(CALENDAR_KEYS):
        settings |= {key: value for key, value in calendar.items() if value is not None}
    elif calendar is not None:
        faults.add(f"calendar must be a dict with some of the keys {', '.join(CALENDAR_KEYS)}")
    if max_link_distance is not None:
        settings["max_link_distance"] = max_link_distance
        if distances is None:
            faults.add("max_link_distance needs distances")
    header = read_header(settings, "arguments", faults)
    tables = {}
    in_order = nodes, stages, tree, hub_costs, scenarios, links, distances, hub_operations
    for table, given in zip(TABLES, in_order):
        if given is not None or table not in OPTIONAL_TABLES:
            with faults.gathering():
                tables[table] = table_from_object(given, TABLES[table], f"table {table}")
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
    site_capacity: ArrayLike | None = None,
    running_cost: ArrayLike | None = None,
    closing_cost: ArrayLike | None = None,
    removal_cost: ArrayLike | None = None,
    max_investment: ArrayLike | None = None,
    handling_cost: ArrayLike | None = None,
    availability: ArrayLike | None = None,
    unmet_cost: ArrayLike | None = None,
    max_time: ArrayLike | None = None,
    times: ArrayLike | None = None,
    handling_time: ArrayLike | None = None,
    own_hub_rule: bool = True,
    calendar: Mapping[str, Any] | None = None,
) -> Instance:
    """Arrays are broadcast as NumPy does, so one number or one matrix can stand for all.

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
    optional = {
        "site_capacity": site_capacity, "handling_time": handling_time, "max_investment": max_investment,
        "running_cost": running_cost, "closing_cost": closing_cost, "removal_cost": removal_cost,
        "unmet_cost": unmet_cost, "max_time": max_time,
        "handling_cost": handling_cost, "availability": availability,
    }  # fmt: skip
    added = {label: values for label, values in optional.items() if values is not None}
    faults = Faults()
    matrices = demand, collection_cost, transfer_cost, distribution_cost, nonstop_cost
    by_link = dict(zip(LINK_VALUES, (*matrices, allocation_setup, edge_setup)))
    shape = _link_shape(by_link | {label: added[label] for label in ADDED_COLUMNS["links"] if label in added})
    for label in ADDED_COLUMNS["hub_operations"]:  # an outage may be all that sets scenarios apart
        with suppress(ValueError):  # `fit` says what is wrong
            shape = (*np.broadcast_shapes(shape[:2], np.shape(added.get(label, 0))[-3:-1]), *shape[2:])
    sets, count, size, _ = shape
    limits.refuse_over(limits.NODES, size, "nodes", "demand")
    limits.refuse_over(limits.LINKS, sets * count * size * size, "links", "demand")
    names = np.array([str(node) for node in (range(1, size + 1) if nodes is None else nodes)], dtype=object)
    if len(names) != size:
        raise InputError(f"nodes has {len(names)} names, but demand has {size} rows")

    def fit(label: str, values: Any, wanted: tuple[int, ...], may_be_absent: bool = False) -> Floats:
        """Flattened, with NaN for an empty cell."""
        try:
            array = np.asarray(values, dtype=float)
            np.broadcast_to(array, wanted)
        except (TypeError, ValueError):
            faults.add(f"{label} must be numbers that fit the shape {wanted}")
            return np.zeros(wanted).ravel()
        absent = (array == np.inf) & may_be_absent
        faults.add_each(
            np.argwhere(
                (~np.isfinite(array) & ~absent) | ((array < 0) & (label not in ("parent", "coordinates")))
            ),
            lambda at: (
                f"{label}{at.tolist() or ''} is {array[tuple(at)]:g}; it must be finite and not negative"
            ),
        )
        return np.broadcast_to(np.where(absent, np.nan, array), wanted).ravel()

    tree_size = max(1, np.size(parent))
    limits.refuse_over(limits.HUB_COSTS, tree_size * size, "tree nodes times nodes", "parent")
    parents = fit("parent", parent, (tree_size,))
    stage = _stages(parents)
    stages = int(stage.max())
    if probability is None:
        _, family, sizes = np.unique(parents, return_inverse=True, return_counts=True)
        probability = 1 / sizes[family]
    if scenario_set is None:
        scenario_set = {tree_size: np.arange(tree_size), stages: stage - 1, 1: 0 * stage}.get(sets)
        if scenario_set is None:
            raise InputError(
                f"scenario_set is needed: {sets} sets match neither the stages nor the tree nodes"
            )
    by_hub = build_cost, initial_module_cost, extra_module_cost, maintenance_cost
    node_columns = {
        "node": names,
        "max_modules": fit("max_modules", max_modules, (size,)),
        "existing_modules": fit("existing_modules", existing_modules, (size,)),
    }
    if coordinates is not None:
        points = fit("coordinates", coordinates, (size, 2)).reshape(size, 2)
        node_columns.update(zip(("longitude", "latitude") if geographic else ("x", "y"), points.T))
    in_set, scenario, origin, destination = np.indices(shape).reshape(4, -1)
    tables: dict[str, Any] = {
        "nodes": node_columns,
        "stages": {
            "stage": np.arange(1, stages + 1),
            "max_hubs": fit("max_hubs", max_hubs, (stages,)),
            "max_origins_per_hub": fit("max_origins_per_hub", max_origins_per_hub, (stages,), True),
        },
        "tree": {
            "tree_node": np.arange(tree_size),
            "parent": np.where(parents == -1, np.nan, parents),
            "probability": fit("probability", probability, (tree_size,)),
            "scenario_set": fit("scenario_set", scenario_set, (tree_size,)),
        },
        "hub_costs": {
            "tree_node": np.repeat(np.arange(tree_size), size),
            "hub": np.tile(names, tree_size),
            **{label: fit(label, cost, (tree_size, size)) for label, cost in zip(HUB_COSTS, by_hub)},
        },
        "scenarios": {
            "scenario_set": np.repeat(np.arange(sets), count),
            "scenario": np.tile(np.arange(count), sets),
            "probability": fit(
                "scenario_probability",
                1 / count if scenario_probability is None else scenario_probability,
                (sets, count),
            ),
        },
        "links": {
            "scenario_set": in_set,
            "scenario": scenario,
            "origin": names[origin],
            "destination": names[destination],
            **{label: fit(label, values, shape, label in UNIT_COSTS) for label, values in by_link.items()},
        },
    }
    for column, label, measure in (("distance", "distances", distances), ("time", "times", times)):
        if measure is not None:
            ends = {"origin": np.repeat(names, size), "destination": np.tile(names, size)}
            tables.setdefault("distances", ends)[column] = fit(label, measure, (size, size), True)
    if added.keys() & ADDED_COLUMNS["hub_operations"]:
        in_set, scenario, hub = np.indices(shape[:3]).reshape(3, -1)
        tables["hub_operations"] = {"scenario_set": in_set, "scenario": scenario, "hub": names[hub]}
    shapes = {"nodes": (size,), "stages": (stages,), "hub_costs": (tree_size, size), "links": shape}
    for table, columns in ADDED_COLUMNS.items():
        for column, label in columns.items():
            if label in added:
                wanted = shapes.get(table, shape[:3])
                tables[table][column] = fit(label, added[label], wanted, NEUTRAL[label] == np.inf)
    faults.raise_any()
    return from_tables(
        **tables,
        name=name,
        module_capacity=module_capacity,
        max_link_distance=max_link_distance,
        repeat_expansions=repeat_expansions,
        own_hub_rule=own_hub_rule,
        calendar=calendar,
    )


def _link_shape(arrays: Mapping[str, ArrayLike]) -> tuple[int, ...]:
    shape: tuple[int, ...] = (1, 1, 1, 1)
    for label, values in arrays.items():
        try:
            own = np.shape(values)
            shape = np.broadcast_shapes(shape, own)
        except ValueError:
            raise InputError(f"{label} must be an array that fits the shape {shape}") from None
        if len(shape) > 4 or shape[2] != shape[3] or 0 in shape or (label == "demand" and len(own) < 2):
            raise InputError(f"{label} has the shape {own}; it must be [scenario set, scenario, node, node]")
    return shape


def _stages(parents: Floats) -> Floats:
    """The stage of each tree node. Bad parents end the walk, and the check of the tree then names them."""
    known = (parents >= 0) & (parents < len(parents))
    up = np.append(np.where(known, parents, -1), -1).astype(np.int64)
    stage, node = np.ones(len(parents)), up[:-1]
    for _ in range(min(limits.STAGES - 1, len(parents))):
        stage += node >= 0
        node = up[node]
    return stage
