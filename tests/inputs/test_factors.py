"""Factored instances, against the plain ones that the same studies give."""

import copy
import pickle
from dataclasses import FrozenInstanceError, fields, replace

import numpy as np
import pytest

from mshub_dist import Branch, InputError, generate, load, load_run, read_study, save, solve, write_study
from mshub_dist.inputs import limits
from mshub_dist.inputs.instances.columns import fingerprint
from mshub_dist.inputs.instances.load import load_files
from mshub_dist.inputs.instances.save import instance_files
from mshub_dist.problem.compact.factors import FactoredScenario, is_factored, set_digest, varied
from mshub_dist.problem.features import all_scenarios, features, format_of
from mshub_dist.problem.fields import SCENARIO_FIELDS
from mshub_dist.problem.instance import Scenario
from tests.factored_instances import RICH, STUDY, history, small_factored
from tests.random_instances import with_scenarios

STUDIES = {
    "plain": STUDY,
    "rich": RICH,
    "own draws": replace(RICH, demand_by_branch=True, module_capacity="ample"),
    "vanishing": replace(RICH, outages=None, branches=(Branch(demand_growth=-1, transport_cost_growth=-1),)),
}
pytestmark = pytest.mark.filterwarnings("ignore::mshub_dist.problem.errors.InputWarning")


def assert_same_scenarios(first, second, rtol=0):
    for one, other in zip(all_scenarios(first), all_scenarios(second), strict=True):
        assert (one.name, one.probability) == (other.name, other.probability)
        for name in SCENARIO_FIELDS:
            np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=rtol, err_msg=name)


@pytest.mark.parametrize("name", STUDIES)
def test_factors_give_the_values_of_an_older_study(name):
    instance = small_factored(STUDIES[name])
    older = small_factored(replace(STUDIES[name], format=None))
    twin = small_factored(STUDIES[name], plain_tables=True)
    assert (format_of(instance), format_of(older), format_of(twin)) == (3, 2, 2)
    assert features(instance) == features(older)
    assert_same_scenarios(instance, older, rtol=1e-15)
    assert_same_scenarios(instance, twin)


@pytest.mark.parametrize("tables", ["csv", "parquet"])
@pytest.mark.parametrize("name", STUDIES)
def test_saving_and_loading_changes_no_bit(name, tables):
    instance = small_factored(STUDIES[name])
    files = instance_files(instance, tables)
    loaded = load_files(files)
    assert f"links.{tables}" not in files and is_factored(loaded)
    assert_same_scenarios(loaded, instance)
    assert fingerprint(loaded) == fingerprint(instance)


def test_a_workbook_holds_factors(tmp_path):
    save(small_factored(), tmp_path / "book.xlsx")
    assert fingerprint(load(tmp_path / "book.xlsx")) == fingerprint(small_factored())


def test_a_factored_scenario_behaves_as_a_scenario():
    scenario = small_factored(RICH).scenarios_at(1)[1]
    assert isinstance(scenario, Scenario) and fields(scenario) == fields(Scenario)
    for each in (scenario, copy.deepcopy(scenario), pickle.loads(pickle.dumps(scenario, 4))):
        assert isinstance(each, FactoredScenario)
        assert not any(getattr(each, name).flags.writeable for name in SCENARIO_FIELDS)
    with pytest.raises(FrozenInstanceError):
        scenario.demand = 0
    changed = replace(scenario, demand=2 * scenario.demand, unmet_cost=3)
    assert type(changed) is Scenario and changed.unmet_cost[0, 1] == 3
    assert np.array_equal(changed.demand, 2 * scenario.demand)
    assert np.array_equal(changed.transfer_cost, scenario.transfer_cost)


def test_plain_scenarios_may_be_saved_among_factored_ones():
    def change(scenario):
        return (
            replace(scenario, demand=scenario.demand + 1, unmet_cost=5) if "1" in scenario.name else scenario
        )

    mixed = with_scenarios(small_factored(), change)
    loaded = load_files(instance_files(mixed))
    assert_same_scenarios(loaded, mixed)
    assert fingerprint(loaded) == fingerprint(mixed) != fingerprint(small_factored())


def test_a_pickle_holds_each_day_once():
    instance = small_factored(replace(STUDY, outages=RICH.outages), history(days=20, size=60))
    assert len(all_scenarios(instance)) > 400
    assert len(pickle.dumps(instance)) < 2 * 20 * 60 * 60 * 8


def test_the_digest_of_a_set_covers_every_factor_and_no_name():
    group = small_factored(RICH).scenario_sets[1]
    first, *rest = group.scenarios
    other = small_factored(replace(RICH, seed=1, rate=3.0)).scenario_sets[2].scenarios[0].factors

    def digest(**changes):
        return set_digest(replace(group, scenarios=(varied(first, **changes), *rest)))

    assert digest(name="x", probability=0) == set_digest(pickle.loads(pickle.dumps(group)))
    found = {
        digest(factors=first.factors._replace(**{name: value})) for name, value in other._asdict().items()
    }
    assert len(found | {digest(), digest(availability=np.zeros(5))}) == len(other) + 2


def test_a_factored_instance_and_its_twin_cost_the_same(tmp_path):
    study = replace(RICH, stages=2, stage_demand=None, outages=RICH.outages[1:])
    factored = solve(small_factored(study, history(2, 4)), tmp_path / "factored", workers=1)
    plain = solve(small_factored(study, history(2, 4), plain_tables=True), tmp_path / "plain", workers=1)
    assert (factored.cost, factored.lower_bound) == (plain.cost, plain.lower_bound)
    assert is_factored(load_run(tmp_path / "factored").instance)
    assert '"format": 3' in (tmp_path / "factored/run.json").read_text()
    assert '"format": 2' in (tmp_path / "plain/run.json").read_text()


def test_only_a_large_instance_of_a_study_that_says_3_is_factored(tmp_path):
    write_study(STUDY, tmp_path / "s.toml")
    text = (tmp_path / "s.toml").read_text()
    assert text.count("format") == 1 and read_study(tmp_path / "s.toml") == STUDY
    assert not is_factored(generate(history(), STUDY))
    assert is_factored(generate(history(days=17, size=100), STUDY))
    for line in ("format = 2", ""):
        (tmp_path / "s.toml").write_text(text.replace("format = 3", line))
        assert not is_factored(small_factored(tmp_path / "s.toml"))


@pytest.mark.parametrize(
    ("changes", "keywords", "cure"),
    [
        ({"format": None}, {}, "write format = 3"),
        ({"noise": 0.1}, {}, "noise gives every scenario costs of its own"),
        ({}, {"plain_tables": True}, "leave out --tables"),
        ({"demand_noise": 0.1, "demand_by_branch": True}, {}, "cells of demand"),
    ],
)
def test_what_is_too_large_without_factors_says_why(monkeypatch, changes, keywords, cure):
    monkeypatch.setattr(limits, "LINKS", 100)
    small_factored()
    with pytest.raises(InputError, match=cure):
        small_factored(replace(STUDY, **changes), **keywords)
