"""The candidates of a study, and what they cost at each tree node."""

import numpy as np

from mshub_dist.inputs.faults import listed, quoted, suggestion
from mshub_dist.inputs.instances.schema import HUB_COSTS
from mshub_dist.inputs.studies.draws import Purpose, factors
from mshub_dist.inputs.studies.futures import Futures, discount
from mshub_dist.inputs.studies.places import Places, busiest
from mshub_dist.inputs.studies.study import Study
from mshub_dist.problem.aliases import Bools, Floats, Ints

LOG_FLOW = "log-flow"


def modules(study: Study, places: Places) -> tuple[Ints, Ints]:
    """The most modules, and the existing ones, by node. A hub that exists is a candidate too."""
    existing = places.by_node("existing", study.existing, 0)
    is_candidate = existing > 0
    if isinstance(study.candidates, tuple):
        is_candidate[places.find("candidates", study.candidates)] = True
    elif study.candidates is not None and study.candidates > len(existing):
        places.faults.add(f"candidates is {study.candidates}, but there are only {len(existing)} nodes")
    else:
        is_candidate[busiest(places.flows, study.candidates or len(existing))] = True
    most = _for_candidates("max_modules", study, places, is_candidate)
    for hub in np.flatnonzero(existing > most):
        places.faults.add(
            f"existing gives {quoted(places.names[hub])} {existing[hub]:g} modules, "
            f"above max_modules, {most[hub]:g}"
        )
    first = study.max_hubs[0] if isinstance(study.max_hubs, tuple) else study.max_hubs
    if np.count_nonzero(existing) > first:
        places.faults.add(f"existing has {np.count_nonzero(existing)} hubs, but max_hubs allows only {first}")
    return np.nan_to_num(most).astype(np.int64), existing.astype(np.int64)


def hub_costs(study: Study, places: Places, futures: Futures, is_candidate: Bools) -> list[Floats]:
    """The four costs by [tree node, node]."""
    build, *others = (_for_candidates(name, study, places, is_candidate) for name in HUB_COSTS)
    build = build * _build_basis(study, places, is_candidate)
    shares = study.initial_module_share, study.extra_module_share, study.maintenance_share
    at_root = [build, *(cost + share * build for cost, share in zip(others, shares))]
    shape = len(futures.tree), len(places.names)
    scale = study.hub_cost_scale * factors(study.hub_cost_noise, shape, study.seed, Purpose.HUB_COSTS)
    scale *= np.array([discount(study, stage) for stage in futures.tree.stage.tolist()])[:, None]
    costs = []
    for number, (name, cost) in enumerate(zip(HUB_COSTS, at_root)):
        grows = study.maintenance_grows or name != "maintenance_cost"
        noise = factors(study.noise, shape, study.seed, Purpose.HUB_NOISE, number)
        costs.append(cost * scale * noise * (futures.hub_cost[:, None] if grows else 1))
    return costs


def _for_candidates(key: str, study: Study, places: Places, is_candidate: Bools) -> Floats:
    values = np.where(is_candidate, places.by_node(key, getattr(study, key), np.nan), 0)
    if np.isnan(values).any():
        names = listed(places.names[hub] for hub in np.flatnonzero(np.isnan(values)))
        places.faults.add(f"{key} has no value for {names}; add them, or an entry called default")
    return values


def _build_basis(study: Study, places: Places, is_candidate: Bools) -> Floats:
    name, columns = study.build_cost_by, places.network.node_values
    basis = np.ones(len(places.names))
    if name == LOG_FLOW:
        basis = np.log(places.flows.sum(axis=1))
    elif name is not None and name in columns:
        basis = columns[name][places.kept]
    elif name is not None:
        known = [LOG_FLOW, *columns]
        places.faults.add(
            f"build_cost_by is {quoted(name)}, but the choices are {listed(known)}{suggestion(name, known)}"
        )
    if name is not None and not study.build_cost:
        places.faults.add(
            "build_cost_by multiplies build_cost, which is 0; set build_cost = 1 to use it as it is"
        )
    bad = is_candidate & ~(np.isfinite(basis) & (basis >= 0))
    if bad.any():
        cause = "their outflow is below 1" if name == LOG_FLOW else "their value is negative or is no number"
        names = listed(places.names[hub] for hub in np.flatnonzero(bad))
        places.faults.add(f"build_cost_by = {quoted(name)} gives no cost for {names}: {cause}")
    return np.where(is_candidate & ~bad, basis, 0)
