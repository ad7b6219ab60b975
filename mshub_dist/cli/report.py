"""`mshub report`."""

from typing import Annotated

import typer

from mshub_dist.cli.text import clean, say


def report(
    run: Annotated[str, typer.Argument(metavar="RUN", help="A run folder.")],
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
            help="The table of a .csv file: summary, schedule, plan (the default), utilisation, costs, "
            "paths, progress or routes.",
        ),
    ] = None,
) -> None:
    """Write a run's report: a web page that works offline, a workbook or a CSV table."""
    from mshub_dist.api import load_run

    say(f"Wrote {clean(str(load_run(run).report(out, table=table)))}")
