"""Patterns, which say where each hub is open by [node, network node], and the moves between them."""

from collections.abc import Iterator

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats
from mshub_dist.solver.blocks import MOST_OPEN
from mshub_dist.solver.submodel_data import SubmodelData

MOST_BRANCHES = 8  # of a hub that opens at many nodes, the heaviest are moved on their own


class Patterns:
    def __init__(self, data: SubmodelData) -> None:
        self.data, count = data, len(data)
        self.parent, self.max_hubs = np.array(data.parent), np.minimum(data.max_hubs, MOST_OPEN)
        self.depth, self.stays = np.zeros(count, np.int64), data.staying > 0
        self.required = data.fewest > 0
        self.required[0] |= (data.before > 0) & self.stays[0]
        self.closable_at = np.where(self.stays, -1, 0)  # the latest depth on the node's path
        for node in range(1, count):
            parent, stays = self.parent[node], self.stays[node]
            self.depth[node] = self.depth[parent] + 1
            self.required[node] |= self.required[parent] & stays
            self.closable_at[node] = np.where(stays, self.closable_at[parent], self.depth[node])
        self.permitted = data.most > 0
        self.below = np.eye(count, dtype=bool)  # [node, node of its subtree]
        for node in range(count - 1, 0, -1):
            self.below[self.parent[node]] |= self.below[node]

    def is_valid(self, pattern: Bools) -> bool:
        wrong = (pattern & ~self.permitted) | (
            (self.required | (self._before(pattern) & self.stays)) & ~pattern
        )
        return not wrong.any() and bool((pattern.sum(axis=1) <= self.max_hubs).all())

    def from_scores(self, scores: Floats, threshold: float) -> Bools:
        """From the root down, open the hubs that score above `threshold`, best first, while there is room."""
        pattern = self.required.copy()
        for node, subtree in enumerate(self.below):
            for hub in np.argsort(-scores[node], kind="stable"):
                if scores[node, hub] <= threshold:
                    break
                held = subtree & (self.closable_at[:, hub] <= self.depth[node])  # where it then stays open
                room = pattern[held].sum(axis=1) + ~pattern[held, hub] <= self.max_hubs[held]
                if self.permitted[node, hub] and room.all():
                    pattern[held, hub] = True
        return pattern

    def neighbours(self, pattern: Bools, hubs: list[int]) -> Iterator[Bools]:
        """Each valid pattern one move away, among these hubs."""
        movable = [hub for hub in hubs if not self.required[:, hub].all()]
        for leaving, where, entering, there in self._moves(pattern, movable):
            moved = pattern.copy()
            moved[where, leaving] = False
            moved[there, entering] = True
            if self.is_valid(moved) and (moved != pattern).any():
                yield moved

    def _before(self, pattern: Bools) -> Bools:
        return np.vstack([self.data.before > 0, pattern[self.parent[1:]]])

    def _moves(self, pattern: Bools, hubs: list[int]) -> Iterator[tuple[int, Bools, int, Bools]]:
        """A hub and where it closes, then a hub and where it opens."""
        data, openings, nowhere = (
            self.data,
            pattern & ~self._before(pattern),
            np.zeros(len(pattern), dtype=bool),
        )
        stages = [self.depth >= depth for depth in range(data.stages)]
        roomy = np.flatnonzero(~(self.below & (pattern.sum(axis=1) >= self.max_hubs)).any(axis=1))
        for hub in hubs:
            own = pattern[:, hub]
            for later in stages:  # add, or open in another stage
                yield hub, ~later, hub, later
            if not own.any():
                continue
            yield hub, own, hub, nowhere
            nodes = np.flatnonzero(openings[:, hub])
            nodes = nodes[np.argsort(-data.weight[nodes], kind="stable")[:MOST_BRANCHES]]
            for part in [own, *(self.below[nodes] if len(nodes) > 1 else [])]:
                for other in hubs:  # swap
                    yield hub, part, other, part
                    if pattern[:, other].any():  # trade opening times
                        yield hub, part & ~pattern[:, other], other, part
            for node in nodes:  # on one branch, open a stage later or earlier
                yield hub, np.arange(len(own)) == node, hub, nowhere
                for child in data.children[node]:
                    yield hub, self.below[node], hub, self.below[child]
                if node:
                    yield hub, nowhere, hub, self.below[self.parent[node]]
            # Close for good in one stage or on one branch, perhaps for another; or at one node.
            closable = np.flatnonzero(own & ~self.stays[:, hub])
            closable = closable[np.argsort(-data.weight[closable], kind="stable")[:MOST_BRANCHES]]
            for part in [*stages[1:], *self.below[closable]] if len(closable) else []:
                yield hub, part, hub, nowhere
                yield from ((hub, part, other, part) for other in hubs)
            for node in closable:
                yield hub, np.arange(len(own)) == node, hub, nowhere
        for node in roomy[:MOST_BRANCHES]:  # add on one branch
            for hub in hubs:
                yield hub, nowhere, hub, self.below[node]
