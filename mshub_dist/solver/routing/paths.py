"""A block as a linear program over routes: the path formulation."""

from typing import NamedTuple

import numpy as np

from mshub_dist.backends.program import Program
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.plan import NONSTOP, UNMET, Routes
from mshub_dist.solver.blocks import OVERLOAD
from mshub_dist.solver.offers import BlockOffers, Ways
from mshub_dist.solver.routing.tuning import SOLVING

NEGLIGIBLE = 1e-10  # a column's value below this is what a solver's tolerances leave of 0


class SetupNeeds(NamedTuple):
    """Columns of routes, each with the column of a set-up that it needs."""

    route: Ints
    setup: Ints


class SparseBuilder:
    """Collects a program's columns, rows and matrix entries."""

    def __init__(self) -> None:
        self.cost = np.empty(0)  # [column]
        self.right_side = np.empty(0)  # [row]
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def add_columns(self, cost: Floats) -> Ints:
        """Gives their numbers."""
        self.cost = np.concatenate([self.cost, cost])
        return np.arange(len(self.cost) - len(cost), len(self.cost))

    def add_rows(self, right_side: Floats) -> Ints:
        """Gives their numbers."""
        self.right_side = np.concatenate([self.right_side, right_side])
        return np.arange(len(self.right_side) - len(right_side), len(self.right_side))

    def add_entries(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self._entries.append((rows, columns, np.full(len(rows), values)))

    def entries(self) -> list[np.ndarray]:
        """Their rows, columns and values."""
        return [np.concatenate(parts) for parts in zip(*self._entries)]


class PathModel:
    """The program in which each pair chooses among the given ways.

    Columns: the shares of routes and of unmet demand; then binaries for non-stop service, allocations and
    edges. Rows: an equation for each pair; then the capacities, and the rows of the set-ups. A pair with only
    one way is *sure*. It is left out, and its cost, load and set-ups are constants.

    The solver sees each cost capped at a multiple of `scale`, which only lowers a bound. `scale` is at least
    the sum of the pairs' cheapest ways. Routings are priced at the true costs.
    """

    def __init__(
        self, offers: BlockOffers, ways: Ways, modules: tuple[int, ...], origins_limit: int, scale: float = 0
    ) -> None:
        self.offers = offers
        has_choice = np.bincount(ways.pair, minlength=len(offers.demand)) > 1
        if not has_choice.any():
            has_choice[0] = True  # solvers want a column
        self.ways = ways.take(has_choice[ways.pair])  # the first columns, in order
        self.sure = ways.take(~has_choice[ways.pair])
        self.row_of = (np.cumsum(has_choice) - 1)[self.ways.pair]  # [way]: its pair's equation
        self.pair_count = int(has_choice.sum())
        self.share_count = int(np.count_nonzero(self.ways.first != NONSTOP))
        self.constant = float(self.sure.cost.sum())  # with the set-ups that sure pairs pay, once added
        self.setup_needs: list[SetupNeeds] = []

        builder = SparseBuilder()
        builder.add_rows(np.ones(self.pair_count))
        builder.add_entries(self.row_of, builder.add_columns(self.ways.cost), 1.0)
        routes = self.ways.take(self.ways.first >= 0)  # they come first, so their places are their columns
        sure_routes = self.sure.take(self.sure.first >= 0)
        self.sure_loads = offers.loads_of(sure_routes, 1.0)
        self.capacity_rows = self._add_capacities(builder, routes, modules)
        self._add_allocations(builder, routes, sure_routes, origins_limit)
        self._add_edges(builder, routes, sure_routes)

        self.true_cost = builder.cost
        self.scale = self._scale_of_money(scale)
        self.money = self.scale / SOLVING.typical_objective  # what 1 in the objective stands for
        self.cost_cap = SOLVING.dearest_column * self.scale
        self.capped = self.true_cost > self.cost_cap
        row, column, value = builder.entries()
        self.program = Program(
            cost=np.minimum(self.true_cost, self.cost_cap) / self.money,
            integer=np.arange(len(self.true_cost)) >= self.share_count,
            row=row,
            column=column,
            value=value,
            right_side=builder.right_side,
            equations=self.pair_count,
        )

    def _add_capacities(self, builder: SparseBuilder, routes: Ways, modules: tuple[int, ...]) -> Ints:
        """(18). Gives its rows."""
        rows = builder.add_rows(np.array(modules, dtype=float) - self.sure_loads)
        flow = self.offers.demand[routes.pair]
        size = self.offers.module_size
        builder.add_entries(rows[routes.first], np.arange(len(flow)), flow / size[routes.first])
        two_hubs = np.flatnonzero(routes.first != routes.last)
        last = routes.last[two_hubs]
        builder.add_entries(rows[last], two_hubs, flow[two_hubs] / size[last])
        return rows

    def _add_allocations(self, builder: SparseBuilder, routes: Ways, sure: Ways, origins_limit: int) -> None:
        """(13) and (14). An allocation that is free, and not counted, needs no binary."""
        offers = self.offers
        setup = offers.scenario.allocation_setup[:, offers.hubs]  # [origin, hub]
        paid = np.zeros(setup.shape, dtype=bool)
        paid[offers.origin[sure.pair], sure.first] = True
        self.constant += float(setup[paid].sum())

        origins, hubs = setup.shape
        is_limited = origins_limit < origins
        has_binary = ~paid & ((setup > 0) | is_limited)
        allocation = offers.origin[routes.pair] * hubs + routes.first
        used, columns = self._add_setups(builder, allocation, setup.ravel(), has_binary.ravel())
        if is_limited:
            rows = builder.add_rows(float(origins_limit) - paid.sum(axis=0))
            builder.add_entries(rows[used % hubs], columns, 1.0)

    def _add_edges(self, builder: SparseBuilder, routes: Ways, sure: Ways) -> None:
        """(16). An edge is known by its [lower, higher] hub."""
        hubs = self.offers.hubs
        setup = np.triu(self.offers.scenario.edge_setup[np.ix_(hubs, hubs)], 1).ravel()

        def edges_of(ways: Ways) -> Ints:
            return np.minimum(ways.first, ways.last) * len(hubs) + np.maximum(ways.first, ways.last)

        paid = np.zeros(len(setup), dtype=bool)
        paid[edges_of(sure)[sure.first != sure.last]] = True
        self.constant += float(setup[paid].sum())
        self._add_setups(builder, edges_of(routes), setup, ~paid & (setup > 0))

    def _add_setups(
        self, builder: SparseBuilder, setup_of: Ints, cost: Floats, has_binary: Bools
    ) -> tuple[Ints, Ints]:
        """Add the binaries of one kind of set-up, and for each binary and pair: its routes' shares <= binary.

        `setup_of` is by route, and indexes the other two. Gives the set-ups that got a column, and these.
        """
        routes = np.flatnonzero(has_binary[setup_of])
        used, binary_of = np.unique(setup_of[routes], return_inverse=True)
        columns = builder.add_columns(cost[used])
        keys, key_of = np.unique(binary_of * self.pair_count + self.row_of[routes], return_inverse=True)
        rows = builder.add_rows(np.zeros(len(keys)))
        builder.add_entries(rows[key_of], routes, 1.0)
        builder.add_entries(rows, columns[keys // self.pair_count], -1.0)
        self.setup_needs.append(SetupNeeds(routes, columns[binary_of]))
        return used, columns

    def _scale_of_money(self, at_least: float) -> float:
        cost = self.true_cost
        if not cost.any():
            return 1.0
        cheapest = np.full(self.pair_count, np.inf)
        np.minimum.at(cheapest, self.row_of, self.ways.cost)
        typical = cheapest.sum() + self.constant
        if typical == 0:
            typical = cost[cost > 0].min()
        return max(at_least, float(typical), 1e-200)

    def in_money(self, objective: float) -> float:
        return objective * self.money + self.constant

    def cost(self, clean: Floats) -> float:
        return float(self.true_cost @ clean) + self.constant

    def clean(self, values: Floats) -> Floats:
        """An integral solution without the solver's noise, and without set-ups that no flow uses."""
        clean = np.zeros(len(values))
        nonstop = slice(self.share_count, len(self.row_of))
        clean[nonstop] = values[nonstop].round()
        goes_nonstop = np.bincount(self.row_of[nonstop], clean[nonstop], self.pair_count) > 0

        pair = self.row_of[: self.share_count]
        shares = values[: self.share_count]
        shares = np.where((shares > NEGLIGIBLE) & ~goes_nonstop[pair], shares, 0)
        for needs in self.setup_needs:
            shares[needs.route[values[needs.setup] < 0.5]] = 0
        clean[: self.share_count] = shares / np.maximum(np.bincount(pair, shares), NEGLIGIBLE)[pair]
        for needs in self.setup_needs:
            clean[needs.setup[shares[needs.route] > 0]] = 1
        return clean

    def activity(self, values: Floats) -> Floats:
        """The left side of each row."""
        program = self.program
        terms = program.value * values[program.column]
        return np.bincount(program.row, terms, len(program.right_side)).astype(float)

    def fits(self, clean: Floats) -> bool:
        excess = self.activity(clean) - self.program.right_side
        allowed = OVERLOAD * np.maximum(self.program.right_side, 1)
        return bool((excess <= allowed).all() and (excess[: self.pair_count] >= -OVERLOAD).all())

    def loads(self, clean: Floats) -> Floats:
        return self.activity(clean)[self.capacity_rows] + self.sure_loads

    def routes(self, clean: Floats) -> Routes:
        used = np.flatnonzero(clean[: len(self.row_of)])
        shares = np.append(clean[used], np.ones(len(self.sure.pair)))
        return self.offers.routes_of(self.ways.take(used).joined(self.sure), shares)

    def values_of(self, routes: Routes) -> Floats | None:
        """The columns' values for a known routing, if this model has all its routes."""
        demand = self.offers.scenario.demand
        own = _route_keys(self.offers.routes_of(self.ways.joined(self.sure), 1.0), len(demand))
        given = _route_keys(routes, len(demand))
        _, in_own, in_given = np.intersect1d(own, given, return_indices=True)
        if len(in_given) < len(given):
            return None
        shares = np.zeros(len(own))
        shares[in_own] = (routes.flow / demand[routes.origin, routes.destination])[in_given]
        values = np.ones(len(self.program.cost))  # cleaning drops the set-ups that are not used
        values[: len(self.row_of)] = shares[: len(self.row_of)]
        return self.clean(values)


def _route_keys(routes: Routes, nodes: int) -> Ints:
    """One number for each route."""
    parts = routes.origin, routes.destination, routes.first_hub - UNMET, routes.last_hub - UNMET
    return np.ravel_multi_index(parts, [nodes - UNMET] * len(parts))
