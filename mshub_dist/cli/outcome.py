"""What a run shows at its end, and its exit status."""

import shlex
from collections import defaultdict
from typing import NoReturn

import numpy as np
import typer

from mshub_dist.cli.text import clean, count, duration, gap_percent, number, percent, say, table, tell
from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import CostSplit, Plan
from mshub_dist.problem.result import RunResult
from mshub_dist.runs.flags import exit_status

LAYOUTS_SHOWN = 5  # for each stage
TREE_NODES_NAMED = 3  # for each layout
RESUMABLE = ("interrupted", "terminated", "failed", "time_limit")


def finish(result: RunResult) -> NoReturn:
    """Prints a result and exits with its status."""
    say(describe(result))
    if result.stop_reason in RESUMABLE and result.folder is not None:
        tell(f"To carry on: mshub resume {shlex.quote(result.folder)}")
    raise typer.Exit(exit_status(result.status, result.stop_reason))


def describe(result: RunResult) -> str:
    parts = []
    if result.plan is not None and result.costs is not None:
        parts.append(_build_now(result.instance, result.plan))
        parts.append(_by_stage(result.instance, result.plan))
        parts.append("Expected cost\n" + cost_split(result.costs))
    facts = [("Status", result.status.replace("_", " "))]
    if result.cost is not None:
        facts.append(("Cost", number(result.cost)))
    if result.lower_bound is not None:
        facts.append(("Lower bound", number(result.lower_bound)))
    if result.gap is not None:
        facts.append(("Gap", gap_percent(result.gap)))
    elif result.plan is not None:
        facts.append(("Gap", "unknown: no lower bound was proven"))
    facts += [("Stopped", result.message), ("Time", duration(result.seconds))]
    if result.folder is not None:
        facts.append(("Run folder", result.folder))
    parts.append("\n".join(f"{name + ':':<13}{clean(value)}" for name, value in facts))
    return "\n\n".join(parts)


def cost_split(costs: CostSplit) -> str:
    kinds = {
        "investment": costs.investment,
        "maintenance": costs.maintenance,
        "allocation and edge set-ups": costs.setup,
        "transport through hubs": costs.hub_transport,
        "non-stop transport": costs.nonstop,
        "total": costs.total,
    }
    # All to the same decimal place as the total, so that the column can be added up by eye.
    total = number(costs.total)
    style = ".5e" if "e" in total else f",.{len(total.partition('.')[2])}f"
    rows = [
        (kind, format(cost, style), f"{cost / costs.total:.1%}" if costs.total else "")
        for kind, cost in kinds.items()
    ]
    return table((), rows, right=(1, 2))


def _build_now(instance: Instance, plan: Plan) -> str:
    rows = []
    for hub in np.flatnonzero(plan.modules[0]):
        before, after = int(instance.existing_modules[hub]), int(plan.modules[0, hub])
        if before == 0:
            action = f"build with {count(after, 'module')}"
        elif after > before:
            action = f"add {count(after - before, 'module')} to the existing {before}"
        else:
            action = f"keep its {count(before, 'module')}"
        rows.append((instance.nodes[hub], action))
    return "Hubs to build now\n" + (table((), rows) if rows else "  none")


def _by_stage(instance: Instance, plan: Plan) -> str:
    """Tree nodes of a stage that end with the same hubs and modules share a row, likeliest first."""
    tree = instance.tree
    rows: list[tuple[str, ...]] = []
    for stage in range(1, tree.stages + 1):
        sharing = defaultdict(list)
        for node in np.flatnonzero(tree.stage == stage).tolist():
            sharing[plan.modules[node].tobytes()].append(node)
        groups = sorted(sharing.values(), key=lambda nodes: -round(tree.weight[nodes].sum(), 12))
        shown = groups if len(groups) <= LAYOUTS_SHOWN else groups[: LAYOUTS_SHOWN - 1]
        lines = [(nodes, _layout(instance, plan.modules[nodes[0]])) for nodes in shown]
        if rest := [node for nodes in groups[len(shown) :] for node in nodes]:
            others = f"{len(groups) - len(shown)} other layouts: {_ranges(instance, plan.modules[rest])}"
            lines.append((rest, others))
        for position, (nodes, layout) in enumerate(lines):
            chance = percent(float(tree.weight[nodes].sum()))
            rows.append(("" if position else str(stage), chance, _tree_nodes(instance, nodes), layout))
    return "Plan by stage\n" + table(("stage", "chance", "tree nodes", "hubs (modules)"), rows, right=(0, 1))


def _layout(instance: Instance, modules: Ints) -> str:
    return (
        ", ".join(f"{instance.nodes[hub]} ({modules[hub]})" for hub in np.flatnonzero(modules)) or "no hubs"
    )


def _ranges(instance: Instance, modules: Ints) -> str:
    low, high = modules.min(axis=0), modules.max(axis=0)
    return ", ".join(
        f"{instance.nodes[hub]} ({low[hub]}" + (f"-{high[hub]})" if high[hub] > low[hub] else ")")
        for hub in np.flatnonzero(high)
    )


def _tree_nodes(instance: Instance, nodes: list[int]) -> str:
    names = [instance.tree.names[node] for node in nodes]
    if len(names) == 1 or (len(names) <= TREE_NODES_NAMED and sum(map(len, names)) <= 24):
        return ", ".join(names)
    return f"{names[0]} and {len(names) - 1} more"
