"""Checks the tables against one another and builds the instance."""

from collections.abc import Mapping

import numpy as np

from mshub_dist.inputs.faults import Faults, quoted
from mshub_dist.inputs.instances.checks.links import read_links, read_scenarios
from mshub_dist.inputs.instances.checks.nodes import Nodes, read_distances, read_nodes, read_stages
from mshub_dist.inputs.instances.checks.tree import read_hub_costs, read_tree
from mshub_dist.inputs.instances.header import Header
from mshub_dist.inputs.tables.cells import Cells
from mshub_dist.inputs.tables.table import Table
from mshub_dist.problem.aliases import Bools
from mshub_dist.problem.instance import Instance, ScenarioSet


def assemble(header: Header, tables: Mapping[str, Table], faults: Faults) -> Instance:
    """A table that could not be read is absent and has its fault in `faults`; the rest are still checked."""
    cells = {}
    for name, table in tables.items():
        if len(table.rows) or name in ("hub_costs", "distances"):
            cells[name] = Cells(table, faults, header.decimal)
        else:
            faults.add(f"{table.source}: there are no rows below the header")

    nodes = read_nodes(cells["nodes"]) if "nodes" in cells else None
    stages = read_stages(cells["stages"]) if "stages" in cells else None
    scenarios = read_scenarios(cells["scenarios"]) if "scenarios" in cells else None
    tree = hub_costs = sets = distances = None
    if "tree" in cells:
        tree = read_tree(
            cells["tree"], scenarios.sets if scenarios else None, len(stages.max_hubs) if stages else None
        )
    with faults.gathering():
        hub_costs = read_hub_costs(cells["hub_costs"], tree, nodes) if "hub_costs" in cells else None
    with faults.gathering():
        sets = read_links(cells["links"], scenarios, nodes) if "links" in cells else None
    if "distances" in cells:
        distances = read_distances(cells["distances"], nodes)
    if header.max_link_distance is not None and distances and nodes and sets:
        _require_distances(cells["distances"], distances[1], nodes, sets)
    faults.raise_any()

    assert nodes and stages and tree and hub_costs and sets
    build, initial, extra, maintenance = (cost[tree.order] for cost in hub_costs)
    return Instance(
        name=header.name,
        nodes=tuple(nodes.index),
        max_modules=nodes.max_modules,
        existing_modules=nodes.existing_modules,
        module_capacity=header.module_capacity,
        max_hubs=stages.max_hubs,
        max_origins_per_hub=stages.max_origins_per_hub,
        tree=tree.tree(),
        build_cost=build,
        initial_module_cost=initial,
        extra_module_cost=extra,
        maintenance_cost=maintenance,
        scenario_sets=sets,
        repeat_expansions=header.repeat_expansions,
        max_link_distance=header.max_link_distance,
        distances=distances[0] if distances else None,
        coordinates=nodes.coordinates,
        geographic=nodes.geographic,
    )


def _require_distances(cells: Cells, stated: Bools, nodes: Nodes, sets: tuple[ScenarioSet, ...]) -> None:
    """A forgotten row would otherwise close a link without a word."""
    if stated.all():
        return
    hub = nodes.max_modules > 0
    offered = np.zeros_like(stated)
    for scenario in (scenario for group in sets for scenario in group.scenarios):
        offered |= np.isfinite(scenario.collection_cost) & hub
        offered |= np.isfinite(scenario.transfer_cost) & hub & hub[:, None]
        offered |= np.isfinite(scenario.distribution_cost) & hub[:, None]
    names = list(nodes.index)
    cells.faults.add_each(
        np.argwhere(np.triu((offered | offered.T) & ~stated)),
        lambda pair: (
            f"{cells.source}: there is no row for {quoted(names[pair[0]])} and "
            f"{quoted(names[pair[1]])}, which max_link_distance needs"
        ),
    )
