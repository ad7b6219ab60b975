"""A result as plain tables, which become sheets, CSV files and data frames."""

import difflib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.plan import NONSTOP
from mshub_dist.problem.result import RunResult
from mshub_dist.report.figures.breakdown import Breakdown
from mshub_dist.report.figures.service import delivery_bands, unserved
from mshub_dist.report.wording import COST_KINDS, PAPERS_KINDS, finding
from mshub_dist.verifier.costs import totals

Row = tuple[str | float | None, ...]
# A column's name settles its type in every table. The other columns are amounts.
TEXT_COLUMNS = frozenset(
    (
        "instance", "status", "stop_reason", "finding", "method", "tree_node", "parent", "scenario", "hub",
        "message", "action", "origin", "destination", "first_hub", "last_hub", "phase",
    )
)  # fmt: skip
COUNT_COLUMNS = frozenset(("stage", "modules", "modules_added"))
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
    )
)
# Columns that came with format 2 stand last, so that the earlier ones keep their places.
_FIRST_KINDS, _LATER_KINDS = COST_KINDS[: len(PAPERS_KINDS)], COST_KINDS[len(PAPERS_KINDS) :]


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    of_plan: Callable[[Breakdown], Iterator[Row]] | None = None
    of_run: Callable[[RunResult], Iterator[Row]] | None = None

    def rows(self, result: RunResult) -> Iterator[Row]:
        """None at all for a table of the plan, where the run has no plan."""
        if self.of_run:
            yield from self.of_run(result)
        elif self.of_plan and result.plan:
            yield from self.of_plan(Breakdown(result.instance, result.plan))


def find_table(name: str) -> Table:
    if name not in TABLES:
        near = difflib.get_close_matches(str(name).lower(), TABLES, 1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(f"There is no table {name!r}.{hint} The tables are {', '.join(TABLES)}.")
    return TABLES[name]


def _summary(result: RunResult) -> Iterator[Row]:
    yield (
        result.instance.name, finding(result), result.status, result.stop_reason, result.message,
        result.settings.method, result.cost, result.lower_bound, result.gap,
        *(getattr(result.costs, kind, None) for kind in _FIRST_KINDS), result.seconds,
        *(getattr(result.costs, kind, None) for kind in _LATER_KINDS), result.tail_cost, result.objective,
        result.settings.risk.weight, result.settings.risk.tail,
    )  # fmt: skip


def _progress(result: RunResult) -> Iterator[Row]:
    return (
        (row.seconds, row.phase, row.cost, row.lower_bound, row.gap, row.objective) for row in result.history
    )


def _plan(parts: Breakdown) -> Iterator[Row]:
    tree = parts.instance.tree
    for n, hubs in enumerate(parts.decisions):
        for hub in hubs:
            yield (
                int(tree.stage[n]), tree.names[n], float(tree.weight[n]), parts.instance.nodes[hub.node],
                hub.action, hub.added, hub.modules, parts.capacity(hub), hub.investment,
                *(parts.utilisation(n, hub) if hub.modules else (None, None)), hub.closing,
            )  # fmt: skip


def _schedule(parts: Breakdown) -> Iterator[Row]:
    action = _SCHEDULE.index("action")
    return ((*row[: len(_SCHEDULE)], row[-1]) for row in _plan(parts) if row[action] != "keep")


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
        yield int(tree.stage[n]), tree.names[n], parent, float(tree.weight[n]), *_with_total(costs)


def _paths(parts: Breakdown) -> Iterator[Row]:
    tree = parts.instance.tree
    for leaf, costs in parts.path_costs.items():
        yield tree.names[leaf], float(tree.weight[leaf]), *_with_total(costs)


def _with_total(costs: Floats) -> list[float]:
    row = costs.tolist()
    return [*row[: len(_FIRST_KINDS)], float(totals(costs)), *row[len(_FIRST_KINDS) :]]


def _unserved(parts: Breakdown) -> Iterator[Row]:
    tree = parts.instance.tree
    for each in unserved(parts.instance, parts.plan):
        yield (
            int(tree.stage[each.tree_node]), tree.names[each.tree_node], each.scenario, each.chance,
            each.demand, each.flow, each.flow / each.demand, each.cost,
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
_COSTS = (*_FIRST_KINDS, "total", *_LATER_KINDS)
_RISK = ("tail_cost", "objective", "risk_weight", "risk_tail")
TABLES = {
    "summary": Table((*_RUN, *_FIRST_KINDS, "seconds", *_LATER_KINDS, *_RISK), of_run=_summary),
    "schedule": Table((*_SCHEDULE, "closing"), _schedule),
    "plan": Table((*_SCHEDULE, "mean_utilisation", "peak_utilisation", "closing"), _plan),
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
    "costs": Table(("stage", "tree_node", "parent", "probability", *_COSTS), _costs),
    "paths": Table(("tree_node", "probability", *_COSTS), _paths),
    "progress": Table(("seconds", "phase", "cost", "lower_bound", "gap", "objective"), of_run=_progress),
    "routes": Table(
        ("tree_node", "scenario", "origin", "destination", "first_hub", "last_hub", "flow"), _routes
    ),
    "unserved": Table(
        ("stage", "tree_node", "scenario", "probability", "demand", "flow", "share", "cost"), _unserved
    ),
    "unmet": Table(("tree_node", "scenario", "origin", "destination", "flow"), partial(_routes, unmet=True)),
    "delivery": Table(("time", "flow", "share", "cumulative_share"), _delivery),
}
