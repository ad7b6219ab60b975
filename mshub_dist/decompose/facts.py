"""What block solvers find out, and how it travels as plain arrays."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from mshub_dist.arrays import Arrays, Floats
from mshub_dist.decompose.blocks import Hubs
from mshub_dist.results.plan import Routes

# How hard a block has been worked on. Each effort above DIVE allows the MILP more nodes.
LINEAR, DIVE, MOST_EFFORT = -1, 0, 8


@dataclass(frozen=True)
class Block:
    case: int
    hubs: Hubs
    modules: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Finding:
    """`bound` holds for these modules or fewer, and the routes for `needs` modules or more."""

    block: Block
    effort: int
    bound: float
    cut: Floats  # a constant, then a price for each hub: a bound for any modules
    cost: float = math.inf
    needs: tuple[int, ...] = ()
    routes: Routes | None = None


def pack_routes(routes: list[Routes], prefix: str = "") -> Arrays:
    nodes = [np.array([r.origin, r.destination, r.first_hub, r.last_hub], dtype=np.int16) for r in routes]
    return {
        prefix + "route_counts": np.array([len(r.flow) for r in routes], dtype=np.int64),
        prefix + "route_nodes": np.hstack([np.empty((4, 0), np.int16), *nodes]),
        prefix + "route_flows": np.concatenate([np.empty(0), *(r.flow for r in routes)]),
    }


def unpack_routes(arrays: Arrays, prefix: str = "") -> list[Routes]:
    nodes, flows = arrays[prefix + "route_nodes"].astype(np.int64), arrays[prefix + "route_flows"]
    counts = arrays[prefix + "route_counts"]
    parts = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts))]
    return [Routes(nodes[0, p], nodes[1, p], nodes[2, p], nodes[3, p], flows[p]) for p in parts]


def pack_findings(findings: list[Finding]) -> Arrays:
    """`findings` has a row of case, effort, bound, cut constant, cost and hub count for each finding.

    `finding_hubs` has a row of hub, modules, price and modules needed for each of their hubs.
    """
    heads, hubs = [], []
    for finding in findings:
        case, open_hubs, modules = astuple(finding.block)
        heads.append((case, finding.effort, finding.bound, finding.cut[0], finding.cost, len(open_hubs)))
        hubs += list(zip(open_hubs, modules, finding.cut[1:], finding.needs or modules))
    return {
        "findings": np.array(heads, dtype=float).reshape(-1, 6),
        "finding_hubs": np.array(hubs, dtype=float).reshape(-1, 4),
        **pack_routes([finding.routes for finding in findings if finding.routes is not None]),
    }


def unpack_findings(arrays: Arrays) -> list[Finding]:
    findings, routes, end = [], iter(unpack_routes(arrays)), 0
    for case, effort, bound, constant, cost, count in arrays["findings"].tolist():
        rows = arrays["finding_hubs"][end : (end := end + int(count))]
        hubs, modules, needs = (tuple(rows[:, column].astype(int).tolist()) for column in (0, 1, 3))
        cut = np.concatenate([[constant], rows[:, 2]])
        found = next(routes) if cost < math.inf else None
        findings.append(Finding(Block(int(case), hubs, modules), int(effort), bound, cut, cost, needs, found))
    return findings
