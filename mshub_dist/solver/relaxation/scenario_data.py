"""One scenario's data as the relaxation's kernels read it.

Flow is in modules, and money in the scenario's `money_unit`. Costs are for a unit of flow unless they are
set-ups. A *hub* is numbered among the candidates that may open. The axis of the destinations is padded to
whole vectors, with pairs that have no demand.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats, Ints, Singles
from mshub_dist.solver.blocks import NO_HUB, Blocks
from mshub_dist.solver.kernel_data import UNREACHABLE
from mshub_dist.solver.simd import SINGLES
from mshub_dist.solver.stacks import Stack, padded, whole_cost

single = np.float32
NOT_OFFERED = single(1e30)  # the cost of a leg or route that cannot be taken
UNROLLED = 4  # the last hubs of routes are taken so many at a time, and are padded to a multiple of it
# Factors that move a single past its rounding errors, so that no route is ruled out by them.
ROUND_UP = single(1.000001)
ROUND_DOWN = single(0.999999)


@dataclass(frozen=True)
class ScenarioTuning:
    """How one scenario is prepared and passed over. Capping or leaving out only lowers the bound."""

    largest_value: float = 1e12  # in the kernels' units: costs, demands and first multipliers are capped here
    least_demand: float = 1e-15  # as a share of the whole demand: smaller pairs are left out
    rounding: float = 1e-6  # the share of its terms' sizes that a cut gives up for single precision
    primary_frequency: float = 0.4  # a hub must be open this often to become an origin's primary hub
    kept_primary_frequency: float = 0.2  # and this often to stay it
    usual_price: float = 3.0  # times the money unit: about the most that a route pays, but for capacity
    discount_kept: float = 0.25  # the share of its discount that a pair keeps, if it chose to be unmet
    negligible_edges: float = 0.02  # of the open hubs' edges; if no more is optional, it gets no multipliers
    part_size: float = 3e5  # pairs x hubs that one thread takes at a time: about a millisecond


SCENARIO_TUNING = ScenarioTuning()


@dataclass(frozen=True, eq=False)
class Candidates:
    """The hubs that the relaxation covers, and what branch and bound has decided in one scenario set."""

    nodes: Ints  # [candidate]: its network node
    may_open: Bools  # [candidate]
    must_open: Bools  # [candidate]
    frequency: Floats  # [candidate]: how often the relaxation has opened it
    most_modules: int

    @property
    def hubs(self) -> Ints:
        """The network nodes of those that may open."""
        return self.nodes[self.may_open]


class Timing(NamedTuple):
    """The times of a route's three legs, and the limit on their sum. All are empty if there are no limits."""

    collect: Singles  # [origin, hub]
    transfer: Singles  # [first hub, last hub]
    distribute: Singles  # [hub, destination]
    limit: Singles  # [origin, destination]


class PairData(NamedTuple):
    demand: Singles  # [origin, destination]
    outside: Singles  # [origin, destination]: the cheaper of non-stop service and unmet demand
    unmet: Singles  # [origin, destination]
    step_scale: Singles  # [origin, destination]: of the pair's multipliers
    collect: Singles  # [origin, hub]
    distribute: Singles  # [hub, destination]
    allocation_setup: Floats  # [origin, hub]
    edge_setup: Floats  # [hub, hub]: of the edges that are not forced; empty if there are none
    primary: Ints  # [origin]: its primary hub, from which its routes pay for those edges, or NO_HUB
    nearest: Ints  # [origin]: the hub that it reaches most cheaply
    origins_limit: int
    timing: Timing


class HubData(NamedTuple):
    node: Ints  # [hub]: its network node
    candidate: Ints  # [hub]: its place among all the candidates
    own_hub: Singles  # [destination]: the hub at that node if (20), (24) and (25) apply to it, or NO_HUB
    module_size: Floats  # [hub]: the flow that one module handles
    transfer: Singles  # [first hub, last hub]
    advantage: Singles  # [hub k, hub m]: the most by which a transfer from m is cheaper than the same from k


def money_unit(blocks: Blocks, scenario: int, hubs: Ints) -> float:
    """What a module of flow pays at least, roughly. No huge cost moves it unless it must be paid."""
    least = blocks.least_transport[scenario] + _usual_setups(blocks, scenario, hubs).sum()
    if not least:
        return 1.0
    return max(float(least) / max(blocks.flow[scenario], 1e-9), 1e-200)


def _usual_setups(blocks: Blocks, scenario: int, hubs: Ints) -> Floats:
    """By origin: the lower quartile of its allocation set-ups, or 0 if it sends nothing."""
    if not len(hubs):
        return np.zeros(blocks.size)
    given = blocks.given[blocks.data_row[scenario]]
    setups = np.sort(given.allocation_setup[:, hubs], axis=1)
    return np.where(given.demand.any(axis=1), setups[:, len(hubs) // 4], 0.0)


def primary_hubs(blocks: Blocks, scenario: int, candidates: Candidates, earlier: Ints | None) -> Ints:
    """By origin: the nearest candidate that is mostly open, or NO_HUB. Empty if every edge is forced.

    An origin keeps its `earlier` one for longer, since a change costs it its edge multipliers.
    """
    stack, row = blocks.stack_of(scenario)
    nodes = candidates.nodes
    if not (stack.optional_edges.size and stack.optional_edges[row][np.ix_(nodes, nodes)].any()):
        return np.empty(0, np.int64)
    frequency = np.where(candidates.may_open, candidates.frequency, -1)
    collect = np.where(
        frequency >= SCENARIO_TUNING.primary_frequency, stack.legs.collect[row][:, nodes], np.inf
    )
    nearest = np.where(collect.min(axis=1) < UNREACHABLE, collect.argmin(axis=1), NO_HUB)
    if earlier is None:
        return nearest
    stays = (earlier != NO_HUB) & (frequency[earlier] >= SCENARIO_TUNING.kept_primary_frequency)
    return np.where(stays, earlier, nearest)


def pair_data(
    blocks: Blocks,
    scenario: int,
    candidates: Candidates,
    unit: float,
    primary: Ints,
    refund: Floats,
    optional_edges: Floats,
) -> PairData:
    """`primary` holds `primary_hubs`. The last two are of `ForcedEdges`, by [candidate, candidate]."""
    stack, row = blocks.stack_of(scenario)
    hubs = candidates.hubs
    is_counted = stack.demand[row] > SCENARIO_TUNING.least_demand * max(blocks.flow[scenario], 1)
    demand = np.where(is_counted, np.minimum(stack.demand[row], SCENARIO_TUNING.largest_value), 0)

    # A hub that is sure to be open obeys (20), (24) and (25) exactly: what would break them is not offered.
    is_open = np.isin(np.arange(blocks.size), candidates.nodes[candidates.must_open])
    offers = stack.offers[row]
    legs = offers.leg_costs_through(hubs, is_open)
    collect = _unit_costs(legs.collect, unit)
    flow = np.where(is_counted, demand, 1)
    nonstop = _unit_costs(whole_cost(stack.demand[row], offers.nonstop_cost_given(is_open)), unit, flow)
    refunded = stack.unmet[row].copy()
    refunded[np.ix_(candidates.nodes, candidates.nodes)] -= refund
    unmet = _unit_costs(np.maximum(refunded, 0), unit, flow)

    # A pair's steps go by what it pays for a unit of flow, so that small and large pairs converge alike.
    sent = np.maximum(demand.sum(axis=1), SCENARIO_TUNING.least_demand)
    step_scale = 1 + _unit_costs(_usual_setups(blocks, scenario, candidates.nodes), unit, sent)
    step_scale = np.minimum(step_scale, SCENARIO_TUNING.largest_value)

    if len(primary):
        edge_setup = optional_edges[np.ix_(candidates.may_open, candidates.may_open)]
        hub_of_candidate = np.cumsum(candidates.may_open) - 1
        may_be_primary = (primary != NO_HUB) & candidates.may_open[primary]
        primary_hub = np.where(may_be_primary, hub_of_candidate[primary], NO_HUB)
    else:
        edge_setup = np.empty((0, 0))
        primary_hub = np.full(blocks.size, NO_HUB)
    return PairData(
        demand=_padded_singles(demand),
        outside=_padded_singles(np.where(is_counted, np.minimum(nonstop, unmet), 0)),
        unmet=_padded_singles(unmet),
        step_scale=_padded_singles(np.where(is_counted, step_scale[:, None], 0)),
        collect=collect,
        distribute=_padded_singles(_unit_costs(legs.distribute, unit)),
        allocation_setup=_setups(stack.allocation_setup[row][:, hubs], unit),
        edge_setup=_setups(edge_setup, unit),
        primary=primary_hub,
        nearest=collect.argmin(axis=1) if len(hubs) else np.full(blocks.size, NO_HUB),
        origins_limit=int(blocks.origins_limit[scenario]),
        timing=_timing(stack, row, hubs),
    )


def hub_data(blocks: Blocks, scenario: int, candidates: Candidates, unit: float) -> HubData:
    stack, row = blocks.stack_of(scenario)
    hubs = candidates.hubs
    own_hub = padded(np.zeros(blocks.size, single), SINGLES) + NO_HUB
    own_hub[hubs] = np.where(stack.keeps_own[row, hubs], np.arange(len(hubs)), NO_HUB)
    transfer = _unit_costs(stack.legs.transfer[row][np.ix_(hubs, hubs)], unit)
    advantage = np.zeros_like(transfer)
    for to_last in transfer.T:
        np.maximum(advantage, to_last[:, None] - to_last, out=advantage)
    return HubData(
        node=hubs,
        candidate=np.flatnonzero(candidates.may_open),
        own_hub=own_hub,
        module_size=stack.module_size[row, hubs],
        transfer=padded(transfer, UNROLLED),
        advantage=advantage * ROUND_UP,
    )


def _unit_costs(costs: Floats, unit: float, flow: Floats | float = 1.0) -> Singles:
    """The `costs` of carrying `flow`, as capped costs of a unit of flow in the kernels' money."""
    capped = np.minimum(costs / flow, SCENARIO_TUNING.largest_value * unit) / unit
    return np.ascontiguousarray(np.where(costs > UNREACHABLE, NOT_OFFERED, capped), single)


def _setups(costs: Floats, unit: float) -> Floats:
    return np.ascontiguousarray(np.minimum(costs, UNREACHABLE * unit) / unit)


def _padded_singles(values: np.ndarray) -> Singles:
    return padded(values.astype(single), SINGLES)


def _timing(stack: Stack, row: int, hubs: Ints) -> Timing:
    """Times as shares of the longest limit, capped to fit a single.

    Limits get some slack for single precision, which can only lower the bound.
    """
    if stack.leg_times is None:
        return Timing(*np.empty((4, 0, 0), single))
    legs = stack.leg_times.through(hubs)
    limit = stack.time_limit[row]
    unit = limit.max(where=limit < np.inf, initial=0) or 1.0

    def scaled(times: Floats, most: float = 1e10) -> Singles:
        return _padded_singles(np.minimum(times / unit, most))

    return Timing(
        collect=scaled(legs.collect),
        transfer=scaled(legs.transfer),
        distribute=scaled(legs.distribute),
        limit=scaled(limit * (1 + 1e-6) + 1e-30 * unit, most=1e20),
    )
