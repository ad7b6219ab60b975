"""Draws the submodel of one tree node and execution."""

import hashlib
import random
from collections import deque
from collections.abc import Sequence

from mshub_dist.methods.parameters import Parameters
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.risk import RISK_NEUTRAL, Risk
from mshub_dist.problem.submodel import HubState, Submodel, SubNode


def draw(
    instance: Instance,
    parameters: Parameters,
    root: int,
    before: HubState,
    seed: int,
    execution: int,
    risk: Risk = RISK_NEUTRAL,
) -> Submodel:
    """The draw goes by names, so the order of rows in the files does not change it."""
    tree = instance.tree
    chance = random.Random(hashlib.sha256(f"{seed} {execution} {tree.names[root]}".encode()).digest())
    first_free = int(tree.stage[root]) + parameters.fixed_stages
    first_sampled = first_free + parameters.lookahead_stages
    first_relaxed = max(first_free, tree.stages - parameters.relaxed_stages + 1)

    def keep(names: Sequence[str], probabilities: Sequence[float], share: float) -> dict[int, float]:
        """Positions kept, at least one, with their rescaled probabilities."""
        if share >= 1:
            return dict(enumerate(probabilities))
        by_name = sorted(range(len(names)), key=names.__getitem__)
        kept = sorted(place for place in by_name if chance.random() < share)
        kept = kept or [by_name[int(chance.random() * len(names))]]
        if len(kept) == len(names):
            return dict(enumerate(probabilities))
        total = sum(probabilities[place] for place in kept)
        return {place: probabilities[place] / total if total else 1 / len(kept) for place in kept}

    nodes: dict[int, tuple[float, dict[int, float]]] = {}
    waiting = deque([(root, 1.0)])
    while waiting:
        node, weight = waiting.popleft()
        stage, scenarios = int(tree.stage[node]), instance.scenarios_at(node)
        share = parameters.scenario_keep if stage >= first_sampled else 1
        nodes[node] = weight, keep([s.name for s in scenarios], [s.probability for s in scenarios], share)
        share = parameters.node_keep if stage + 1 >= first_sampled else 1
        if (children := sorted(tree.children[node], key=tree.names.__getitem__)) and share > 0:
            kept = keep(
                [tree.names[c] for c in children], [float(tree.probability[c]) for c in children], share
            )
            waiting += [(children[place], weight * probability) for place, probability in kept.items()]

    position = {node: place for place, node in enumerate(sorted(nodes))}
    return Submodel(
        tuple(
            SubNode(
                node, position.get(int(tree.parent[node]), -1), weight, tuple(kept), tuple(kept.values()),
                bool(tree.stage[node] >= first_relaxed),
            )
            for node, (weight, kept) in sorted(nodes.items())
        ),
        before,
        risk,
    )  # fmt: skip


def bounds_whole_instance(instance: Instance, submodel: Submodel) -> bool:
    """Only the root's submodel does, with nothing sampled. It may stop short of the last stage."""
    tree, nodes = instance.tree, submodel.nodes
    last = tree.stage[nodes[-1].tree_node]
    return len(nodes) == (tree.stage <= last).sum() and all(
        len(node.scenarios) == len(instance.scenarios_at(node.tree_node)) for node in nodes
    )
