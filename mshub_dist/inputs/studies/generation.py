"""From a network and a study to an instance."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mshub_dist.inputs import limits
from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.networks.network import Network, unused_note
from mshub_dist.inputs.networks.read import read_as
from mshub_dist.inputs.networks.reading import COORDINATES, Reading
from mshub_dist.inputs.studies.balance import unit_slip
from mshub_dist.inputs.studies.files import read_study
from mshub_dist.inputs.studies.formats import reads_as_format_1
from mshub_dist.inputs.studies.futures import Futures, grow
from mshub_dist.inputs.studies.hubs import hub_costs, optional, read_sites, site_capacities
from mshub_dist.inputs.studies.places import Places
from mshub_dist.inputs.studies.rules import refuse_huge
from mshub_dist.inputs.studies.scenarios.factoring import factored_scenarios
from mshub_dist.inputs.studies.scenarios.operations import (
    BaseScenarios,
    against_factors,
    demand_of,
    read_base_scenarios,
    read_offer,
    refuse_large,
    scenarios_of,
)
from mshub_dist.inputs.studies.scenarios.outages import count_scenarios, read_events, with_outages
from mshub_dist.inputs.studies.study import NO_BUDGET, SITE_KEYS, Study, calendar_in, columns_named
from mshub_dist.inputs.tables.cells import clean_name
from mshub_dist.problem.aliases import Floats, Location
from mshub_dist.problem.calendar import NO_CALENDAR
from mshub_dist.problem.compact.factors import expanded, is_factored, total_demands
from mshub_dist.problem.errors import InputError, InputWarning
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.instance import Instance, ScenarioSet


def generate(network: Network | Location, study: Study | Location, *, plain_tables: bool = False) -> Instance:
    """The instance that a study describes on a network. Either may be given as its file.

    With a study of format 3, an instance of over a million links holds its scenarios as factors, unless
    `plain_tables` is set. Both forms have the same values.
    """
    source = "study"
    if not isinstance(study, Study):
        source = os.fspath(study)
        study = read_study(source)
    if not isinstance(network, Network):
        network = network_for(study, network)
    return generate_named(network, study, source, plain_tables)


def generate_named(network: Network, study: Study, source: str, plain_tables: bool = False) -> Instance:
    """`source` is what a fault calls the study."""
    if network.lacks():
        raise InputError(f"{network.name}: {fault}" for fault in network.lacks())
    try:
        with np.errstate(all="ignore"):  # what overflows is refused by name
            instance = _instance(network, study, plain_tables)
            slip = unit_slip(instance)
    except InputError as error:
        raise InputError(f"{source}: {fault}" for fault in error.faults) from None
    if slip:
        warnings.warn(f"{source}: {slip}", InputWarning, stacklevel=3)
    return expanded(instance) if plain_tables and is_factored(instance) else instance


def network_for(study: Study, path: Location) -> Network:
    """The network, read as the study says."""
    named: set[str] = set()
    for key in ("nodes", *SITE_KEYS):
        names = getattr(study, key)
        if isinstance(names, tuple | Mapping):
            named.update(clean_name(str(name)) for name in names)
    named.update(column for key in SITE_KEYS for column in columns_named(study, key))
    reading = Reading.among(vars(study))
    # In format 1, the places of a node table are nodes even if a list of pairs does not mention them.
    network = read_as(path, reading, frozenset(named), keep_all=reads_as_format_1(study))
    return network if study.times is None else _with_times(network, path, reading, study.times)


def _with_times(network: Network, path: Location, reading: Reading, times: str) -> Network:
    """Times come in all the forms that distances do, so they are read in their place."""
    flows = reading.flows or (network.roles["flows"].column if "flows" in network.roles else None)
    if times == COORDINATES:
        raise InputError("times cannot come from coordinates; give a speed")
    try:
        as_distances = replace(reading, flows=flows, distances=times, fill_distances=None)
        timed = read_as(path, as_distances, frozenset(network.nodes))
    except InputError as error:
        raise InputError(fault.replace("--distances", "times") for fault in error.faults) from None
    assert timed.distances is not None
    at = [timed.nodes.index(name) if name in timed.nodes else -1 for name in network.nodes]
    matrix = np.pad(timed.distances, (0, 1), constant_values=np.inf)[np.ix_(at, at)]
    np.fill_diagonal(matrix, 0)
    unused = tuple(name for name in network.unused if name in timed.unused)
    notes = [note for note in network.notes if note != unused_note(network.unused)]
    notes.append(f"times: {quoted(times)}")
    if unused:
        notes.append(unused_note(unused))
    return replace(network, times=matrix, unused=unused, notes=tuple(notes))


def _instance(network: Network, study: Study, plain_tables: bool) -> Instance:
    faults = Faults()
    places = Places(network, study, faults)
    sites = read_sites(study, places)
    is_candidate = sites.is_candidate
    by_site = site_capacities(study, places, is_candidate)
    handling_time = optional("handling_time", study, places, is_candidate)
    with faults.gathering():
        offer = read_offer(study, places, is_candidate)
        futures = grow(study, places)
        base = read_base_scenarios(study, places, len(futures.outlooks))
        events = read_events(study, places, is_candidate, base.names)
        costs = hub_costs(study, places, futures, sites)
    faults.raise_any()
    refuse_huge(np.nan_to_num(places.distances, posinf=0), "distance")
    outlooks = list(futures.outlooks.values())
    count = sum(count_scenarios(base.names, events, outlook) for outlook in outlooks)
    refuse_large(count, places, study, plain_tables)
    if count * len(places.names) ** 2 > limits.PLAIN_LINKS and against_factors(study) is None:
        by_set = factored_scenarios(study, places, base, offer, outlooks)
    else:
        by_set = (scenarios_of(study, places, base, offer, each, n) for n, each in enumerate(outlooks))
    sets = [
        ScenarioSet(name, with_outages(scenarios, events, outlook))
        for (name, outlook), scenarios in zip(futures.outlooks.items(), by_set)
    ]
    max_hubs = _by_stage(study.max_hubs, study.stages)
    # Unless hubs close, the last stage's limit is the most that can ever be open.
    hubs = min(max_hubs[-1], int(np.count_nonzero(is_candidate)))
    if by_site is None:
        by_site = np.full(len(is_candidate), _module_capacity(study, futures, base, sets, hubs))
    by_site = by_site * study.capacity_scale
    refuse_huge(by_site, "module_capacity")
    capacity = float(by_site.max())
    if not capacity > 0:
        raise InputError("module_capacity comes to 0, since there is no demand; state it as a number")
    calendar = calendar_in(study)
    return Instance(
        name=study.name or network.name,
        nodes=places.names,
        max_modules=sites.max_modules,
        existing_modules=sites.existing,
        module_capacity=capacity,
        max_hubs=max_hubs,
        max_origins_per_hub=_by_stage(study.max_origins_per_hub, study.stages),
        tree=futures.tree,
        scenario_sets=tuple(sets),
        repeat_expansions=study.repeat_expansions,
        max_link_distance=study.max_link_distance,
        distances=places.distances,
        coordinates=None if network.coordinates is None else network.coordinates[places.kept],
        geographic=network.geographic,
        site_capacity=np.where(is_candidate & (by_site != capacity), by_site, np.inf),
        max_investment=_budgets(study),
        times=places.times,
        handling_time=handling_time,
        own_hub_rule=study.own_hub_rule,
        # A discount_rate alone stays out, so that such a study gives an instance of format 1.
        calendar=NO_CALENDAR if replace(calendar, discount_rate=None) == NO_CALENDAR else calendar,
        **costs,
    )


def _budgets(study: Study) -> Floats:
    """By stage, as present values."""
    calendar = calendar_in(study)
    budgets = np.full(study.stages, np.inf)
    for stage, cash in enumerate(_by_stage(study.budget, study.stages), 1):
        if cash not in (None, NO_BUDGET):
            budgets[stage - 1] = cash * calendar.once(stage)
    return budgets


def _by_stage(value: Any, stages: int) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,) * stages


def _module_capacity(
    study: Study, futures: Futures, base: BaseScenarios, sets: list[ScenarioSet], hubs: int
) -> float:
    if study.module_capacity == "ample":
        # A route loads a hub once at most; twice the total keeps rounding out of the question.
        return 2 * max(max(total_demands(group)) for group in sets)
    if study.module_capacity == "auto":
        # Two modules at each hub carry the mean demand. `noise` stays out of it, as a stress should.
        means = [
            base.probabilities @ demand_of(study, base, outlook).sum(axis=(1, 2))
            for outlook in futures.outlooks.values()
        ]
        tree = futures.tree
        return float(tree.weight @ np.array(means)[tree.scenario_set]) / (2 * max(1, hubs) * study.stages)
    assert not isinstance(study.module_capacity, Mapping)
    return float(study.module_capacity)
