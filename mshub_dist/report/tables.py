"""A result as plain tables, which become sheets, CSV files and data frames."""

import difflib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.plan import NONSTOP
from mshub_dist.report import case_tables
from mshub_dist.report.case import Case
from mshub_dist.report.case_tables import Row, known_cash
from mshub_dist.report.figures.breakdown import Breakdown
from mshub_dist.report.figures.service import delivery_bands, unserved
from mshub_dist.report.findings import finding
from mshub_dist.report.units import Units
from mshub_dist.report.wording import COST_KINDS, PAPERS_KINDS
from mshub_dist.verifier.costs import totals

# A column's name settles its type in every table. The other columns are amounts.
TEXT_COLUMNS = frozenset(
    (
        "instance", "status", "stop_reason", "finding", "method", "tree_node", "parent", "scenario", "hub",
        "message", "action", "origin", "destination", "first_hub", "last_hub", "phase",
        "currency", "amounts", "assumption", "value", "runner_up", "next_site", "instead", "reason", "forced",
    )
)  # fmt: skip
COUNT_COLUMNS = frozenset(("stage", "modules", "modules_added"))
YEAR_COLUMNS = frozenset(("year", "payback_year", "payback_stage", "discounted_payback_year"))  # may be empty
SHARE_COLUMNS = frozenset(
    (
        "probability",
        "utilisation",
        "mean_utilisation",
        "peak_utilisation",
        "gap",
        "share",
        "cumulative_share",
        "availability",
        "demand_growth",
    )
)
# Columns that came with format 2 stand last, so that the earlier ones keep their places.
_FIRST_KINDS, _LATER_KINDS = COST_KINDS[: len(PAPERS_KINDS)], COST_KINDS[len(PAPERS_KINDS) :]


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    of_plan: Callable[[Breakdown], Iterator[Row]] | None = None
    of_case: Callable[[Case], Iterator[Row]] | None = None
    needs: str = "plan"  # or "baseline", or nothing

    def rows(self, case: Case) -> Iterator[Row]:
        """None at all for a table of the plan, where the run has no plan."""
        if self.of_case:
            yield from self.of_case(case)
        elif self.of_plan and case.parts:
            yield from self.of_plan(case.parts)


def find_table(name: str, case: Case) -> Table:
    if name not in TABLES:
        near = difflib.get_close_matches(str(name).lower(), TABLES, 1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(f"There is no table {name!r}.{hint} The tables are {', '.join(TABLES)}.")
    if TABLES[name].needs == "baseline" and case.baseline is None:
        raise InputError(f"The table {name} needs a baseline (--baseline RUN).")
    return TABLES[name]


def _summary(case: Case) -> Iterator[Row]:
    result = case.result
    yield (
        result.instance.name, finding(case), result.status, result.stop_reason, result.message,
        result.settings.method, result.cost, result.lower_bound, result.gap,
        *(getattr(result.costs, kind, None) for kind in _FIRST_KINDS), result.seconds,
        *(getattr(result.costs, kind, None) for kind in _LATER_KINDS), result.tail_cost, result.objective,
        result.settings.risk.weight, result.settings.risk.tail, *case_tables.summary(case),
    )  # fmt: skip


def _progress(case: Case) -> Iterator[Row]:
    for row in case.result.history:
        yield row.seconds, row.phase, row.cost, row.lower_bound, row.gap, row.objective


def _plan(parts: Breakdown) -> Iterator[Row]:
    tree = parts.instance.tree
    for n, hubs in enumerate(parts.decisions):
        for hub in hubs:
            yield (
                int(tree.stage[n]), tree.names[n], float(tree.weight[n]), parts.instance.nodes[hub.node],
                hub.action, hub.added, hub.modules, parts.capacity(hub), hub.investment,
                *(parts.utilisation(n, hub) if hub.modules else (None, None)), hub.closing, _year(parts, n),
                *known_cash(parts, parts.cash.once(n, hub.investment), parts.cash.once(n, hub.closing)),
            )  # fmt: skip


def _schedule(parts: Breakdown) -> Iterator[Row]:
    action = _SCHEDULE.index("action")
    return ((*row[: len(_SCHEDULE)], *row[-len(_LATER) :]) for row in _plan(parts) if row[action] != "keep")


def _utilisation(parts: Breakdown) -> Iterator[Row]:
    instance, tree = parts.instance, parts.instance.tree
    for n, hubs in enumerate(parts.standing):
        for scenario, loads in zip(instance.scenarios_at(n), parts.loads[n]):
            for hub in hubs:
                availability = float(scenario.availability[hub.node])
                load, capacity = float(loads[hub.node]), parts.capacity(hub) * availability
                yield (
                    int(tree.stage[n]), tree.names[n], scenario.name,
                    float(tree.weight[n] * scenario.probability), instance.nodes[hub.node], load, capacity,
                    load / capacity if capacity else 0.0, availability,
                )  # fmt: skip


def _costs(parts: Breakdown) -> Iterator[Row]:
    tree = parts.instance.tree
    for n, costs in enumerate(parts.costs):
        parent = tree.names[tree.parent[n]] if n else None
        cash = known_cash(parts, parts.cash.by_kind[n, 0], parts.cash.by_kind[n].sum())
        yield (
            int(tree.stage[n]), tree.names[n], parent, float(tree.weight[n]), *_with_total(costs),
            _year(parts, n), *cash,
        )  # fmt: skip


def _paths(parts: Breakdown) -> Iterator[Row]:
    tree = parts.instance.tree
    for leaf, costs in parts.path_costs.items():
        cash = known_cash(parts, parts.cash.paid.so_far.amounts[leaf, -1])
        yield tree.names[leaf], float(tree.weight[leaf]), *_with_total(costs), *cash


def _year(parts: Breakdown, tree_node: int) -> int | None:
    return Units(parts.instance.calendar).first_year_of(int(parts.instance.tree.stage[tree_node]))


def _with_total(costs: Floats) -> list[float]:
    row = costs.tolist()
    return [*row[: len(_FIRST_KINDS)], float(totals(costs)), *row[len(_FIRST_KINDS) :]]


def _unserved(parts: Breakdown) -> Iterator[Row]:
    tree = parts.instance.tree
    for each in unserved(parts.instance, parts.plan):
        yield (
            int(tree.stage[each.tree_node]), tree.names[each.tree_node], each.scenario, each.chance,
            each.demand, each.flow, each.flow / each.demand, each.cost,
            *known_cash(parts, each.cost / parts.instance.calendar.daily(int(tree.stage[each.tree_node]))),
        )  # fmt: skip


def _delivery(parts: Breakdown) -> Iterator[Row]:
    for band in delivery_bands(parts.instance, parts.plan):
        yield None if band.time == math.inf else band.time, band.flow, band.share, band.share_so_far


def _routes(parts: Breakdown, unmet: bool = False) -> Iterator[Row]:
    instance = parts.instance
    names: dict[int, str | None] = {NONSTOP: None, **dict(enumerate(instance.nodes))}
    for n, position in sorted(parts.plan.routes):
        routes = parts.plan.routes[n, position]
        where = instance.tree.names[n], instance.scenarios_at(n)[position].name
        stops = (routes.origin, routes.destination, routes.first_hub, routes.last_hub)
        kept = routes.unmet == unmet
        named = (map(names.get, column[kept].tolist()) for column in stops[: 2 if unmet else 4])
        for row in zip(*named, routes.flow[kept].tolist()):
            yield where + row


_RUN = ("instance", "finding", "status", "stop_reason", "message", "method", "cost", "lower_bound", "gap")
_SCHEDULE = (
    "stage", "tree_node", "probability", "hub", "action", "modules_added", "modules", "capacity",
    "investment",
)  # fmt: skip
_LATER = ("closing", "year", "investment_cash", "closing_cash")
_COSTS = (*_FIRST_KINDS, "total", *_LATER_KINDS)
_RISK = ("tail_cost", "objective", "risk_weight", "risk_tail")
TABLES = {
    "summary": Table(
        (*_RUN, *_FIRST_KINDS, "seconds", *_LATER_KINDS, *_RISK, *case_tables.SUMMARY), None, _summary, ""
    ),
    "schedule": Table((*_SCHEDULE, *_LATER), _schedule),
    "plan": Table((*_SCHEDULE, "mean_utilisation", "peak_utilisation", *_LATER), _plan),
    "utilisation": Table(
        (
            "stage",
            "tree_node",
            "scenario",
            "probability",
            "hub",
            "load",
            "capacity",
            "utilisation",
            "availability",
        ),
        _utilisation,
    ),
    "costs": Table(
        ("stage", "tree_node", "parent", "probability", *_COSTS, "year", "investment_cash", "total_cash"),
        _costs,
    ),
    "paths": Table(("tree_node", "probability", *_COSTS, "total_cash"), _paths),
    "progress": Table(("seconds", "phase", "cost", "lower_bound", "gap", "objective"), None, _progress, ""),
    "routes": Table(
        ("tree_node", "scenario", "origin", "destination", "first_hub", "last_hub", "flow"), _routes
    ),
    "unserved": Table(
        ("stage", "tree_node", "scenario", "probability", "demand", "flow", "share", "cost", "period_cash"),
        _unserved,
    ),
    "unmet": Table(("tree_node", "scenario", "origin", "destination", "flow"), partial(_routes, unmet=True)),
    "delivery": Table(("time", "flow", "share", "cumulative_share"), _delivery),
    "cash_flow": Table(case_tables.CASH_FLOW, case_tables.cash_flow),
    "futures": Table(case_tables.FUTURES, None, case_tables.futures),
    "alternatives": Table(case_tables.ALTERNATIVES, None, case_tables.alternatives),
    "assumptions": Table(("assumption", "value"), None, case_tables.assumed, ""),
    "saving": Table(case_tables.SAVING, None, case_tables.saving, "baseline"),
    "shortfalls": Table(("tree_node", "scenario", "probability", "reason"), None, case_tables.shortfalls, ""),
}
