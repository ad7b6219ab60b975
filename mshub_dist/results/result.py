"""What a run returns, and what it tells a listener on the way."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mshub_dist.instance.data import Instance
from mshub_dist.model.submodel import HubLimits
from mshub_dist.results.plan import CostSplit, Plan
from mshub_dist.settings import Settings


def relative_gap(cost: float | None, lower_bound: float | None) -> float | None:
    if cost is None or lower_bound is None:
        return None
    return max(0.0, (cost - lower_bound) / cost) if cost > 0 else 0.0


@dataclass(frozen=True)
class Progress:
    """The state of a run at one moment."""

    seconds: float
    phase: str
    done: float  # of the phase, from 0 to 1
    cost: float | None
    lower_bound: float | None
    note: str | None = None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Why a run stopped, whether it has a plan and what it proved are three separate things."""

    instance: Instance
    settings: Settings
    status: str  # optimal (within the asked gap), feasible, infeasible or no_plan
    # gap_reached, finished, bound_only, time_limit, interrupted, terminated, infeasible or failed
    stop_reason: str
    message: str  # the reason in a sentence
    plan: Plan | None  # verified
    costs: CostSplit | None
    lower_bound: float | None
    seconds: float
    history: tuple[Progress, ...] = ()  # one row for each change of cost or bound
    folder: str | None = None
    limits: HubLimits | None = None  # what `fix` forced or forbade; the bound holds only within them

    @property
    def cost(self) -> float | None:
        return None if self.costs is None else self.costs.total

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound)

    def report(self, out: str | os.PathLike[str], *, table: str | None = None) -> Path:
        """Write a page (.html), a workbook (.xlsx) or one table (.csv; "plan" unless named) to `out`."""
        from mshub_dist.report.write import write_report

        return write_report(self, out, table)

    def frame(self, table: str = "plan") -> Any:
        """A pandas DataFrame: summary, schedule, plan, utilisation, costs, paths, progress or routes."""
        from mshub_dist.report.notebook import data_frame

        return data_frame(self, table)

    def plot(
        self, kind: str = "map", *, tree_node: str | None = None, scenario: str | None = None, ax: Any = None
    ) -> Any:
        """Draw the map, tree, utilisation, costs or progress, and return the matplotlib Axes.

        The map shows the root and its first scenario, unless others are named.
        """
        from mshub_dist.report.plots import plot

        return plot(self, kind, tree_node, scenario, ax)

    def __repr__(self) -> str:
        shown = ("status", "stop_reason", "cost", "lower_bound", "gap")
        return f"Result({self.instance.name!r}, {', '.join(f'{n}={getattr(self, n)!r}' for n in shown)})"

    def _repr_html_(self) -> str:
        from mshub_dist.report.page import render_summary

        return render_summary(self)
