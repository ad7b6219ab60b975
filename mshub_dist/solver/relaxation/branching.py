"""Splits the plans into branches, by forcing or forbidding a hub or some of its modules at one node."""

from dataclasses import dataclass

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.submodel_data import SubmodelData

NEARLY_WHOLE = 0.03


@dataclass(frozen=True, eq=False)
class BranchNode:
    bound: float
    limits: HubLimits
    is_open: Floats  # the relaxation's averages, by [node, network node]
    modules: Floats


def split(data: SubmodelData, branch: BranchNode) -> list[HubLimits]:
    """Two branches that together hold all of this one's plans, or none if its relaxation is nearly whole."""
    rows = [node.tree_node for node in data.submodel.nodes]
    fewest, most = branch.limits.fewest[rows], branch.limits.most[rows]
    for values in (branch.is_open, branch.modules):
        floor = np.floor(values).astype(np.int64)
        doubt = np.minimum(values - floor, floor + 1 - values)
        score = (
            np.where((doubt > NEARLY_WHOLE) & (fewest <= floor) & (floor < most), doubt, 0)
            * data.weight[:, None]
        )
        if score.any():
            node, hub = np.unravel_index(score.argmax(), score.shape)
            fewer, more = (
                HubLimits(branch.limits.fewest.copy(), branch.limits.most.copy()) for _ in range(2)
            )
            fewer.most[rows[node], hub], more.fewest[rows[node], hub] = floor[node, hub], floor[node, hub] + 1
            return [fewer, more]
    return []
