"""Numbers and findings in words, the same wherever a result is shown."""

import math

from mshub_dist.problem.result import RunResult
from mshub_dist.problem.tree import Tree

# The fields of CostSplit, in order, with their names for people and their colours.
COST_KINDS = ("investment", "maintenance", "setup", "hub_transport", "nonstop")
COST_LABELS = ("Investment", "Maintenance", "Link set-up", "Transport through hubs", "Non-stop transport")
COST_COLOURS = ("#c2570c", "#f0b27a", "#8c9bab", "#17557f", "#8a63b8")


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


def finding(result: RunResult) -> str:
    """What the run proved, in a few sentences."""
    limits, most = result.limits, result.instance.max_modules
    fixed = limits is not None and (limits.fewest.any() or (limits.most < most).any())
    claims = result.lower_bound is not None or result.status == "infeasible"
    caveat = " Hubs were forced or forbidden in this run, and the proof holds only under those conditions."
    return _finding(result) + (caveat if fixed and claims else "")


def _finding(result: RunResult) -> str:
    if result.status == "infeasible":
        return "It is proven that no plan meets all the demand within the limits given."
    if result.cost is None:
        if result.lower_bound is None:
            return "The run ended before it found a plan or a bound. A plan may still exist."
        return f"It is proven that no plan has an expected cost below {amount(result.lower_bound)}."
    opening = f"The plan's expected cost is {amount(result.cost)}."
    if result.gap is None:
        return f"{opening} This run proved no lower bound, so a cheaper plan may exist."
    if proven(result.gap) == "0%":
        return f"{opening} It is proven that no plan costs less."
    return f"{opening} It is proven that no other plan saves more than {proven(result.gap)} of that."


def branch_label(tree: Tree, node: int) -> str:
    """A tree node's name less its parent's, where it repeats that: "high/low" under "high" is "low"."""
    name = tree.names[node]
    parent = tree.names[tree.parent[node]] if node else name
    rest = name.removeprefix(parent)
    label = rest.lstrip(" /.-_>,:")
    return label if label and rest != name and label != rest else name
