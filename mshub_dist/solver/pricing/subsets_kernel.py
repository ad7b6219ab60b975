"""One origin's best subset of the open hubs, which is a small uncapacitated location problem:

    minimise over S:  sum over o in S of charge_o + sum over j of min(outside_j, min over o in S of cost_oj)

A subset is an integer, whose bit o is set if it holds option o.
"""

from typing import Any, NamedTuple

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.compiling import inlined
from mshub_dist.solver.kernel_data import ABSENT, ROUNDING, UNREACHABLE
from mshub_dist.solver.simd import DOUBLES, load, spread, store, total, where

MOST_EXACT = 10  # options; among more, trying subsets can take exponential time


class Options(NamedTuple):
    """The hubs that one origin can use first. The arrays have room for more, so a count goes with them."""

    hub: Ints  # [option]: its place among the open hubs
    access: Floats  # [option]: the unit cost of getting there, with pi
    charge: Floats  # [option]: the allocation set-up, with rho
    onward: Floats  # [hub, destination]: the least unit cost from that first hub on
    outside: Floats  # [destination]: what the pair pays without hubs
    cost: Floats  # [option, destination]: what it pays through that option; filled only where needed
    slack: Floats  # [option]: in dual ascent, the charge that is not yet paid
    bid: Floats  # [destination]: in dual ascent, what the pair would pay


class SearchStack(NamedTuple):
    """Of the depth-first search over subsets. At depth d, it has taken d options."""

    taken: Ints  # [depth]: the option that was taken there
    charges: Floats  # [depth]: of the options taken
    value: Floats  # [depth]: with the transport
    cheapest: Floats  # [depth, destination]: among the options taken, and none
    later: Floats  # [option, destination]: the cheapest of the options after it


class Subset(NamedTuple):
    cost: float
    members: int


class ByFirstTwo(NamedTuple):
    """A vector for each subset of options 0 and 1."""

    neither: Any
    first: Any
    second: Any
    both: Any


@inlined
def whole_cost(flow: Any, unit: Any) -> Any:
    """`stacks.whole_cost` for vectors."""
    return max(flow * unit, where((unit > UNREACHABLE) & (flow > 0), ABSENT, 0.0))


@inlined
def cost_through(options: Options, o: int, flow: Any, j: int) -> Any:
    """What the vector of destinations from j on, with this flow, pays through option o."""
    return whole_cost(flow, options.access[o] + load(options.onward, (options.hub[o], j)))


@inlined
def keep_best(options: Options, count: int, demand: Floats, stack: SearchStack) -> tuple[int, float, float]:
    """Move the best subset to the front of `options`. Gives its size, its charges, and a bound or infinity.

    The bound stands in for the subset's cost where that may not be the least.
    """
    is_charged = False
    for o in range(count):
        is_charged |= options.charge[o] > 0
    if is_charged and count > 4:
        count = _drop_dominated(options, count, demand)

    bound = np.inf
    if not is_charged:
        subset = (1 << count) - 1
    elif count <= 4:
        subset = _best_of_four(options, count, demand)
    elif count <= MOST_EXACT:
        subset = _best_by_search(options, count, stack)
    else:
        ascend_duals(options, count)
        subset = _subset_of_duals(options, count)
        bound = 0.0
        for j in range(len(demand)):
            bound += options.bid[j]

    charges = 0.0
    size = 0
    for o in range(count):  # every option is copied, since a branch here would often be mispredicted
        options.hub[size] = options.hub[o]
        options.access[size] = options.access[o]
        member = subset >> o & 1
        charges += options.charge[o] * member
        size += member
    return size, charges, bound


@inlined
def _cheaper(one: Subset, other: Subset) -> Subset:
    members = other.members if other.cost < one.cost else one.members
    return Subset(min(one.cost, other.cost), members)


@inlined
def _best_of_four(options: Options, count: int, demand: Floats) -> int:
    """Sum all 16 subsets in one sweep over the destinations, which has no branch to mispredict."""
    charge = options.charge
    for o in range(count, 4):  # stand-ins that are never chosen
        options.hub[o] = options.hub[0]
        options.access[o] = ABSENT
        charge[o] = np.inf
    zero = spread(0.0)
    alone = with_2 = with_3 = with_2_and_3 = ByFirstTwo(zero, zero, zero, zero)
    for j in range(0, len(demand), DOUBLES):
        flow = load(demand, (j,))
        outside = load(options.outside, (j,))
        by_0 = min(outside, cost_through(options, 0, flow, j))
        by_1 = min(outside, cost_through(options, 1, flow, j))
        by_2 = cost_through(options, 2, flow, j)
        by_3 = cost_through(options, 3, flow, j)
        costs = ByFirstTwo(outside, by_0, by_1, min(by_0, by_1))
        alone = _add_cheaper(alone, costs, np.inf)
        with_2 = _add_cheaper(with_2, costs, by_2)
        with_3 = _add_cheaper(with_3, costs, by_3)
        with_2_and_3 = _add_cheaper(with_2_and_3, costs, min(by_2, by_3))
    best_without_3 = _cheaper(
        _best_of_two(alone, charge, Subset(0.0, 0b0000)),
        _best_of_two(with_2, charge, Subset(charge[2], 0b0100)),
    )
    best_with_3 = _cheaper(
        _best_of_two(with_3, charge, Subset(charge[3], 0b1000)),
        _best_of_two(with_2_and_3, charge, Subset(charge[2] + charge[3], 0b1100)),
    )
    return _cheaper(best_without_3, best_with_3).members


@inlined
def _add_cheaper(sums: ByFirstTwo, costs: ByFirstTwo, other: Any) -> ByFirstTwo:
    return ByFirstTwo(
        sums.neither + min(costs.neither, other),
        sums.first + min(costs.first, other),
        sums.second + min(costs.second, other),
        sums.both + min(costs.both, other),
    )


@inlined
def _best_of_two(transport: ByFirstTwo, charge: Floats, others: Subset) -> Subset:
    """The best subset of options 0 and 1 to go with `others`, whose cost is their charges."""
    without_1 = _cheaper(
        Subset(total(transport.neither), 0b00), Subset(total(transport.first) + charge[0], 0b01)
    )
    with_1 = _cheaper(Subset(total(transport.second), 0b10), Subset(total(transport.both) + charge[0], 0b11))
    best = _cheaper(without_1, Subset(with_1.cost + charge[1], with_1.members))
    return Subset(best.cost + others.cost, best.members | others.members)


@inlined
def _drop_dominated(options: Options, count: int, demand: Floats) -> int:
    """Fill `cost`, without the options that the best single one, b, or none can replace. Gives how many stay.

    b can replace o where charge_b + sum over j of max(cost_bj - cost_oj, 0) <= charge_o.
    """
    cost = options.cost
    charge = options.charge
    b = 0
    least = np.inf
    for o in range(count):
        transport = spread(0.0)
        for j in range(0, len(demand), DOUBLES):
            through = min(cost_through(options, o, load(demand, (j,)), j), load(options.outside, (j,)))
            store(cost, (o, j), through)
            transport += through
        alone = total(transport) + charge[o]
        b = o if alone < least else b
        least = min(least, alone)

    kept = 0
    for o in range(count):
        gain_over_b = spread(0.0)
        gain_over_none = spread(0.0)
        for j in range(0, len(demand), DOUBLES):
            gain_over_b += max(load(cost, (b, j)) - load(cost, (o, j)), 0.0)
            gain_over_none += load(options.outside, (j,)) - load(cost, (o, j))
        if o == b or min(total(gain_over_b) + charge[b], total(gain_over_none)) > charge[o]:
            options.hub[kept] = options.hub[o]
            options.access[kept] = options.access[o]
            charge[kept] = charge[o]
            for j in range(0, len(demand), DOUBLES):
                store(cost, (kept, j), load(cost, (o, j)))
            if o == b:
                b = kept
            kept += 1
    return kept


@inlined
def _best_by_search(options: Options, count: int, stack: SearchStack) -> int:
    """Try the subsets depth first, each by adding a later option to a smaller one."""
    best = Subset(_start_search(options, count, stack), 0)
    members = 0
    depth = 0
    o = 0
    while o < count or depth > 0:
        if o == count:  # backtrack
            depth -= 1
            members ^= 1 << stack.taken[depth]
            o = stack.taken[depth] + 1
            continue
        transport = spread(0.0)
        with_all_later = spread(0.0)
        for j in range(0, len(options.outside), DOUBLES):
            cheapest = min(load(stack.cheapest, (depth, j)), load(options.cost, (o, j)))
            store(stack.cheapest, (depth + 1, j), cheapest)
            transport += cheapest
            with_all_later += min(cheapest, load(stack.later, (o, j)))
        charges = stack.charges[depth] + options.charge[o]
        value = charges + total(transport)
        if value < best.cost:
            best = Subset(value, members | (1 << o))
        # A hub that does not pay for itself now never will with more, but a huge cost can round gains away.
        pays = value < stack.value[depth] * (1 + ROUNDING)
        if o + 1 < count and pays and charges + total(with_all_later) < best.cost:
            stack.taken[depth] = o
            members |= 1 << o
            depth += 1
            stack.charges[depth] = charges
            stack.value[depth] = value
        o += 1
    return best.members


@inlined
def _start_search(options: Options, count: int, stack: SearchStack) -> float:
    """Fill `later`, and depth 0 of the stack. Gives the cost of the empty subset."""
    transport = spread(0.0)
    for j in range(0, len(options.outside), DOUBLES):
        outside = load(options.outside, (j,))
        store(stack.cheapest, (0, j), outside)
        transport += outside
        least = spread(ABSENT)
        for o in range(count - 1, -1, -1):
            store(stack.later, (o, j), least)
            least = min(least, load(options.cost, (o, j)))
    stack.charges[0] = 0.0
    stack.value[0] = total(transport)
    return stack.value[0]


@inlined
def ascend_duals(options: Options, count: int) -> None:
    """Erlenkotter's dual ascent, after which the bids add up to a lower bound.

    What a destination bids above an option's cost goes towards that option's charge. The destinations raise
    their bids in turn, as long as no option gets more than its charge.
    """
    destinations = len(options.bid)
    for j in range(destinations):
        options.bid[j] = options.outside[j]
    for o in range(count):
        options.slack[o] = options.charge[o]
        for j in range(destinations):
            options.bid[j] = min(options.bid[j], options.cost[o, j])
    is_rising = True
    while is_rising:
        is_rising = False
        for j in range(destinations):
            is_rising |= _raise_bid(options, count, j)


@inlined
def _raise_bid(options: Options, count: int, j: int) -> bool:
    """Up to the cost of its next option, as far as those that it has reached have slack. Tells if it rose."""
    bid = options.bid[j]
    next_cost = options.outside[j]
    room = np.inf
    for o in range(count):
        if options.cost[o, j] > bid:
            next_cost = min(next_cost, options.cost[o, j])
        else:
            room = min(room, options.slack[o])
    if room <= 0 or next_cost <= bid:
        return False
    rise = min(room, next_cost - bid)
    for o in range(count):
        options.slack[o] -= rise if options.cost[o, j] <= bid else 0.0
    options.bid[j] = bid + rise if rise == room else next_cost
    return True


@inlined
def _subset_of_duals(options: Options, count: int) -> int:
    """A good subset: the options whose charges the bids pay, less those that the others make needless."""
    members = 0
    for o in range(count):
        if options.slack[o] <= 0:
            members |= 1 << o
    for o in range(count):
        if members >> o & 1:
            others = members ^ (1 << o)
            if _gain_over(options, count, o, others) < options.charge[o]:
                members = others
    return members


@inlined
def _gain_over(options: Options, count: int, o: int, others: int) -> float:
    """What option o saves in transport, beside the subset `others`."""
    gain = 0.0
    for j in range(len(options.outside)):
        without = options.outside[j]
        for other in range(count):
            if others >> other & 1:
                without = min(without, options.cost[other, j])
        gain += max(0.0, without - options.cost[o, j])
    return gain
