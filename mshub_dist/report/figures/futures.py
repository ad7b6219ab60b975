"""How a plan fares on each path of the tree, from the lowest demand to the highest."""

from dataclasses import dataclass

import numpy as np

from mshub_dist.report.figures.breakdown import Breakdown
from mshub_dist.report.figures.cash import demand_growth
from mshub_dist.report.figures.outlook import MOST_PATHS_LISTED
from mshub_dist.report.figures.saving import Saving, payback


@dataclass(frozen=True)
class Future:
    leaf: int
    chance: float
    demand: float  # in the last stage, as a multiple of the first's
    cost: float  # a present value, as is `saving`
    unit_cost: float | None
    later_capital: float  # cash, after the first stage
    saving: float | None
    payback: int | None


def futures(parts: Breakdown, saving: Saving | None) -> list[Future]:
    cash, growth, found = parts.cash, demand_growth(parts.instance), []
    flows = {leaf: float(cash.flow.so_far.amounts[leaf, -1]) for leaf in parts.path_costs}
    for leaf in sorted(flows, key=lambda leaf: (round(float(growth[leaf]), 9), flows[leaf])):
        found.append(
            Future(
                leaf,
                float(parts.instance.tree.weight[leaf]),
                float(growth[leaf]),
                float(parts.path_costs[leaf].sum()),
                float(cash.paid.so_far.amounts[leaf, -1]) / flows[leaf] if flows[leaf] else None,
                float(cash.capital.along(leaf)[1:].sum()),
                None if saving is None else float(saving.present.so_far.amounts[leaf, -1]),
                None if saving is None else payback(saving.cash.along(leaf)),
            )
        )
    return found


def telling(every: list[Future]) -> list[Future]:
    """Of many, those at both ends and at the quartiles of demand, and the one that saves least."""
    if len(every) <= MOST_PATHS_LISTED:
        return every
    possible = [each for each in every if each.chance > 0]
    so_far = np.cumsum([each.chance for each in possible])
    picked = {0, len(possible) - 1, *np.searchsorted(so_far, [0.25, 0.5, 0.75]).tolist()}
    picked.add(min(range(len(possible)), key=lambda at: possible[at].saving or 0.0))
    return [possible[at] for at in sorted(picked)]
