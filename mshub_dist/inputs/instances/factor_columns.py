"""The scenarios of a factored instance as the columns of their tables."""

from collections.abc import Sequence

import numpy as np

from mshub_dist.inputs.tables.coded import Coded
from mshub_dist.inputs.tables.table import CodedColumn, Column, NumberColumn, TextColumn
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.compact.factors import (
    COST_FIELDS,
    OWN_FIELDS,
    FactoredScenario,
    Factors,
    SharedTable,
    cost_table,
    demand_table,
    sharing,
)
from mshub_dist.problem.features import all_scenarios, extensions_used
from mshub_dist.problem.fields import FIELD, NEUTRAL
from mshub_dist.problem.instance import Instance, Scenario


class _Catalogue:
    """The distinct tables of one kind. Each is named after the first scenario or set that uses it."""

    def __init__(self) -> None:
        self.tables: dict[str, SharedTable] = {}
        self._names: dict[bytes, str] = {}  # by digest

    def name_of(self, table: SharedTable | None, user: str) -> str:
        if table is None:
            return ""
        if table.digest not in self._names:
            name = user
            while name in self.tables:
                name += f" ({len(self.tables) + 1})"
            self._names[table.digest] = name
            self.tables[name] = table
        return self._names[table.digest]


def factor_columns(instance: Instance) -> dict[str, dict[str, Column]]:
    """By table and column. These tables stand in for `links` and `hub_operations`."""
    demands = _Catalogue()
    by_node = _Catalogue()
    costs = _Catalogue()
    rows = []
    for group in instance.scenario_sets:
        for scenario in group.scenarios:
            factors = _factors_of(scenario)
            row = {
                "scenario_set": group.name,
                "scenario": scenario.name,
                "demand_table": demands.name_of(factors.demand_table, scenario.name),
                "demand_scale": factors.demand_scale,
                "factor_table": by_node.name_of(factors.node_factors, group.name),
                "cost_table": costs.name_of(factors.cost_table, group.name),
                "cost_scale": factors.cost_scale,
            }
            rows.append(row)
    by_scenario = {name: _column([row[name] for row in rows]) for name in rows[0]}
    used = extensions_used(instance)
    cost_fields = [name for name in COST_FIELDS if name not in NEUTRAL or name in used]
    tables = {
        "scenario_factors": by_scenario,
        "demand_tables": _demand_columns(demands, instance.nodes),
        "cost_tables": _dense_columns(costs, "cost_table", ("origin", "destination"), cost_fields, instance),
    }
    if by_node.tables:
        names = list(next(iter(by_node.tables.values())).arrays)
        tables["node_factors"] = _dense_columns(by_node, "factor_table", ("node",), names, instance)
    if own := [name for name in OWN_FIELDS if name in used]:
        tables["hub_operations"] = _operation_columns(instance, own)
    return tables


def _factors_of(scenario: Scenario) -> Factors:
    """A plain scenario among factored ones gets tables of its own."""
    if isinstance(scenario, FactoredScenario):
        return scenario.factors
    costs = cost_table({name: getattr(scenario, name) for name in COST_FIELDS})
    return Factors(demand_table(scenario.demand), 1.0, None, costs, 1.0)


def _demand_columns(catalogue: _Catalogue, nodes: Sequence[str]) -> dict[str, Column]:
    """Pairs without demand have no row, but each table has at least one."""
    cells = []
    values = []
    for table in catalogue.tables.values():
        demand = table.arrays["demand"].ravel()
        kept = np.flatnonzero(demand) if demand.any() else np.zeros(1, dtype=np.int64)
        cells.append(kept.astype(np.int32))
        values.append(demand[kept])
    number = np.repeat(np.arange(len(cells), dtype=np.int32), [len(kept) for kept in cells])
    origin, destination = np.divmod(np.concatenate(cells), len(nodes))
    return {
        "demand_table": _names(list(catalogue.tables), number),
        "origin": _names(nodes, origin),
        "destination": _names(nodes, destination),
        "demand": NumberColumn.of(np.concatenate(values)),
    }


def _dense_columns(
    catalogue: _Catalogue, key: str, axes: tuple[str, ...], names: list[str], instance: Instance
) -> dict[str, Column]:
    """A row for each cell of each table."""
    shape = (len(instance.nodes),) * len(axes)
    number, *at = np.indices((len(catalogue.tables), *shape), dtype=np.int32)
    columns: dict[str, Column] = {key: _names(list(catalogue.tables), number.ravel())}
    columns |= {axis: _names(instance.nodes, positions.ravel()) for axis, positions in zip(axes, at)}
    for name in names:
        arrays = [(NEUTRAL | dict(table.arrays))[name] for table in catalogue.tables.values()]
        column = FIELD[name].column if name in FIELD else name
        columns[column] = NumberColumn.of([np.broadcast_to(values, shape) for values in arrays])
    return columns


def _operation_columns(instance: Instance, names: list[str]) -> dict[str, Column]:
    """Only the hubs at which a scenario has a value that is not neutral have a row."""
    scenarios = all_scenarios(instance)
    hubs_of: dict[Scenario, Ints] = {}
    for group in sharing(scenarios, *names):
        differs: list[Bools] = [getattr(group[0], name) != NEUTRAL[name] for name in names]
        hubs = np.flatnonzero(np.any(differs, axis=0) & (instance.max_modules > 0))
        hubs_of |= dict.fromkeys(group, hubs)
    number = np.repeat(np.arange(len(scenarios)), [len(hubs_of[each]) for each in scenarios])
    set_names = Coded.of(group.name for group in instance.scenario_sets for _ in group.scenarios)
    own_names = Coded.of(each.name for each in scenarios)
    columns: dict[str, Column] = {
        "scenario_set": _names(set_names.values, set_names.codes[number]),
        "scenario": _names(own_names.values, own_names.codes[number]),
        "hub": _names(instance.nodes, np.concatenate([hubs_of[each] for each in scenarios])),
    }
    for name in names:
        values: list[Floats] = [getattr(each, name)[hubs_of[each]] for each in scenarios]
        columns[FIELD[name].column] = NumberColumn.of(np.concatenate(values))
    return columns


def _column(values: list[object]) -> Column:
    if isinstance(values[0], str):
        return TextColumn.of(map(str, values))
    return NumberColumn.of(np.array(values))


def _names(names: Sequence[str], codes: np.ndarray) -> CodedColumn:
    return CodedColumn(Coded(list(names), codes.astype(np.int32, copy=False)))
