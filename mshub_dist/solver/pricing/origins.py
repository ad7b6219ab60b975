"""A block with its capacities (18) and origins limit (14) relaxed. It then splits by origin."""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.blocks import NO_HUB
from mshub_dist.solver.kernel_data import ABSENT
from mshub_dist.solver.stacks import Stack, whole_cost


class BlockMultipliers(NamedTuple):
    capacity: Floats  # [..., hub]: pi, paid on each module of load
    origins: Floats  # [..., hub]: rho, paid on each allocation


class RelaxedRouting(NamedTuple):
    value: Floats  # [row]: transport and allocation set-ups, with the multipliers paid
    loads: Floats  # [row, hub], in modules
    chosen: Ints  # [row, origin]: bit k is set if the origin uses the row's k-th hub first


def origins_by_hub(chosen: Ints, width: int) -> Ints:
    """How many origins use each hub first, by [..., hub], from their choices by [..., origin]."""
    return _members(chosen, width).sum(axis=-1)


def route_by_origin(
    stack: Stack, data_rows: Ints, hubs: Ints, multipliers: BlockMultipliers
) -> RelaxedRouting:
    """For each row, let every origin i choose its best subset S of the hubs:

        value = sum over i of min over S of [ sum over k in S of (allocation_setup_ik + rho_k)
                + sum over j of min(nonstop_ij, demand_ij x min over k in S of (collect_ik + onward_kj)) ]
        onward_kj = pi_k + min(distribute_kj, min over other hubs l of (transfer_kl + pi_l + distribute_lj))

    An open hub collects and receives its own demand, and two have no non-stop service: (24), (25), (20).
    Edge set-ups are left out. This form tries every subset, and is for small instances of the paper's model.
    """
    pi, rho = multipliers
    s = data_rows[:, None]
    places = np.arange(hubs.shape[1])
    demand = stack.demand[data_rows]  # [row, origin, destination]
    is_own = hubs[:, :, None] == np.arange(stack.size)  # [row, hub, node]
    is_hub = is_own.any(axis=1)  # [row, node]
    barred = (is_hub[:, None, :] & ~is_own) | (hubs == NO_HUB)[:, :, None]  # [row, hub, node]

    transfer = stack.legs.transfer[s[:, :, None], hubs[:, :, None], hubs[:, None, :]] + pi[:, None, :]
    transfer[:, places, places] = 0
    distribute = np.where(barred, ABSENT, stack.legs.distribute[s, hubs])
    onward = transfer[:, :, :, None] + distribute[:, None]  # [row, first hub, last hub, destination]
    access = np.where(barred, ABSENT, stack.legs.collect[s, :, hubs]) + pi[:, :, None]  # [row, hub, origin]
    unit = access[:, :, :, None] + onward.min(axis=2)[:, :, None, :]
    cost = whole_cost(demand[:, None], unit)  # [row, first hub, origin, destination]
    charge = stack.allocation_setup[s, :, hubs] + rho[:, :, None]  # [row, hub, origin]
    joins_hubs = is_hub[:, :, None] & is_hub[:, None, :] & (demand > 0)
    nonstop = np.where(joins_hubs, ABSENT, stack.nonstop[data_rows])

    totals = _subset_totals(cost, charge, nonstop)
    chosen = totals.argmin(axis=0)
    cost[_members(chosen, len(places)) == 0] = np.inf
    flow = np.where(cost.min(axis=1) < nonstop, demand, 0)
    loads = _loads(flow, first=cost.argmin(axis=1), last=onward.argmin(axis=2))
    return RelaxedRouting(totals.min(axis=0).sum(axis=1), loads, chosen)


def _members(chosen: Ints, width: int) -> Ints:
    """By [..., hub, origin]: 1 if the origin's choice holds the hub, and else 0."""
    return (chosen[..., None, :] >> np.arange(width)[:, None]) & 1


def _subset_totals(cost: Floats, charge: Floats, nonstop: Floats) -> Floats:
    """By [subset, row, origin]. Subset number m holds hub k if bit k of m is set."""
    cheapest = [nonstop]
    charges = [np.zeros(nonstop.shape[:2])]
    for k in range(cost.shape[1]):
        cheapest += [np.minimum(each, cost[:, k]) for each in cheapest]
        charges += [each + charge[:, k] for each in charges]
    return np.array([each.sum(axis=2) for each in cheapest]) + charges


def _loads(flow: Floats, first: Ints, last: Ints) -> Floats:
    """`flow` and `first` are [row, origin, destination], and `last` is [row, first hub, destination]."""
    rows, width, _ = last.shape
    places = np.arange(width)
    is_first = first[:, None] == places[:, None, None]
    collected = (is_first * flow[:, None]).sum(axis=2)  # [row, first hub, destination]
    transferred = np.where(last == places[:, None], 0, collected)
    receiver = np.arange(rows)[:, None, None] * width + last
    received = np.bincount(receiver.ravel(), transferred.ravel(), rows * width)
    return collected.sum(axis=2) + received.reshape(rows, width)
