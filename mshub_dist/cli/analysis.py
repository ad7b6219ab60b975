"""The commands evaluate, explain, value and export."""

import json
import math
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mshub_dist.cli import options
from mshub_dist.cli.text import CONSOLE, clean, paragraph, say, table, tell
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.formatting import counted, gap_percent, number, percent
from mshub_dist.problem.settings import Settings

if TYPE_CHECKING:
    from mshub_dist.analysis.evaluate import Evaluation
    from mshub_dist.analysis.value import Value
    from mshub_dist.problem.result import Range, RunResult

DirectSolver = Annotated[str, typer.Option(metavar="highs|gurobi", help="Use this solver.")]


def evaluate(
    context: typer.Context,
    instance: options.InstancePath,
    plan: Annotated[
        str | None,
        typer.Argument(
            metavar="[PLAN]", help="The plan, as a run or as a table of stage or tree_node, hub and modules."
        ),
    ] = None,
    keep_today: Annotated[
        bool, typer.Option("--keep-today", help="Price today's network, unchanged, in place of a PLAN.")
    ] = False,
    out: Annotated[
        str | None, typer.Option(metavar="RUN", help="Write the result as a run, for report and compare.")
    ] = None,
    overwrite: options.Overwrite = False,
    gap: options.Gap = Settings.gap,
    solver: DirectSolver = Settings.solver,
    time_limit: options.TimeLimit = None,
    workers: options.Workers = None,
    address: options.Address = None,
    solver_seats: options.SolverSeats = None,
    risk_weight: options.RiskWeight = Settings.risk_weight,
    risk_tail: options.RiskTail = Settings.risk_tail,
    as_json: options.AsJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Price a given plan, or name where it cannot carry the demand."""
    from mshub_dist.analysis.evaluate import evaluate as run
    from mshub_dist.cli.progress import progress_display
    from mshub_dist.runs.folder.reading import exit_status

    has_plan = plan is not None
    if has_plan == keep_today:
        raise InputError("give either a PLAN, or --keep-today to price today's network")
    with progress_display(time_limit, context.obj) as on_progress:
        found = run(
            instance,
            plan,
            out=out,
            overwrite=overwrite,
            gap=gap,
            solver=solver,
            time_limit=time_limit,
            workers=workers,
            address=address,
            solver_seats=solver_seats,
            on_progress=on_progress,
            started=context.obj,
            risk_weight=risk_weight,
            risk_tail=risk_tail,
        )
    say(_json(_evaluation_record(found)) if as_json else _evaluation_text(found))
    if out is not None:
        command = f"mshub report RUN --baseline {shlex.quote(out)} --out plan.html"
        tell(clean(f"Wrote {out}. To hold a run against it: {command}"))
    if found.plan is None:
        raise typer.Exit(exit_status("infeasible" if found.shortfalls else "no_plan", "finished"))


def explain(
    context: typer.Context,
    run: options.Run,
    gap: options.RunsGap = None,
    time_limit: options.TimeLimit = None,
    workers: options.Workers = None,
    address: options.Address = None,
    solver_seats: options.SolverSeats = None,
    memory_limit: options.MemoryLimit = None,
    as_json: options.AsJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Find the best plan without each hub that a run opens now, and its extra cost."""
    from mshub_dist.analysis.explain import explain as find
    from mshub_dist.cli.progress import progress_display

    with progress_display(time_limit, context.obj) as on_progress:
        result = find(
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
    record = {"alternatives": [asdict(each) for each in result.alternatives]}
    say(_json(record) if as_json else _alternatives_text(result))


def value(
    context: typer.Context,
    instance: Annotated[
        str, typer.Argument(metavar="INSTANCE|RUN", help="The instance, or a finished run to start from.")
    ],
    fixed_stages: Annotated[
        int, typer.Option(metavar="N", help="Follow the mean-value plan for this many stages.")
    ] = 1,
    gap: options.Gap = 0.001,
    solver: DirectSolver = Settings.solver,
    time_limit: options.TimeLimit = None,
    workers: options.Workers = None,
    risk_weight: options.RiskWeight = Settings.risk_weight,
    risk_tail: options.RiskTail = Settings.risk_tail,
    as_json: options.AsJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Give the value of the stochastic solution and of perfect information."""
    from mshub_dist.analysis.value import value as run
    from mshub_dist.cli.progress import progress_display
    from mshub_dist.runs.folder.reading import exit_status

    with progress_display(time_limit, context.obj) as on_progress:
        found = run(
            instance,
            fixed_stages=fixed_stages,
            gap=gap,
            solver=solver,
            time_limit=time_limit,
            workers=workers,
            on_progress=on_progress,
            started=context.obj,
            risk_weight=risk_weight,
            risk_tail=risk_tail,
        )
    say(_json(asdict(found)) if as_json else _value_text(found))
    if found.stop_reason == "infeasible":
        status = "infeasible"
    else:
        status = "no_plan" if found.stochastic.high == math.inf else "feasible"
    raise typer.Exit(exit_status(status, found.stop_reason))


def export(
    instance: options.InstancePath,
    out: Annotated[Path, typer.Option(metavar="FILE.mps|FILE.lp", help="Write the model to this file.")],
    formulation: Annotated[
        str | None,
        typer.Option(
            metavar="paper|path",
            help="Use this formulation. Default: paper, or path for anything beyond the paper's model.",
        ),
    ] = None,
    fix: options.Fix = None,
    risk_weight: options.RiskWeight = Settings.risk_weight,
    risk_tail: options.RiskTail = Settings.risk_tail,
) -> None:
    """Write the whole model for another solver."""
    from mshub_dist.analysis.export import export as run

    written = run(
        instance, out, formulation=formulation, fix=fix, risk_weight=risk_weight, risk_tail=risk_tail
    )
    say(f"Wrote {clean(written)}")


def _evaluation_record(found: "Evaluation") -> dict[str, Any]:
    return {
        "cost": found.cost,
        "tail_cost": found.tail_cost,
        "objective": found.objective,
        "lower_bound": found.lower_bound,
        "gap": found.gap,
        "costs": asdict(found.costs) if found.costs else None,
        "shortfalls": [asdict(shortfall) for shortfall in found.shortfalls],
        "undecided": found.undecided,
    }


def _evaluation_text(found: "Evaluation") -> str:
    from mshub_dist.cli.outcome import aligned, risk_facts, service_and_cost
    from mshub_dist.report.figures.breakdown import Breakdown

    result = found.result
    if result is None or result.plan is None or result.costs is None:
        return _failure_text(found)
    rest = ", but for what it may leave unserved" if result.costs.unmet else ""
    parts = [f"The plan carries the demand in every scenario{rest}."]
    parts += service_and_cost(Breakdown(result.instance, result.plan), result.costs)
    if facts := risk_facts(result):
        parts.append(aligned(facts))
    less = "has an objective below" if result.settings.risk.weight else "costs less than"
    parts.append(f"No routing of it {less} {number(found.lower_bound)} (gap {gap_percent(found.gap)}).")
    return "\n\n".join(parts)


def _failure_text(found: "Evaluation") -> str:
    lines = []
    if found.shortfalls:
        shown = found.shortfalls[: CONSOLE.shortfalls]
        rows = [(s.tree_node, s.scenario, percent(s.probability), s.reason) for s in shown]
        lines.append(f"The plan cannot carry the demand in {counted(len(found.shortfalls), 'scenario')}:")
        lines.append(table(("tree node", "scenario", "chance", "reason"), rows, right=(2,)))
        if len(found.shortfalls) > len(shown):
            lines.append(f"  and {len(found.shortfalls) - len(shown):,} more, which --json lists")
    if found.undecided:
        undecided = counted(found.undecided, "scenario")
        lines.append(f"Neither routed nor ruled out within the limits: {undecided}.")
    return "\n".join(lines)


def _alternatives_text(result: "RunResult") -> str:
    from mshub_dist.report.findings import options as without
    from mshub_dist.report.wording import objective_name

    if not result.alternatives:
        return "The plan opens no hub now, so there is no site to explain."
    measure = objective_name(result.settings.risk)
    parts = [f"The best plan without each hub that opens now, and its extra {measure} in present value:"]
    for each in result.alternatives:
        cells = []
        for label, (what, extra) in zip(("runner-up", ""), without(result, each)):
            cells += [(label, what), ("extra cost", extra)]
        rows = [(label, text) for label, text in cells if text]
        parts.append(f"Without {clean(each.hub)}\n" + table((), rows))
    if any(each.extra_cost.high > 2 * each.extra_cost.low for each in result.alternatives):
        parts.append(
            "The ranges hold the gaps of both plans. To narrow them, give a smaller --gap to\n"
            "`mshub resume`, and explain again."
        )
    return "\n\n".join(parts)


def _value_text(found: "Value") -> str:
    notes = [paragraph(note) for note in found.notes]
    if found.stop_reason == "infeasible":
        return "\n".join(notes)
    rows = [
        ("Cost of the stochastic plan", *_ends(found.stochastic)),
        ("Cost when following the mean-value plan", *_ends(found.mean_value_plan)),
        ("Cost with perfect information", *_ends(found.wait_and_see)),
        ("Value of the stochastic solution (VSS)", *_ends(found.vss)),
        ("Value of perfect information (EVPI)", *_ends(found.evpi)),
    ]
    if any(each and each.low == 0 < each.high for each in (found.vss, found.evpi)):
        remedy = "A smaller --gap" if found.stop_reason == "finished" else "More time"
        notes.append(f"A range that starts at 0 may be 0. {remedy} narrows it.")
    figures = table(("Present values", "at least", "at most"), rows, right=(1, 2))
    parts = [paragraph(found.decision), figures, paragraph(found.definition), "\n".join(notes)]
    return "\n\n".join(parts).rstrip()


def _ends(amount: "Range | None") -> tuple[str, str]:
    if amount is None:
        return "undefined", "undefined"
    if amount.low == math.inf:
        return "infinite", "infinite"
    return number(amount.low), "unknown" if amount.high == math.inf else number(amount.high)


def _json(record: dict[str, Any]) -> str:
    """JSON has no infinity, so that is written as the string "inf"."""
    return json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: "inf"), indent=2)
