"""Says what a path holds: an instance, a network or a run."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mshub_dist.api import load_run
from mshub_dist.inputs.instances.load import is_instance_workbook, load
from mshub_dist.inputs.instances.schema import SETTINGS_FILE
from mshub_dist.inputs.networks.joins.gaps import missing_distances
from mshub_dist.inputs.networks.network import Network, Role, RowCounts
from mshub_dist.inputs.networks.read import read_as
from mshub_dist.inputs.networks.reading import Reading, Where
from mshub_dist.inputs.tables.text import read_bytes
from mshub_dist.inputs.tables.workbook import Workbook, is_workbook
from mshub_dist.methods.stand_ins import SharedValues, least_stand_in, stand_in_note, stand_in_notes
from mshub_dist.problem.aliases import Location
from mshub_dist.problem.calendar import Calendar
from mshub_dist.problem.compact.factors import is_factored, total_demands
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.features import distinct_arrays, features, format_of
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.result import RunResult
from mshub_dist.problem.settings import flag
from mshub_dist.report.findings import modules_now


@dataclass(frozen=True, kw_only=True)
class NetworkFacts:
    kind: str = "network"
    name: str
    nodes: int
    total_flow: float | None  # None where no flows were found
    pairs_with_flow: int | None
    longest_distance: float | None
    coordinates: str | None  # "geographic" or "plane"
    node_names: tuple[str, ...]
    notes: tuple[str, ...]  # how the files were understood
    lacks: tuple[str, ...]  # what must be added before an instance can be generated
    roles: dict[str, Role]  # of the columns of a lane table and a node table
    rows: RowCounts | None  # of the lane table
    periods: tuple[str, ...]
    pairs_without_distance: int | None
    warnings: tuple[str, ...]  # what may keep a solve from finding a plan


@dataclass(frozen=True, kw_only=True)
class InstanceFacts:
    kind: str = "instance"
    name: str
    nodes: int
    candidates: int
    existing_hubs: int
    stages: int
    tree_nodes: int
    scenario_sets: int
    scenarios: int  # over all sets
    routing_problems: int  # tree nodes times their scenarios
    module_capacity: float
    max_link_distance: float | None
    repeat_expansions: bool
    nonstop_service: bool
    max_hubs: tuple[int, ...]  # by stage
    max_origins_per_hub: tuple[int | None, ...]  # by stage
    expected_demand: tuple[float, ...]  # by stage
    peak_demand: tuple[float, ...]  # by stage
    node_names: tuple[str, ...]
    notes: tuple[str, ...]  # on values that look like stand-ins
    format: int
    factored: bool  # whether its scenarios are held as factors
    features: tuple[str, ...]  # what it uses beyond the paper's model
    max_investment: tuple[float | None, ...]  # by stage, in present value
    calendar: Calendar


@dataclass(frozen=True, kw_only=True)
class RunFacts:
    kind: str = "run"
    status: str
    stop_reason: str
    message: str
    method: str | None
    cost: float | None
    tail_cost: float | None
    objective: float | None
    risk_weight: float
    risk_tail: float
    lower_bound: float | None
    gap: float | None
    seconds: float
    hubs_now: dict[str, int] | None  # the modules that stand at the root
    instance: InstanceFacts


def describe(
    path: Location,
    *,
    flows: Location | None = None,
    distances: Location | None = None,
    node_table: Location | None = None,
    origin: str | None = None,
    destination: str | None = None,
    node_key: str | None = None,
    where: Where | None = None,
    period: str | None = None,
    fill_distances: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> NetworkFacts | InstanceFacts | RunFacts:
    """Read and check whatever `path` holds. The options are those of `read_network`."""
    reading = Reading.among(locals())
    if not is_run(path) and _is_network(Path(path)):
        return network_facts(read_as(path, reading))
    if os.path.exists(path) and reading.given():
        flags = ", ".join(map(flag, reading.given()))
        raise InputError(
            f"{path}: it is not a network file, which {flags} would be for; "
            f"an instance states decimal and encoding in {SETTINGS_FILE}"
        )
    if is_run(path):
        return run_facts(load_run(path))
    return instance_facts(load(path))


def network_facts(network: Network) -> NetworkFacts:
    flows = network.flows
    distances = network.distances
    surface = "geographic" if network.geographic else "plane"
    warning = missing_distances(network)
    return NetworkFacts(
        name=network.name,
        nodes=len(network.nodes),
        total_flow=network.total_flow,
        pairs_with_flow=None if flows is None else int(np.count_nonzero(flows)),
        longest_distance=None if distances is None else float(np.nan_to_num(distances, posinf=0).max()),
        coordinates=None if network.coordinates is None else surface,
        node_names=network.nodes,
        notes=(*network.notes, *_distance_notes(network)),
        lacks=tuple(network.lacks()),
        roles=dict(network.roles),
        rows=network.rows,
        periods=tuple(network.period_flows),
        pairs_without_distance=None if distances is None else int(np.isinf(distances).sum()),
        warnings=(warning,) if warning else (),
    )


def _distance_notes(network: Network) -> Iterator[str]:
    """A note on distances so long that they look like stand-ins for "no link"."""
    distances = network.distances
    if distances is None:
        return
    found = np.argwhere(
        (distances >= least_stand_in([SharedValues(lambda: distances)])) & (distances < np.inf)
    )
    if len(found):
        i, j = found[0]
        place = f"{network.nodes[i]!r} to {network.nodes[j]!r}"
        yield stand_in_note("The distance", distances[i, j], place, len(found), "leave it empty")


def instance_facts(instance: Instance) -> InstanceFacts:
    tree = instance.tree
    sets = instance.scenario_sets
    totals = [total_demands(group) for group in sets]
    means = np.array(
        [np.dot([s.probability for s in group.scenarios], each) for group, each in zip(sets, totals)]
    )
    peaks = np.array([max(each) for each in totals])
    by_stage = [tree.stage == stage for stage in range(1, tree.stages + 1)]
    return InstanceFacts(
        name=instance.name,
        nodes=len(instance.nodes),
        candidates=len(instance.candidates),
        existing_hubs=int(np.count_nonzero(instance.existing_modules)),
        stages=tree.stages,
        tree_nodes=len(tree),
        scenario_sets=len(sets),
        scenarios=sum(map(len, totals)),
        routing_problems=sum(len(totals[index]) for index in tree.scenario_set),
        module_capacity=instance.module_capacity,
        max_link_distance=instance.max_link_distance,
        repeat_expansions=instance.repeat_expansions,
        nonstop_service=any(np.isfinite(cost).any() for cost in distinct_arrays(instance, "nonstop_cost")),
        max_hubs=instance.max_hubs,
        max_origins_per_hub=instance.max_origins_per_hub,
        expected_demand=tuple(float(tree.weight[at] @ means[tree.scenario_set[at]]) for at in by_stage),
        peak_demand=tuple(float(peaks[tree.scenario_set[at]].max()) for at in by_stage),
        node_names=instance.nodes,
        notes=tuple(stand_in_notes(instance)),
        format=format_of(instance),
        factored=is_factored(instance),
        features=features(instance),
        max_investment=tuple(None if most == np.inf else most for most in instance.max_investment.tolist()),
        calendar=instance.calendar,
    )


def run_facts(result: RunResult) -> RunFacts:
    return RunFacts(
        status=result.status,
        stop_reason=result.stop_reason,
        message=result.message,
        method=result.settings.method,
        cost=result.cost,
        tail_cost=result.tail_cost,
        objective=result.objective,
        risk_weight=result.settings.risk.weight,
        risk_tail=result.settings.risk.tail,
        lower_bound=result.lower_bound,
        gap=result.gap,
        seconds=result.seconds,
        hubs_now=modules_now(result) if result.plan else None,
        instance=instance_facts(result.instance),
    )


def is_run(path: Location) -> bool:
    marks = ("run.json", "summary.json", f"instance/{SETTINGS_FILE}")
    if "://" in os.fspath(path):
        return True
    has_mark = any(os.path.exists(os.path.join(path, mark)) for mark in marks)
    return has_mark and not os.path.exists(os.path.join(path, SETTINGS_FILE))


def _is_network(path: Path) -> bool:
    if not os.path.isfile(path) or path.name == SETTINGS_FILE:
        return False
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: a study is checked when it is used: mshub generate NETWORK --study {path}")
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return True
    data = read_bytes(path)
    return not (is_workbook(data, str(path)) and is_instance_workbook(Workbook(data, str(path))))
