"""A block as a linear program over routes: the path formulation."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mshub_dist.backends.program import Program
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.plan import NONSTOP, UNMET, Routes
from mshub_dist.solver.blocks import ABSENT, OVERLOAD, UNREACHABLE, Blocks, Hubs, whole_cost

TYPICAL_OBJECTIVE = 1000.0  # solvers' tolerances are absolute, so money is rescaled to about this
COST_CAP = 1e6  # times the scale; beside dearer columns, a solver could not tell the others apart
NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class Choices:
    """What each pair with demand could do."""

    scenario: int
    hubs: Ints
    origin: Ints
    destination: Ints
    demand: Floats
    nonstop: Floats  # these two are the costs of its whole demand
    unmet: Floats
    allowed: Bools  # [pair, first hub, last hub]

    @property
    def stranded(self) -> bool:
        return not (
            self.allowed.any(axis=(1, 2)) | (np.minimum(self.nonstop, self.unmet) < UNREACHABLE)
        ).all()


def leg_costs(blocks: Blocks, data_row: int, hubs: Ints) -> tuple[Floats, Floats, Floats]:
    """Unit costs through these open hubs, by [node, hub], [hub, hub] and [node, hub]."""
    own = np.arange(blocks.size)[:, None] == hubs
    barred = (own.any(axis=1) & blocks.is_ruled[data_row])[
        :, None
    ] & ~own  # a hub collects and receives its own demand itself
    collect = np.where(barred, ABSENT, blocks.collect[data_row][:, hubs])
    distribute = np.where(barred, ABSENT, blocks.distribute[data_row, hubs].T)
    return collect, blocks.transfer[data_row][np.ix_(hubs, hubs)], distribute


def list_pairs(blocks: Blocks, scenario: int, open_hubs: Hubs) -> Choices:
    """With no route through hubs allowed yet."""
    s, hubs = blocks.data_row[scenario], np.array(open_hubs, dtype=np.int64)
    origin, destination = np.nonzero(blocks.demand[s])
    is_hub, none = (
        np.isin(np.arange(blocks.size), hubs) & blocks.is_ruled[s],
        np.zeros((len(origin), len(hubs), len(hubs)), dtype=bool),
    )
    nonstop = np.where(is_hub[origin] & is_hub[destination], ABSENT, blocks.nonstop[s, origin, destination])
    demand, unmet = blocks.demand[s, origin, destination], blocks.unmet[s, origin, destination]
    return Choices(
        scenario, hubs, origin, destination, demand, np.where(nonstop < unmet, nonstop, ABSENT), unmet, none
    )


def with_all_routes(blocks: Blocks, pairs: Choices) -> Choices:
    """But for those that another choice makes needless."""
    s, hubs = blocks.data_row[pairs.scenario], pairs.hubs
    collect, transfer, distribute = leg_costs(blocks, s, hubs)
    unit = collect[pairs.origin][:, :, None] + transfer + distribute[pairs.destination][:, None]
    if blocks.times is not None:
        travel, arrival, limit = blocks.times
        between = np.where(np.eye(len(hubs)), 0, arrival[np.ix_(hubs, hubs)])
        taken = (
            arrival[np.ix_(pairs.origin, hubs)][:, :, None]
            + between
            + travel[np.ix_(hubs, pairs.destination)].T[:, None]
        )
        unit[taken > limit[s, pairs.origin, pairs.destination, None, None]] = ABSENT
    # A second hub takes capacity and perhaps an edge, so it must be cheaper than the first alone.
    allowed = (unit < np.einsum("pkk->pk", unit)[:, :, None]) | np.eye(len(pairs.hubs), dtype=bool)
    allowed &= (unit < UNREACHABLE) & (pairs.demand[:, None, None] * unit <= pairs.unmet[:, None, None])
    allowed[pairs.nonstop <= whole_cost(pairs.demand, unit.min(axis=(1, 2), initial=ABSENT))] = False
    # What can never fit would spoil the scaling.
    allowed[
        (pairs.demand > 2 * blocks.max_modules[hubs] @ blocks.module_size[s, hubs])
        & (pairs.unmet > UNREACHABLE)
    ] = False
    return replace(pairs, allowed=allowed)


class Ways(NamedTuple):
    """Of serving pairs: routes through hubs, by their places among the open ones, or NONSTOP or UNMET."""

    pair: Ints
    first: Ints
    last: Ints
    cost: Floats  # of the pair's whole demand

    def take(self, wanted: Bools | Ints) -> "Ways":
        return Ways._make(column[wanted] for column in self)

    def joined(self, other: "Ways") -> "Ways":
        return Ways._make(map(np.concatenate, zip(self, other)))


def _list_ways(blocks: Blocks, choices: Choices) -> Ways:
    """Routes first, then unmet demand, then non-stop service."""
    collect, transfer, distribute = leg_costs(blocks, blocks.data_row[choices.scenario], choices.hubs)
    pair, first, last = np.unravel_index(
        np.flatnonzero(choices.allowed), np.maximum(choices.allowed.shape, 1)
    )
    unit = (
        collect[choices.origin[pair], first]
        + transfer[first, last]
        + distribute[choices.destination[pair], last]
    )
    ways = Ways(pair, first, last, choices.demand[pair] * unit)
    for mark, cost in ((UNMET, choices.unmet), (NONSTOP, choices.nonstop)):
        offered = np.flatnonzero(cost < UNREACHABLE)
        ways = ways.joined(
            Ways(offered, np.full(len(offered), mark), np.full(len(offered), mark), cost[offered])
        )
    return ways


class PathModel:
    """Columns: shares of routes and of unmet demand; non-stop, allocation and edge binaries.

    Rows: pairs, capacities, the rest. A pair with only one way is left out, with the set-ups that it pays.

    The solver sees each cost capped at COST_CAP x `scale`, which only lowers a bound. `scale` is at least the
    sum of the pairs' cheapest routes. Routings are priced at the true costs.
    """

    def __init__(self, blocks: Blocks, choices: Choices, modules: tuple[int, ...], scale: float = 0) -> None:
        s, hubs, count = blocks.data_row[choices.scenario], choices.hubs, len(choices.hubs)
        ways = _list_ways(blocks, choices)
        is_free = np.bincount(ways.pair, minlength=len(choices.demand)) > 1
        is_free[0] |= not is_free.any()  # solvers want a column
        self.choices, self.sure, self.ways = (
            choices,
            ways.take(~is_free[ways.pair]),
            ways.take(is_free[ways.pair]),
        )
        self.share_count, pairs = int(np.count_nonzero(self.ways.first != NONSTOP)), int(is_free.sum())
        self.row_of = (np.cumsum(is_free) - 1)[self.ways.pair]
        routes, sure = np.flatnonzero(self.ways.first >= 0), self.sure.take(self.sure.first >= 0)
        pair, first, last, _ = self.ways.take(routes)
        two_hubs, flow, size = first != last, choices.demand[sure.pair], blocks.module_size[s, hubs]
        self.sure_loads = (
            np.bincount(
                np.append(sure.first, sure.last), np.append(flow, flow * (sure.first != sure.last)), count
            )
            / size
        )
        costs, sides = [self.ways.cost], [np.ones(pairs), np.array(modules, dtype=float) - self.sure_loads]
        entries: list[tuple[Ints, Ints, Floats | float]] = [
            (self.row_of, np.arange(len(self.row_of)), 1.0),
            (pairs + first, routes, choices.demand[pair] / size[first]),
            (pairs + last[two_hubs], routes[two_hubs], (choices.demand[pair] / size[last])[two_hubs]),
        ]
        self.capacity_rows = slice(pairs, pairs + count)
        self.links: list[tuple[Ints, Ints]] = []  # routes, and the binary that each needs

        def link(needing: Ints, binary: Ints, setup: Floats) -> tuple[Ints, Ints]:
            """Add the binaries that these routes need, with one row for each pair and binary."""
            row, column = sum(map(len, sides)), sum(map(len, costs))
            used, own_binary = np.unique(binary, return_inverse=True)
            rows, own_row = np.unique(own_binary * pairs + self.row_of[needing], return_inverse=True)
            entries.append((row + own_row, needing, 1.0))
            entries.append((row + np.arange(len(rows)), column + rows // pairs, -1.0))
            costs.append(setup.ravel()[used])
            sides.append(np.zeros(len(rows)))
            self.links.append((needing, column + own_binary))
            return used, column + np.arange(len(used))

        limit, setup = int(blocks.origins_limit[choices.scenario]), blocks.allocation_setup[s][:, hubs]
        paid, origin = np.zeros(setup.shape, dtype=bool), choices.origin[pair]
        paid[choices.origin[sure.pair], sure.first] = True
        self.offset = float(self.sure.cost.sum() + setup[paid].sum())
        needing = routes[~paid[origin, first] & ((setup[origin, first] > 0) | (limit < blocks.size))]
        used, columns = link(needing, (origin * count + first)[needing], setup)
        if limit < blocks.size and count:
            entries.append((sum(map(len, sides)) + used % count, columns, 1.0))
            sides.append(float(limit) - paid.sum(axis=0))

        setup, paid = blocks.edge_setup[s][np.ix_(hubs, hubs)], np.zeros((count, count), dtype=bool)
        paid[sure.first, sure.last] = paid[sure.last, sure.first] = True
        self.offset += float(setup[np.triu(paid, 1)].sum())
        needing = routes[two_hubs & ~paid[first, last] & (setup[first, last] > 0)]
        link(needing, (np.minimum(first, last) * count + np.maximum(first, last))[needing], setup)

        self.true_cost, cheapest = np.concatenate(costs), np.full(pairs, ABSENT)
        np.minimum.at(cheapest, self.row_of, self.ways.cost)
        cost, typical = self.true_cost, cheapest.sum() + self.offset
        self.scale = (
            max(scale, float(typical or cost[cost > 0].min(initial=ABSENT)), 1e-200) if cost.any() else 1.0
        )
        self.money, self.capped = self.scale / TYPICAL_OBJECTIVE, cost > COST_CAP * self.scale
        self.program = Program(
            np.minimum(cost, COST_CAP * self.scale) / self.money,
            np.arange(len(cost)) >= self.share_count,
            np.concatenate([rows for rows, _, _ in entries]),
            np.concatenate([columns for _, columns, _ in entries]),
            np.concatenate([np.broadcast_to(values, len(rows)) for rows, _, values in entries]),
            np.concatenate(sides),
            equations=pairs,
        )

    def in_money(self, objective: float) -> float:
        return objective * self.money + self.offset

    def cost(self, clean: Floats) -> float:
        return float(self.true_cost @ clean) + self.offset

    def clean(self, values: Floats) -> Floats:
        """An integral solution without the solver's noise, and without set-ups that no flow uses."""
        routes, flags, clean = (
            slice(self.share_count),
            slice(self.share_count, len(self.row_of)),
            np.zeros(len(values)),
        )
        clean[flags], row = values[flags].round(), self.row_of[routes]
        goes_direct = np.bincount(self.row_of[flags], clean[flags], self.program.equations) > 0
        shares = np.where((values[routes] > NOISE) & ~goes_direct[row], values[routes], 0)
        for needing, binary in self.links:
            shares[needing[values[binary] < 0.5]] = 0
        clean[routes] = shares / np.maximum(np.bincount(row, shares), NOISE)[row]
        for needing, binary in self.links:
            clean[binary[shares[needing] > 0]] = 1
        return clean

    def activity(self, values: Floats) -> Floats:
        program = self.program
        terms = program.value * values[program.column]
        return np.bincount(program.row, terms, len(program.right_side)).astype(float)

    def fits(self, clean: Floats) -> bool:
        excess = self.activity(clean) - self.program.right_side
        allowed = OVERLOAD * np.maximum(self.program.right_side, 1)
        return bool((excess <= allowed).all() and (excess[: self.program.equations] >= -OVERLOAD).all())

    def loads(self, clean: Floats) -> Floats:
        return self.activity(clean)[self.capacity_rows] + self.sure_loads

    def routes(self, clean: Floats, demand: Floats) -> Routes:
        """`demand` is the scenario's own, by [origin, destination]."""
        choices, used = self.choices, np.flatnonzero(clean[: len(self.row_of)])
        pair, first, last, _ = self.ways.take(used).joined(self.sure)
        origin, destination, hubs = (
            choices.origin[pair],
            choices.destination[pair],
            np.append(choices.hubs, [UNMET, NONSTOP]),
        )
        flow = np.append(clean[used], np.ones(len(self.sure.pair))) * demand[origin, destination]
        return Routes(origin, destination, hubs[first], hubs[last], flow)

    def values_of(self, routes: Routes, demand: Floats) -> Floats | None:
        """The columns' values for a known routing, if this model has all its routes."""
        choices, size, hubs = self.choices, len(demand), np.append(self.choices.hubs, [UNMET, NONSTOP])

        def keys(origin: Ints, destination: Ints, first: Ints, last: Ints) -> Ints:
            return np.ravel_multi_index(
                (origin, destination, first - UNMET, last - UNMET), [size - UNMET] * 4
            )

        pair, first, last, _ = self.ways.joined(self.sure)
        own = keys(choices.origin[pair], choices.destination[pair], hubs[first], hubs[last])
        given = keys(routes.origin, routes.destination, routes.first_hub, routes.last_hub)
        _, columns, rows = np.intersect1d(own, given, return_indices=True)
        if len(rows) < len(given):
            return None
        shares, values = np.zeros(len(own)), np.ones(len(self.program.cost))
        shares[columns] = (routes.flow / demand[routes.origin, routes.destination])[rows]
        values[: len(self.row_of)] = shares[: len(self.row_of)]
        return self.clean(values)
