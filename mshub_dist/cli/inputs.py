"""The commands init, generate and inspect."""

import json
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mshub_dist.cli import options
from mshub_dist.cli.text import clean, count, duration, gap_percent, number, say, table, tell

if TYPE_CHECKING:
    from mshub_dist.analysis.inspection import InstanceFacts, NetworkFacts, RunFacts

NAMES_SHOWN = 6
Flows = Annotated[str | None, Option(metavar="NAME|FILE", help="The matrix or file with the flows.")]
Distances = Annotated[
    str | None, Option(metavar="NAME|FILE", help="The matrix or file with the distances, or: coordinates.")
]
NodeTable = Annotated[
    str | None, Option(metavar="FILE", help="A file with the nodes' names and coordinates.")
]
Decimal = Annotated[
    str | None, Option(metavar=".|,", help="The decimal mark, where 1,234 could mean either.")
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The code page of text that is not Unicode.")]


def init(
    network: Annotated[
        Path | None,
        Argument(metavar="[NETWORK]", help="Your network file. Without it, an example is written."),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE.toml", help="The study to write, or its folder.")] = Path(
        "study.toml"
    ),
    candidates: Annotated[
        int | None, Option(metavar="N", help="This many of the busiest nodes may be hubs. Default: 12.")
    ] = None,
    hubs: Annotated[
        int | None, Option(metavar="N", help="The most hubs that may be open. Default: 3.")
    ] = None,
    stages: Annotated[int, Option(metavar="N", help="Moments at which hubs can be built.")] = 3,
    flows: Flows = None,
    distances: Distances = None,
    node_table: NodeTable = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented study to edit, scaled to a network."""
    from mshub_dist.analysis.inspection import network_facts
    from mshub_dist.inputs.studies import starter

    started = starter.init(
        network, out, candidates=candidates, hubs=hubs, stages=stages, overwrite=overwrite,
        flows=flows, distances=distances, node_table=node_table, decimal=decimal, encoding=encoding,
    )  # fmt: skip
    say(_network(network_facts(started.network)))
    written = f"{started.study_file}" + (f" and {started.network_file}" if network is None else "")
    say(f"\nWrote {written}. The study's growth, module size and costs are placeholders: put in your own.")
    words = "mshub", "generate", started.network_file, "--study", started.study_file, "--out"
    say(f"Next: {shlex.join(map(str, (*words, started.study_file.with_name('instance'))))}")


def generate(
    network: Annotated[Path, Argument(metavar="NETWORK", help="A file with flows and distances.")],
    out: Annotated[Path, Option(metavar="INSTANCE", help="The folder to write, or a workbook, NAME.xlsx.")],
    study: Annotated[
        Path | None, Option(metavar="FILE.toml", help="The study, as mshub init writes it.")
    ] = None,
    testbed: Annotated[
        str | None, Option(metavar="i1..i32", help="A testbed instance, in place of a study.")
    ] = None,
    tables: Annotated[str, Option(metavar="csv|parquet", help="The form of the folder's tables.")] = "csv",
    flows: Flows = None,
    distances: Distances = None,
    node_table: NodeTable = None,
    distance_scale: Annotated[
        float | None, Option(metavar="FACTOR", help="Multiplies every distance, to change its unit.")
    ] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Make an instance from a network and a study."""
    from mshub_dist.analysis.inspection import instance_facts
    from mshub_dist.inputs.produce import produce

    instance, read = produce(
        network, out, study=study, testbed=testbed, tables=tables, overwrite=overwrite, flows=flows,
        distances=distances, node_table=node_table, distance_scale=distance_scale, decimal=decimal,
        encoding=encoding,
    )  # fmt: skip
    tell(f"Read {clean(network)}\n" + "".join(f"  {clean(note)}\n" for note in read.notes))
    say(_instance(instance_facts(instance)))
    say(f"\nWrote {clean(out)}. Next: mshub solve {shlex.quote(str(out))} --out run")


def inspect(
    path: Annotated[str, Argument(metavar="PATH", help="An instance, a network file or a run folder.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    flows: Flows = None,
    distances: Distances = None,
    node_table: NodeTable = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Check an instance, a network or a run, and say what it holds."""
    from mshub_dist.analysis import inspection

    facts = inspection.describe(
        path, flows=flows, distances=distances, node_table=node_table, decimal=decimal, encoding=encoding
    )
    if as_json:
        say(json.dumps(asdict(facts), indent=2))
    elif isinstance(facts, inspection.NetworkFacts):
        say(_network(facts))
    elif isinstance(facts, inspection.InstanceFacts):
        say(_instance(facts))
    else:
        say(_run(facts))


def _network(facts: "NetworkFacts") -> str:
    rows = [("nodes", _nodes(facts.node_names))]
    if facts.pairs_with_flow is not None:
        rows.append(
            ("total flow", f"{number(facts.total_flow)}, over {count(facts.pairs_with_flow, 'pair')}")
        )
    if facts.longest_distance is not None:
        rows.append(("longest distance", number(facts.longest_distance)))
    rows.append(("coordinates", facts.coordinates or "none"))
    lines = [f"Network {clean(facts.name)}", table((), rows)]
    for title, remarks in (("Understood", facts.notes), ("Still needed", facts.lacks)):
        lines += [title, *(f"  {clean(remark)}" for remark in remarks)] if remarks else []
    return "\n".join(lines)


def _instance(facts: "InstanceFacts") -> str:
    rows = [
        ("nodes", _nodes(facts.node_names)),
        ("hubs", f"{count(facts.candidates, 'candidate')}, {facts.existing_hubs} existing"),
        ("tree", f"{count(facts.tree_nodes, 'tree node')} in {count(facts.stages, 'stage')}"),
        (
            "scenarios",
            f"{facts.scenarios:,} in {count(facts.scenario_sets, 'set')}; "
            + count(facts.routing_problems, "routing problem"),
        ),
        ("module capacity", number(facts.module_capacity)),
        ("non-stop service", "offered" if facts.nonstop_service else "not offered"),
    ]
    if facts.max_link_distance is not None:
        rows.append(("longest link", number(facts.max_link_distance)))
    if facts.repeat_expansions:
        rows.append(("repeat expansions", "allowed"))
    if facts.features:
        rows.append(("beyond the paper", ", ".join(facts.features)))
    if "max_investment" in facts.features:
        budgets = ("any" if most is None else number(most) for most in facts.max_investment)
        rows.append(("budget by stage", "; ".join(budgets)))
    limits = zip(facts.max_hubs, facts.max_origins_per_hub, facts.expected_demand, facts.peak_demand)
    stages = [
        (stage, hubs, "any" if origins is None else origins, number(mean), number(peak))
        for stage, (hubs, origins, mean, peak) in enumerate(limits, 1)
    ]
    header = "stage", "max hubs", "origins per hub", "expected demand", "peak demand"
    notes = "".join(f"\n\nNote: {clean(note)}" for note in facts.notes)
    return (
        f"Instance {clean(facts.name)}\n{table((), rows)}\n\n{table(header, stages, right=range(5))}{notes}"
    )


def _run(facts: "RunFacts") -> str:
    rows = [
        ("status", facts.status.replace("_", " ")),
        ("stopped", facts.message),
        ("method", facts.method or "-"),
        ("cost", number(facts.cost)),
        *[("tail cost", number(facts.tail_cost)), ("objective", number(facts.objective))]
        * bool(facts.risk_weight),
        ("lower bound", number(facts.lower_bound)),
        ("gap", gap_percent(facts.gap)),
        ("time", duration(facts.seconds)),
    ]
    if facts.hubs_now is not None:
        hubs = (f"{name} ({count(modules, 'module')})" for name, modules in facts.hubs_now.items())
        rows.append(("hubs now", ", ".join(hubs) or "none"))
    return f"Run\n{table((), rows)}\n\n{_instance(facts.instance)}"


def _nodes(names: tuple[str, ...]) -> str:
    return (
        f"{len(names):,}: " + ", ".join(names[:NAMES_SHOWN]) + (", ..." if len(names) > NAMES_SHOWN else "")
    )
