"""The operational scenarios of a study: demand and link costs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults, quoted
from mshub_dist.inputs.instances.checks.probabilities import rescaled
from mshub_dist.inputs.instances.load import read_table
from mshub_dist.inputs.instances.schema import LINK_VALUES, UNIT_COSTS
from mshub_dist.inputs.studies.draws import Purpose, factors
from mshub_dist.inputs.studies.futures import Outlook, discount
from mshub_dist.inputs.studies.places import Places
from mshub_dist.inputs.studies.study import SCENARIO_KEYS, Study
from mshub_dist.inputs.tables.cells import Cells
from mshub_dist.inputs.tables.table import Layout
from mshub_dist.inputs.tables.text import read_bytes
from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Scenario, ScenarioSet

_PERIODS = Layout(("period", "origin", "destination"), limits.LINKS, ("flow", "demand"))


@dataclass(frozen=True, eq=False)
class Patterns:
    """The scenarios before any growth."""

    names: list[str]
    probabilities: Floats
    demand: Floats  # [scenario, origin, destination]


def read_patterns(study: Study, places: Places, sets: int) -> Patterns:
    if study.period is not None or places.network.period_flows:
        names, demand = _by_period(study, places, sets)
    elif study.periods is not None:
        names, demand = _observed(study, Path(study.periods), places, sets)
    else:
        levels = study.levels or (1.0,) * (study.scenarios or 1)
        _refuse_large(sets * len(levels), places)
        names = [str(number) for number in range(1, len(levels) + 1)]
        demand = np.multiply.outer(np.array(levels, dtype=float), places.flows)
    if study.probabilities is None:
        return Patterns(names, np.full(len(names), 1 / len(names)), demand)
    if len(study.probabilities) != len(names):
        raise InputError(
            f"probabilities has {len(study.probabilities)} values, but there are {len(names)} periods"
        )
    return Patterns(names, rescaled(np.array(study.probabilities, dtype=float)), demand)


def demand_of(study: Study, patterns: Patterns, outlook: Outlook) -> Floats:
    """By [scenario, origin, destination]. All sets have the same draws, unless demand is by branch."""
    demand = (
        patterns.demand
        * outlook.demand
        * (study.stage_demand[outlook.stage - 1] if study.stage_demand else 1)
    )
    if outlook.by_node:
        growth = np.outer(outlook.by_node, outlook.by_node)
        np.fill_diagonal(growth, outlook.by_node)
        demand *= growth
    return demand * factors(study.demand_noise, demand.shape, study.seed, Purpose.DEMAND, outlook.owner or 0)


def scenario_set(
    study: Study, places: Places, patterns: Patterns, outlook: Outlook, name: str, number: int
) -> ScenarioSet:
    demand = demand_of(study, patterns, outlook)
    money = outlook.transport_cost * discount(study, outlook.stage)
    linked = np.isfinite(places.distances)
    unit = np.where(linked, places.distances, 0) * study.rate * money
    if study.rate_per_total_flow:
        unit /= places.flows.sum()
    multiples = study.collection, study.transfer, study.distribution, study.nonstop
    plain: dict[str, Floats | float] = {
        "demand": demand,
        **{column: unit * (multiple or 0) for column, multiple in zip(UNIT_COSTS, multiples)},
        "allocation_setup": study.allocation_setup * money,
        "edge_setup": study.edge_setup * money,
    }
    arrays = {}
    for stream, column in enumerate(LINK_VALUES):
        noise = factors(study.noise, demand.shape, study.seed, Purpose.LINK_NOISE, number, stream)
        arrays[column] = plain[column] * noise
        refuse_huge(arrays[column], column)
    upper = np.triu(arrays["edge_setup"], 1)
    arrays["edge_setup"] = upper + upper.transpose(0, 2, 1)
    for column in UNIT_COSTS:
        arrays[column][:, ~linked] = np.inf
    arrays["nonstop_cost"][:, np.eye(len(linked), dtype=bool) | (study.nonstop is None)] = np.inf
    scenarios = (
        Scenario(
            label,
            float(patterns.probabilities[at]),
            **{column: array[at] for column, array in arrays.items()},
        )
        for at, label in enumerate(patterns.names)
    )
    return ScenarioSet(name, tuple(scenarios))


def refuse_huge(values: Floats, name: str) -> None:
    if not (values <= limits.LARGEST_NUMBER).all():
        raise InputError(f"{name} grows beyond {limits.LARGEST_NUMBER:g}; lower the growth or the scale")


def _refuse_large(scenarios: int, places: Places) -> None:
    where = "the study"
    limits.refuse_over(limits.SCENARIOS, scenarios, "scenarios over all scenario sets", where)
    limits.refuse_over(
        limits.LINKS, scenarios * len(places.names) ** 2, "links (scenarios times nodes squared)", where
    )


def _by_period(study: Study, places: Places, sets: int) -> tuple[list[str], Floats]:
    periods = places.network.period_flows
    if not periods:
        raise InputError(f"period is {quoted(study.period)}, but the network was read without it")
    for name in SCENARIO_KEYS:
        if getattr(study, name) is not None:
            raise InputError(f"{name} and the network's periods each define the scenarios; keep one")
    _refuse_large(sets * len(periods), places)
    kept = np.ix_(places.kept, places.kept)
    return list(periods), np.array([flows[kept] for flows in periods.values()]) * places.flow_scale


def _observed(study: Study, path: Path, places: Places, sets: int) -> tuple[list[str], Floats]:
    faults = Faults()
    cells = Cells(read_table(read_bytes(path), _PERIODS, str(path), study.encoding), faults, study.decimal)
    if cells.has("flow") == cells.has("demand") or not len(cells):
        raise InputError(
            f"{path}: it needs rows of period, origin, destination and one column flow or demand"
        )
    names, period = cells.coded("period")
    _refuse_large(sets * len(names), places)
    nodes = places.network.nodes
    index = {name: position for position, name in enumerate(nodes)}
    origin, destination = (cells.lookup(end, index, "the network") for end in ("origin", "destination"))
    values = cells.numbers("flow" if cells.has("flow") else "demand", 0)
    cells.first_of_each(
        np.where(
            (origin < 0) | (destination < 0), -1, (period * len(nodes) + origin) * len(nodes) + destination
        ),
        lambda row: (
            f"{quoted(nodes[origin[row]])} to {quoted(nodes[destination[row]])} "
            f"in period {quoted(names[period[row]])}"
        ),
    )
    faults.raise_any()
    position = np.full(len(nodes), -1)
    position[places.kept] = np.arange(len(places.kept))
    kept = (position[origin] >= 0) & (position[destination] >= 0)
    demand = np.zeros((len(names), *places.flows.shape))
    demand[period[kept], position[origin[kept]], position[destination[kept]]] = values[kept]
    return names, demand * places.flow_scale
