"""The report as one web page that needs nothing beside it."""

import base64
import hashlib
import math
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from mshub_dist.problem.result import RunResult
from mshub_dist.report import wording
from mshub_dist.report.figures.breakdown import Breakdown
from mshub_dist.report.figures.outlook import cost_spread, hubs_by_stage
from mshub_dist.report.figures.service import delivery_bands, unserved, unserved_share
from mshub_dist.report.maps.layout import lay_out
from mshub_dist.report.pages.page_data import page_data

_SCRIPTS = ("dom.js", "tree.js", "labels.js", "map.js", "progress.js", "page.js")


def render_page(result: RunResult) -> str:
    result = _with_readable_nodes(result)
    context = _context(result)
    parts, layout = context["parts"], lay_out(result.instance)
    script = "\n".join(_asset(f"scripts/{name}") for name in _SCRIPTS)
    left = unserved(result.instance, result.plan) if result.plan else []
    template = _templates().get_template("page.html")
    return template.render(
        context,
        outlook=parts and hubs_by_stage(parts),
        spread=parts and cost_spread(parts),
        unserved=left,
        unserved_share=unserved_share(result.instance, left),
        bands=delivery_bands(result.instance, result.plan) if result.plan else [],
        module_capacities=sorted({*result.instance.capacity[list(result.instance.candidates)].tolist()}),
        layout=layout,
        data=page_data(result, parts, layout),
        style=_asset("page.css") + _asset("map.css"),
        script=script,
        # The page's security policy lets this script run and no other, and lets nothing be fetched.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def render_summary(result: RunResult) -> str:
    """The decision and the proof alone, as a notebook shows a result."""
    return _templates().get_template("summary.html").render(_context(_with_readable_nodes(result)))


def _with_readable_nodes(result: RunResult) -> RunResult:
    """Where nodes are only numbered, "Build 3 with 2 modules" would be a riddle."""
    nodes = result.instance.nodes
    if not all(name.isdecimal() for name in nodes):
        return result
    return replace(result, instance=replace(result.instance, nodes=tuple(f"Node {name}" for name in nodes)))


def _context(result: RunResult) -> dict[str, Any]:
    parts = result.plan and Breakdown(result.instance, result.plan)
    return {
        "result": result,
        "instance": result.instance,
        "tree": result.instance.tree,
        "parts": parts,
        "finding": wording.finding(result),
        "kinds": parts and wording.kinds_shown(parts.costs),
        "risk": result.settings.risk,
        "tail_name": wording.tail_name(result.settings.risk),
    }


def _asset(name: str) -> str:
    return (files("mshub_dist.report.pages") / "assets" / name).read_text(encoding="utf-8")


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FunctionLoader(_asset),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        amount=wording.amount,
        share=wording.share,
        proven=wording.proven,
        duration=wording.duration,
        counted=wording.count,
        finite=math.isfinite,
        of=lambda part, whole: f"{100 * part / whole if whole else 0:.2f}%",
    )
    return environment
