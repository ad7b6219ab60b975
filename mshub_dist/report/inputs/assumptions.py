"""A run's inputs in a few lines. Costs are the cash of the first stage."""

from functools import reduce

import numpy as np

from mshub_dist.problem.aliases import Bools, Floats
from mshub_dist.problem.features import arrays_of, at_hubs, distinct_arrays
from mshub_dist.problem.fields import FIELD, FIELDS, LISTS, SETTINGS, UNIT_COSTS, Field, Paid, Unit
from mshub_dist.problem.formatting import amount, change, counted, joined, share
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.result import RunResult
from mshub_dist.problem.validation import is_number
from mshub_dist.report.figures.breakdown import leased
from mshub_dist.report.figures.cash import demand_growth, mean_demand
from mshub_dist.report.inputs.forced import forced
from mshub_dist.report.units import Units
from mshub_dist.report.wording import tail_name

# Every line that a report may show, in order. Each field and labelled setting has one.
LABELS = {
    "horizon": "Horizon",
    "currency": "Currency",
    "discount": "Discount rate",
    "nodes": "Places",
    "demand": FIELD["demand"].label,
    "period": "The flows cover",
    "tree": "Branches",
    "scenarios": "Scenarios",
    "existing_modules": FIELD["existing_modules"].label,
    "candidates": "Candidate sites",
}
LABELS |= {field.in_force: field.label for field in FIELDS}
LABELS |= {setting.name: setting.label for setting in SETTINGS if setting.label}
LABELS |= {each.name: each.label for each in LISTS}
LABELS |= {"rules": "Rules", "risk": "Risk", "forced": "Forced"}


def assumptions(result: RunResult) -> dict[str, str]:
    """By the keys of LABELS. What the run does not use is left out."""
    instance = result.instance
    found = _calendar_lines(instance) | _tree_lines(instance) | _hub_lines(instance)
    for field in FIELDS:
        if field.in_force not in found:
            found[field.in_force] = _field_line(instance, field)
    for setting in SETTINGS:
        value = getattr(instance, setting.name)
        if setting.label and value != setting.default:
            found[setting.name] = amount(value) if is_number(value) else str(value).lower()
    for each in LISTS:
        found[each.name] = joined(each.in_words(getattr(instance, each.name), instance.nodes))
    risk = result.settings.risk
    if risk.weight:
        found["risk"] = f"a weight of {risk.weight:g} on {tail_name(risk)}"
    found["forced"] = "; ".join(forced(result))
    return {key: found[key] for key in LABELS if found.get(key)}


def cash_at(instance: Instance, field: Field, tree_node: int = 0, scenario: int = 0) -> Floats | None:
    """A field's values by its axes of nodes, with costs as cash. None if the instance has not got it."""
    stage = int(instance.tree.stage[tree_node])
    if field.axes[0] == "scenario":
        values = getattr(instance.scenarios_at(tree_node)[scenario], field.name)
    elif field.axes[0] == "tree_node":
        values = getattr(instance, field.name)[tree_node]
    elif field.axes[0] == "stage":
        values = arrays_of(instance, field)[0][stage - 1]
    else:
        values = getattr(instance, field.in_force)
    return None if values is None else values / field.present_value(instance.calendar, stage)


def _calendar_lines(instance: Instance) -> dict[str, str]:
    calendar = instance.calendar
    units = Units(calendar)
    horizon = units.horizon(instance.tree.stages)
    if units.has_years:
        horizon += f", in {counted(instance.tree.stages, 'stage')}"
    if calendar.annual_discount_rate is not None:
        discount = f"{100 * calendar.annual_discount_rate:g}% a year"
    elif calendar.knows_cash:
        discount = f"{100 * calendar.discount_rate:g}% a stage" if calendar.discount_rate else "none"
    else:
        discount = "not recorded; the costs are present values as the instance gives them"
    period = f"one {calendar.period}"
    if calendar.days > 1:
        period += f", {calendar.days:g} times a year"
    return {"horizon": horizon, "currency": calendar.currency or "", "discount": discount, "period": period}


def _tree_lines(instance: Instance) -> dict[str, str]:
    tree = instance.tree
    units = Units(instance.calendar)
    growth = demand_growth(instance)
    branches = [
        f"{tree.names[node]} ({share(tree.probability[node])} likely, demand {change(growth[node])})"
        for node in tree.children[0]
    ]
    futures = f"In {units.start(2)}: {joined(branches)}" if branches else ""
    if tree.stages > 2:
        at_the_end = growth[(tree.stage == tree.stages) & (tree.weight > 0)]
        ends = " to ".join(dict.fromkeys([change(at_the_end.min()), change(at_the_end.max())]))
        futures += f". By {units.start(tree.stages)}: {counted(len(at_the_end), 'path')}, demand {ends}"
    scenarios = [
        f"{each.name} ({share(each.probability)} of the time, flow {amount(float(each.demand.sum()))})"
        for each in instance.scenarios_at(0)
    ]
    demand = f"{units.flow(mean_demand(instance)[0])} at first"
    return {"demand": demand, "tree": futures, "scenarios": joined(scenarios)}


def _hub_lines(instance: Instance) -> dict[str, str]:
    names = instance.nodes
    today = [
        f"{names[hub]} ({counted(int(instance.existing_modules[hub]), 'module')})"
        for hub in np.flatnonzero(instance.existing_modules)
    ]
    is_leased = leased(instance)[0]
    sites = [f"{names[hub]} (to lease)" if is_leased[hub] else names[hub] for hub in instance.candidates]
    fails = reduce(np.minimum, distinct_arrays(instance, "availability")) < 1
    rules = []
    if not instance.repeat_expansions:
        rules.append("a hub may not add the same number of modules twice")
    if not instance.own_hub_rule:
        rules.append("a hub's own place may use other hubs")
    return {
        "nodes": f"{len(names):,}",
        "existing_modules": joined(today, 20) or "none",
        "candidates": joined(sites, 40),
        "availability": joined([names[hub] for hub in instance.candidates if fails[hub]], 20),
        "rules": "; ".join(rules),
    }


def _field_line(instance: Instance, field: Field) -> str:
    """The range of a field's values at the root, in its first scenario. Empty if all are 0 or absent."""
    if field.table == "stages":
        return _stage_line(instance, field)
    values = cash_at(instance, field)
    if values is None or field.table == "distances":
        return ""
    units = Units(instance.calendar)
    unit = _unit_in_words(field, units)
    hubs = list(instance.candidates)
    if field.paid is Paid.ONCE:  # which a leased site does not pay
        is_leased = leased(instance)[0]
        hubs = [hub for hub in hubs if not is_leased[hub]]
    distances = instance.distances
    if field.name in UNIT_COSTS and distances is not None and _is_known(distances).any():
        values = values[_is_known(distances)] / distances[_is_known(distances)]
        unit += " and of distance"
    elif field.node_axes == ("origin", "destination"):
        values = values[~np.eye(len(instance.nodes), dtype=bool)]
    else:
        values = at_hubs(values, field, hubs)

    values = values[np.isfinite(values)]
    if not values.any():
        return ""
    low, high = float(values.min()), float(values.max())
    # An instance's tables may have been rounded.
    ends = [float(np.median(values))] if high - low <= 1e-3 * high else [low, high]
    return " to ".join(map(units.money if field.paid else amount, ends)) + unit


def _is_known(distances: Floats) -> Bools:
    return (distances > 0) & (distances < np.inf)


def _unit_in_words(field: Field, units: Units) -> str:
    if field.unit is Unit.FLOW:
        return units.flow_unit
    if field.unit is Unit.MONEY_PER_FLOW:
        return " for a unit of flow"
    if field.paid is Paid.YEARLY:
        return f" a {units.step}"
    return f" a {units.calendar.period}" if field.paid is Paid.DAILY else ""


def _stage_line(instance: Instance, field: Field) -> str:
    units = Units(instance.calendar)
    texts = []
    for stage, value in enumerate(arrays_of(instance, field)[0].tolist(), 1):
        if value == np.inf:
            texts.append("")
        elif field.paid:
            texts.append(units.money(value / field.present_value(instance.calendar, stage)))
        else:
            texts.append(f"{value:.15g}")
    if len(set(texts)) == 1:
        return texts[0]
    return ", then ".join(text or "no limit" for text in texts)
