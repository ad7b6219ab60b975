import json
import math

import pytest

from mshub_dist import InputError, explain, load_run, resume, solve
from mshub_dist.methods.without import WITHOUT, limits_without
from mshub_dist.problem.errors import InputWarning
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.runs import explaining
from mshub_dist.solver import search
from mshub_dist.solver.relaxation.search import RelaxationSearch
from mshub_dist.solver.schedules.states import TooLarge
from tests.business_case import instance
from tests.command import mshub
from tests.oracle import solve_whole
from tests.random_instances import mixed
from tests.solving import force_mean_days, tune


def take_turns(monkeypatch):
    force_mean_days(monkeypatch)
    tune(monkeypatch, WITHOUT, sampled_blocks=1)
    monkeypatch.setattr(explaining, "solve_without", None)


def holds(found, truth):
    return found.low <= truth * (1 + 1e-6) + 1e-4 and truth <= found.high * (1 + 1e-6) + 1e-4


@pytest.mark.slow
def test_the_runner_up_and_its_extra_cost_by_hand(tmp_path):
    solve(instance(), tmp_path / "run", gap=1e-8, workers=1)
    (found,) = json.loads(mshub("explain", tmp_path / "run", "--json").stdout)["alternatives"]
    assert (found["hub"], found["runner_up"], found["hubs_now"]) == ("New", ["Mid"], {"Mid": 1})
    assert found["extra_cost"] == pytest.approx({"low": 1289.6, "high": 1289.6})
    said = " ".join(mshub("explain", tmp_path / "run").stdout.split())
    assert "Without New runner-up Mid with 1 module extra cost EUR 1,290" in said


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("way", ["enumerated", "relaxed", "in turns"])
@pytest.mark.parametrize("seed", [12, 21, 24, 35])
def test_the_ranges_hold_the_optima_of_the_pyomo_model(seed, way, tmp_path, monkeypatch):
    def too_large(*arguments):
        raise TooLarge("for this test")

    relaxed = way == "relaxed"
    if way == "in turns":
        take_turns(monkeypatch)
    warm, start_near = [], RelaxationSearch.start_near
    if relaxed:
        monkeypatch.setattr(search, "check_enumeration", too_large)
        monkeypatch.setattr(search, "beyond_hub_sets", lambda data: False)
        monkeypatch.setattr(
            RelaxationSearch, "start_near", lambda *own: (start_near(*own), warm.append(own[0].is_warm))
        )
    made, risk = mixed(seed)
    solve(made, tmp_path, gap=0.03, workers=1, risk_weight=risk.weight, risk_tail=risk.tail)
    result, best = explain(tmp_path, workers=1), solve_whole(made, risk=risk).cost
    assert result.alternatives and any(warm) == relaxed
    for each in result.alternatives:
        truth = solve_whole(
            made, limits_without(HubLimits.free(made), made.nodes.index(each.hub)), risk=risk
        ).cost
        assert holds(each.cost, truth) and holds(each.extra_cost, truth - best)
        if each.next_site is not None:
            limits = limits_without(HubLimits.free(made), *map(made.nodes.index, (each.hub, each.next_site)))
            assert holds(each.next_site_extra_cost, solve_whole(made, limits, risk=risk).cost - best)
        assert truth == math.inf or each.cost.low >= each.cost.high * (1 - 0.03 - 1e-9)


def test_answers_are_kept_and_follow_the_run(tmp_path, monkeypatch):
    solve(instance(), tmp_path, method="sfr3", strategy=3, workers=1)
    first = explain(tmp_path, gap=1e-8, workers=1).alternatives
    monkeypatch.setattr(explaining, "open_attempt", None)  # nothing may be solved again
    assert load_run(tmp_path).alternatives == explain(load_run(tmp_path)).alternatives == first
    assert resume(tmp_path, gap=1e-8, workers=1).alternatives == load_run(tmp_path).alternatives
    assert load_run(tmp_path).alternatives[0].extra_cost.high == pytest.approx(1289.6)
    kept = (tmp_path / "alternatives.json").read_bytes()
    solve(instance(rate=0.011), tmp_path, overwrite=True, workers=1)
    assert not (tmp_path / "alternatives.json").exists()
    (tmp_path / "alternatives.json").write_bytes(kept)
    assert load_run(tmp_path).alternatives == ()


def test_a_damaged_file_costs_only_the_answers(tmp_path):
    solve(instance(), tmp_path, workers=1)
    explain(tmp_path, workers=1)
    file = tmp_path / "alternatives.json"
    file.write_text(file.read_text().replace('"Mid"', '"Atlantis"'))
    with pytest.warns(InputWarning, match="alternatives.json is damaged"):
        assert load_run(tmp_path).plan is not None
    assert explain(tmp_path, workers=1).alternatives[0].runner_up == ("Mid",)


def test_hubs_that_are_needed_or_forced_say_so():
    needed = solve(instance(candidates=("New",), existing=None, closing_cost=None), workers=1)
    forced = solve(instance(), workers=1, fix=[{"hub": "New", "decision": "open"}])
    for result, reason in ((needed, "at tree node 'now'"), (forced, "the run forces this hub")):
        (found,) = explain(result, workers=1).alternatives
        assert found.extra_cost.low == math.inf and found.hubs_now is None and reason in found.reason


@pytest.mark.parametrize("in_turns", [False, True])
def test_without_time_nothing_is_claimed_or_kept(in_turns, tmp_path, monkeypatch):
    if in_turns:
        take_turns(monkeypatch)
    result = solve(instance(), tmp_path, workers=1)
    (found,) = explain(result, workers=1, time_limit=1, started=-1e9).alternatives
    assert (found.extra_cost.low, found.extra_cost.high) == (0, math.inf) and "in time" in found.reason
    assert load_run(tmp_path).alternatives == ()


def test_a_run_without_a_plan_is_refused():
    with pytest.raises(InputError, match="no plan to explain"):
        explain(solve(instance(module_capacity=1), workers=1))


@pytest.mark.parametrize("in_turns", [False, True])
def test_where_no_site_takes_its_place_the_next_is_priced_too(in_turns, tmp_path, monkeypatch):
    if in_turns:
        take_turns(monkeypatch)
    # Mid is dearer by 5,000, so without New it is best to keep Old: 12,924.
    solve(
        instance(build_cost={"Old": 9000, "New": 4000, "Mid": 8000}, budget=(9999, 0)),
        tmp_path,
        gap=1e-8,
        workers=1,
    )
    (found,) = explain(tmp_path, workers=1).alternatives
    assert (found.runner_up, found.hubs_now, found.next_site) == ((), {"Old": 1}, "Mid")
    assert holds(found.extra_cost, 3222.4) and holds(found.next_site_extra_cost, 6289.6)
    assert found.next_site_extra_cost.low == pytest.approx(6289.6) and load_run(tmp_path).alternatives == (
        found,
    )
