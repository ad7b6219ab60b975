"""Groups the real days, by splitting again and again the group whose days differ most.

Scenario sets of one stage that have the same days at the same probabilities begin as one *mean set*. A mean
set is split between its scenario sets, or one of its groups between its days. Peak days decide the modules,
so they count for more, and end in smaller groups.
"""

import hashlib
import pickle
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.solver.days.profiles import FLOW
from mshub_dist.solver.days.tuning import MEAN_DAYS
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios

LEAST_WEIGHT = 1e-9  # so that days and tree nodes of probability 0 still have a mean


@dataclass(frozen=True, eq=False)
class MeanSet:
    """Tree nodes that share their mean days. Each mean day stands for a group of days at all of them."""

    tree_nodes: Ints  # [tree node]
    node_weights: Floats  # [tree node]
    positions: Ints  # [day]: in each tree node's scenario set
    day_weights: Floats  # [day]: its probability
    group: Ints  # [day]: its mean day, from 0

    @property
    def probabilities(self) -> Floats:
        """By mean day."""
        return np.bincount(self.group, self.day_weights).astype(float)


@dataclass(frozen=True, eq=False)
class Grouping:
    sets: tuple[MeanSet, ...]
    digest: str  # of `sets`

    @property
    def count(self) -> int:
        """Of the mean days."""
        return sum(len(each.probabilities) for each in self.sets)

    @cached_property
    def set_of(self) -> dict[int, int]:
        """By tree node: the place of its mean set."""
        return {node: place for place, each in enumerate(self.sets) for node in each.tree_nodes.tolist()}


class _Cut(NamedTuple):
    """The best way found to split some points in two."""

    gain: float  # the weighted sum of squares that it removes
    upper: Bools  # [point]


@dataclass(frozen=True, eq=False)
class _Cell:
    """A mean set in the making."""

    members: list[WeightedScenarios]
    profiles: Floats  # [member, day, feature]
    member_weights: Floats  # [member]
    day_emphasis: Floats  # [day]
    groups: list[Ints]  # the days of each
    known_cuts: list[_Cut]  # of the first groups

    @cached_property
    def member_cut(self) -> _Cut:
        by_member = np.einsum("mdf,d->mf", self.profiles, self.day_emphasis / self.day_emphasis.sum())
        return _best_cut(by_member, self.member_weights * self.day_emphasis.sum())

    @cached_property
    def group_cuts(self) -> list[_Cut]:
        cuts = list(self.known_cuts)
        total = self.member_weights.sum()
        for days in self.groups[len(cuts) :]:
            by_day = np.einsum("mdf,m->df", self.profiles[:, days], self.member_weights / total)
            cuts.append(_best_cut(by_day, self.day_emphasis[days] * total))
        return cuts

    @cached_property
    def gain(self) -> float:
        """Of its best split, for each mean day that this adds."""
        return max(self.member_cut.gain / len(self.groups), *(cut.gain for cut in self.group_cuts))

    def split(self) -> list["_Cell"]:
        place = int(np.argmax([cut.gain for cut in self.group_cuts]))
        cut = self.group_cuts[place]
        if cut.gain < self.gain:
            upper = self.member_cut.upper
            return [self._of_members(~upper), self._of_members(upper)]
        groups = list(self.groups)
        cuts = list(self.group_cuts)
        days = groups.pop(place)
        del cuts[place]
        return [replace(self, groups=[*groups, days[~cut.upper], days[cut.upper]], known_cuts=cuts)]

    def _of_members(self, kept: Bools) -> "_Cell":
        return replace(
            self,
            members=[each for each, is_kept in zip(self.members, kept) if is_kept],
            profiles=self.profiles[kept],
            member_weights=self.member_weights[kept],
            known_cuts=[],
        )


def group_days(data: SubmodelData, profiles: dict[WeightedScenarios, Floats], count: float) -> Grouping:
    """About `count` mean days. There are fewer if the days are all alike within their groups."""
    cells = _first_cells(data, profiles)
    while sum(len(cell.groups) for cell in cells) < count:
        place = int(np.argmax([cell.gain for cell in cells]))
        if not cells[place].gain > 0:
            break
        cells[place : place + 1] = cells[place].split()
    sets = tuple(_mean_set(data, cell) for cell in cells)
    arrays = [array.tolist() for each in sets for array in vars(each).values()]
    return Grouping(sets, hashlib.sha256(pickle.dumps(arrays)).hexdigest())


def _first_cells(data: SubmodelData, profiles: dict[WeightedScenarios, Floats]) -> list[_Cell]:
    alike: dict[tuple[object, ...], list[WeightedScenarios]] = {}
    for each in data.scenario_sets:
        node = data.submodel.nodes[each.nodes[0]]
        stage = int(data.instance.tree.stage[node.tree_node])
        alike.setdefault((stage, node.scenarios, node.scenario_weights), []).append(each)
    scale = max(float(np.abs(own).max()) for own in profiles.values()) or 1.0  # squares must not overflow
    cells = []
    for members in alike.values():
        own = np.array([profiles[each] for each in members]) / scale
        weights = np.array([data.weight[list(each.nodes)].sum() for each in members]) + LEAST_WEIGHT
        emphasis = _emphasis(weights @ own[:, :, FLOW], members[0].weights + LEAST_WEIGHT)
        cells.append(_Cell(members, own, weights, emphasis, [np.arange(len(emphasis))], known_cuts=[]))
    return cells


def _emphasis(flow: Floats, probability: Floats) -> Floats:
    """By day. They add up to 1."""
    heaviest_first = np.argsort(-flow, kind="stable")
    as_heavy = np.empty(len(flow))
    as_heavy[heaviest_first] = probability[heaviest_first].cumsum()
    emphasis = probability / as_heavy**MEAN_DAYS.peak_emphasis
    return emphasis / emphasis.sum()


def _best_cut(points: Floats, weights: Floats) -> _Cut:
    """Across the direction in which the points, by [point, feature], spread most."""
    if (points == points[0]).all():
        return _Cut(0.0, np.zeros(len(points), dtype=bool))
    centred = points - weights @ points / weights.sum()
    weighted = centred * weights[:, None]
    _, directions = np.linalg.eigh(weighted.T @ centred)
    order = np.argsort(centred @ directions[:, -1], kind="stable")

    # Splitting off the first n points removes |their weighted sum|^2 x (1 / their weight + 1 / the rest's).
    below = weights[order].cumsum()[:-1]
    above = weights[order][::-1].cumsum()[::-1][1:]
    gains = (weighted[order].cumsum(axis=0)[:-1] ** 2).sum(axis=1) * (1 / below + 1 / above)
    last = int(gains.argmax())
    upper = np.zeros(len(points), dtype=bool)
    upper[order[last + 1 :]] = True
    return _Cut(float(gains[last]), upper)


def _mean_set(data: SubmodelData, cell: _Cell) -> MeanSet:
    nodes = sorted(node for each in cell.members for node in each.nodes)
    group = np.empty(len(cell.day_emphasis), np.int64)
    for number, days in enumerate(sorted(cell.groups, key=min)):
        group[days] = number
    return MeanSet(
        tree_nodes=data.tree_nodes[nodes],
        node_weights=data.weight[nodes],
        positions=np.array(data.submodel.nodes[nodes[0]].scenarios, np.int64),
        day_weights=cell.members[0].weights,
        group=group,
    )
