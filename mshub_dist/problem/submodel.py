"""What is to be solved: a run's problem, and the submodels that a method cuts from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from mshub_dist.problem.aliases import Bools, Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Routes
from mshub_dist.problem.settings import RISK_NEUTRAL, Risk, Settings


@dataclass(frozen=True)
class HubState:
    """What stands at one tree node, by network node."""

    modules: tuple[int, ...]
    expansions: tuple[tuple[int, ...], ...]  # the sizes by which each hub has been expanded so far

    @classmethod
    def after(cls, instance: Instance, path: Ints | None = None) -> "HubState":
        """The state after `path`, which holds the modules at each tree node from the root down."""
        rows = [instance.existing_modules.tolist()]
        if path is not None:
            rows += path.tolist()
        expansions = tuple(
            tuple(sorted({new - old for old, new in pairwise(history) if 0 < old < new}))
            for history in zip(*rows)
        )
        return cls(tuple(rows[-1]), expansions)


@dataclass(frozen=True, eq=False)
class StayingRule:
    """What is built stays, unless the hub may close or shrink. It applies to the whole tree or a subtree."""

    parent: list[int]  # [tree node], parents first; -1 at the root
    before: Ints  # [hub]: the modules that stand above the root
    may_close: Bools  # [tree node, hub]
    may_shrink: Bools  # [tree node, hub]

    def among(self, hubs: Ints) -> "StayingRule":
        return StayingRule(self.parent, self.before[hubs], self.may_close[:, hubs], self.may_shrink[:, hubs])

    def raise_fewest(self, fewest: Ints) -> Ints:
        """Pass each minimum on to the descendants, as far as the modules must stay."""
        fewest = fewest.copy()
        for node, parent in enumerate(self.parent):
            before = self.before if parent < 0 else fewest[parent]
            fewest[node] = np.maximum(fewest[node], np.minimum(before, self._staying[node]))
        return fewest

    def lower_most(self, most: Ints) -> Ints:
        """Pass each maximum on to the ancestors, where more modules could not be given up again."""
        most = most.copy()
        for node in reversed(range(1, len(most))):
            above = most[self.parent[node]]
            np.minimum(above, most[node], out=above, where=self._staying[node] > most[node])
        return most

    @cached_property
    def _staying(self) -> Ints:
        """By [tree node, hub]: of the modules at the parent, up to this many must stay."""
        return np.where(self.may_close, 0, np.where(self.may_shrink, 1, np.iinfo(np.int64).max))


@dataclass(frozen=True, eq=False)
class HubLimits:
    """The fewest and the most modules allowed, by [tree node, node]: how hubs are forced or forbidden.

    Branch and bound keeps the same for a submodel's own tree nodes and candidate hubs.
    """

    fewest: Ints
    most: Ints

    @classmethod
    def free(cls, instance: Instance) -> "HubLimits":
        most = np.tile(instance.max_modules, (len(instance.tree), 1))
        return cls(np.zeros_like(most), most)

    def implied(self, instance: Instance) -> "HubLimits":
        """Where what is built stays, a minimum holds for descendants and a maximum for ancestors."""
        rule = StayingRule(
            parent=instance.tree.parent.tolist(),
            before=instance.existing_modules,
            may_close=np.isfinite(instance.closing_cost) & (self.fewest == 0),
            may_shrink=np.isfinite(instance.removal_cost),
        )
        most = np.minimum(self.most, instance.max_modules)
        return HubLimits(rule.raise_fewest(self.fewest), rule.lower_most(most))

    def allows(self, most_modules: int) -> Bools:
        """By [tree node, node, modules], for 0 to `most_modules` modules."""
        counts = np.arange(most_modules + 1)
        return (self.fewest[:, :, None] <= counts) & (counts <= self.most[:, :, None])


@dataclass(frozen=True)
class SubNode:
    """One tree node as a submodel keeps it."""

    tree_node: int
    parent: int  # position in Submodel.nodes; -1 at the submodel's root
    weight: float
    scenarios: tuple[int, ...]  # positions in the tree node's scenario set
    scenario_weights: tuple[float, ...]
    relaxed: bool = False


@dataclass(frozen=True)
class Submodel:
    nodes: tuple[SubNode, ...]  # parents first
    before: HubState  # at the parent of the submodel's root
    risk: Risk = RISK_NEUTRAL  # over the paths from the submodel's root to its own leaves

    @classmethod
    def whole(cls, instance: Instance, risk: Risk = RISK_NEUTRAL) -> "Submodel":
        tree = instance.tree
        nodes = []
        for node in range(len(tree)):
            weights = tuple(scenario.probability for scenario in instance.scenarios_at(node))
            kept = tuple(range(len(weights)))
            nodes.append(SubNode(node, int(tree.parent[node]), float(tree.weight[node]), kept, weights))
        return cls(tuple(nodes), HubState.after(instance), risk)


@dataclass(frozen=True, eq=False)
class SubmodelSolution:
    """`bound` is proven for the submodel, and infinite exactly when the submodel is proven infeasible."""

    bound: float
    cost: float = np.inf  # the submodel's objective, which under risk is above the expected cost
    modules: Ints | None = None  # [position, node]; rows of relaxed nodes carry no meaning
    routes: Mapping[tuple[int, int], Routes] = field(default_factory=dict)  # as in Plan; none where relaxed


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that decides which plan comes out."""

    instance: Instance
    settings: Settings
    limits: HubLimits
    tighter_gaps: tuple[float, ...] = ()  # one for each resume that asked for more

    @property
    def current_settings(self) -> Settings:
        return replace(self.settings, gap=self.tighter_gaps[-1]) if self.tighter_gaps else self.settings
