"""An instance as the columns of its tables, for writing and for checking."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mshub_dist.inputs.instances.schema import ADDED_COLUMNS, HUB_COSTS, LINK_VALUES, UNIT_COSTS
from mshub_dist.inputs.tables.table import SEPARATOR, Column, NumberColumn, TextColumn
from mshub_dist.problem.features import features
from mshub_dist.problem.instance import Instance

WHOLE_COLUMNS = frozenset(("max_modules", "existing_modules", "stage", "max_hubs", "max_origins_per_hub"))


def instance_columns(instance: Instance) -> dict[str, dict[str, Column]]:
    """By table and column, in the instance's own order."""
    tree, names, size = instance.tree, instance.nodes, len(instance.nodes)
    nodes: dict[str, Column] = {
        "node": TextColumn.of(names),
        "max_modules": _numbers(instance.max_modules),
        "existing_modules": _numbers(instance.existing_modules),
    }
    if instance.coordinates is not None:
        for name, axis in (
            (("latitude", 1), ("longitude", 0)) if instance.geographic else (("x", 0), ("y", 1))
        ):
            nodes[name] = _numbers(instance.coordinates[:, axis])
    hubs = list(instance.candidates) or [0]  # a table keeps at least one row
    pairs = [(group.name, scenario) for group in instance.scenario_sets for scenario in group.scenarios]
    tables: dict[str, dict[str, Column]] = {
        "nodes": nodes,
        "stages": {
            "stage": _numbers(np.arange(1, len(instance.max_hubs) + 1)),
            "max_hubs": _numbers(instance.max_hubs),
            "max_origins_per_hub": _or_empty(
                [np.inf if n is None else n for n in instance.max_origins_per_hub]
            ),
        },
        "tree": {
            "tree_node": TextColumn.of(tree.names),
            "parent": TextColumn.of("" if parent < 0 else tree.names[parent] for parent in tree.parent),
            "probability": _numbers(tree.probability),
            "scenario_set": TextColumn.of(instance.scenario_sets[index].name for index in tree.scenario_set),
        },
        "hub_costs": {
            "tree_node": _repeated(tree.names, each=len(hubs)),
            "hub": _repeated([names[hub] for hub in hubs], times=len(tree)),
            **{name: _numbers(getattr(instance, name)[:, hubs]) for name in HUB_COSTS},
        },
        "scenarios": {
            "scenario_set": TextColumn.of(group for group, _ in pairs),
            "scenario": TextColumn.of(scenario.name for _, scenario in pairs),
            "probability": _numbers([scenario.probability for _, scenario in pairs]),
        },
        "links": {
            "scenario_set": _repeated((group for group, _ in pairs), each=size * size),
            "scenario": _repeated((scenario.name for _, scenario in pairs), each=size * size),
            **_ends(names, len(pairs)),
            **{
                name: (_or_empty if name in UNIT_COSTS else _numbers)([getattr(s, name) for _, s in pairs])
                for name in LINK_VALUES
            },
        },
    }
    measures = {"distance": instance.distances, "time": instance.times}
    if given := {name: _or_empty(values) for name, values in measures.items() if values is not None}:
        tables["distances"] = _ends(names, 1) | given

    # Format 2's columns appear only where they are used.
    used = {*features(instance), *["handling_time"] * bool(instance.handling_time.any())}
    if used.intersection(ADDED_COLUMNS["hub_operations"]):
        tables["hub_operations"] = {
            "scenario_set": _repeated((group for group, _ in pairs), each=len(hubs)),
            "scenario": _repeated((scenario.name for _, scenario in pairs), each=len(hubs)),
            "hub": _repeated([names[hub] for hub in hubs], times=len(pairs)),
        }
    for table, added in ADDED_COLUMNS.items():
        for column, name in added.items():
            if name in used:
                by_scenario = table in ("links", "hub_operations")
                values = np.array(
                    [getattr(s, name) for _, s in pairs] if by_scenario else getattr(instance, name)
                )
                by_hub = table in ("hub_costs", "hub_operations")
                tables[table][column] = _or_empty(values[:, hubs] if by_hub else values)
    return tables


def _ends(names: Sequence[str], times: int) -> dict[str, Column]:
    return {
        "origin": _repeated(names, each=len(names), times=times),
        "destination": _repeated(names, times=len(names) * times),
    }


def _repeated(names: Iterable[str], each: int = 1, times: int = 1) -> TextColumn:
    once = "".join((name + SEPARATOR) * each for name in TextColumn.of(names).texts())
    return TextColumn((once * times)[:-1])


def _numbers(values: ArrayLike) -> NumberColumn:
    flat = np.asarray(values, dtype=float).ravel()
    return NumberColumn(flat, np.zeros(len(flat), dtype=bool))


def _or_empty(values: ArrayLike) -> NumberColumn:
    """Infinity, which means none or not offered, is an empty cell."""
    flat = np.asarray(values, dtype=float).ravel()
    return NumberColumn(flat, flat == np.inf)
