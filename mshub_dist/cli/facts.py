"""What a network, an instance or a run holds, as the console shows it."""

from mshub_dist.analysis.inspection import InstanceFacts, NetworkFacts, RunFacts
from mshub_dist.cli.text import CONSOLE, clean, table
from mshub_dist.problem.formatting import counted, duration, gap_percent, listed, number
from mshub_dist.report.units import Units


def network_text(facts: NetworkFacts) -> str:
    rows = [("nodes", _nodes(facts.node_names))]
    if facts.pairs_with_flow is not None:
        pairs = counted(facts.pairs_with_flow, "pair")
        rows.append(("total flow", f"{number(facts.total_flow)}, over {pairs}"))
    if facts.longest_distance is not None:
        rows.append(("longest distance", number(facts.longest_distance)))
    rows.append(("coordinates", facts.coordinates or "none"))
    lines = [f"Network {clean(facts.name)}", table((), rows)]
    if facts.roles:
        roles = [
            (name.replace("_", " "), role.column, listed(role.sample, quote=False))
            for name, role in facts.roles.items()
        ]
        lines += ["Columns", table((), roles)]
    by_title = {"Understood": facts.notes, "Warning": facts.warnings, "Still needed": facts.lacks}
    for title, remarks in by_title.items():
        if remarks:
            lines += [title, *(f"  {clean(remark)}" for remark in remarks)]
    return "\n".join(lines)


def instance_text(facts: InstanceFacts) -> str:
    routings = counted(facts.routing_problems, "routing problem")
    rows = [
        ("nodes", _nodes(facts.node_names)),
        ("hubs", f"{counted(facts.candidates, 'candidate')}, {facts.existing_hubs} existing"),
        ("tree", f"{counted(facts.tree_nodes, 'tree node')} in {counted(facts.stages, 'stage')}"),
        ("scenarios", f"{facts.scenarios:,} in {counted(facts.scenario_sets, 'set')}; {routings}"),
        ("module capacity", number(facts.module_capacity)),
        ("flows cover", f"one {facts.calendar.period}"),
        ("non-stop service", "offered" if facts.nonstop_service else "not offered"),
    ]
    if facts.factored:
        rows.append(("held as", "factors"))
    if facts.calendar.years_per_stage is not None:
        rows.append(("horizon", Units(facts.calendar).horizon(facts.stages)))
    if facts.max_link_distance is not None:
        rows.append(("longest link", number(facts.max_link_distance)))
    if facts.repeat_expansions:
        rows.append(("repeat expansions", "allowed"))
    if facts.features:
        rows.append(("beyond the paper", ", ".join(facts.features)))
    if "max_investment" in facts.features:
        budgets = (
            "any" if most is None else number(most / facts.calendar.once(stage))
            for stage, most in enumerate(facts.max_investment, 1)
        )
        rows.append(("budget by stage", f"{'; '.join(budgets)} ({Units(facts.calendar).basis})"))
    limits = zip(facts.max_hubs, facts.max_origins_per_hub, facts.expected_demand, facts.peak_demand)
    stages = [
        (stage, hubs, "any" if origins is None else origins, number(mean), number(peak))
        for stage, (hubs, origins, mean, peak) in enumerate(limits, 1)
    ]
    header = "stage", "max hubs", "origins per hub", "expected demand", "peak demand"
    sections = [f"Instance {clean(facts.name)}\n{table((), rows)}", table(header, stages, right=range(5))]
    sections += [f"Note: {clean(note)}" for note in facts.notes]
    return "\n\n".join(sections)


def run_text(facts: RunFacts) -> str:
    rows = [
        ("status", facts.status.replace("_", " ")),
        ("stopped", facts.message),
        ("method", facts.method or "-"),
        ("cost", "-" if facts.cost is None else f"{number(facts.cost)} in present value"),
    ]
    if facts.risk_weight:
        rows += [("tail cost", number(facts.tail_cost)), ("objective", number(facts.objective))]
    rows += [
        ("lower bound", number(facts.lower_bound)),
        ("gap", gap_percent(facts.gap)),
        ("time", duration(facts.seconds)),
    ]
    if facts.hubs_now is not None:
        hubs = (f"{name} ({counted(modules, 'module')})" for name, modules in facts.hubs_now.items())
        rows.append(("hubs now", ", ".join(hubs) or "none"))
    return f"Run\n{table((), rows)}\n\n{instance_text(facts.instance)}"


def _nodes(names: tuple[str, ...]) -> str:
    return f"{len(names):,}: {listed(names, CONSOLE.names, quote=False)}"
