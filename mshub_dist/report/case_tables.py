"""The tables of the business case. An amount is cash if its column's name says so, else a present value."""

import math
from collections.abc import Iterator
from dataclasses import astuple

from mshub_dist.problem.result import IMPOSSIBLE
from mshub_dist.report.case import Case
from mshub_dist.report.figures.breakdown import Breakdown
from mshub_dist.report.findings import instead
from mshub_dist.report.inputs.assumptions import LABELS, assumptions
from mshub_dist.report.inputs.forced import forced
from mshub_dist.report.units import Units

Row = tuple[str | float | None, ...]

SUMMARY = (
    "currency", "amounts", "total_cash", "unit_cost_cash", "forced", "baseline_cost", "saving", "saving_cash",
    "proven_saving", "payback_year", "payback_stage", "discounted_payback_year",
)  # fmt: skip
CASH_FLOW = (
    "year", "stage", "capital_cash", "operating_cash", "total_cash", "lowest_cash", "highest_cash",
    "present_value", "lowest_present_value", "highest_present_value", "flow",
)  # fmt: skip
SAVING = (
    "year", "stage", "baseline_cash", "plan_cash", "saving_cash", "lowest_saving_cash", "highest_saving_cash",
    "cumulative_cash", "lowest_cumulative_cash", "highest_cumulative_cash", "present_value",
    "cumulative_present_value",
)  # fmt: skip
FUTURES = (
    "tree_node", "probability", "demand_growth", "cost", "unit_cost_cash", "later_capital_cash", "saving",
    "payback_year", "payback_stage",
)  # fmt: skip
ALTERNATIVES = (
    "hub",
    "runner_up",
    "instead",
    "least_extra_cost",
    "most_extra_cost",
    "lower_bound",
    "objective",
    "next_site",
    "least_next_site_extra_cost",
    "most_next_site_extra_cost",
)


def known_cash(parts: Breakdown, *amounts: float | None) -> Row:
    """Empty cells, where the instance does not record how it was discounted."""
    known = parts.instance.calendar.knows_cash
    return tuple(float(each) if known and each is not None else None for each in amounts)


def summary(case: Case) -> Row:
    parts, saving = case.parts, case.saving
    amounts = "Amounts are present values, but for those whose names end in cash."
    row: Row = (case.instance.calendar.currency, amounts)
    row += known_cash(parts, parts.cash.paid.total, parts.cash.unit_cost) if parts else (None, None)
    row += ("; ".join(forced(case.result)) or None, case.baseline.cost if case.baseline else None)
    if saving is not None:
        row += (saving.present.total, *known_cash(saving.plan, saving.cash.total), saving.proven)
        row += (*_when(case.units, saving.payback), _when(case.units, saving.discounted_payback)[0])
    return row + (None,) * (len(SUMMARY) - len(row))


def cash_flow(parts: Breakdown) -> Iterator[Row]:
    cash, units = parts.cash, Units(parts.instance.calendar)
    paid = (
        cash.capital.expected,
        cash.operating.expected,
        cash.paid.expected,
        cash.paid.lowest,
        cash.paid.highest,
    )
    others = cash.present.expected, cash.present.lowest, cash.present.highest, cash.flow.expected
    for year, amounts in enumerate(zip(*paid)):
        yield *_when(units, year), *known_cash(parts, *amounts), *(float(each[year]) for each in others)


def saving(case: Case) -> Iterator[Row]:
    if (found := case.saving) is None:
        return
    columns = [found.baseline.cash.paid.expected, found.plan.cash.paid.expected]
    for each in (found.cash, found.cash.so_far):
        columns += [each.expected, each.lowest, each.highest]
    for year, amounts in enumerate(zip(*columns)):
        present = float(found.present.expected[year]), float(found.present.so_far.expected[year])
        yield *_when(case.units, year), *known_cash(found.plan, *amounts), *present


def futures(case: Case) -> Iterator[Row]:
    for each in case.futures:
        assert case.parts is not None
        yield (
            case.instance.tree.names[each.leaf], each.chance, _finite(each.demand - 1), each.cost,
            *known_cash(case.parts, each.unit_cost, each.later_capital), each.saving,
            *_when(case.units, each.payback),
        )  # fmt: skip


def alternatives(case: Case) -> Iterator[Row]:
    for each in case.result.alternatives:
        ends = each.extra_cost.low, each.extra_cost.high, each.cost.low, each.cost.high
        yield (
            each.hub,
            ", ".join(each.runner_up) or None,
            instead(case.result, each),
            *map(_finite, ends),
            each.next_site,
            *(_finite(end) for end in astuple(each.next_site_extra_cost or IMPOSSIBLE)),
        )


def assumed(case: Case) -> Iterator[Row]:
    return ((LABELS[key], text) for key, text in assumptions(case.result).items())


def shortfalls(case: Case) -> Iterator[Row]:
    """The baseline's, if there is one."""
    for each in (case.baseline or case.result).shortfalls:
        yield each.tree_node, each.scenario, each.probability, each.reason


def _when(units: Units, year: int | None) -> tuple[int | None, int | None]:
    """The year as people count it, and its stage."""
    return (None, None) if year is None else (units.year_number(year), year // units.calendar.years + 1)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
