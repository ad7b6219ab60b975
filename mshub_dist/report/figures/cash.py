"""A plan's present values turned back into what is paid, year by year.

Without years, each stage counts as one. Without a recorded discount, "cash" is the present value itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.compact.factors import total_demands
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.tree import Tree
from mshub_dist.report.cost_kinds import COST_KINDS, INVESTMENT

_PAID_ONCE = np.array([kind.paid_once for kind in COST_KINDS])  # [kind]


@dataclass(frozen=True, eq=False)
class Yearly:
    """An amount in each year of each tree node, given that the tree node is reached.

    `expected`, `lowest` and `highest` are by year of the horizon, and leave out branches of probability 0.
    """

    tree: Tree
    amounts: Floats  # [tree node, year of its stage]

    @cached_property
    def expected(self) -> Floats:
        return np.concatenate([self.tree.weight[at] @ self.amounts[at] for at in self._stages])

    @cached_property
    def lowest(self) -> Floats:
        return np.concatenate([self.amounts[at].min(axis=0) for at in self._stages])

    @cached_property
    def highest(self) -> Floats:
        return np.concatenate([self.amounts[at].max(axis=0) for at in self._stages])

    @property
    def total(self) -> float:
        return float(self.expected.sum())

    @cached_property
    def so_far(self) -> "Yearly":
        """Summed from the first year, along each path."""
        sums = self.amounts.cumsum(axis=1)
        for stage in range(2, self.tree.stages + 1):
            at = self.tree.stage == stage
            sums[at] += sums[self.tree.parent[at], -1:]
        return Yearly(self.tree, sums)

    def path_total(self, leaf: int) -> float:
        return float(self.so_far.amounts[leaf, -1])

    def along(self, leaf: int) -> Floats:
        """By year of the horizon, on the path to a leaf."""
        return self.amounts[self.tree.path(leaf)].ravel()

    def __sub__(self, other: "Yearly") -> "Yearly":
        """A difference that is only a rounding error becomes 0."""
        difference = self.amounts - other.amounts
        return Yearly(self.tree, np.where(np.abs(difference) > 1e-12 * np.abs(self.amounts), difference, 0.0))

    @cached_property
    def _stages(self) -> list[Ints]:
        """By stage, the tree nodes that can be reached."""
        tree = self.tree
        return [np.flatnonzero((tree.stage == n) & (tree.weight > 0)) for n in range(1, tree.stages + 1)]


@dataclass(frozen=True, eq=False)
class Cash:
    instance: Instance
    costs: Floats  # present values by [tree node, kind]

    @cached_property
    def by_kind(self) -> Floats:
        """The cash of a whole stage, in the layout of `costs`."""
        once = self._discounts[:, :1]
        yearly = self._discounts.mean(axis=1, keepdims=True)
        return self.costs / np.where(_PAID_ONCE, once, yearly)

    @property
    def investment(self) -> Floats:
        """By tree node, the cash for building and expanding."""
        return self.by_kind[:, INVESTMENT.column]

    @cached_property
    def expected_by_kind(self) -> Floats:
        reached = self.instance.tree.weight > 0
        return self.instance.tree.weight[reached] @ self.by_kind[reached]

    @cached_property
    def capital(self) -> Yearly:
        """The cash for building, expanding, shrinking and closing."""
        amounts = np.zeros(self._discounts.shape)
        amounts[:, 0] = self.by_kind[:, _PAID_ONCE].sum(axis=1)
        return Yearly(self.instance.tree, amounts)

    @cached_property
    def operating(self) -> Yearly:
        each_year = self.by_kind[:, ~_PAID_ONCE].sum(axis=1, keepdims=True) / self.instance.calendar.years
        return Yearly(self.instance.tree, np.broadcast_to(each_year, self._discounts.shape))

    @cached_property
    def paid(self) -> Yearly:
        return Yearly(self.instance.tree, self.capital.amounts + self.operating.amounts)

    @cached_property
    def present(self) -> Yearly:
        return Yearly(self.instance.tree, self.paid.amounts * self._discounts)

    @cached_property
    def flow(self) -> Yearly:
        """The demand of a whole year."""
        yearly = mean_demand(self.instance)[:, None] * self.instance.calendar.days
        return Yearly(self.instance.tree, np.broadcast_to(yearly, self._discounts.shape))

    @property
    def unit_cost(self) -> float | None:
        """The expected cash over the expected demand."""
        return self.paid.total / self.flow.total if self.flow.total else None

    def once(self, tree_node: int, present_value: float) -> float:
        """The cash of a payment in the first year of a tree node's stage."""
        return present_value / float(self._discounts[tree_node, 0])

    @cached_property
    def _discounts(self) -> Floats:
        """The present value of 1, by [tree node, year of its stage]."""
        tree = self.instance.tree
        calendar = self.instance.calendar
        return np.array([calendar.discounts(stage) for stage in range(1, tree.stages + 1)])[tree.stage - 1]


def mean_demand(instance: Instance) -> Floats:
    """By tree node, the total demand as a mean over its scenarios."""
    by_set = [
        sum(s.probability * total for s, total in zip(each.scenarios, total_demands(each)))
        for each in instance.scenario_sets
    ]
    return np.array(by_set, dtype=float)[instance.tree.scenario_set]


def demand_growth(instance: Instance) -> Floats:
    """By tree node, the mean demand as a multiple of the root's."""
    demand = mean_demand(instance)
    return demand / demand[0] if demand[0] else np.where(demand > 0, np.inf, 1.0)
