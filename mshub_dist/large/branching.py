"""Splits the plans into boxes, by forcing or forbidding a hub or some of its modules at one node."""

from dataclasses import dataclass

import numpy as np

from mshub_dist.arrays import Floats
from mshub_dist.decompose.outline import Outline
from mshub_dist.model.submodel import HubLimits

NEARLY_WHOLE = 0.03


@dataclass(frozen=True, eq=False)
class Box:
    bound: float
    limits: HubLimits
    is_open: Floats  # the relaxation's averages, by [node, network node]
    modules: Floats


def split(outline: Outline, box: Box) -> list[HubLimits]:
    """Two boxes that together hold all of this one's plans, or none if its relaxation is nearly whole."""
    rows = [node.tree_node for node in outline.submodel.nodes]
    fewest, most = box.limits.fewest[rows], box.limits.most[rows]
    for values in (box.is_open, box.modules):
        floor = np.floor(values).astype(np.int64)
        doubt = np.minimum(values - floor, floor + 1 - values)
        score = (
            np.where((doubt > NEARLY_WHOLE) & (fewest <= floor) & (floor < most), doubt, 0)
            * outline.weight[:, None]
        )
        if score.any():
            node, hub = np.unravel_index(score.argmax(), score.shape)
            fewer, more = (HubLimits(box.limits.fewest.copy(), box.limits.most.copy()) for _ in range(2))
            fewer.most[rows[node], hub], more.fewest[rows[node], hub] = floor[node, hub], floor[node, hub] + 1
            return [fewer, more]
    return []
