"""The command benchmark."""

import signal
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from mshub_dist.cli import options
from mshub_dist.cli.text import say, tell
from mshub_dist.problem.settings import Settings


class _Terminated(KeyboardInterrupt):
    """Unwinds as Ctrl-C does, which ends the command that is being timed."""


def benchmark(
    instances: Annotated[
        list[str],
        typer.Argument(metavar="INSTANCES", help="Folders, study files, or names such as i4,i6 or i1-i32."),
    ],
    out: Annotated[Path, Option(metavar="FOLDER", help="For tables and runs. An earlier one is continued.")],
    network: Annotated[Path | None, Option(metavar="FILE", help="For testbed names and study files.")] = None,
    method: Annotated[
        list[str] | None,
        Option(
            metavar="NAME,...",
            help="auto (default), exact, dem, strategy1 to strategy4; these take +common-sample and +milp.",
        ),
    ] = None,
    gap: options.Gap = Settings.gap,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="Wall time for each run.")] = None,
    workers: options.Workers = None,
    seed: options.Seed = Settings.seed,
    memory_limit: options.MemoryLimit = None,
    solver: options.Solver = Settings.solver,
    executions: Annotated[int | None, Option(metavar="N", help="Random draws, for the strategies.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Drop the rows measured so far.")] = False,
) -> None:
    """Time methods on instances, and write the table."""
    from mshub_dist.benchmark.results_table import CSV_FILE, MARKDOWN_FILE, as_markdown
    from mshub_dist.benchmark.run import run_benchmark

    signal.signal(signal.SIGTERM, _terminate)
    try:
        measured = run_benchmark(
            instances,
            out,
            network=network,
            methods=method or ["auto"],
            gap=gap,
            time_limit=time_limit,
            workers=workers,
            seed=seed,
            memory_limit=options.size_in_bytes(memory_limit),
            solver=solver,
            executions=executions,
            overwrite=overwrite,
            on_line=tell,
        )
    except KeyboardInterrupt as stop:
        tell(f"Stopped. The same command{' without --overwrite' * overwrite} carries on.")
        raise typer.Exit(143 if isinstance(stop, _Terminated) else 130) from None
    say(as_markdown(measured).rstrip())
    tell(f"Wrote {out / CSV_FILE} and {out / MARKDOWN_FILE}.")
    raise typer.Exit(int(any(row.status == "failed" for row in measured.rows)))


def _terminate(number: int, frame: object) -> None:
    raise _Terminated
