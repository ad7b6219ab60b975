"""Turns the solved flows of the paper's formulation into routes, free of the solver's rounding noise."""

from typing import Any

import numpy as np

from mshub_dist.model.operational import leg_costs
from mshub_dist.model.pricing import Route, as_routes
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.plan import NONSTOP, Routes

NOISE = 1e-9  # of a pair's demand


def values(variable: Any, size: int, dimensions: int) -> Floats:
    """A Pyomo variable that is indexed by nodes, as a dense array."""
    array = np.zeros((size,) * dimensions)
    for index, entry in variable.items():
        array[index] = max(0.0, entry.value or 0.0)
    return array


def read_routes(
    block: Any, instance: Instance, scenario: Scenario, modules: Ints, max_origins: int | None
) -> Routes:
    """The binaries are taken as decided, and each pair's flow is scaled to meet its demand exactly."""
    size, is_open = len(instance.nodes), modules > 0
    collection, transfer, distribution = leg_costs(instance, scenario)
    allocated = (values(block.allocated, size, 2) > 0.5) & is_open
    edge = values(block.edge, size, 2) > 0.5
    edge |= edge.T | np.eye(size, dtype=bool)
    nonstop = values(block.nonstop, size, 2) > 0.5
    collected = values(block.collected, size, 2)
    transferred, distributed = values(block.transferred, size, 3), values(block.distributed, size, 3)
    # [node, hub]: a node with an open hub of its own uses no other.
    may_use = np.where(is_open[:, None], np.eye(size, dtype=bool), is_open)

    found: list[Route] = []
    for i in np.flatnonzero(scenario.demand.any(axis=1)).tolist():
        demand = scenario.demand[i]
        arriving = transferred[i].copy()  # [first hub, last hub]
        np.fill_diagonal(arriving, np.maximum(collected[i] - arriving.sum(axis=1), 0))
        arriving *= (allocated[i] & may_use[i])[:, None] * edge * is_open
        shares = _match(arriving, distributed[i] * may_use.T * ~nonstop[i])
        for j in np.flatnonzero(demand).tolist():
            noise = NOISE * demand[j] / block.unit[i]
            kept = {hubs: share for hubs, share in shares.get(j, {}).items() if share > noise}
            if nonstop[i, j]:
                kept = {(NONSTOP, NONSTOP): 1.0}
            elif not kept:  # a demand so small beside its origin's that the solver took it for 0
                has_room = allocated[i] | (allocated.sum(axis=0) < (max_origins or size) * (max_origins != 0))
                unit_cost = collection[i, :, None] + transfer + distribution[:, j]
                cost = demand[j] * unit_cost + ~edge * scenario.edge_setup
                cost += (~allocated[i] * scenario.allocation_setup[i])[:, None]
                direct = np.inf if is_open[i] and is_open[j] else demand[j] * scenario.nonstop_cost[i, j]
                k, l = _cheapest(cost, (may_use[i] & has_room)[:, None] & may_use[j], direct)
                if k != NONSTOP:
                    allocated[i, k] = edge[k, l] = edge[l, k] = True
                kept = {(k, l): 1.0}
            total = sum(kept.values())
            found += [(i, j, k, l, demand[j] * share / total) for (k, l), share in kept.items()]

    return as_routes(found)


def _match(arriving: Floats, leaving: Floats) -> dict[int, dict[tuple[int, int], float]]:
    """Pair one origin's flow by [first hub, last hub] with that by [last hub, destination].

    Every pairing costs the same. Taking both in order gives few routes; small deliveries go first, so
    that rounding falls on the large ones.
    """
    shares: dict[int, dict[tuple[int, int], float]] = {}
    for l in np.flatnonzero(arriving.any(axis=0)).tolist():
        sources = np.flatnonzero(arriving[:, l]).tolist()
        left = arriving[:, l].copy()
        for j in sorted(np.flatnonzero(leaving[l]).tolist(), key=leaving[l].__getitem__):
            wanted = leaving[l, j]
            for k in sources:
                if (taken := min(wanted, left[k])) > 0:
                    shares.setdefault(j, {})[k, l] = taken
                    wanted -= taken
                    left[k] -= taken
    return shares


def _cheapest(cost: Floats, allowed: Bools, direct: float) -> tuple[int, int]:
    cost = np.where(allowed, cost, np.inf)
    if min(cost.min(), direct) == np.inf:
        raise MshubError(
            "the solver left a very small demand without a route; the demands of one origin differ by "
            "more than its precision"
        )
    return (NONSTOP, NONSTOP) if direct < cost.min() else divmod(int(cost.argmin()), len(cost))
