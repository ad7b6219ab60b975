"""A block with its capacities (18) and origins limit (14) relaxed. It then splits by origin."""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.blocks import ABSENT, NO_HUB, Blocks, whole_cost


class Multipliers(NamedTuple):
    """By [row, hub]."""

    capacity: Floats  # pi, paid on each module of load
    origins: Floats  # rho, paid on each allocation


class RelaxedRouting(NamedTuple):
    value: Floats  # by row: transport and allocation set-ups, with the multipliers paid
    loads: Floats  # [row, hub], in modules
    chosen: Ints  # [row, origin]: bit k is set if the origin uses the row's k-th hub first


def route_by_origin(blocks: Blocks, data_rows: Ints, hubs: Ints, multipliers: Multipliers) -> RelaxedRouting:
    """For each row, let every origin i choose its best subset S of the hubs:

        value = sum over i of min over S of [ sum over k in S of (allocation_setup_ik + rho_k)
                + sum over j of min(nonstop_ij, demand_ij x min over k in S of (collect_ik + onward_kj)) ]
        onward_kj = pi_k + min(distribute_kj, min over other hubs l of (transfer_kl + pi_l + distribute_lj))

    An open hub collects and receives its own demand, and two have no non-stop service: (24), (25), (20).
    Edge set-ups are left out. This form tries every subset, and is for small instances of the paper's model.
    """
    pi, rho = multipliers
    rows, width = hubs.shape
    s, slots = data_rows[:, None], np.arange(width)
    own = hubs[:, :, None] == np.arange(blocks.size)  # [row, hub, node]
    is_hub = own.any(axis=1)
    barred = (is_hub[:, None, :] & ~own) | (hubs == NO_HUB)[:, :, None]  # a hub serves itself
    step = blocks.transfer[s[:, :, None], hubs[:, :, None], hubs[:, None, :]] + pi[:, None, :]
    step[:, slots, slots] = 0
    onward = step[:, :, :, None] + np.where(barred, ABSENT, blocks.distribute[s, hubs])[:, None]
    last = onward.argmin(axis=2)  # [row, first hub, destination]
    access = np.where(barred, ABSENT, blocks.collect[s, :, hubs]) + pi[:, :, None]
    demand = blocks.demand[data_rows]
    cost = whole_cost(demand[:, None], access[:, :, :, None] + onward.min(axis=2)[:, :, None, :])
    charge = blocks.allocation_setup[s, :, hubs] + rho[:, :, None]
    nonstop = np.where(
        is_hub[:, :, None] & is_hub[:, None, :], ABSENT * (demand > 0), blocks.nonstop[data_rows]
    )

    cheapest, paid = [nonstop], [np.zeros(is_hub.shape)]
    for k in slots:  # subset number m holds hub k if bit k of m is set
        cheapest += [np.minimum(each, cost[:, k]) for each in cheapest]
        paid += [each + charge[:, k] for each in paid]
    totals = np.array([each.sum(axis=2) for each in cheapest]) + paid
    chosen = totals.argmin(axis=0)

    cost[chosen[:, None, :] >> slots[:, None] & 1 == 0] = np.inf
    flow = np.where(cost.min(axis=1) < nonstop, demand, 0)
    collected = ((cost.argmin(axis=1)[:, None] == slots[:, None, None]) * flow[:, None]).sum(axis=2)
    moved = np.where(last == slots[:, None], 0, collected)
    received = np.bincount((np.arange(rows)[:, None, None] * width + last).ravel(), moved.ravel(), hubs.size)
    return RelaxedRouting(
        totals.min(axis=0).sum(axis=1), collected.sum(axis=2) + received.reshape(hubs.shape), chosen
    )
