"""The operational scenarios of a study: demand, link costs and promises."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.instances.checks.probabilities import rescaled
from mshub_dist.inputs.studies.draws import Purpose, factors
from mshub_dist.inputs.studies.futures import Outlook
from mshub_dist.inputs.studies.hubs import optional
from mshub_dist.inputs.studies.places import Places
from mshub_dist.inputs.studies.rules import refuse_huge
from mshub_dist.inputs.studies.study import SCENARIO_KEYS, Study, calendar_in
from mshub_dist.inputs.tables.cells import Cells, clean_name
from mshub_dist.inputs.tables.files import read_table
from mshub_dist.inputs.tables.table import Layout
from mshub_dist.inputs.tables.text import read_bytes
from mshub_dist.problem.aliases import Bools, Floats
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.fields import FACTORS_FORMAT, LINK_VALUES, UNIT_COSTS
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.instance import Scenario

_PERIODS = Layout(("period", "origin", "destination"), limits.LINKS, ("flow", "demand"))


@dataclass(frozen=True, eq=False)
class BaseScenarios:
    """The scenarios before any growth."""

    names: list[str]
    probabilities: Floats
    demand: Floats  # [scenario, origin, destination]


@dataclass(frozen=True, eq=False)
class Offer:
    """The links, promises and handling that all scenarios have in common."""

    links: dict[str, Bools]  # for each unit cost, by [origin, destination]
    max_time: Floats  # [origin, destination]
    handling_cost: Floats  # by node, before growth


def read_offer(study: Study, places: Places, is_candidate: Bools) -> Offer:
    distances = places.distances

    def within(longest: float | None) -> Bools:
        return np.isfinite(distances) & (distances <= (np.inf if longest is None else longest))

    feeder = within(study.max_feeder_distance)
    trunk = within(study.max_trunk_distance)
    nonstop = within(None) & ~np.eye(len(distances), dtype=bool) & (study.nonstop is not None)
    max_time = np.full(distances.shape, np.inf)
    for promise in study.promises or ():
        covered = distances <= (np.inf if promise.up_to is None else promise.up_to)
        max_time[covered] = np.minimum(max_time[covered], promise.within)

    def refuse(pairs: Bools, fault: str) -> None:
        places.faults.add_each(
            np.argwhere(np.triu(pairs | pairs.T)),
            lambda pair: fault.format(" and ".join(quoted(places.names[end]) for end in pair)),
        )

    if any(promise.up_to is not None for promise in study.promises or ()):
        refuse(
            np.isinf(distances) & (places.flows > 0),
            "promises go by distance, but there is none for {}; add it, or set fill_distances",
        )
    if places.times is not None:
        refuse_huge(places.times[np.isfinite(places.times)], "the travel time")
        to_hub = is_candidate
        from_hub = is_candidate[:, None]
        legs = (feeder & (to_hub | from_hub)) | (trunk & to_hub & from_hub)
        legs &= within(study.max_link_distance)
        refuse((legs | nonstop) & np.isinf(places.times), "times has none for {}; add it, or give a speed")
    handling = optional("handling_cost", study, places, is_candidate)
    return Offer(dict(zip(UNIT_COSTS, (feeder, trunk, feeder, nonstop))), max_time, handling)


def read_base_scenarios(study: Study, places: Places, sets: int) -> BaseScenarios:
    if study.period is not None or places.network.period_flows:
        names, demand = _by_period(study, places, sets)
    elif study.periods is not None:
        names, demand = _observed(study, Path(study.periods), places, sets)
    else:
        levels = study.levels or (1.0,) * (study.scenarios or 1)
        _refuse_large_base(len(levels), sets, places, study)
        names = [str(number) for number in range(1, len(levels) + 1)]
        demand = np.multiply.outer(np.array(levels, dtype=float), places.flows)
    for key in ("probabilities", "scenario_names"):
        if (values := getattr(study, key)) and len(values) != len(names):
            raise InputError(f"{key} has {len(values)} values, but there are {len(names)} periods")
    if study.scenario_names:
        names = [clean_name(name) for name in study.scenario_names]
        if len(set(names) - {""}) < len(names):
            raise InputError("scenario_names must tell the scenarios apart")
    if study.probabilities is None:
        return BaseScenarios(names, np.full(len(names), 1 / len(names)), demand)
    return BaseScenarios(names, rescaled(np.array(study.probabilities, dtype=float)), demand)


def demand_of(study: Study, base: BaseScenarios, outlook: Outlook) -> Floats:
    """By [scenario, origin, destination]. All sets have the same draws, unless demand is by branch."""
    demand = base.demand * outlook.demand
    if study.stage_demand:
        demand *= study.stage_demand[outlook.stage - 1]
    if outlook.by_node:
        growth = np.outer(outlook.by_node, outlook.by_node)
        np.fill_diagonal(growth, outlook.by_node)
        demand *= growth
    return with_demand_noise(demand, study, outlook)


def with_demand_noise(demand: Floats, study: Study, outlook: Outlook) -> Floats:
    if not study.demand_noise:
        return demand
    return demand * factors(study.demand_noise, demand.shape, study.seed, Purpose.DEMAND, outlook.owner or 0)


def scenarios_of(
    study: Study, places: Places, base: BaseScenarios, offer: Offer, outlook: Outlook, number: int
) -> list[Scenario]:
    """Those of one scenario set, before any outage."""
    demand = demand_of(study, base, outlook)
    money = cost_scale(study, outlook)

    def noise(shape: tuple[int, ...], purpose: Purpose, *stream: int) -> Floats:
        return factors(study.noise, (len(demand), *shape), study.seed, purpose, number, *stream)

    arrays = {"demand": demand * noise(demand.shape[1:], Purpose.LINK_NOISE, LINK_VALUES.index("demand"))}
    refuse_huge(arrays["demand"], "demand")
    arrays |= cost_arrays(study, places, offer, money, noise)
    if study.handling_cost is not None:
        arrays["handling_cost"] = (
            offer.handling_cost * money * noise(demand.shape[1:2], Purpose.HANDLING_NOISE)
        )
        refuse_huge(arrays["handling_cost"], "handling_cost")
    if study.promises:
        arrays["max_time"] = np.broadcast_to(offer.max_time, demand.shape)
    scenarios = []
    for position, name in enumerate(base.names):
        own = {column: array[position] for column, array in arrays.items()}
        scenarios.append(Scenario(name, float(base.probabilities[position]), **own))
    return scenarios


def cost_scale(study: Study, outlook: Outlook) -> float:
    """What turns a day's cash at today's prices into the present value of a stage of such days."""
    return float(outlook.transport_cost * calendar_in(study).daily(outlook.stage))


def cost_arrays(
    study: Study, places: Places, offer: Offer, money: float, noise: Callable[..., Floats]
) -> dict[str, Floats]:
    """The links' costs by [scenario, origin, destination]. `noise` draws such an array from a stream."""
    linked = np.isfinite(places.distances)
    unit = np.where(linked, places.distances, 0) * study.rate * money
    if study.rate_per_total_flow:
        unit /= places.flows.sum()
    multiples = study.collection, study.transfer, study.distribution, study.nonstop
    plain: dict[str, Floats | float] = {
        **{column: unit * (multiple or 0) for column, multiple in zip(UNIT_COSTS, multiples)},
        "allocation_setup": study.allocation_setup * money,
        "edge_setup": study.edge_setup * money,
    }
    arrays = {}
    for column, values in plain.items():
        arrays[column] = values * noise(unit.shape, Purpose.LINK_NOISE, LINK_VALUES.index(column))
        refuse_huge(arrays[column], column)
    upper = np.triu(arrays["edge_setup"], 1)
    arrays["edge_setup"] = upper + upper.transpose(0, 2, 1)
    for column in UNIT_COSTS:
        arrays[column][:, ~offer.links[column]] = np.inf
    if study.unmet_cost is not None:
        arrays["unmet_cost"] = study.unmet_cost * money * noise(unit.shape, Purpose.UNMET_NOISE)
        refuse_huge(arrays["unmet_cost"], "unmet_cost")
    return arrays


def refuse_large(scenarios: int, places: Places, study: Study, plain_tables: bool = False) -> None:
    """`scenarios` counts those of all sets."""
    limits.refuse_over(limits.SCENARIOS, scenarios, "scenarios over all scenario sets", "the study")
    links = scenarios * len(places.names) ** 2
    hindrance = against_factors(study, plain_tables)
    if hindrance is None:
        limits.refuse_over(limits.FACTORED_LINKS, links, limits.LINKS_IN_WORDS, "the study")
    else:
        limits.refuse_over(limits.LINKS, links, limits.LINKS_IN_WORDS, "the study", hindrance)


def against_factors(study: Study, plain_tables: bool = False) -> str | None:
    """Why its scenarios cannot be held as factors, with the cure."""
    if study.noise:
        return "noise gives every scenario costs of its own, so factors cannot hold them; use demand_noise"
    if study.format is None:
        return f"write format = {FACTORS_FORMAT} in the study, so that the instance is held as factors"
    return "leave out --tables, so that the instance is held as factors" if plain_tables else None


def refuse_many_tables(tables: int, places: Places) -> None:
    cells = tables * len(places.names) ** 2
    limits.refuse_over(
        limits.LINKS, cells, "cells of demand (distinct tables times nodes squared)", "the study"
    )


def _refuse_large_base(scenarios: int, sets: int, places: Places, study: Study) -> None:
    refuse_large(sets * scenarios, places, study)
    refuse_many_tables(scenarios, places)


def _by_period(study: Study, places: Places, sets: int) -> tuple[list[str], Floats]:
    periods = places.network.period_flows
    if not periods:
        raise InputError(f"period is {quoted(study.period)}, but the network was read without it")
    for name in SCENARIO_KEYS:
        if getattr(study, name) is not None:
            raise InputError(f"{name} and the network's periods each define the scenarios; keep one")
    _refuse_large_base(len(periods), sets, places, study)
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
    _refuse_large_base(len(names), sets, places, study)
    nodes = places.network.nodes
    index = {name: position for position, name in enumerate(nodes)}
    origin, destination = (cells.lookup(end, index, "the network") for end in ("origin", "destination"))
    values = cells.numbers("flow" if cells.has("flow") else "demand", 0)
    cell = (period * len(nodes) + origin) * len(nodes) + destination
    cells.first_of_each(
        np.where((origin < 0) | (destination < 0), -1, cell),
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
