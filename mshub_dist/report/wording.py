"""Numbers in words, the same wherever a result is shown."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.risk import Risk
from mshub_dist.problem.tree import Tree


class CostKind(NamedTuple):
    name: str  # the field of CostSplit
    column: int  # its position there
    label: str
    colour: str


PAPERS_KINDS = (
    CostKind("investment", 0, "Investment", "#c2570c"),
    CostKind("maintenance", 1, "Maintenance", "#f0b27a"),
    CostKind("setup", 2, "Link set-up", "#8c9bab"),
    CostKind("hub_transport", 3, "Transport through hubs", "#17557f"),
    CostKind("nonstop", 4, "Non-stop transport", "#8a63b8"),
)
ADDED_KINDS = (
    CostKind("running", 5, "Running", "#d9a514"),
    CostKind("closing", 6, "Closing and shrinking", "#6b4a2f"),
    CostKind("handling", 7, "Handling", "#1d7d63"),
    CostKind("unmet", 8, "Unserved flow", "#b3263e"),
)
COST_KINDS = tuple(kind.name for kind in (*PAPERS_KINDS, *ADDED_KINDS))


def kinds_shown(costs: Floats) -> list[CostKind]:
    """Investment, and the kinds that are paid anywhere in `costs`, which is [row, kind]."""
    return [kind for kind in (*PAPERS_KINDS, *ADDED_KINDS) if not kind.column or costs[:, kind.column].any()]


def tail_name(risk: Risk) -> str:
    return f"the dearest {100 * risk.tail:g}% of futures"


def amount(value: float | None) -> str:
    """At least four significant digits, and millions and billions in short."""
    if value is None:
        return "none"
    for size, unit in ((1e12, "tn"), (1e9, "bn"), (1e6, "M")):
        if abs(value) >= size:
            return amount(value / size) + unit
    if abs(value) < 1e-4:
        return f"{value:.3g}"
    text = f"{value:,.{max(0, 3 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def share(value: float) -> str:
    """A percentage that says 0% or 100% only where that is so."""
    if 1e-12 < value < 0.001:
        return "<0.1%"
    if 0.999 < value < 1 - 1e-6:
        return ">99.9%"
    if 0.001 <= value < 1 and abs(float(exact := f"{100 * value:.3g}") - 100 * value) < 1e-9:
        return f"{exact}%"  # so that chances such as 6.25% still add up
    digits = 1 if value < 0.1 or value > 0.99 else 0
    return f"{100 * value:.{digits}f}".removesuffix(".0") + "%"


def proven(gap: float) -> str:
    """A gap as a percentage, rounded up so that it claims no more than was proven."""
    return f"{math.ceil(round(gap * 1e4, 6)) / 100:g}%"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def branch_label(tree: Tree, node: int) -> str:
    """A tree node's name less its parent's, where it repeats that: "high/low" under "high" is "low"."""
    name = tree.names[node]
    parent = tree.names[tree.parent[node]] if node else name
    rest = name.removeprefix(parent)
    label = rest.lstrip(" /.-_>,:")
    return label if label and rest != name and label != rest else name


def short(value: float) -> float:
    """Three significant digits, in as few characters as JSON allows."""
    rounded = float(f"{value:.3g}")
    return int(rounded) if rounded.is_integer() else rounded


def change(ratio: float) -> str:
    """A multiple as a rise or fall."""
    if not math.isfinite(ratio):
        return "new"
    return "+0%" if abs(ratio - 1) < 5e-4 else ("+" if ratio > 1 else "-") + share(abs(ratio - 1))


def joined(names: Sequence[str], most: int = 8) -> str:
    shown = [*names[:most], *[f"{len(names) - most:,} more"] * (len(names) > most)]
    if any("," in name for name in shown):
        return "; ".join(shown)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def heading(text: str) -> str:
    """With a capital first letter. Names further on keep theirs."""
    return text[:1].upper() + text[1:]
