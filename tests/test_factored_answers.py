"""What is said of a factored instance is what is said of its plain twin, and it is never held whole."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from mshub_dist import Outage, Promise
from mshub_dist.analysis.derived import mean_instance
from mshub_dist.analysis.inspection import instance_facts
from mshub_dist.inputs.instances.columns import fingerprint
from mshub_dist.inputs.instances.load import load_files
from mshub_dist.inputs.instances.save import instance_files
from mshub_dist.methods.infeasibility import explain_infeasibility
from mshub_dist.problem.compact import factors
from mshub_dist.problem.features import all_scenarios
from mshub_dist.problem.fields import SCENARIO_FIELDS
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.report.inputs.differences import _first_examples
from tests.factored_instances import RICH, STUDY, history, small_factored

pytestmark = pytest.mark.filterwarnings("ignore::mshub_dist.problem.errors.InputWarning")


def both(study, network=None):
    """The second shares no array by [origin, destination], as it is generated in plain tables."""
    return small_factored(study, network), small_factored(replace(study, format=None), network)


def test_the_facts_and_the_stand_ins_are_the_same():
    factored, plain = map(instance_facts, both(replace(RICH, unmet_cost=1e14)))
    assert factored.factored and "unmet_cost is" in factored.notes[0]
    assert factored.expected_demand == pytest.approx(plain.expected_demand, rel=1e-14)
    assert factored.peak_demand == pytest.approx(plain.peak_demand, rel=1e-14)
    assert (factored.notes, factored.nonstop_service) == (plain.notes, plain.nonstop_service)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"max_modules": 1}, "at most 120"),
        ({"max_feeder_distance": 20}, "has no route"),
        ({"speed": 50, "promises": (Promise(within=1),)}, "fastest route"),
        ({"budget": 30_000}, "max_investment"),
        ({"max_modules": 3, "outages": (Outage(hubs=("A", "B"), share=0.1),)}, "A and B down"),
    ],
)
def test_the_reasons_for_infeasibility_are_the_same(changes, cause):
    factored, plain = (explain_infeasibility(x, HubLimits.free(x)) for x in both(replace(STUDY, **changes)))
    assert cause in factored and factored == plain


def test_the_mean_instance_is_the_same():
    factored, plain = (all_scenarios(mean_instance(each)) for each in both(RICH))
    for first, second in zip(factored, plain, strict=True):
        for name in SCENARIO_FIELDS:
            np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=1e-13)


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({}, set()),
        ({"transfer": 0.4}, {"transfer_cost"}),
        ({"stage_demand": (1, 1.1, 0.91)}, {"demand"}),
        ({"promises": (Promise(within=3, up_to=60),)}, {"max_time"}),
    ],
)
def test_the_differences_are_the_same(changes, keys):
    factored, plain = both(RICH)
    other_factored, other_plain = both(replace(RICH, **changes))
    found = _first_examples(factored, other_factored)
    assert set(found) == keys
    assert found == _first_examples(plain, other_plain) == _first_examples(factored, other_plain)


@pytest.mark.slow
def test_nothing_holds_the_demand_of_all_scenarios(monkeypatch):
    monkeypatch.setattr(factors, "CACHE", factors.CacheTuning(most_bytes=0))
    study = replace(STUDY, stages=8, demand_by_branch=True, module_capacity="ample", budget=1e12)
    network = history(days=4, size=83)
    tracemalloc.start()
    try:
        instance = small_factored(study, network)
        loaded = load_files(instance_files(instance))
        assert fingerprint(loaded) == fingerprint(instance)
        assert explain_infeasibility(loaded, HubLimits.free(loaded)) is None
        instance_facts(loaded)
        mean_instance(loaded)
        assert not _first_examples(instance, loaded)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(all_scenarios(instance)) * 83 * 83 * 8 / 2
