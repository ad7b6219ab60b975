"""The commands solve, resume and verify."""

import math
from dataclasses import asdict
from typing import Annotated

import typer

from mshub_dist.cli import options
from mshub_dist.cli.text import CONSOLE, clean, plainly, say, tell
from mshub_dist.problem.formatting import counted, gap_percent, number
from mshub_dist.problem.settings import Settings


@options.with_settings
def solve(
    context: typer.Context,
    instance: options.InstancePath,
    out: Annotated[str, typer.Option(metavar="RUN", help="Write the run to this folder or s3:// address.")],
    *,
    overwrite: options.Overwrite = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on the run at --out, if the same command began one.")
    ] = False,
    time_limit: options.TimeLimit = None,
    workers: options.Workers = None,
    address: options.Address = None,
    solver_seats: options.SolverSeats = None,
    fix: options.Fix = None,
    verbose: options.Verbose = False,
    settings: Settings,
) -> None:
    """Find a plan, verify it and write a run folder."""
    from mshub_dist import api
    from mshub_dist.cli.outcome import finish
    from mshub_dist.cli.progress import banner, progress_display
    from mshub_dist.inputs.instances.load import load

    loaded = load(instance)
    tell(banner(loaded, settings))
    with progress_display(time_limit, context.obj) as on_progress:
        result = api.solve(
            loaded,
            out,
            **asdict(settings),
            fix=fix,
            time_limit=time_limit,
            workers=workers,
            address=address,
            solver_seats=solver_seats,
            overwrite=overwrite,
            resume=resume,
            on_progress=on_progress,
            started=context.obj,
        )
    tell()
    finish(result)


def resume(
    context: typer.Context,
    run: options.Run,
    gap: options.TighterGap = None,
    time_limit: options.TimeLimit = None,
    workers: options.Workers = None,
    address: options.Address = None,
    solver_seats: options.SolverSeats = None,
    memory_limit: options.MemoryLimit = None,
    verbose: options.Verbose = False,
) -> None:
    """Carry on a run that stopped, or take one to a tighter gap."""
    from mshub_dist import api
    from mshub_dist.cli.outcome import finish
    from mshub_dist.cli.progress import progress_display

    with progress_display(time_limit, context.obj) as on_progress:
        result = api.resume(
            run,
            gap=gap,
            time_limit=time_limit,
            workers=workers,
            address=address,
            solver_seats=solver_seats,
            memory_limit=options.size_in_bytes(memory_limit),
            on_progress=on_progress,
            started=context.obj,
        )
    tell()
    finish(result)


def verify(
    run: options.Run,
    bound: Annotated[bool, typer.Option("--bound", help="Recheck the run's lower bound too.")] = False,
    workers: options.Workers = None,
    address: options.Address = None,
    verbose: options.Verbose = False,
) -> None:
    """Recheck a run's constraints and cost from its files."""
    from mshub_dist import api
    from mshub_dist.cli.outcome import cost_split
    from mshub_dist.problem.result import relative_gap

    verdict = api.verify(run, bound=bound, workers=workers, address=address)
    if verdict.violations:
        subject = "run" if bound else "plan"
        say(f"The {subject} fails verification with {counted(len(verdict.violations), 'violation')}:")
        for violation in verdict.violations[: CONSOLE.violations]:
            say(f"  - {plainly(clean(violation))}")
        if len(verdict.violations) > CONSOLE.violations:
            say(f"  and {len(verdict.violations) - CONSOLE.violations:,} more")
        raise typer.Exit(1)
    has_plan = not math.isnan(verdict.costs.total)
    if has_plan:
        say("The plan is verified: it meets every constraint and has the stated cost.")
        say(cost_split(verdict.costs))
        if verdict.objective != verdict.costs.total:
            tail_cost = number(verdict.tail_cost)
            say(f"Its tail cost is {tail_cost} and its objective {number(verdict.objective)}.")
    if verdict.rechecked_bound is not None:
        objective = verdict.objective if has_plan else None
        bounds = {"Rechecked bound": verdict.rechecked_bound, "The run's bound": verdict.lower_bound}
        for name, value in bounds.items():
            say(f"{name}: {number(value)} (gap {gap_percent(relative_gap(objective, value))})")
        say("Only multipliers are rechecked. What branching or enumeration added is not rechecked.")
