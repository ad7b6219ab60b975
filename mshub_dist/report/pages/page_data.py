"""What the page's script draws from, as plain JSON values."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.compact.packed_routes import has_large_plans
from mshub_dist.problem.formatting import amount, heading, share
from mshub_dist.problem.instance import Instance, Scenario
from mshub_dist.problem.result import Progress, RunResult
from mshub_dist.report.figures.breakdown import Breakdown, LinkFlows, Standing
from mshub_dist.report.maps.land import Land
from mshub_dist.report.maps.layout import MapLayout
from mshub_dist.report.tuning import REPORT
from mshub_dist.report.units import Units
from mshub_dist.report.wording import branch_label

_STEPS = 2000  # across the network: outlines are rounded to under half a pixel


def page_data(result: RunResult, parts: Breakdown | None, layout: MapLayout) -> dict[str, Any]:
    seconds = max([result.seconds, *(row.seconds for row in result.history)])
    history = {"seconds": seconds, **progress_steps(result)}
    plan = _plan(parts) if parts else {"tree": []}
    return {**map_data(result.instance, layout), "history": history, **plan}


def map_data(instance: Instance, layout: MapLayout) -> dict[str, Any]:
    """What the map draws beneath any plan."""
    corner = layout.points.min(axis=0)
    points = layout.points - corner
    extent = float(points.max()) or 1.0
    demand = sum(s.probability * (s.demand.sum(0) + s.demand.sum(1)) for s in instance.scenarios_at(0))
    nodes = zip(instance.nodes, (points / extent).round(4).tolist(), instance.max_modules, np.asarray(demand))
    kilometres = None if layout.kilometres is None else layout.kilometres * extent
    return {
        "nodes": [
            {"name": name, "x": x, "y": y, "candidate": bool(most), "demand": _short(flow)}
            for name, (x, y), most, flow in nodes
        ],
        "kilometres": kilometres,
        "geography": _geography(layout.land, corner, extent) if layout.land else None,
    }


def _short(value: float) -> float:
    """Three significant digits, in as few characters as JSON allows."""
    rounded = float(f"{value:.3g}")
    return int(rounded) if rounded.is_integer() else rounded


def _geography(land: Land, corner: Floats, extent: float) -> dict[str, Any]:
    paths = {
        layer: "".join(_path(np.round((line - corner) * _STEPS / extent).astype(int)) for line in lines)
        for layer, lines in land.layers.items()
    }
    return {"steps": _STEPS, "paths": paths}


def _path(line: Ints) -> str:
    """SVG path data in relative moves, which are a digit or two each."""
    moves = " ".join(map(str, np.diff(line, axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{line[0, 0]} {line[0, 1]}l{moves}"


def progress_steps(result: RunResult) -> dict[str, list[tuple[float, float]]]:
    """The moments at which the objective and the bound changed, ending at the result's own."""
    states: list[Progress | RunResult] = [*result.history, result]
    return {
        "cost": _changes((state.seconds, state.objective) for state in states),
        "bound": _changes((state.seconds, state.lower_bound) for state in states),
    }


def _changes(points: Iterable[tuple[float, float | None]]) -> list[tuple[float, float]]:
    changes = []
    last = None
    for seconds, value in points:
        if value is not None and np.isfinite(value) and value != last:
            changes.append((seconds, value))
            last = value
    return changes


def _plan(parts: Breakdown) -> dict[str, Any]:
    instance = parts.instance
    units = Units(instance.calendar)
    mapped = _mapped_scenarios(instance)
    maps = sum(len(mapped[number]) for number in instance.tree.scenario_set)
    most_links = max(10, min(REPORT.links_in_map, REPORT.links_in_page // maps))
    views: list[dict[str, Any]] = []
    view_numbers: dict[str, int] = {}  # tree nodes with the same hubs often route alike, and share a view

    def view_number(tree_node: int, position: int) -> int:
        view = _view(parts, tree_node, position, most_links)
        key = json.dumps(view)
        if key not in view_numbers:
            view_numbers[key] = len(views)
            views.append(view)
        return view_numbers[key]

    tree = instance.tree
    tree_nodes = [
        {
            "name": name,
            "label": branch_label(tree, n),
            "parent": int(tree.parent[n]),
            "stage": int(tree.stage[n]),
            "chance": share(tree.weight[n]),
            "set": int(tree.scenario_set[n]),
            "hubs": [_hub(parts, hub) for hub in parts.standing[n]],
            "investment": f"{units.money(parts.cash.investment[n])} in {units.basis}",
            "views": [view_number(n, position) for position in mapped[tree.scenario_set[n]]],
            "closed": [hub.node for hub in parts.decisions[n] if not hub.modules],
        }
        for n, name in enumerate(tree.names)
    ]
    flows = (flow for view in views for kind in ("nonstop", "spokes", "trunks") for _, _, flow in view[kind])
    return {
        "tree": tree_nodes,
        "stages": [heading(units.span(stage)) for stage in range(1, tree.stages + 1)],
        "sets": [
            [_scenario(group.scenarios[position]) for position in positions]
            for group, positions in zip(instance.scenario_sets, mapped)
        ],
        "setSizes": [len(group.scenarios) for group in instance.scenario_sets],
        "views": views,
        "largestFlow": max(flows, default=1),
    }


def _mapped_scenarios(instance: Instance) -> list[list[int]]:
    """By scenario set, the positions that get a map. A large plan's are spread from the busiest down."""
    most = max(1, REPORT.maps_in_page // len(instance.tree)) if has_large_plans(instance) else math.inf
    mapped = []
    for group in instance.scenario_sets:
        positions = np.arange(len(group.scenarios))
        if len(positions) > most:
            busiest_first = np.argsort([-each.demand.sum() for each in group.scenarios], kind="stable")
            ranks = np.linspace(0, len(positions) - 1, int(most)).round().astype(int)
            positions = np.sort(busiest_first[ranks])
        mapped.append(positions.tolist())
    return mapped


def _scenario(scenario: Scenario) -> dict[str, str]:
    return {"name": scenario.name, "chance": share(scenario.probability)}


def _hub(parts: Breakdown, hub: Standing) -> dict[str, Any]:
    return {
        "node": hub.node,
        "modules": hub.modules,
        "added": hub.added,
        "opened": hub.opened,
        "capacity": amount(parts.capacity(hub)),
        "size": _short(parts.capacity(hub) / parts.largest_capacity),
    }


def _view(parts: Breakdown, tree_node: int, position: int, most_links: int) -> dict[str, Any]:
    """What the map shows for one scenario of one tree node."""
    instance = parts.instance
    units = Units(instance.calendar)
    scenario = instance.scenarios_at(tree_node)[position]
    sums = parts.sums[tree_node, position]
    hubs = parts.standing[tree_node]
    stage = int(instance.tree.stage[tree_node])
    period_cost = sums.costs.sum() / instance.calendar.daily(stage)
    demand = scenario.demand.sum()
    unmet = sums.unmet_flow
    used = [parts.used(tree_node, hub)[position] for hub in hubs]
    working = {hub.node: scenario.availability[hub.node] for hub in hubs}
    links = parts.links(tree_node, position)
    drawn, left_out = largest_links(links, most_links)
    view: dict[str, Any] = {
        "cost": f"{units.money(period_cost)} in {units.basis}",
        "demand": units.flow(demand),
        "nonstopShare": share(links["nonstop"].flow.sum() / demand if demand else 0),
        "use": [(_short(fraction), share(fraction)) for fraction in used],
        "unmetShare": share(unmet / demand) if unmet else "",
        "outages": [(node, share(fraction)) for node, fraction in working.items() if fraction < 1],
        "leftOut": left_out,
    }
    for kind, kept in drawn.items():
        view[kind] = list(zip(kept.a.tolist(), kept.b.tolist(), map(_short, kept.flow.tolist())))
    return view


def largest_links(links: dict[str, LinkFlows], most: int) -> tuple[dict[str, LinkFlows], str]:
    """The `most` largest links, and a sentence that says so if any are left out."""
    flows = np.concatenate([group.flow for group in links.values()])
    if len(flows) <= most:
        return links, ""
    keep = np.zeros(len(flows), dtype=bool)
    keep[np.argsort(-flows, kind="stable")[:most]] = True
    masks = np.split(keep, np.cumsum([len(group.flow) for group in links.values()]))
    kept = {kind: links[kind].where(mask) for kind, mask in zip(links, masks)}
    carried = share(flows[keep].sum() / flows.sum())
    note = f"The {most:,} largest of {len(flows):,} links are drawn, with {carried} of the flow on links."
    return kept, note
