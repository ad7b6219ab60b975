"""The commands init, generate and inspect."""

import json
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from mshub_dist.cli import options
from mshub_dist.cli.text import clean, say, tell
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.formatting import listed

if TYPE_CHECKING:
    from mshub_dist.inputs.networks.reading import Reading


def _flag(name: str, metavar: str, text: str, kind: Any = str) -> Any:
    return options.keyword(name, Annotated[kind | None, Option(metavar=metavar, help=text)])


_READING_FLAGS = [
    _flag("flows", "NAME|FILE", "Take the flows from this column, matrix or file; 'rows' counts the rows."),
    _flag("distances", "NAME|FILE", "Take the distances from this column, matrix or file, or 'coordinates'."),
    _flag("origin", "COLUMN", "Take the origins from this column."),
    _flag("destination", "COLUMN", "Take the destinations from this column."),
    _flag("where", "COLUMN=VALUE", "Keep only the rows with this value. It may be repeated.", list[str]),
    _flag("period", "COLUMN", "Make a scenario of each value of this column."),
    _flag("node_table", "FILE", "Take the nodes' names and coordinates from this file."),
    _flag("node_key", "COLUMN", "Match the names in the flows with this column of the node table."),
    _flag(
        "fill_distances", "coordinates|paths", "Fill in missing distances by coordinates or shortest paths."
    ),
    _flag("decimal", ".|,", "Use this decimal mark, where a number such as 1,234 could mean either."),
    _flag("encoding", "NAME", "Read text that is not Unicode in this code page."),
]


def _with_reading(command: options.Command) -> options.Command:
    """Gives a command the flags that say how to read a network, in place of its parameter `reading`.

    A question about the network then ends in a command that would answer it.
    """

    def run(context: Context, **given: Any) -> None:
        from mshub_dist.inputs.networks.reading import Question, Reading

        chosen = {flag.name: given.pop(flag.name) for flag in _READING_FLAGS}
        reading = Reading.among(chosen | {"where": _filters(chosen["where"] or [])})
        try:
            command(context, reading=reading, **given)
        except Question as question:
            *causes, doubt = question.faults
            example = clean(shlex.join(_command_with(context, question.answer)))
            raise InputError([*causes, f"{doubt}\nFor example: {example}"]) from None

    return options.with_flags(command, "reading", _READING_FLAGS, run)


def _is_default(context: Context, parameter: str) -> bool:
    """Whether the flag was left out, and not just given its default value."""
    source = context.get_parameter_source(parameter)
    return source is None or source.name == "DEFAULT"


def _filters(entries: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for entry in entries:
        column, is_pair, value = entry.partition("=")
        if not is_pair or not column.strip():
            raise InputError(f"--where is {entry!r}; it must be COLUMN=VALUE, such as mode=truck")
        filters.setdefault(column.strip(), []).append(value)
    return filters


def _command_with(context: Context, answer: tuple[str, ...]) -> list[str]:
    """The words of the command that is running, with the flags of `answer` in place of its own."""
    words = ["mshub", context.command.name or ""]
    for parameter in context.command.params:
        flag = parameter.opts[0]
        value = context.params.get(parameter.name or "")
        is_default = value is None or str(value) == str(parameter.default)
        if flag == "--tables":  # its mere presence asks for plain tables
            is_default = _is_default(context, "tables")
        is_replaced = flag in answer and flag != "--where"
        if is_default or is_replaced:
            continue
        values = value if isinstance(value, list | tuple) else [value]
        for each in values:
            if flag.startswith("-"):  # or it is an argument
                words.append(flag)
            if each is not True:  # or it is a switch
                words.append(str(each))
    return [*words, *answer]


@_with_reading
def init(
    context: Context,
    network: Annotated[
        Path | None,
        Argument(metavar="[NETWORK]", help="Your network file. Without it, an example is written."),
    ] = None,
    *,
    out: Annotated[
        Path, Option(metavar="FILE.toml", help="Write the study to this file, or into this folder.")
    ] = Path("study.toml"),
    candidates: Annotated[
        int | None, Option(metavar="N", help="Let this many of the busiest nodes be hubs. Default: 12.")
    ] = None,
    hubs: Annotated[
        int | None, Option(metavar="N", help="Let at most this many hubs be open at once. Default: 3.")
    ] = None,
    stages: Annotated[int, Option(metavar="N", help="Plan this many stages in which hubs can be built.")] = 3,
    reading: "Reading",
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented study to edit, scaled to a network."""
    from mshub_dist.analysis.inspection import network_facts
    from mshub_dist.cli.facts import network_text
    from mshub_dist.inputs.studies import starter

    started = starter.init(
        network, out, candidates=candidates, hubs=hubs, stages=stages, overwrite=overwrite, **reading.given()
    )
    say(network_text(network_facts(started.network)))
    written = f"{started.study_file} and {started.network_file}" if network is None else started.study_file
    say(
        f"\nWrote {written}. Its calendar, growth, module size and costs are placeholders: put in yours.\n\n"
        "What period do the flows cover? The study takes them for a year's. If they are one working day's,\n"
        "set days_per_year = 250 in it; for a week 52, and for a month 12.\n"
    )
    if columns := started.network.node_values:
        names = clean(listed(columns, most=len(columns), quote=False))
        say(
            "The candidates are the busiest nodes. To take the sites and their figures from your file,\n"
            f'name its columns in the study, as in candidates = "COLUMN": {names}.\n'
        )
    instance = started.study_file.with_name("instance")
    words = ["mshub", "generate", started.network_file, "--study", started.study_file, "--out", instance]
    say(f"Next: {shlex.join(map(str, words))}")


@_with_reading
def generate(
    context: Context,
    network: Annotated[Path, Argument(metavar="NETWORK", help="The file with the flows and distances.")],
    *,
    out: Annotated[
        Path, Option(metavar="INSTANCE", help="Write the instance to this folder, or to a workbook (.xlsx).")
    ],
    study: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Use this study, such as mshub init writes.")
    ] = None,
    testbed: Annotated[
        str | None, Option(metavar="i1..i32", help="Make this testbed instance, in place of a study's.")
    ] = None,
    tables: Annotated[
        str,
        Option(
            metavar="csv|parquet",
            help="Write plain tables in this format, even where a study of format 3 would give factors.",
        ),
    ] = "csv",
    reading: "Reading",
    distance_scale: Annotated[
        float | None, Option(metavar="FACTOR", help="Multiply every distance by this, to change its unit.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Make an instance from a network and a study."""
    from mshub_dist.analysis.inspection import instance_facts, network_facts
    from mshub_dist.cli.facts import instance_text
    from mshub_dist.inputs.produce import produce

    instance, read = produce(
        network,
        out,
        study=study,
        testbed=testbed,
        tables=None if _is_default(context, "tables") else tables,
        overwrite=overwrite,
        distance_scale=distance_scale,
        reading=reading,
    )
    remarks = (*read.notes, *(f"Warning: {warning}" for warning in network_facts(read).warnings))
    tell(f"Read {clean(network)}\n" + "".join(f"  {clean(remark)}\n" for remark in remarks))
    say(instance_text(instance_facts(instance)))
    say(f"\nWrote {clean(out)}. Next: mshub solve {shlex.quote(str(out))} --out run")


@_with_reading
def inspect(
    context: Context,
    path: Annotated[str, Argument(metavar="PATH", help="The instance, network file or run to inspect.")],
    *,
    as_json: options.AsJson = False,
    reading: "Reading",
) -> None:
    """Check an instance, a network or a run, and say what it holds."""
    from mshub_dist.analysis.inspection import InstanceFacts, NetworkFacts, describe
    from mshub_dist.cli.facts import instance_text, network_text, run_text

    facts = describe(path, **reading.given())
    if as_json:
        say(json.dumps(asdict(facts), indent=2))
    elif isinstance(facts, NetworkFacts):
        say(network_text(facts))
    elif isinstance(facts, InstanceFacts):
        say(instance_text(facts))
    else:
        say(run_text(facts))
