"""Instances without strategic uncertainty, made from one that has it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.compact.factors import sharing
from mshub_dist.problem.fields import SCENARIO_FIELDS, TREE_NODE_FIELDS
from mshub_dist.problem.instance import Instance, Scenario, ScenarioSet
from mshub_dist.problem.tree import Tree


def path_instance(instance: Instance, leaf: int) -> Instance:
    """The future that ends at `leaf`, known from the start. Its operational scenarios stay."""
    tree = instance.tree
    path = tree.path(leaf)
    used, numbers = np.unique(tree.scenario_set[path], return_inverse=True)
    return replace(
        instance,
        tree=_chain(tuple(tree.names[node] for node in path), numbers.tolist()),
        scenario_sets=tuple(instance.scenario_sets[number] for number in used),
        **{name: getattr(instance, name)[path] for name in TREE_NODE_FIELDS},
    )


def mean_instance(instance: Instance) -> Instance:
    """One tree node and one scenario for each stage, holding the stage's expected demand and costs."""
    tree = instance.tree
    stages = [tree.stage == stage for stage in range(1, tree.stages + 1)]
    names = tuple(f"stage {stage}" for stage in range(1, tree.stages + 1))
    sets = []
    for name, members in zip(names, stages):
        chances = np.bincount(tree.scenario_set[members], tree.weight[members]).tolist()
        weights: dict[Scenario, float] = defaultdict(float)
        for chance, group in zip(chances, instance.scenario_sets):
            for scenario in group.scenarios:
                if chance * scenario.probability > 0:
                    weights[scenario] += chance * scenario.probability
        means = {array: _mean(weights, array) for array in SCENARIO_FIELDS}
        for first, *_ in sharing(weights, "max_time"):
            means["max_time"][np.isinf(first.max_time)] = np.inf
        sets.append(ScenarioSet(name, (Scenario("mean", 1.0, **means),)))

    def by_stage(costs: Floats) -> Any:
        """The mean costs by [stage, node]. A step that is barred on any branch is barred in its stage."""
        barred = np.isinf(costs)
        finite = np.nan_to_num(costs, posinf=0)
        return np.array(
            [np.where(barred[at].any(axis=0), np.inf, tree.weight[at] @ finite[at]) for at in stages]
        )

    return replace(
        instance,
        tree=_chain(names, list(range(tree.stages))),
        scenario_sets=tuple(sets),
        **{name: by_stage(getattr(instance, name)) for name in TREE_NODE_FIELDS},
    )


def _mean(weights: Mapping[Scenario, float], name: str) -> Floats:
    """Of one of the scenarios' arrays. A link that only some offer is offered at their mean cost."""
    total, chance = np.zeros((2, *getattr(next(iter(weights)), name).shape))
    for group in sharing(weights, name):
        weight = sum(weights[scenario] for scenario in group)
        values = getattr(group[0], name)
        offered = np.isfinite(values)
        total += weight * np.where(offered, values, 0)
        chance += weight * offered
    return np.divide(total, chance, out=np.full_like(total, np.inf), where=chance > 0)


def _chain(names: tuple[str, ...], scenario_sets: list[int]) -> Tree:
    return Tree(names, np.arange(len(names)) - 1, np.ones(len(names)), np.array(scenario_sets))
