"""The commands report and compare."""

import json
import shlex
import textwrap
from itertools import zip_longest
from typing import Annotated

import typer

from mshub_dist.cli import options
from mshub_dist.cli.text import clean, say, table, tell

CELL_WIDTH = 40


def report(
    run: options.Run,
    out: Annotated[
        str,
        typer.Option(
            metavar="FILE", help="FILE.html for a page, FILE.xlsx for all the tables, FILE.csv for one."
        ),
    ],
    table: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The table of a .csv file, such as plan (the default), schedule, cash_flow or routes.",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="RUN", help="Lead with the saving against this run, as from evaluate --out."),
    ] = None,
) -> None:
    """Write a run's report: a web page that works offline, a workbook or a CSV table."""
    from mshub_dist.api import case_of, load_run
    from mshub_dist.problem.alternatives import opened_now
    from mshub_dist.report.findings import saving_sentences
    from mshub_dist.report.write import write_report

    case = case_of(load_run(run), baseline)
    written = write_report(case, out, table)
    for sentence in saving_sentences(case):
        say(textwrap.fill(clean(sentence), 100))
    say(f"Wrote {clean(written)}")
    if baseline is not None and len(case.result.alternatives) < len(opened_now(case.result)):
        tell(clean(f"To add why these sites and not the next, first run: mshub explain {shlex.quote(run)}"))


def compare(
    runs: Annotated[
        list[str], typer.Argument(metavar="RUN RUN ...", help="Run folders. Each is held against the first.")
    ],
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write FILE.html, a page, or FILE.xlsx.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Set runs side by side: their costs, hubs, service and the inputs that differ."""
    from mshub_dist.analysis.compare import side_by_side
    from mshub_dist.report.write import write_side_by_side

    found = side_by_side(runs)
    written = None if out is None else write_side_by_side(found, out)
    if as_json:
        say(json.dumps(found.record(), indent=2))
    else:
        rows = [("", *found.names)]
        for section in found.sections():
            rows += [("",) * len(rows[0]), (section.title.upper(), *[""] * len(found.names))]
            for line in section.lines:
                cells = [textwrap.wrap(clean(cell), CELL_WIDTH) for cell in (line.label, *found.shown(line))]
                rows += zip_longest(*cells, fillvalue="")
        verdicts = [textwrap.fill(clean(each.verdict), 100) for each in found.against]
        say("\n".join([*verdicts, "", table((), rows)]))
    if written is not None:
        tell(f"Wrote {clean(written)}")
