"""The tables that hold scenarios as factors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mshub_dist.inputs.instances.checks.links import link_arrays
from mshub_dist.inputs.instances.checks.rows import Axis, describe_cell, place_rows
from mshub_dist.inputs.instances.schema import NEEDED_FACTORS
from mshub_dist.inputs.tables.cells import Cells
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.compact.factors import Factors, SharedTable, cost_table, demand_table, node_factors
from mshub_dist.problem.fields import FIELD
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.validation import LARGEST_NUMBER


@dataclass(frozen=True, eq=False)
class FactorRows:
    by_scenario: list[Factors]  # in the order of the scenarios table
    costs: dict[str, Floats]  # each field by [cost table in use, origin, destination], before any scale


def read_factors(cells: Mapping[str, Cells], known: Mapping[str, Axis]) -> FactorRows | None:
    """None after a fault, here or in a table that these refer to."""
    if not cells.keys() >= set(NEEDED_FACTORS):
        return None
    uses = cells["scenario_factors"]
    faults_before = len(uses.faults)
    axes = dict(known)
    demand_number = _define(uses, "demand_table", cells, "demand_tables", axes)
    factor_number = _define(uses, "factor_table", cells, "node_factors", axes)
    cost_number = _define(uses, "cost_table", cells, "cost_tables", axes)
    demand_scale = _numbers_or_one(uses, "demand_scale")
    cost_scale = _numbers_or_one(uses, "cost_scale")
    rows = place_rows(uses, "scenario_factors", axes)
    demands = _read_demands(cells["demand_tables"], axes)
    by_node = _read_node_factors(cells["node_factors"], axes) if "node_factors" in cells else []
    costs = link_arrays(cells["cost_tables"], "cost_tables", axes)
    if rows is None:
        return None
    uses.faults.add_each(
        np.flatnonzero(~rows.has_row()),
        lambda position: f"{uses.source}: there is no row for {axes['scenario'].labels[position]}",
    )
    if len(uses.faults) > faults_before or not costs:
        return None

    tables = [
        cost_table({name: values[number] for name, values in costs.items()})
        for number in range(len(axes["cost_table"].labels))
    ]
    by_row = [
        Factors(
            demand_table=demands[demand_number[row]],
            demand_scale=float(demand_scale[row]),
            node_factors=by_node[factor_number[row]] if factor_number[row] >= 0 else None,
            cost_table=tables[cost_number[row]],
            cost_scale=float(cost_scale[row]),
        )
        for row in range(len(uses))
    ]
    _refuse_overflow(uses, by_row)
    in_use = np.unique(cost_number)
    by_scenario = [by_row[row] for row in np.argsort(rows.at["scenario"])]
    return FactorRows(by_scenario, {name: values[in_use] for name, values in costs.items()})


def _define(uses: Cells, column: str, cells: Mapping[str, Cells], table: str, axes: dict[str, Axis]) -> Ints:
    """Adds the names that `table` introduces to `axes`. Returns which each row of `uses` names, or -1."""
    names = cells[table].coded(column)[0] if table in cells else []
    index = {name: number for number, name in enumerate(filter(None, names))}
    axes[column] = Axis.of_names(column, index, table)
    if not uses.has(column):
        return np.full(len(uses), -1)
    return uses.lookup(column, index, f"the {table} table", optional=table == "node_factors")


def _numbers_or_one(cells: Cells, column: str) -> Floats:
    return cells.numbers(column, 1.0) if cells.has(column) else np.ones(len(cells))


def _read_demands(cells: Cells, axes: Mapping[str, Axis]) -> list[SharedTable]:
    values = cells.numbers("demand", 0.0)
    rows = place_rows(cells, "demand_tables", axes)
    if rows is None:
        return []
    stack = rows.array(values, 0.0)  # [table, origin, destination]
    del rows, values  # which are several times as large
    return [demand_table(demand) for demand in stack]


def _read_node_factors(cells: Cells, axes: Mapping[str, Axis]) -> list[SharedTable]:
    origin = cells.numbers("origin_factor")
    destination = cells.numbers("destination_factor")
    own = origin * destination
    if cells.has("own_factor"):
        stated = cells.numbers("own_factor", np.inf)
        own = np.where(np.isinf(stated), own, stated)
    cause = f"times destination_factor is above {LARGEST_NUMBER:g}"
    cells.reject(own > LARGEST_NUMBER, "origin_factor", cause)
    rows = place_rows(cells, "node_factors", axes)
    if rows is None:
        return []
    cells.faults.add_each(
        np.argwhere(~rows.has_row()),
        lambda cell: f"{cells.source}: there is no row for {describe_cell(rows.axes, cell)}",
    )
    arrays = [rows.array(values, 1.0) for values in (origin, destination, own)]  # [table, node]
    return [node_factors(*table) for table in zip(*arrays)]


def _refuse_overflow(uses: Cells, by_row: list[Factors]) -> None:
    found = [(row, name) for row, factors in enumerate(by_row) if (name := factors.overflowing())]
    uses.faults.add_each(
        found,
        lambda fault: (
            f"{uses.place(fault[0])}: the factors of scenario {quoted(uses.names('scenario')[fault[0]])} "
            f"take its {FIELD[fault[1]].column} above {LARGEST_NUMBER:g}"
        ),
    )
