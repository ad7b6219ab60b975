"""The scenario tree of a study, and how far demand and costs have grown at each tree node."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.instances.checks.probabilities import rescaled
from mshub_dist.inputs.studies.places import Places
from mshub_dist.inputs.studies.study import Study
from mshub_dist.inputs.tables.cells import clean_name
from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.tree import Tree

ROOT = "now"


@dataclass(frozen=True)
class Outlook:
    """What shapes a scenario set. Tree nodes with the same outlook share one, which makes solving faster."""

    stage: int
    demand: float
    by_node: tuple[float, ...]
    transport_cost: float
    owner: int | None  # the tree node, if each has a set of its own
    outages: tuple[int, ...]  # those of the study that may strike here


@dataclass(frozen=True, eq=False)
class Futures:
    tree: Tree
    outlooks: dict[str, Outlook]  # by the name of the scenario set
    hub_cost: Floats  # growth by tree node


def grow(study: Study, places: Places) -> Futures:
    count = width = 1
    for stage in range(2, study.stages + 1):
        width *= len(study.branches_into(stage))
        count += width
        limits.refuse_over(limits.TREE_NODES, count, f"tree nodes by stage {stage}", "stages and branches")
    limits.refuse_over(
        limits.HUB_COSTS, count * len(places.names), "tree nodes times nodes", "stages and branches"
    )

    branches = study.branches
    paths: list[tuple[int, ...]] = [()]  # the branches taken
    parents, probabilities = [-1], [1.0]
    for stage in range(2, study.stages + 1):
        taken = [number for number, branch in enumerate(branches) if stage in (branch.stages or (stage,))]
        stated = [branches[number].probability for number in taken]
        chances = (
            np.full(len(taken), 1 / len(taken)) if None in stated else rescaled(np.array(stated, dtype=float))
        )
        for parent in [node for node, path in enumerate(paths) if len(path) == stage - 2]:
            paths += [(*paths[parent], number) for number in taken]
            parents += [parent] * len(taken)
            probabilities += chances.tolist()
    names = [str(node) for node in range(count)]
    if any(branch.name for branch in branches):
        labels = [clean_name(branch.name or str(number)) for number, branch in enumerate(branches, 1)]
        names = ["/".join(labels[number] for number in path) or ROOT for path in paths]
        if len(set(names)) < count or "" in labels:
            raise InputError(
                f'the names of the branches must tell the tree nodes apart: avoid "/" and "{ROOT}"'
            )

    years = study.years_per_stage or 1
    demand, transport_cost, hub_growth = (
        [(1.0 + getattr(each, name)) * (1.0 + getattr(each, f"annual_{name}")) ** years for each in branches]
        for name in ("demand_growth", "transport_cost_growth", "hub_cost_growth")
    )
    node_growth = [
        (1 + places.by_node("node_growth", branch.node_growth, 0.0))
        * (1 + places.by_node("annual_node_growth", branch.annual_node_growth, 0.0)) ** years
        for branch in branches
    ]
    has_node_growth = any(branch.node_growth or branch.annual_node_growth for branch in branches)
    sets: dict[Outlook, int] = {}
    first_users, scenario_set, hub_cost = [], [], []
    for node, path in enumerate(paths):
        # Sorted, so that high then low comes to exactly the same as low then high.
        steps = sorted(path)
        outlook = Outlook(
            len(path) + 1,
            math.prod(demand[step] for step in steps),
            tuple(np.prod([node_growth[step] for step in steps], axis=0)) if has_node_growth and path else (),
            math.prod(transport_cost[step] for step in steps),
            node if study.demand_by_branch else None,
            _outages_after(study, [branches[step].name for step in path]),
        )
        if outlook not in sets:
            first_users.append(node)
        scenario_set.append(sets.setdefault(outlook, len(sets)))
        hub_cost.append(math.prod(hub_growth[step] for step in path))
    in_stage = Counter(outlook.stage for outlook in sets)
    outlooks = {
        f"stage{outlook.stage}" + (f" {names[node]}" if in_stage[outlook.stage] > 1 else ""): outlook
        for outlook, node in zip(sets, first_users)
    }
    tree = Tree(tuple(names), np.array(parents), np.array(probabilities), np.array(scenario_set))
    return Futures(tree, outlooks, np.array(hub_cost))


def _outages_after(study: Study, taken: list[str | None]) -> tuple[int, ...]:
    return tuple(
        number
        for number, outage in enumerate(study.outages or ())
        if outage.branch is None or outage.branch in (taken if outage.lasting else taken[-1:])
    )
