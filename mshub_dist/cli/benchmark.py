"""The command benchmark."""

import signal
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from mshub_dist.cli import options
from mshub_dist.cli.text import say, tell
from mshub_dist.problem.settings import Settings


class _Terminated(KeyboardInterrupt):
    """Unwinds as Ctrl-C does, which ends the command that is being timed."""


def _swept(text: str, metavar: str = "N,...") -> Any:
    return Option(metavar=metavar, help=f"For the strategies: {text}")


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
            help="auto (default), exact, dem, dem+paper, dem+path, bound-only, or strategy1 to strategy4, "
            "which take +common-sample and +milp.",
        ),
    ] = None,
    paper: Annotated[
        bool, Option("--paper", help="Run the paper's experiment, for its Tables 3, 4 and A1 and box plot.")
    ] = False,
    gap: options.Gap = Settings.gap,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="Wall time for each run.")] = None,
    workers: options.Workers = None,
    seed: options.Seed = Settings.seed,
    memory_limit: options.MemoryLimit = None,
    solver: options.Solver = Settings.solver,
    seeds: Annotated[str | None, _swept("a run for each seed, such as 0,7 or 0-9.")] = None,
    fixed_stages: Annotated[str | None, _swept("stages fixed in one iteration.")] = None,
    lookahead_stages: Annotated[str | None, _swept("further stages kept whole.")] = None,
    keep: Annotated[str | None, _swept("the next two, set alike.", "CHANCE,...")] = None,
    node_keep: Annotated[str | None, _swept("chance of keeping a tree node.", "CHANCE,...")] = None,
    scenario_keep: Annotated[str | None, _swept("chance of keeping a scenario.", "CHANCE,...")] = None,
    relaxed_stages: Annotated[str | None, _swept("last stages that are relaxed.", "N|all,...")] = None,
    executions: Annotated[str | None, _swept("random draws of each submodel.")] = None,
    side_by_side: Annotated[
        int | None, Option(metavar="N", help="Runs at once, each with one worker unless --workers is given.")
    ] = None,
    address: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT", help="Spread the runs over this Ray cluster. Times are then not comparable."
        ),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Drop the rows measured so far.")] = False,
) -> None:
    """Time methods on instances, over a grid of SFR3 parameters, and write the tables."""
    from mshub_dist.benchmark.paper.files import PAPER_FILES, TABLES_FILE
    from mshub_dist.benchmark.results_table import CSV_FILE, MARKDOWN_FILE, as_markdown
    from mshub_dist.benchmark.run import run_benchmark

    signal.signal(signal.SIGTERM, _terminate)
    try:
        measured = run_benchmark(
            instances,
            out,
            network=network,
            methods=method or ["auto"],
            paper=paper,
            gap=gap,
            time_limit=time_limit,
            workers=workers,
            seed=seed,
            memory_limit=options.size_in_bytes(memory_limit),
            solver=solver,
            seeds=seeds,
            fixed_stages=fixed_stages,
            lookahead_stages=lookahead_stages,
            keep=keep,
            node_keep=node_keep,
            scenario_keep=scenario_keep,
            relaxed_stages=relaxed_stages,
            executions=executions,
            side_by_side=side_by_side,
            address=address,
            overwrite=overwrite,
            on_line=tell,
        )
    except KeyboardInterrupt as stop:
        tell(f"Stopped. The same command{' without --overwrite' * overwrite} carries on.")
        raise typer.Exit(143 if isinstance(stop, _Terminated) else 130) from None
    say(((out.expanduser() / TABLES_FILE).read_text("utf-8") if paper else as_markdown(measured)).rstrip())
    tell(f"Wrote {', '.join([*(PAPER_FILES if paper else ()), CSV_FILE])} and {MARKDOWN_FILE} in {out}.")
    raise typer.Exit(int(any(row.status == "failed" for row in measured.rows)))


def _terminate(number: int, frame: object) -> None:
    raise _Terminated
