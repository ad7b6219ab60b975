"""`mshub export`."""

from pathlib import Path
from typing import Annotated

import typer

from mshub_dist.cli import options
from mshub_dist.cli.text import clean, say
from mshub_dist.problem.settings import Settings


def export(
    instance: options.InstancePath,
    out: Annotated[Path, typer.Option(metavar="FILE.mps|FILE.lp", help="The file to write.")],
    formulation: Annotated[
        str | None, typer.Option(metavar="paper|path", help="Default: paper, or path with any extension.")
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
