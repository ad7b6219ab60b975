"""The compiled form of `origins.route_by_origin`, which also knows the planner's model.

Throughout, s is a data row, i an origin, j a destination, and k and l the places of a route's first and last
hub among the open ones. A *point* holds pi by hub, and then rho. Loops over the destinations take a vector of
them at a time, so that axis is padded with pairs that have no demand.
"""

from typing import NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.kernel_data import ABSENT, UNREACHABLE, PricingData
from mshub_dist.solver.pricing.subsets_kernel import Options, SearchStack, cost_through, keep_best
from mshub_dist.solver.simd import DOUBLES, bits, load, spread, store, total, where


class Workspace(NamedTuple):
    """What routing one block works in, and the routing that it leaves. Hubs in vectors are held as floats."""

    pi: Floats  # [hub], for a unit of flow
    transfer: Floats  # [first hub, last hub]: the unit cost, with pi at a second hub
    distribute: Floats  # [hub, destination]: the unit cost, where (25) allows it
    edge_charge: Floats  # [hub, hub]: ABSENT for an edge that is to be left out, and else 0
    onward_hub: Floats  # [first hub, destination]: the last hub on the way that `options.onward` prices
    options: Options
    stack: SearchStack
    first: Floats  # [origin, destination]: the pair's first hub, or -1
    last: Floats  # [origin, destination]: its last hub, or -1
    chosen: Ints  # [origin]: bit k is set if it uses hub k first
    loads: Floats  # [hub], in its own modules


class RoutedPoints(NamedTuple):
    value: Floats  # [point]
    loads: Floats  # [point, hub]
    chosen: Ints  # [point, origin]
    first: np.ndarray  # [point, origin, destination]
    last: np.ndarray  # [point, origin, destination]


@kernel
def workspace(data: PricingData, width: int) -> Workspace:
    """For blocks of up to `width` hubs."""
    _, origins, destinations = data.demand.shape
    room = max(width + 1, 4)  # the search goes to depth `width`, and few options are made up to four
    options = Options(
        hub=np.zeros(room, np.int64),
        access=np.empty(room),
        charge=np.empty(room),
        onward=np.empty((room, destinations)),
        outside=np.empty(destinations),
        cost=np.empty((room, destinations)),
        slack=np.empty(room),
        bid=np.empty(destinations),
    )
    stack = SearchStack(
        taken=np.empty(room, np.int64),
        charges=np.empty(room),
        value=np.empty(room),
        cheapest=np.empty((room, destinations)),
        later=np.empty((room, destinations)),
    )
    return Workspace(
        pi=np.empty(room),
        transfer=np.empty((room, room)),
        distribute=np.empty((room, destinations)),
        edge_charge=np.zeros((room, room)),
        onward_hub=np.empty((room, destinations)),
        options=options,
        stack=stack,
        first=np.empty((origins, destinations)),
        last=np.empty((origins, destinations)),
        chosen=np.empty(origins, np.int64),
        loads=np.empty(width),
    )


@inlined
def route_row(data: PricingData, s: int, row: Ints, point: Floats, space: Workspace) -> float:
    """What all origins pay through one padded row of hubs. Their routing is left in `space`."""
    demand = data.demand[s]
    hubs = row[: prepare_hubs(data, s, row, point, space)]
    rho = point[len(row) :]
    value = 0.0
    for i in range(len(demand)):
        count = list_options(data, s, i, hubs, rho, space)
        count, charges, bound = keep_best(space.options, count, demand[i], space.stack)
        value += min(bound, charges + _route_pairs(i, count, demand[i], space))
    for k in range(len(hubs)):
        space.loads[k] = _flow_through(k, demand, space) / data.module_size[s, hubs[k]]
    for k in range(len(hubs), len(row)):
        space.loads[k] = 0.0
    return value


@inlined
def prepare_hubs(data: PricingData, s: int, row: Ints, point: Floats, space: Workspace) -> int:
    """Fill `pi`, `transfer` and `distribute`, which all origins share. Gives the row's unpadded length."""
    count = 0
    while count < len(row) and row[count] >= 0:
        count += 1
    for k in range(count):
        space.pi[k] = point[k] / data.module_size[s, row[k]]
    for k in range(count):
        for l in range(count):
            space.transfer[k, l] = data.transfer[s, row[k], row[l]] + space.pi[l] + space.edge_charge[k, l]
        space.transfer[k, k] = 0.0
        for j in range(0, space.distribute.shape[1], DOUBLES):
            store(space.distribute, (k, j), load(data.distribute, (s, row[k], j)))
        for l in range(count):
            if l != k and data.keeps_own[s, row[l]]:  # (25)
                space.distribute[k, row[l]] = ABSENT
    return count


@inlined
def list_options(data: PricingData, s: int, i: int, hubs: Ints, rho: Floats, space: Workspace) -> int:
    """Fill the origin's options, and count them. Origins must go in order, from 0."""
    options = space.options
    if i == 0 or data.time_limit.size:  # without time limits, the ways onward are the same for all origins
        for k in range(len(hubs)):
            _fill_onward(data, s, i, hubs, k, space)
    for j in range(0, len(options.outside), DOUBLES):
        store(options.outside, (j,), load(data.outside, (s, i, j)))

    is_own_hub = False  # whether the origin is an open hub that keeps its own demand
    for k in range(len(hubs)):
        is_own_hub |= hubs[k] == i and data.keeps_own[s, i]
    count = 0
    for k in range(len(hubs)):
        hub = hubs[k]
        if is_own_hub and data.keeps_own[s, hub] and data.demand[s, i, hub] > 0:  # (20)
            options.outside[hub] = data.unmet[s, i, hub] if data.unmet.size else ABSENT
        if data.collect[s, i, hub] < UNREACHABLE and (hub == i or not is_own_hub):  # (24)
            options.hub[count] = k
            options.access[count] = data.collect[s, i, hub] + space.pi[k]
            options.charge[count] = data.allocation_setup[s, i, hub] + rho[k]
            count += 1
    return count


@inlined
def _fill_onward(data: PricingData, s: int, i: int, hubs: Ints, k: int, space: Workspace) -> None:
    """From the first hub k to each destination: the least unit cost, and the last hub that gives it."""
    first = hubs[k]
    is_timed = data.time_limit.size > 0
    to_first = data.collect_time[i, first] if is_timed else 0.0
    for j in range(0, space.distribute.shape[1], DOUBLES):
        least = spread(ABSENT)
        last = spread(-1.0)
        for l in range(len(hubs)):
            onward = space.transfer[k, l] + load(space.distribute, (l, j))
            if is_timed:
                to_last = to_first + data.transfer_time[first, hubs[l]]
                taken = to_last + load(data.distribute_time, (hubs[l], j))
                onward = where(taken <= load(data.time_limit, (s, i, j)), onward, ABSENT)
            last = where(onward < least, l, last)
            least = min(onward, least)
        store(space.options.onward, (k, j), least)
        store(space.onward_hub, (k, j), last)


@inlined
def _route_pairs(i: int, count: int, demand: Floats, space: Workspace) -> float:
    """Each of the origin's pairs takes its cheapest option, or none. Gives the sum of their costs."""
    options = space.options
    transport = spread(0.0)
    used = 0
    for j in range(0, len(demand), DOUBLES):
        flow = load(demand, (j,))
        least = load(options.outside, (j,))
        first = spread(-1.0)
        last = spread(-1.0)
        for o in range(count):
            k = options.hub[o]
            through = cost_through(options, o, flow, j)
            first = where(through < least, k, first)
            last = where(through < least, load(space.onward_hub, (k, j)), last)
            least = min(through, least)
        for o in range(count):
            k = options.hub[o]
            is_used = bits(first == k) != 0
            used |= is_used << k
        transport += least
        store(space.first, (i, j), first)
        store(space.last, (i, j), last)
    space.chosen[i] = used
    return total(transport)


@inlined
def _flow_through(k: int, demand: Floats, space: Workspace) -> float:
    flow = spread(0.0)
    for i in range(len(demand)):
        from_origin = spread(0.0)
        for j in range(0, demand.shape[1], DOUBLES):
            passes = (load(space.first, (i, j)) == k) | (load(space.last, (i, j)) == k)
            from_origin += where(passes, load(demand, (i, j)), 0.0)
        flow += from_origin
    return total(flow)


@kernel
def route_at_points(
    data: PricingData, s: int, hubs: Ints, points: Floats, edge_charges: Floats
) -> RoutedPoints:
    """Route one block at several points, each with its own `Workspace.edge_charge`."""
    space = workspace(data, len(hubs))
    origins, destinations = space.first.shape
    routed = RoutedPoints(
        value=np.empty(len(points)),
        loads=np.empty((len(points), len(hubs))),
        chosen=np.empty((len(points), origins), np.int64),
        first=np.empty((len(points), origins, destinations), np.int8),
        last=np.empty((len(points), origins, destinations), np.int8),
    )
    for n in range(len(points)):  # loops copy the arrays, since assigning to a slice is slow to compile
        for k in range(len(hubs)):
            for l in range(len(hubs)):
                space.edge_charge[k, l] = edge_charges[n, k, l]
        routed.value[n] = route_row(data, s, hubs, points[n], space)
        for k in range(len(hubs)):
            routed.loads[n, k] = space.loads[k]
        for i in range(origins):
            routed.chosen[n, i] = space.chosen[i]
            for j in range(destinations):
                routed.first[n, i, j] = space.first[i, j]
                routed.last[n, i, j] = space.last[i, j]
    return routed
