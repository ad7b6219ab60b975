"""The scenarios of a large study, as factors."""

from collections.abc import Iterator

import numpy as np

from mshub_dist.inputs.studies.futures import Outlook
from mshub_dist.inputs.studies.places import Places
from mshub_dist.inputs.studies.rules import refuse_huge, too_large
from mshub_dist.inputs.studies.scenarios.operations import (
    BaseScenarios,
    Offer,
    cost_arrays,
    cost_scale,
    refuse_many_tables,
    with_demand_noise,
)
from mshub_dist.inputs.studies.study import Study
from mshub_dist.problem.compact.factors import (
    Factors,
    SharedTable,
    cost_table,
    demand_table,
    factored,
    node_factors,
)
from mshub_dist.problem.instance import Scenario


def factored_scenarios(
    study: Study, places: Places, base: BaseScenarios, offer: Offer, outlooks: list[Outlook]
) -> Iterator[list[Scenario]]:
    """Those of each scenario set, before any outage. The study has no `noise`."""
    has_own_draws = bool(study.demand_noise) and study.demand_by_branch
    if has_own_draws:
        refuse_many_tables(len(outlooks) * len(base.names), places)
    arrays = cost_arrays(study, places, offer, 1.0, noise=lambda shape, *_: np.ones((1, *shape)))
    costs = cost_table({name: values[0] for name, values in arrays.items()} | {"max_time": offer.max_time})
    demands: list[SharedTable] = []
    for outlook in outlooks:
        if has_own_draws or not demands:
            drawn = with_demand_noise(base.demand, study, outlook)
            refuse_huge(drawn, "demand")
            demands = [demand_table(demand) for demand in drawn]
        yield _scenarios(study, base, offer, outlook, demands, costs)


def _scenarios(
    study: Study,
    base: BaseScenarios,
    offer: Offer,
    outlook: Outlook,
    demands: list[SharedTable],
    costs: SharedTable,
) -> list[Scenario]:
    money = cost_scale(study, outlook)
    scale = float(outlook.demand * (study.stage_demand[outlook.stage - 1] if study.stage_demand else 1))
    growth = np.array(outlook.by_node, dtype=float)
    refuse_huge(np.append(growth, scale), "demand")
    refuse_huge(np.array(money), "the cost of transport")
    by_node = node_factors(growth, growth, growth) if outlook.by_node else None
    own = {}
    if study.handling_cost is not None:
        own["handling_cost"] = offer.handling_cost * money
        refuse_huge(own["handling_cost"], "handling_cost")
    scenarios: list[Scenario] = []
    for name, probability, demand in zip(base.names, base.probabilities.tolist(), demands):
        factors = Factors(demand, scale, by_node, costs, money)
        if field := factors.overflowing():
            raise too_large(field)
        scenarios.append(factored(name, probability, factors, **own))
    return scenarios
