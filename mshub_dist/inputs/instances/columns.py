"""An instance as the columns of its tables, which are written to files and digested as its fingerprint."""

import hashlib
import json
import math
from collections.abc import Iterable

import numpy as np

from mshub_dist.inputs.instances.factor_columns import factor_columns
from mshub_dist.inputs.instances.header import header_values
from mshub_dist.inputs.instances.schema import TABLES
from mshub_dist.inputs.tables.table import SEPARATOR, CodedColumn, Column, NumberColumn, TextColumn
from mshub_dist.problem.compact.factors import is_factored
from mshub_dist.problem.features import arrays_of, at_hubs, extensions_used
from mshub_dist.problem.fields import FIELDS, LISTS, TABLE_AXES, Field, Unit, fields_in
from mshub_dist.problem.instance import Instance

WHOLE_COLUMNS = frozenset(("stage", *(field.column for field in FIELDS if field.unit is Unit.COUNT)))


def instance_columns(instance: Instance) -> dict[str, dict[str, Column]]:
    """By table and column, in the instance's own order. Extensions appear only where they are used."""
    used = extensions_used(instance)
    tables = {"tree": _tree_columns(instance), "scenarios": _scenario_columns(instance)}
    has_factors = is_factored(instance)
    if has_factors:
        tables |= factor_columns(instance)
    for table, axes in TABLE_AXES.items():
        if has_factors and axes[0] == "scenario":
            continue
        fields = [field for field in fields_in(table) if arrays_of(instance, field)]
        papers = [field for field in fields if not field.is_extension]
        extensions = [field for field in fields if field.name in used]
        if papers or extensions:
            tables[table] = _key_columns(instance, table) | _value_columns(instance, papers)
            if table == "nodes":
                tables[table] |= _coordinate_columns(instance)
            tables[table] |= _value_columns(instance, extensions)
    for each in LISTS:
        if each.name in used:
            names = np.array(instance.nodes, dtype=object)[np.array(getattr(instance, each.name))]
            tables[each.name] = {axis: TextColumn.of(column) for axis, column in zip(each.axes, names.T)}
    return {table: tables[table] for table in TABLES if table in tables}


def fingerprint(instance: Instance) -> str:
    """Covers every name and number and their order, but not the form of the files that held them."""
    digest = hashlib.sha256(json.dumps(header_values(instance), sort_keys=True).encode())
    for table, columns in instance_columns(instance).items():
        for name, column in columns.items():
            if isinstance(column, NumberColumn):
                data = np.asarray(column.values + 0.0, dtype="<f8").tobytes()
            elif isinstance(column, CodedColumn):
                data = json.dumps(column.coded.values).encode() + column.coded.codes.astype("<i4").tobytes()
            else:
                data = column.packed.encode()
            digest.update(f"{table}.{name}:{len(data)}:".encode())
            digest.update(data)
    return digest.hexdigest()


def _hubs(instance: Instance) -> list[int]:
    return list(instance.candidates) or [0]  # a table keeps at least one row


def _key_columns(instance: Instance, table: str) -> dict[str, Column]:
    """One row for each cell of the table's arrays, with the last axis running fastest."""
    stages = range(1, len(instance.max_hubs) + 1)
    if table == "stages":
        return {"stage": NumberColumn.of(stages)}
    set_names, scenario_names = _scenario_names(instance)
    names = {
        "stage": [str(stage) for stage in stages],
        "tree_node": instance.tree.names,
        "scenario": scenario_names,
        "hub": [instance.nodes[hub] for hub in _hubs(instance)],
    }
    along = {axis: names.get(axis, instance.nodes) for axis in TABLE_AXES[table]}
    shape = [len(labels) for labels in along.values()]
    columns: dict[str, Column] = {}
    for position, (axis, labels) in enumerate(along.items()):
        each = math.prod(shape[position + 1 :])
        times = math.prod(shape[:position])
        if axis == "scenario":
            columns["scenario_set"] = _repeated(set_names, each, times)
        columns[axis] = _repeated(labels, each, times)
    return columns


def _value_columns(instance: Instance, fields: list[Field]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for field in fields:
        values = np.array(arrays_of(instance, field), dtype=float)
        if "hub" in TABLE_AXES[field.table]:
            values = at_hubs(values, field, _hubs(instance))
        columns[field.column] = NumberColumn.of(values)
    return columns


def _coordinate_columns(instance: Instance) -> dict[str, Column]:
    if instance.coordinates is None:
        return {}
    x, y = (NumberColumn.of(values) for values in instance.coordinates.T)
    return {"latitude": y, "longitude": x} if instance.geographic else {"x": x, "y": y}


def _tree_columns(instance: Instance) -> dict[str, Column]:
    tree = instance.tree
    return {
        "tree_node": TextColumn.of(tree.names),
        "parent": TextColumn.of("" if parent < 0 else tree.names[parent] for parent in tree.parent),
        "probability": NumberColumn.of(tree.probability),
        "scenario_set": TextColumn.of(instance.scenario_sets[index].name for index in tree.scenario_set),
    }


def _scenario_columns(instance: Instance) -> dict[str, Column]:
    set_names, scenario_names = _scenario_names(instance)
    chances = [each.probability for group in instance.scenario_sets for each in group.scenarios]
    return {
        "scenario_set": TextColumn.of(set_names),
        "scenario": TextColumn.of(scenario_names),
        "probability": NumberColumn.of(chances),
    }


def _scenario_names(instance: Instance) -> tuple[list[str], list[str]]:
    """For each scenario of each set, the set's name and its own."""
    groups = instance.scenario_sets
    set_names = [group.name for group in groups for _ in group.scenarios]
    return set_names, [scenario.name for group in groups for scenario in group.scenarios]


def _repeated(names: Iterable[str], each: int, times: int) -> TextColumn:
    once = "".join((name + SEPARATOR) * each for name in TextColumn.of(names).texts())
    return TextColumn((once * times)[:-1])
