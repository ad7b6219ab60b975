"""The multipliers of what joins the hubs across the tree: each node's budget, and the stress of each path."""

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.solver.submodel_data import SubmodelData

BUDGET_SCALE, STRESS_SCALE = 1.0, 10.0  # of the steps, for an excess of the whole budget or cost


class Coupling:
    """Its values are one array: the budgets' multipliers by node, then the stress by leaf."""

    def __init__(self, data: SubmodelData, money: Floats) -> None:
        """`money` is by node: about what its routing costs."""
        self.objective, self.nodes, self.money = data.objective, len(data), money
        self.budget, self.has_budget = np.where(data.budget < np.inf, data.budget, 0), data.budget < np.inf
        self.is_used = bool(self.has_budget.any() or self.objective.risk.weight)

    def start(self) -> Floats:
        """The centre and the direction."""
        centre = np.concatenate([np.zeros(self.nodes), self.objective.worst_stress(self.money)])
        return np.array([centre, np.zeros(len(centre))])

    def moved(self, centre: Floats, direction: Floats, step: float) -> Floats:
        if not self.is_used:
            return centre
        budgets, stress = np.split(centre + step * direction, [self.nodes])
        return np.concatenate([np.maximum(budgets, 0), self.objective.nearest_stress(stress)])

    def weights(self, values: Floats) -> tuple[Floats, Floats, float]:
        """By node, the weight of its costs and that of its investment; and what the budgets give back."""
        weights, charged = (
            self.objective.weights(values[self.nodes :]),
            self.objective.chance * values[: self.nodes],
        )
        return weights, weights + charged, float(charged @ self.budget)

    def subgradient(self, invested: Floats, costs: Floats) -> Floats:
        """Scaled for a step. Both arguments are by node."""
        excess = np.minimum((invested - self.budget) / np.maximum(self.budget, 1e-200), 3) * self.has_budget
        paths = self.objective.path_costs(costs)
        mean = self.objective.chance[self.objective.leaves] @ paths
        dearer = np.clip((paths - mean) / (abs(mean) or 1.0), -1, 1) / self.objective.risk.tail
        return np.concatenate([BUDGET_SCALE * excess, STRESS_SCALE * dearer])
