"""Checks the tables against one another and builds the instance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.instances.checks.factors import FactorRows, read_factors
from mshub_dist.inputs.instances.checks.links import link_arrays, read_scenarios
from mshub_dist.inputs.instances.checks.nodes import Nodes, read_distances, read_nodes, read_stages
from mshub_dist.inputs.instances.checks.rows import Axis, read_arrays, read_list
from mshub_dist.inputs.instances.checks.tree import TreeRows, read_hub_costs
from mshub_dist.inputs.instances.header import Header
from mshub_dist.inputs.instances.schema import FACTOR_AXES, NEEDED_FACTORS, OPTIONAL_TABLES
from mshub_dist.inputs.tables.cells import Cells
from mshub_dist.inputs.tables.table import Table
from mshub_dist.problem.aliases import Bools, Floats
from mshub_dist.problem.fields import FACTORS_FORMAT, LIST, SCENARIO_FIELDS, TREE_NODE_FIELDS
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.instance import Instance


def assemble(header: Header, tables: Mapping[str, Table], faults: Faults) -> Instance:
    """A table that could not be read is absent and has its fault in `faults`; the rest are still checked."""
    refuse_large(tables, is_factored="links" not in tables)
    reader = _Reader(header, tables, faults)
    for table in reader.cells:
        if table not in ("nodes", "stages", "scenarios", "tree", *FACTOR_AXES):
            with faults.gathering():
                reader.read_fields(table)
    with faults.gathering():
        reader.read_factors()
    reader.check_across_tables()
    faults.raise_any()
    return reader.instance()


def refuse_large(tables: Mapping[str, Table], is_factored: bool) -> None:
    """It needs only the tables nodes and scenarios, so a reader may ask before it takes the long ones."""
    if "nodes" in tables and "scenarios" in tables:
        links = len(tables["scenarios"].rows) * len(tables["nodes"].rows) ** 2
        most = limits.FACTORED_LINKS if is_factored else limits.LINKS
        cure = "" if is_factored else f"format {FACTORS_FORMAT} holds more, as factors"
        limits.refuse_over(most, links, limits.LINKS_IN_WORDS, tables["scenarios"].source, cure)


class _Reader:
    """It starts with the four tables that define the axes, to which the others refer."""

    def __init__(self, header: Header, tables: Mapping[str, Table], faults: Faults) -> None:
        self.header = header
        self.cells: dict[str, Cells] = {}
        for name, table in tables.items():
            if len(table.rows) or (name in ("hub_costs", *OPTIONAL_TABLES) and name not in NEEDED_FACTORS):
                self.cells[name] = Cells(table, faults, header.decimal)
            else:
                faults.add(f"{table.source}: there are no rows below the header")
        self.axes: dict[str, Axis] = {}
        self.arrays: dict[str, Any] = {}  # by field
        self.factors: FactorRows | None = None
        self.stated_pairs: Bools | None = None  # those with a row of distances

        cells = self.cells
        self.nodes = read_nodes(cells["nodes"]) if "nodes" in cells else None
        if self.nodes:
            self.axes |= self.nodes.axes()
            self.arrays |= self.nodes.arrays
        by_stage = read_stages(cells["stages"]) if "stages" in cells else None
        self.stages = len(by_stage["max_hubs"]) if by_stage else None
        if by_stage and self.stages:
            numbers = {str(position + 1): position for position in range(self.stages)}
            self.axes["stage"] = Axis.of_names("stage", numbers, "stages")
            self.arrays |= by_stage
        self.scenarios = read_scenarios(cells["scenarios"]) if "scenarios" in cells else None
        if self.scenarios:
            self.axes["scenario"] = Axis(self.scenarios.labels, self.scenarios.locate)
        sets = self.scenarios.sets if self.scenarios else None
        self.tree = TreeRows(cells["tree"], sets, self.stages) if "tree" in cells else None
        if self.tree:
            self.axes["tree_node"] = Axis.of_names("tree_node", self.tree.index, "tree")

    def read_fields(self, table: str) -> None:
        cells = self.cells[table]
        if table == "hub_costs":
            self.arrays |= read_hub_costs(cells, self.axes, self.header.settings["repeat_expansions"])
        elif table == "links":
            self.arrays |= link_arrays(cells, table, self.axes)
        elif table == "distances":
            if distances := read_distances(cells, self.axes):
                self.arrays |= distances.arrays
                self.stated_pairs = distances.stated
        elif table in LIST:
            self.arrays[table] = read_list(cells, LIST[table], self.axes)
        else:
            self.arrays |= read_arrays(cells, table, self.axes)

    def read_factors(self) -> None:
        uses = self.cells.get("scenario_factors")
        if uses is None:
            return
        if "links" in self.cells:
            cause = "the table links holds the scenarios too; keep one of the two"
            uses.faults.add(f"{uses.source}: {cause}")
        self.factors = read_factors(self.cells, self.axes)

    @property
    def links(self) -> Mapping[str, Floats]:
        """By [scenario or cost table, origin, destination]. No scale changes what is offered."""
        return self.factors.costs if self.factors else self.arrays

    def check_across_tables(self) -> None:
        if self.nodes and "nonstop_cost" in self.links:
            self._require_distances(self.nodes)
            self._require_times(self.nodes)
        if self.stages and (too_long := self.header.calendar.too_long(self.stages)):
            self.cells["stages"].faults.add(f"{self.cells['stages'].source}: {too_long}")

    def instance(self) -> Instance:
        assert self.nodes and self.tree and self.scenarios
        arrays = dict(self.arrays)
        by_scenario = {name: arrays.pop(name) for name in SCENARIO_FIELDS if name in arrays}
        for name in arrays.keys() & TREE_NODE_FIELDS:
            arrays[name] = arrays[name][self.tree.order]
        return Instance(
            nodes=tuple(self.nodes.index),
            coordinates=self.nodes.coordinates,
            geographic=self.nodes.geographic,
            tree=self.tree.tree(),
            scenario_sets=self.scenarios.scenario_sets(
                by_scenario, self.factors.by_scenario if self.factors else None
            ),
            calendar=self.header.calendar,
            **self.header.settings,
            **arrays,
        )

    def _require_distances(self, nodes: Nodes) -> None:
        """A forgotten distance would otherwise close a link without a word."""
        if self.header.settings["max_link_distance"] is None or self.stated_pairs is None:
            return
        cells = self.cells["distances"]
        if "distances" not in self.arrays:
            cause = "the column distance is missing, and max_link_distance needs it"
            cells.faults.add(f"{cells.source}: {cause}")
        elif not self.stated_pairs.all():
            offered = self._hub_legs(nodes, slice(None))
            _name_pairs(cells, offered & ~self.stated_pairs, nodes, "row", "max_link_distance")

    def _require_times(self, nodes: Nodes) -> None:
        """A forgotten time would otherwise close a link without a word."""
        if "max_time" not in self.links:
            return
        is_limited = np.isfinite(self.links["max_time"])  # [scenario, origin, destination]
        if not is_limited.any():
            return
        if "times" not in self.arrays:
            links = self.cells["cost_tables" if self.factors else "links"]
            rows = np.isfinite(links.numbers("max_time", np.inf))
            first_row = rows & (rows.cumsum() == 1)
            links.reject(first_row, "max_time", "needs the column time in the table distances")
            return
        offered = self._hub_legs(nodes, np.asarray(is_limited.any(axis=(1, 2))))
        longest = self.header.settings["max_link_distance"]
        if longest is not None and "distances" in self.arrays:
            offered &= self.arrays["distances"] <= longest
        offered |= (np.isfinite(self.links["nonstop_cost"]) & is_limited).any(axis=0)
        lacking = offered & np.isinf(self.arrays["times"])
        _name_pairs(self.cells["distances"], lacking, nodes, "time", "max_time")

    def _hub_legs(self, nodes: Nodes, scenarios: Bools | slice) -> Bools:
        """The links that any of these scenarios offers to, between or from candidates."""
        collects, transfers, distributes = (
            np.isfinite(self.links[name])[scenarios].any(axis=0)
            for name in ("collection_cost", "transfer_cost", "distribution_cost")
        )
        to_hub = nodes.is_candidate
        from_hub = to_hub[:, None]
        return (collects & to_hub) | (transfers & from_hub & to_hub) | (distributes & from_hub)


def _name_pairs(cells: Cells, lacking: Bools, nodes: Nodes, what: str, needed_by: str) -> None:
    names = list(nodes.index)
    cells.faults.add_each(
        np.argwhere(np.triu(lacking | lacking.T)),
        lambda pair: (
            f"{cells.source}: there is no {what} for {quoted(names[pair[0]])} and "
            f"{quoted(names[pair[1]])}, which {needed_by} needs"
        ),
    )
