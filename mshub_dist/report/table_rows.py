"""The rows of each table. An amount is cash if its column's name says so, and else a present value.

A row is a dict by column, of which a table takes the columns that it has. Only routes, of which there
can be millions, are tuples in the order of their columns.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.plan import NONSTOP
from mshub_dist.problem.result import IMPOSSIBLE
from mshub_dist.report.case import Case
from mshub_dist.report.cost_kinds import COST_KINDS
from mshub_dist.report.figures import service
from mshub_dist.report.figures.breakdown import Breakdown
from mshub_dist.report.findings import finding, instead
from mshub_dist.report.inputs.assumptions import LABELS, assumptions
from mshub_dist.report.inputs.forced import forced
from mshub_dist.report.units import Units
from mshub_dist.verifier.costs import totals

Cell = str | float | None
Row = tuple[Cell, ...]
Record = dict[str, Cell]


def summary(case: Case) -> Iterator[Record]:
    result = case.result
    cash = case.parts.cash if case.parts else None
    found = case.saving
    yield {
        **vars(result),
        **{name: getattr(result, name) for name in ("cost", "objective", "gap")},
        **{kind.name: getattr(result.costs, kind.name, None) for kind in COST_KINDS},
        "instance": result.instance.name,
        "finding": finding(case),
        "method": result.settings.method,
        "risk_weight": result.settings.risk.weight,
        "risk_tail": result.settings.risk.tail,
        "currency": case.instance.calendar.currency,
        "amounts": "Amounts are present values, but for those whose names end in cash.",
        "total_cash": cash.paid.total if cash else None,
        "unit_cost_cash": cash.unit_cost if cash else None,
        "forced": "; ".join(forced(result)) or None,
        "baseline_cost": case.baseline.cost if case.baseline else None,
        "saving": found.present.total if found else None,
        "saving_cash": found.cash.total if found else None,
        "proven_saving": found.proven if found else None,
        **_when(case.units, found.payback if found else None, prefix="payback_"),
        **_when(case.units, found.discounted_payback if found else None, prefix="discounted_payback_"),
    }


def progress(case: Case) -> Iterator[Record]:
    for state in case.result.history:
        yield vars(state) | {"gap": state.gap}


def plan(parts: Breakdown) -> Iterator[Record]:
    for n, hubs in enumerate(parts.decisions):
        where = _tree_node(parts, n)
        for hub in hubs:
            used = parts.utilisation(n, hub) if hub.modules else None
            yield where | {
                "hub": parts.instance.nodes[hub.node],
                "action": hub.action,
                "modules_added": hub.added,
                "modules": hub.modules,
                "capacity": parts.capacity(hub),
                "investment": hub.investment,
                "mean_utilisation": used.mean if used else None,
                "peak_utilisation": used.peak if used else None,
                "closing": hub.closing,
                "investment_cash": parts.cash.once(n, hub.investment),
                "closing_cash": parts.cash.once(n, hub.closing),
            }


def schedule(parts: Breakdown) -> Iterator[Record]:
    return (row for row in plan(parts) if row["action"] != "keep")


def utilisation(parts: Breakdown) -> Iterator[Record]:
    instance = parts.instance
    for n, hubs in enumerate(parts.standing):
        where = _tree_node(parts, n)
        used = {hub.node: parts.used(n, hub).tolist() for hub in hubs}
        for position, scenario in enumerate(instance.scenarios_at(n)):
            for hub in hubs:
                availability = float(scenario.availability[hub.node])
                yield where | {
                    "scenario": scenario.name,
                    "probability": float(instance.tree.weight[n] * scenario.probability),
                    "hub": instance.nodes[hub.node],
                    "load": float(parts.loads[n][position, hub.node]),
                    "capacity": parts.capacity(hub) * availability,
                    "utilisation": used[hub.node][position],
                    "availability": availability,
                }


def costs(parts: Breakdown) -> Iterator[Record]:
    for n, by_kind in enumerate(parts.costs):
        yield {
            **_tree_node(parts, n),
            **_costs(by_kind),
            "investment_cash": float(parts.cash.investment[n]),
            "total_cash": float(parts.cash.by_kind[n].sum()),
        }


def paths(parts: Breakdown) -> Iterator[Record]:
    for leaf, by_kind in parts.path_costs.items():
        yield _tree_node(parts, leaf) | _costs(by_kind) | {"total_cash": parts.cash.paid.path_total(leaf)}


def routes(parts: Breakdown, unmet: bool = False) -> Iterator[Row]:
    """The flows that are served, or with `unmet` those that are not, which have no hubs."""
    instance = parts.instance
    names: dict[int, str | None] = {NONSTOP: None, **dict(enumerate(instance.nodes))}
    for n, position in sorted(parts.plan.routes):
        own = parts.plan.routes[n, position]
        where = (instance.tree.names[n], instance.scenarios_at(n)[position].name)
        stops = [own.origin, own.destination]
        if not unmet:
            stops += [own.first_hub, own.last_hub]
        kept = own.unmet == unmet
        named = [map(names.get, column[kept].tolist()) for column in stops]
        for row in zip(*named, own.flow[kept].tolist()):
            yield where + row


def unserved(parts: Breakdown) -> Iterator[Record]:
    for each in service.unserved(parts):
        yield _tree_node(parts, each.tree_node) | {
            "scenario": each.scenario,
            "probability": each.chance,
            "demand": each.demand,
            "flow": each.flow,
            "share": each.share,
            "cost": each.cost,
            "period_cash": each.period_cost,
        }


def delivery(parts: Breakdown) -> Iterator[Record]:
    for band in service.delivery_bands(parts):
        yield vars(band) | {"time": _finite(band.time), "cumulative_share": band.share_so_far}


def cash_flow(parts: Breakdown) -> Iterator[Record]:
    cash = parts.cash
    return _by_year(
        parts,
        capital_cash=cash.capital.expected,
        operating_cash=cash.operating.expected,
        total_cash=cash.paid.expected,
        lowest_cash=cash.paid.lowest,
        highest_cash=cash.paid.highest,
        present_value=cash.present.expected,
        lowest_present_value=cash.present.lowest,
        highest_present_value=cash.present.highest,
        flow=cash.flow.expected,
    )


def saving(case: Case) -> Iterator[Record]:
    found = case.saving
    if found is None:
        return
    yield from _by_year(
        found.plan,
        baseline_cash=found.baseline.cash.paid.expected,
        plan_cash=found.plan.cash.paid.expected,
        saving_cash=found.cash.expected,
        lowest_saving_cash=found.cash.lowest,
        highest_saving_cash=found.cash.highest,
        cumulative_cash=found.cash.so_far.expected,
        lowest_cumulative_cash=found.cash.so_far.lowest,
        highest_cumulative_cash=found.cash.so_far.highest,
        present_value=found.present.expected,
        cumulative_present_value=found.present.so_far.expected,
    )


def futures(case: Case) -> Iterator[Record]:
    for each in case.futures:
        yield {
            "tree_node": case.instance.tree.names[each.leaf],
            "probability": each.chance,
            "demand_growth": _finite(each.demand - 1),
            "cost": each.cost,
            "unit_cost_cash": each.unit_cost,
            "later_capital_cash": each.later_capital,
            "saving": each.saving,
            **_when(case.units, each.payback, prefix="payback_"),
        }


def alternatives(case: Case) -> Iterator[Record]:
    for each in case.result.alternatives:
        at_next_site = each.next_site_extra_cost or IMPOSSIBLE
        yield {
            "hub": each.hub,
            "runner_up": ", ".join(each.runner_up) or None,
            "instead": instead(case.result, each),
            "least_extra_cost": _finite(each.extra_cost.low),
            "most_extra_cost": _finite(each.extra_cost.high),
            "lower_bound": _finite(each.cost.low),
            "objective": _finite(each.cost.high),
            "next_site": each.next_site,
            "least_next_site_extra_cost": _finite(at_next_site.low),
            "most_next_site_extra_cost": _finite(at_next_site.high),
        }


def assumed(case: Case) -> Iterator[Record]:
    return ({"assumption": LABELS[key], "value": text} for key, text in assumptions(case.result).items())


def shortfalls(case: Case) -> Iterator[Record]:
    """The shortfalls of the baseline, if there is one, and else of the run."""
    return (asdict(each) for each in (case.baseline or case.result).shortfalls)


def _tree_node(parts: Breakdown, n: int) -> Record:
    """The columns that say where in the tree a row belongs."""
    tree = parts.instance.tree
    stage = int(tree.stage[n])
    return {
        "stage": stage,
        "year": Units(parts.instance.calendar).first_year_of(stage),
        "tree_node": tree.names[n],
        "parent": tree.names[tree.parent[n]] if n > 0 else None,
        "probability": float(tree.weight[n]),
    }


def _costs(by_kind: Floats) -> Record:
    kinds = {kind.name: float(by_kind[kind.column]) for kind in COST_KINDS}
    return {**kinds, "total": float(totals(by_kind))}


def _by_year(parts: Breakdown, **columns: Floats) -> Iterator[Record]:
    calendar = parts.instance.calendar
    for year in range(parts.instance.tree.stages * calendar.years):
        yield _when(Units(calendar), year) | {name: float(amounts[year]) for name, amounts in columns.items()}


def _when(units: Units, year: int | None, prefix: str = "") -> Record:
    """A year that is counted from 0 as two columns: the year as people count it, and its stage."""
    return {
        f"{prefix}year": None if year is None else units.year_number(year),
        f"{prefix}stage": None if year is None else year // units.calendar.years + 1,
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
