"""Small studies whose instances are held as factors, as only large ones otherwise are."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

from mshub_dist import Branch, Outage, Promise, Study, generate
from mshub_dist.inputs import limits
from mshub_dist.inputs.networks.network import Network, distances_between

STUDY = Study(
    format=3,
    stages=3,
    years_per_stage=2,
    days_per_year=250,
    annual_discount_rate=0.07,
    branches=(
        Branch(name="up", demand_growth=0.3, node_growth={"A": 0.2, "C": -0.1}, transport_cost_growth=0.1),
        Branch(name="down", demand_growth=-0.1, node_growth={"B": 0.4}),
    ),
    candidates=("A", "B", "C"),
    max_hubs=2,
    module_capacity=60,
    build_cost=40_000,
    initial_module_share=0.2,
    extra_module_share=0.3,
    rate=0.013,
    transfer=0.35,
    allocation_setup=0.7,
    edge_setup=3,
)
# Everything else that shapes a scenario.
RICH = replace(
    STUDY,
    stage_demand=(1, 1.1, 0.9),
    demand_noise=0.2,
    nonstop=2.3,
    rate=2.0,
    rate_per_total_flow=True,
    max_feeder_distance=90,
    handling_cost={"default": 0.03, "B": 0.07},
    unmet_cost=7,
    speed=50,
    promises=(Promise(within=2.5, up_to=60),),
    outages=(Outage(each="hub", share=0.02), Outage(hubs=("A",), share=1, availability=0.5, branch="up")),
)


def history(days=3, size=5):
    """A network with the flows of each day. Some pairs have none, and a node may send to itself."""
    rng = np.random.default_rng(0)
    flows = rng.uniform(1, 9, (days, size, size)) * (rng.random((days, size, size)) < 0.8)
    places = rng.uniform(0, 100, (size, 2))
    nodes = (*"ABCDE", *map(str, range(5, size)))[:size]
    by_day = {f"day {day}": each for day, each in enumerate(flows)}
    return Network("history", nodes, flows.sum(axis=0), distances_between(places, False), period_flows=by_day)


def small_factored(study=STUDY, network=None, **keywords):
    with patch.object(limits, "PLAIN_LINKS", 0):
        return generate(network or history(), study, **keywords)
