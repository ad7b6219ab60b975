"""A block as a linear program over routes: the path formulation."""

from dataclasses import dataclass

import numpy as np

from mshub_dist.backends.program import Program
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.plan import NONSTOP, Routes
from mshub_dist.solver.blocks import ABSENT, OVERLOAD, UNREACHABLE, Blocks, Hubs, whole_cost

TYPICAL_OBJECTIVE = 1000.0  # solvers' tolerances are absolute, so money is rescaled to about this
COST_CAP = 1e6  # times the scale; beside dearer columns, a solver could not tell the others apart
NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class Choices:
    """What each pair with demand could do, and what its whole demand would then cost."""

    scenario: int
    hubs: Ints
    origin: Ints
    destination: Ints
    demand: Floats
    by_hubs: Floats  # [pair, first hub, last hub]
    nonstop: Floats
    allowed: Bools  # like `by_hubs`
    allocations_fixed: bool = (
        False  # the allowed routes respect the origins limit, and their set-ups are taken as paid
    )

    @property
    def stranded(self) -> bool:
        return not (self.allowed.any(axis=(1, 2)) | (self.nonstop < UNREACHABLE)).all()


def leg_costs(blocks: Blocks, data_row: int, hubs: Ints) -> tuple[Floats, Floats, Floats]:
    """Unit costs through these open hubs, by [node, hub], [hub, hub] and [node, hub]."""
    own = np.arange(blocks.size)[:, None] == hubs
    barred = own.any(axis=1)[:, None] & ~own  # a hub collects and receives its own demand itself
    collect = np.where(barred, ABSENT, blocks.collect[data_row][:, hubs])
    distribute = np.where(barred, ABSENT, blocks.distribute[data_row, hubs].T)
    return collect, blocks.transfer[data_row][np.ix_(hubs, hubs)], distribute


def list_choices(blocks: Blocks, scenario: int, open_hubs: Hubs) -> Choices:
    s, hubs = blocks.data_row[scenario], np.array(open_hubs, dtype=np.int64)
    origin, destination = np.nonzero(blocks.demand[s])
    demand = blocks.demand[s, origin, destination]
    collect, transfer, distribute = leg_costs(blocks, s, hubs)
    is_hub = np.isin(np.arange(blocks.size), hubs)
    unit = collect[origin][:, :, None] + transfer + distribute[destination][:, None]
    nonstop = np.where(is_hub[origin] & is_hub[destination], ABSENT, blocks.nonstop[s, origin, destination])
    by_hubs = whole_cost(demand[:, None, None], unit)
    # A second hub takes capacity and perhaps an edge, so it must be cheaper than the first alone.
    allowed = (unit < np.einsum("pkk->pk", unit)[:, :, None]) | np.eye(len(hubs), dtype=bool)
    allowed &= unit < UNREACHABLE
    allowed[nonstop <= by_hubs.min(axis=(1, 2), initial=ABSENT)] = False
    allowed[demand > 2 * blocks.max_modules[hubs].sum()] = (
        False  # it can never fit, and would spoil the scaling
    )
    return Choices(scenario, hubs, origin, destination, demand, by_hubs, nonstop, allowed)


class PathModel:
    """Columns: route shares; non-stop, allocation and edge binaries. Rows: pairs, capacities, the rest.

    The solver sees each cost capped at COST_CAP x `scale`, which only lowers a bound. `scale` is at least the
    sum of the pairs' cheapest routes. Routings are priced at the true costs.
    """

    def __init__(self, blocks: Blocks, choices: Choices, modules: tuple[int, ...], scale: float = 0) -> None:
        s, hubs, count = blocks.data_row[choices.scenario], choices.hubs, len(choices.hubs)
        self.choices, self.allocation_setup, pairs = choices, blocks.allocation_setup[s], len(choices.demand)
        self.pair, self.first, self.last = pair, first, last = np.nonzero(choices.allowed)
        self.direct = direct = np.flatnonzero(choices.nonstop < UNREACHABLE)
        routes, two_hubs = np.arange(len(pair)), first != last
        costs = [choices.by_hubs[pair, first, last], choices.nonstop[direct]]
        sides = [np.ones(pairs), np.array(modules, dtype=float)]
        entries: list[tuple[Ints, Ints, Floats | float]] = [
            (pair, routes, 1.0),
            (direct, len(pair) + np.arange(len(direct)), 1.0),
            (pairs + first, routes, choices.demand[pair]),
            (pairs + last[two_hubs], routes[two_hubs], choices.demand[pair[two_hubs]]),
        ]
        self.capacity_rows = slice(pairs, pairs + count)
        self.links: list[tuple[Ints, Ints]] = []  # routes, and the binary that each needs

        def link(needing: Ints, binary: Ints, setup: Floats) -> tuple[Ints, Ints]:
            """Add the binaries that these routes need, with one row for each pair and binary."""
            row, column = sum(map(len, sides)), sum(map(len, costs))
            used, own_binary = np.unique(binary, return_inverse=True)
            rows, own_row = np.unique(own_binary * pairs + pair[needing], return_inverse=True)
            entries.append((row + own_row, needing, 1.0))
            entries.append((row + np.arange(len(rows)), column + rows // max(pairs, 1), -1.0))
            costs.append(setup.ravel()[used])
            sides.append(np.zeros(len(rows)))
            self.links.append((needing, column + own_binary))
            return used, column + np.arange(len(used))

        limit = int(blocks.origins_limit[choices.scenario])
        setup, allocation = blocks.allocation_setup[s][:, hubs], choices.origin[pair] * count + first
        needing = routes[
            ((setup.ravel()[allocation] > 0) | (limit < blocks.size)) & (not choices.allocations_fixed)
        ]
        used, columns = link(needing, allocation[needing], setup)
        if limit < blocks.size and count:
            entries.append((sum(map(len, sides)) + used % count, columns, 1.0))
            sides.append(np.full(count, float(limit)))

        between = blocks.demand[s][np.ix_(hubs, hubs)]
        forced, setup = between + between.T > 0, blocks.edge_setup[s][np.ix_(hubs, hubs)]
        self.offset = float(np.triu(setup * forced, 1).sum())
        needing = routes[two_hubs & ~forced[first, last] & (setup[first, last] > 0)]
        link(needing, (np.minimum(first, last) * count + np.maximum(first, last))[needing], setup)

        self.true_cost = cost = np.concatenate(costs)
        cheapest = np.where(choices.allowed, choices.by_hubs, ABSENT).min(axis=(1, 2), initial=ABSENT)
        typical = np.minimum(cheapest, choices.nonstop).sum() + self.offset
        self.scale = (
            max(scale, float(typical or cost[cost > 0].min(initial=ABSENT)), 1e-200) if cost.any() else 1.0
        )
        self.money, self.capped = self.scale / TYPICAL_OBJECTIVE, cost > COST_CAP * self.scale
        self.program = Program(
            np.minimum(cost, COST_CAP * self.scale) / self.money,
            np.arange(len(cost)) >= len(pair),
            np.concatenate([rows for rows, _, _ in entries]),
            np.concatenate([columns for _, columns, _ in entries]),
            np.concatenate([np.broadcast_to(values, len(rows)) for rows, _, values in entries]),
            np.concatenate(sides),
            equations=pairs,
        )

    def in_money(self, objective: float) -> float:
        return objective * self.money + self.offset

    def cost(self, clean: Floats) -> float:
        cost = float(self.true_cost @ clean) + self.offset
        if self.choices.allocations_fixed:
            used, paid = clean[: len(self.pair)] > 0, np.zeros(self.allocation_setup.shape, dtype=bool)
            paid[self.choices.origin[self.pair[used]], self.choices.hubs[self.first[used]]] = True
            cost += float(self.allocation_setup[paid].sum())
        return cost

    def clean(self, values: Floats) -> Floats:
        """An integral solution without the solver's noise, and without set-ups that no flow uses."""
        routes, flags = len(self.pair), slice(len(self.pair), len(self.pair) + len(self.direct))
        clean = np.zeros(len(values))
        clean[flags] = values[flags].round()
        shares = np.where(values[:routes] > NOISE, values[:routes], 0)
        shares[np.isin(self.pair, self.direct[clean[flags] > 0])] = 0
        for needing, binary in self.links:
            shares[needing[values[binary] < 0.5]] = 0
        clean[:routes] = shares / np.maximum(np.bincount(self.pair, shares), NOISE)[self.pair]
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

    def routes(self, clean: Floats, demand: Floats) -> Routes:
        """`demand` is the scenario's own, by [origin, destination]."""
        choices, used = self.choices, np.flatnonzero(clean[: len(self.pair) + len(self.direct)])
        pair, none = np.concatenate([self.pair, self.direct])[used], np.full(len(self.direct), NONSTOP)
        first, last = (np.concatenate([choices.hubs[end], none])[used] for end in (self.first, self.last))
        flow = clean[used] * demand[choices.origin[pair], choices.destination[pair]]
        return Routes(choices.origin[pair], choices.destination[pair], first, last, flow)

    def values_of(self, routes: Routes, demand: Floats) -> Floats | None:
        """The columns' values for a known routing, if this model has all its routes."""
        choices, count = self.choices, max(1, len(self.choices.hubs))
        span = int(choices.destination.max()) + 1
        pair = np.searchsorted(
            choices.origin * span + choices.destination, routes.origin * span + routes.destination
        )
        column = np.full((len(choices.demand), count * count + 1), -1)
        column[self.pair, self.first * count + self.last] = np.arange(len(self.pair))
        column[self.direct, -1] = len(self.pair) + np.arange(len(self.direct))
        way = np.searchsorted(choices.hubs, routes.first_hub) * count + np.searchsorted(
            choices.hubs, routes.last_hub
        )
        columns = column[pair, np.where(routes.first_hub == NONSTOP, -1, way)]
        if (columns < 0).any():
            return None
        values = np.ones(len(self.program.cost))
        values[: len(self.pair) + len(self.direct)] = 0
        values[columns] = routes.flow / demand[routes.origin, routes.destination]
        return self.clean(values)
