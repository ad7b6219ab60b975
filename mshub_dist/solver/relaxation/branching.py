"""Limits on each hub's modules at each node, and how branch and bound narrows them."""

from dataclasses import dataclass

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.submodel_data import SubmodelData

OPENING_PRIORITY = 4  # whether a hub is open matters so much more than one module


@dataclass(frozen=True, eq=False)
class Branch:
    """The plans with these fewest and most modules, by [node, entry of `SubmodelData.hubs`]."""

    fewest: Ints
    most: Ints

    @classmethod
    def whole(cls, data: SubmodelData) -> "Branch":
        fewest = data.fewest.copy()
        fewest[0] = np.maximum(fewest[0], np.minimum(data.before, data.staying[0]))
        return cls(fewest[:, data.hubs], data.most[:, data.hubs])

    def allows(self, most_modules: int) -> Bools:
        """By [node, hub, modules]."""
        counts = np.arange(most_modules + 1)
        return (self.fewest[:, :, None] <= counts) & (counts <= self.most[:, :, None])

    def implied(self, data: SubmodelData) -> "Branch | None":
        """What must stay does, and no hub opens where there is no room. None if no plan is left."""
        fewest, most = self.fewest.copy(), self.most.copy()
        staying = data.staying[:, data.hubs]
        for node, parent in enumerate(data.parent[1:], 1):
            fewest[node] = np.maximum(fewest[node], np.minimum(fewest[parent], staying[node]))
        room = np.array(data.max_hubs) - np.count_nonzero(fewest, axis=1)
        most[(room == 0)[:, None] & (fewest == 0)] = 0
        for node in range(len(data) - 1, 0, -1):
            above = most[data.parent[node]]
            np.minimum(above, most[node], out=above, where=staying[node] > most[node])
        return None if (room < 0).any() or (fewest > most).any() else Branch(fewest, most)

    def narrowed(self, through: Floats, cutoff: float) -> tuple["Branch", float]:
        """Fixing by reduced cost. `through` bounds the plans with each choice, by [node, hub, modules].

        Gives what is left, and a bound on the plans that were dropped.
        """
        allowed = self.allows(through.shape[2] - 1)
        live = allowed & (through < cutoff)
        most = np.where(live.any(axis=2), through.shape[2] - 1 - live[:, :, ::-1].argmax(axis=2), -1)
        left = Branch(live.argmax(axis=2), most)
        return left, float(through[allowed & ~left.allows(through.shape[2] - 1)].min(initial=np.inf))

    def split(self, data: SubmodelData, frequency: Floats) -> list["Branch"]:
        """At the q for which "at most q modules" is most in doubt. None if the branch holds one schedule."""
        below, counts = frequency.cumsum(axis=2), np.arange(frequency.shape[2])
        doubt = (np.minimum(below, 1 - below).clip(0) + 1e-6) * np.where(counts, 1, OPENING_PRIORITY)
        free = (self.fewest[:, :, None] <= counts) & (counts < self.most[:, :, None])
        if not free.any():
            return []
        node, hub, count = np.unravel_index(
            (doubt * (data.weight[:, None, None] + 1e-6) * free).argmax(), free.shape
        )
        fewer, more = Branch(self.fewest, self.most.copy()), Branch(self.fewest.copy(), self.most)
        fewer.most[node, hub], more.fewest[node, hub] = count, count + 1
        return [fewer, more]

    def as_limits(self, data: SubmodelData) -> HubLimits:
        limits = HubLimits.free(data.instance)
        rows = np.array([node.tree_node for node in data.submodel.nodes])
        limits.most[rows] = 0
        limits.fewest[np.ix_(rows, data.hubs)], limits.most[np.ix_(rows, data.hubs)] = self.fewest, self.most
        return limits
