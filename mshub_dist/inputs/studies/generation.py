"""From a network and a study to an instance."""

import os
from typing import Any

import numpy as np

from mshub_dist.inputs.faults import Faults
from mshub_dist.inputs.instances.schema import HUB_COSTS
from mshub_dist.inputs.networks.network import Network
from mshub_dist.inputs.networks.read import read_as
from mshub_dist.inputs.networks.reading import Reading
from mshub_dist.inputs.studies.files import read_study
from mshub_dist.inputs.studies.futures import Futures, grow
from mshub_dist.inputs.studies.hubs import hub_costs, modules
from mshub_dist.inputs.studies.operations import Patterns, demand_of, read_patterns, refuse_huge, scenario_set
from mshub_dist.inputs.studies.places import Places
from mshub_dist.inputs.studies.study import Study, format_of
from mshub_dist.inputs.tables.cells import clean_name
from mshub_dist.problem.aliases import Location
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Instance, ScenarioSet


def generate(network: Network | Location, study: Study | Location) -> Instance:
    """The instance that a study describes on a network. Either may be given as its file."""
    source = "study"
    if not isinstance(study, Study):
        source = os.fspath(study)
        study = read_study(source)
    return generate_named(
        network if isinstance(network, Network) else network_for(study, network), study, source
    )


def generate_named(network: Network, study: Study, source: str) -> Instance:
    """`source` is what a fault calls the study."""
    if network.lacks():
        raise InputError(f"{network.name}: {fault}" for fault in network.lacks())
    try:
        with np.errstate(all="ignore"):  # what overflows is refused by name
            return _instance(network, study)
    except InputError as error:
        raise InputError(f"{source}: {fault}" for fault in error.faults) from None


def network_for(study: Study, path: Location) -> Network:
    """The network, read as the study says."""
    lists = (study.nodes, study.candidates, tuple(study.existing or ()))
    named = frozenset(clean_name(str(name)) for names in lists if isinstance(names, tuple) for name in names)
    # In format 1, the places of a node table are nodes even if a list of pairs does not mention them.
    return read_as(path, Reading.among(vars(study)), named, keep_all=format_of(study) == 1)


def _instance(network: Network, study: Study) -> Instance:
    faults = Faults()
    places = Places(network, study, faults)
    max_modules, existing = modules(study, places)
    with faults.gathering():
        futures = grow(study, places)
        costs = hub_costs(study, places, futures, max_modules > 0)
        patterns = read_patterns(study, places, len(futures.outlooks))
    faults.raise_any()
    for name, cost in zip(HUB_COSTS, costs):
        refuse_huge(cost, name)
    refuse_huge(np.nan_to_num(places.distances, posinf=0), "distance")
    sets = tuple(
        scenario_set(study, places, patterns, outlook, name, number)
        for number, (name, outlook) in enumerate(futures.outlooks.items())
    )
    max_hubs = _by_stage(study.max_hubs, study.stages)
    # Hubs never close, so the last stage's limit is the most that can ever be open.
    hubs = min(max_hubs[-1], int(np.count_nonzero(max_modules)))
    capacity = _module_capacity(study, futures, patterns, sets, hubs) * study.capacity_scale
    refuse_huge(np.array(capacity), "module_capacity")
    if not capacity > 0:
        raise InputError("module_capacity comes to 0, since there is no demand; state it as a number")
    build, initial, extra, maintenance = costs
    return Instance(
        name=study.name or network.name,
        nodes=places.names,
        max_modules=max_modules,
        existing_modules=existing,
        module_capacity=capacity,
        max_hubs=max_hubs,
        max_origins_per_hub=_by_stage(study.max_origins_per_hub, study.stages),
        tree=futures.tree,
        build_cost=build,
        initial_module_cost=initial,
        extra_module_cost=extra,
        maintenance_cost=maintenance,
        scenario_sets=sets,
        repeat_expansions=study.repeat_expansions,
        max_link_distance=study.max_link_distance,
        distances=places.distances,
        coordinates=None if network.coordinates is None else network.coordinates[places.kept],
        geographic=network.geographic,
    )


def _by_stage(value: Any, stages: int) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,) * stages


def _module_capacity(
    study: Study, futures: Futures, patterns: Patterns, sets: tuple[ScenarioSet, ...], hubs: int
) -> float:
    if study.module_capacity == "ample":
        # A route loads a hub once at most; twice the total keeps rounding out of the question.
        return 2 * max(float(scenario.demand.sum()) for group in sets for scenario in group.scenarios)
    if study.module_capacity == "auto":
        # Two modules at each hub carry the mean demand. `noise` stays out of it, as a stress should.
        means = [
            patterns.probabilities @ demand_of(study, patterns, outlook).sum(axis=(1, 2))
            for outlook in futures.outlooks.values()
        ]
        tree = futures.tree
        return float(tree.weight @ np.array(means)[tree.scenario_set]) / (2 * max(1, hubs) * study.stages)
    return float(study.module_capacity)
