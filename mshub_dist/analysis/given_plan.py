"""The modules of a plan that comes from elsewhere: a table written by hand, or another run."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mshub_dist.api import load_run
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.hub_rows import read_hub_rows, read_modules
from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.compact.packed_routes import Place
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.formatting import listed, quoted
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import NONSTOP, UNMET, Plan, Routes
from mshub_dist.problem.result import RunResult
from mshub_dist.problem.tree import Tree
from mshub_dist.verifier.hubs import hub_violations


def read_plan(instance: Instance, given: Any) -> Plan:
    """A plan whose modules keep the strategic constraints. A run's routes come along, unchecked."""
    source = str(given) if isinstance(given, str | os.PathLike) else "plan"
    if isinstance(given, str | os.PathLike) and ("://" in source or Path(given).is_dir()):
        given = load_run(given)
    if given is None:
        source = "today's network"
        plan = Plan(np.tile(instance.existing_modules, (len(instance.tree), 1)), {})
    elif isinstance(given, RunResult):
        plan = _from_run(instance, given, source)
    else:
        plan = _from_table(instance, given)
    faults = Faults()
    faults.add_each(list(hub_violations(instance, plan.modules)), lambda fault: f"{source}: {fault}")
    faults.raise_any()
    return plan


def _from_table(instance: Instance, given: Any) -> Plan:
    """A row sets a hub's modules from its tree node or stage on; one that names neither, from the root."""
    tree = instance.tree
    rows = read_hub_rows(instance, given, "plan", ("modules",))
    counts = read_modules(rows, "modules", required=True)
    rows.cells.faults.raise_any()
    named = rows.tree_node >= 0
    stage = np.maximum(rows.stage, 1)
    scope = np.where(named, rows.tree_node, len(tree) + stage)  # a number for each tree node and stage
    rows.cells.first_of_each(
        scope * len(instance.nodes) + rows.hub, lambda row: f"hub {quoted(instance.nodes[rows.hub[row]])}"
    )
    rows.cells.faults.raise_any()

    by_stage = np.full((tree.stages + 1, len(instance.nodes)), -1)  # -1 where no row says anything
    by_stage[stage[~named], rows.hub[~named]] = counts[~named]
    modules = by_stage[tree.stage]
    modules[rows.tree_node[named], rows.hub[named]] = counts[named]
    for node, parent in enumerate(tree.parent):
        before = instance.existing_modules if parent < 0 else modules[parent]
        modules[node] = np.where(modules[node] < 0, before, modules[node])
    return Plan(modules, {})


def _from_run(instance: Instance, run: RunResult, source: str) -> Plan:
    if run.plan is None:
        raise InputError(f"{source}: the run has no plan. {run.message}")
    theirs = run.instance
    number = {name: node for node, name in enumerate(instance.nodes)}
    hubs = np.flatnonzero(run.plan.modules.any(axis=0))
    if unknown := [theirs.nodes[hub] for hub in hubs if theirs.nodes[hub] not in number]:
        raise InputError(f"{source}: its hubs {listed(unknown)} are not nodes of the instance")
    counterpart = _counterparts(instance.tree, theirs.tree, run.plan.modules, source)
    # Our number for each of their nodes. UNMET and NONSTOP index from the end, and so map to themselves.
    ours = np.array([number.get(name, NONSTOP) for name in theirs.nodes] + [UNMET, NONSTOP])
    modules = np.zeros((len(instance.tree), len(instance.nodes)), dtype=np.int64)
    modules[:, ours[hubs]] = run.plan.modules[counterpart][:, hubs]
    if set(theirs.nodes) != set(instance.nodes):
        return Plan(modules, {})

    their_place = {}
    for node, their_node in enumerate(counterpart):
        position_of = {scenario.name: at for at, scenario in enumerate(theirs.scenarios_at(their_node))}
        for position, scenario in enumerate(instance.scenarios_at(node)):
            if (place := (their_node, position_of.get(scenario.name, -1))) in run.plan.routes:
                their_place[node, position] = place
    return Plan(modules, _Renumbered(run.plan.routes, their_place, ours))


class _Renumbered(Mapping[Place, Routes]):
    """A run's routes in our numbers, one block at a time, since those of a large plan are packed."""

    def __init__(self, theirs: Mapping[Place, Routes], their_place: dict[Place, Place], ours: Ints) -> None:
        self._theirs = theirs
        self._their_place = their_place
        self._ours = ours  # [their node]

    def __getitem__(self, place: Place) -> Routes:
        old = self._theirs[self._their_place[place]]
        nodes = (self._ours[each] for each in (old.origin, old.destination, old.first_hub, old.last_hub))
        origin, destination, first, last = nodes
        return Routes(origin, destination, first, last, old.flow)

    def __iter__(self) -> Iterator[Place]:
        return iter(self._their_place)

    def __len__(self) -> int:
        return len(self._their_place)


def _counterparts(ours: Tree, theirs: Tree, modules: Ints, source: str) -> list[int]:
    """Their tree node for each of ours: by name, or by stage if the plan does not depend on the branch."""

    def parents(tree: Tree) -> dict[str, str | None]:
        return {
            name: tree.names[parent] if parent >= 0 else None for name, parent in zip(tree.names, tree.parent)
        }

    strangers = sorted(name for name, _ in parents(ours).items() - parents(theirs).items())
    if not strangers:
        number = {name: node for node, name in enumerate(theirs.names)}
        return [number[name] for name in ours.names]
    first_of_stage = np.searchsorted(theirs.stage, np.arange(theirs.stages + 1))
    same_on_every_branch = (modules == modules[first_of_stage[theirs.stage]]).all()
    if same_on_every_branch and ours.stages <= theirs.stages:
        return first_of_stage[ours.stage].tolist()
    raise InputError(
        f"{source}: its tree does not have the instance's tree nodes {listed(strangers)} under the same "
        "parents. Write the plan as a table with the columns stage or tree_node, hub and modules"
    )
