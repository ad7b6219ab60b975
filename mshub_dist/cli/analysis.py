"""The commands evaluate and value."""

import json
import math
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mshub_dist.cli import options
from mshub_dist.cli.text import clean, count, number, percent, say, table
from mshub_dist.problem.risk import RISK_NEUTRAL, Risk
from mshub_dist.problem.settings import Settings

if TYPE_CHECKING:
    from mshub_dist.analysis.evaluate import Evaluation
    from mshub_dist.analysis.value import Range, Value

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
DirectSolver = Annotated[str, typer.Option(metavar="highs|gurobi", help="The solver.")]
SHORTFALLS_SHOWN = 20


def evaluate(
    context: typer.Context,
    instance: options.InstancePath,
    plan: Annotated[
        str,
        typer.Argument(
            metavar="PLAN", help="A run folder, or a table of stage or tree_node, hub and modules."
        ),
    ],
    gap: options.Gap = Settings.gap,
    solver: DirectSolver = Settings.solver,
    time_limit: options.TimeLimit = None,
    risk_weight: options.RiskWeight = Settings.risk_weight,
    risk_tail: options.RiskTail = Settings.risk_tail,
    as_json: AsJson = False,
) -> None:
    """Price a given plan, or name where it cannot carry the demand."""
    from mshub_dist.analysis.evaluate import evaluate as run
    from mshub_dist.cli.progress import progress_display

    with progress_display(time_limit, context.obj) as on_progress:
        found = run(
            instance,
            plan,
            gap=gap,
            solver=solver,
            time_limit=time_limit,
            on_progress=on_progress,
            started=context.obj,
            risk_weight=risk_weight,
            risk_tail=risk_tail,
        )
    say(
        _json(_evaluation_record(found)) if as_json else _evaluation_text(found, Risk(risk_weight, risk_tail))
    )
    raise typer.Exit(3 if found.shortfalls else 4 if found.undecided else 0)


def value(
    context: typer.Context,
    instance: options.InstancePath,
    fixed_stages: Annotated[
        int, typer.Option(metavar="N", help="Stages in which the mean-value plan is followed.")
    ] = 1,
    gap: options.Gap = 0.001,
    solver: DirectSolver = Settings.solver,
    time_limit: options.TimeLimit = None,
    workers: options.Workers = None,
    risk_weight: options.RiskWeight = Settings.risk_weight,
    risk_tail: options.RiskTail = Settings.risk_tail,
    as_json: AsJson = False,
) -> None:
    """Give the value of the stochastic solution and of perfect information."""
    from mshub_dist.analysis.value import value as run
    from mshub_dist.cli.progress import progress_display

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
    statuses = {"infeasible": 3, "interrupted": 130, "terminated": 143}
    raise typer.Exit(statuses.get(found.stop_reason, 4 if found.stochastic.high == math.inf else 0))


def _evaluation_record(found: "Evaluation") -> dict[str, Any]:
    return {
        "cost": found.cost,
        "tail_cost": found.tail_cost,
        "objective": found.objective,
        "lower_bound": found.lower_bound,
        "gap": found.gap,
        "costs": found.costs and asdict(found.costs),
        "shortfalls": [asdict(shortfall) for shortfall in found.shortfalls],
        "undecided": found.undecided,
    }


def _evaluation_text(found: "Evaluation", risk: Risk) -> str:
    from mshub_dist.cli.outcome import cost_split, listed, risk_facts, service
    from mshub_dist.problem.features import features

    if found.costs is not None and found.plan is not None:
        rest = ", but for what it may leave unserved" if found.costs.unmet else ""
        parts = [
            f"The plan carries the demand in every scenario{rest}.",
            *service(found.instance, found.plan),
        ]
        parts.append(f"Expected cost\n{cost_split(found.costs)}")
        if risk != RISK_NEUTRAL or features(found.instance):
            parts.append(listed(risk_facts(risk, found.tail_cost, found.objective)))
        less = "has an objective below" if risk.weight else "costs less than"
        parts.append(f"No routing of it {less} {number(found.lower_bound)} (gap {percent(found.gap)}).")
        return "\n\n".join(parts)
    lines = []
    if found.shortfalls:
        rows = [(s.tree_node, s.scenario, percent(s.probability), s.reason) for s in found.shortfalls]
        lines.append(f"The plan cannot carry the demand in {count(len(rows), 'scenario')}:")
        lines.append(
            table(("tree node", "scenario", "chance", "reason"), rows[:SHORTFALLS_SHOWN], right=(2,))
        )
        if len(rows) > SHORTFALLS_SHOWN:
            lines.append(f"  and {len(rows) - SHORTFALLS_SHOWN:,} more, which --json lists")
    if found.undecided:
        lines.append(f"Neither routed nor ruled out within the limits: {count(found.undecided, 'scenario')}.")
    return "\n".join(lines)


def _value_text(found: "Value") -> str:
    notes = [textwrap.fill(clean(note), 100) for note in found.notes]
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
    figures = table(("", "at least", "at most"), rows, right=(1, 2))
    return "\n\n".join([figures, textwrap.fill(found.definition, 100), "\n".join(notes)]).rstrip()


def _ends(amount: "Range | None") -> tuple[str, str]:
    if amount is None:
        return "undefined", "undefined"
    if amount.low == math.inf:
        return "infinite", "infinite"
    return number(amount.low), "unknown" if amount.high == math.inf else number(amount.high)


def _json(record: dict[str, Any]) -> str:
    """JSON has no infinity, so that is written as the string "inf"."""
    return json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: "inf"), indent=2)
