"""The strategic scenario tree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints, freeze


@dataclass(frozen=True, eq=False)
class Tree:
    """Tree nodes are numbered stage by stage, so the root is 0 and a parent precedes its children."""

    names: tuple[str, ...]
    parent: Ints  # -1 at the root
    probability: Floats  # given the parent
    scenario_set: Ints  # index into Instance.scenario_sets

    def __post_init__(self) -> None:
        freeze(self)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def children(self) -> tuple[tuple[int, ...], ...]:
        children: list[list[int]] = [[] for _ in self.names]
        for node in range(1, len(self)):
            children[self.parent[node]].append(node)
        return tuple(map(tuple, children))

    @cached_property
    def stage(self) -> Ints:
        """The stage of each tree node, counted from 1."""
        stage = np.ones(len(self), dtype=np.int64)
        for node in range(1, len(self)):
            stage[node] = stage[self.parent[node]] + 1
        stage.flags.writeable = False
        return stage

    @cached_property
    def weight(self) -> Floats:
        """The probability of reaching each tree node from the root."""
        weight = np.ones(len(self))
        for node in range(1, len(self)):
            weight[node] = weight[self.parent[node]] * self.probability[node]
        weight.flags.writeable = False
        return weight

    @property
    def stages(self) -> int:
        return int(self.stage[-1])

    def path(self, node: int) -> list[int]:
        """The tree nodes from the root down to `node`."""
        path = []
        while node >= 0:
            path.append(node)
            node = int(self.parent[node])
        return path[::-1]
