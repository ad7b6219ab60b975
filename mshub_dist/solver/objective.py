"""The mean or mean-CVaR of the nodes' costs. Either is a weighted sum, with the weights at their worst."""

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.submodel import Submodel


class Objective:
    """A path's *stress* is the factor by which the tail overweighs it: from 0 to 1 / tail, with a mean of 1.

    CVaR is the highest mean of stress x the path's cost, so any stress gives a lower bound on the objective.
    """

    def __init__(self, submodel: Submodel, layers: list[list[int]]) -> None:
        self.risk, self.layers = submodel.risk, layers
        self.chance = np.array([node.weight for node in submodel.nodes])
        self.parent, self.leaves = np.array([node.parent for node in submodel.nodes]), np.array(layers[-1])
        in_tail = np.minimum(self.chance / self.risk.tail, 1)
        self.most_weight = self.chance + self.risk.weight * (in_tail - self.chance)

    def __call__(self, costs: Floats) -> float:
        """`costs` is by node. One that is impossible counts even at probability 0."""
        return float(self.weights_at(costs) @ costs) if costs.max() < np.inf else np.inf

    def weights_at(self, costs: Floats) -> Floats:
        return self.weights(self.worst_stress(costs)) if self.risk.weight else self.chance

    def weights(self, stress: Floats) -> Floats:
        """By node, for a stress by leaf."""
        if not self.risk.weight:
            return self.chance
        in_tail = np.zeros(len(self.chance))
        in_tail[self.leaves] = stress * self.chance[self.leaves]
        for layer in reversed(self.layers[1:]):
            np.add.at(in_tail, self.parent[layer], in_tail[layer])
        return self.chance + self.risk.weight * (in_tail - self.chance)

    def path_costs(self, costs: Floats) -> Floats:
        """By leaf."""
        so_far = costs.copy()
        for layer in self.layers[1:]:
            so_far[layer] += so_far[self.parent[layer]]
        return so_far[self.leaves]

    def worst_stress(self, costs: Floats) -> Floats:
        order, chance = np.argsort(-self.path_costs(costs), kind="stable"), self.chance[self.leaves]
        taken = np.empty(len(order))
        taken[order] = np.diff(np.minimum(chance[order].cumsum() / self.risk.tail, 1), prepend=0)
        return np.minimum(taken / np.where(chance > 0, chance, 1), 1 / self.risk.tail)

    def nearest_stress(self, values: Floats) -> Floats:
        """`values`, all shifted alike and clipped, so that they are a stress."""
        chance, most = self.chance[self.leaves], 1 / self.risk.tail
        shifts = np.concatenate([values - most, values])  # between the two, a leaf loses as the shift grows
        order = np.argsort(shifts, kind="stable")
        lost = np.append(
            0, np.concatenate([chance, -chance])[order].cumsum()[:-1] * np.diff(shifts[order])
        ).cumsum()
        stress = np.clip(values - np.interp(most * chance.sum() - 1, lost, shifts[order]), 0, most)
        return stress / max(1.0, stress @ chance)
