"""Plans that are verified, checkpointed and stored in parts, held against the same plans whole."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mshub_dist import api
from mshub_dist.cli.outcome import describe
from mshub_dist.executor.tasks import PlainPool
from mshub_dist.problem.compact.factors import expanded
from mshub_dist.problem.compact.packed_routes import PackedRoutes
from mshub_dist.problem.errors import InputError, MshubError, StorageError
from mshub_dist.problem.plan import UNMET, Plan, Routes
from mshub_dist.report.figures.breakdown import Breakdown
from mshub_dist.report.figures.service import delivery_bands, service_of
from mshub_dist.report.maps.layout import lay_out
from mshub_dist.report.pages.page_data import page_data
from mshub_dist.report.tuning import REPORT
from mshub_dist.runs import checking
from mshub_dist.runs.checking import BlockChecker
from mshub_dist.runs.folder.run_folder import RunFolder
from mshub_dist.runs.storage.store import LocalStore, open_store
from mshub_dist.verifier.verdict import check_plan
from tests.executor.loopback_cluster import loopback_cluster
from tests.factored_instances import RICH, small_factored
from tests.large_plans import assert_same_routes, treat_as_large
from tests.runs.s3_service import s3_service
from tests.runs.scripted import use
from tests.solving import context_of, tune

SAMPLE = Path(__file__).parent / "run-format-3"


@pytest.fixture(scope="module")
def instance():
    return small_factored(replace(RICH, stages=2, stage_demand=(1, 1.1), build_cost=4000))


@pytest.fixture(scope="module")
def whole(instance, tmp_path_factory):
    """A result that was verified and stored in one piece."""
    result = api.solve(instance, tmp_path_factory.mktemp("whole") / "run", method="dem", gap=0.2, workers=1)
    assert result.costs.unmet and result.costs.hub_transport and result.costs.nonstop
    return result


@pytest.fixture(autouse=True)
def large(whole, monkeypatch):
    treat_as_large(monkeypatch)


@pytest.fixture
def run(whole, monkeypatch, tmp_path):
    solve(monkeypatch, whole.instance, tmp_path / "run", whole.plan)
    return tmp_path / "run"


@pytest.fixture
def checked(monkeypatch):
    """The places of the blocks that are verified from now on."""
    places = []
    check_block = checking.check_block

    def counting(instance, place, *others):
        places.append(place)
        return check_block(instance, place, *others)

    monkeypatch.setattr(checking, "check_block", counting)
    return places


def packed(instance, plan):
    return Plan(plan.modules, PackedRoutes.of(instance, plan.routes))


def unserved_at(instance, plan, node):
    """The plan, but serving nothing at one tree node."""
    routes = dict(plan.routes)
    for position, scenario in enumerate(instance.scenarios_at(node)):
        origin, destination = scenario.demand.nonzero()
        none = np.full(len(origin), UNMET)
        routes[node, position] = Routes(origin, destination, none, none, scenario.demand[origin, destination])
    return Plan(plan.modules, routes)


def solve(monkeypatch, instance, out, *plans, before=lambda pool, reporter: None, **options):
    def method(settings, pool, reporter, tighter_gaps):
        before(pool, reporter)
        for plan in plans:
            reporter.plan(packed(instance, plan), check_plan(instance, plan).objective)

    use(monkeypatch, method)
    return api.solve(instance, out, workers=1, **options)


@pytest.mark.parametrize("pairs", [1, 100, 10**6])
def test_a_verdict_is_the_same_whatever_the_batches(instance, whole, monkeypatch, pairs):
    treat_as_large(monkeypatch, pairs)
    plan = whole.plan
    own = plan.routes[1, 2]
    plans = [
        plan,
        Plan(plan.modules, dict(reversed(plan.routes.items()))),
        Plan(plan.modules, plan.routes | {(1, 2): replace(own, flow=own.flow / 2)}),
        Plan(plan.modules, plan.routes | {(1, 2): replace(own, flow=-own.flow)}),
        Plan(plan.modules, plan.routes | {(2, 2): own}),
        Plan(0 * plan.modules, plan.routes),
    ]
    checker = BlockChecker(PlainPool(context_of(instance)))  # one for all, so it must tell them apart
    verdicts = [check_plan(instance, packed(instance, each), check_blocks=checker) for each in plans]
    assert repr(verdicts) == repr([check_plan(instance, each) for each in plans])
    assert verdicts[0] == verdicts[1] and all(verdict.violations for verdict in verdicts[2:])


def test_no_block_is_verified_twice_even_by_a_replay(instance, whole, monkeypatch, tmp_path, checked):
    dearer = unserved_at(instance, whole.plan, 1)
    result = solve(monkeypatch, instance, tmp_path / "run", dearer, whole.plan)
    assert result.costs == whole.costs
    assert len(checked) <= len(whole.plan.routes) + len(instance.scenarios_at(1))
    tasks = pq.read_table(tmp_path / "run" / "tasks.parquet")
    assert sum(int(label.split()[1]) for label in tasks["label"].to_pylist()) == len(checked)

    assert api.resume(tmp_path / "run", gap=1e-6, workers=1).costs == whole.costs
    assert pq.read_table(tmp_path / "run" / "tasks.parquet").num_rows == tasks.num_rows


def test_a_plan_that_comes_as_time_runs_out_is_verified_and_kept(instance, whole, monkeypatch, tmp_path):
    broken = Plan(0 * whole.plan.modules, whole.plan.routes)
    plans = (unserved_at(instance, whole.plan, 1), whole.plan, broken)
    result = solve(monkeypatch, instance, tmp_path / "run", *plans, before=lambda pool, _: pool.cancel())
    assert (result.stop_reason, result.costs) == ("time_limit", whole.costs)
    assert api.load_run(tmp_path / "run").costs == whole.costs


def test_a_late_plan_is_held_against_the_bound(instance, whole, monkeypatch, tmp_path):
    def before(pool, reporter):
        reporter.bound(2 * whole.cost)
        pool.cancel()

    with pytest.raises(MshubError, match="lies above a verified plan"):
        solve(monkeypatch, instance, tmp_path / "run", whole.plan, before=before)
    assert api.load_run(tmp_path / "run").lower_bound is None


def test_only_the_parts_of_a_plan_that_changed_are_saved(instance, whole, run):
    def parts():
        return {path.name for path in (run / "checkpoints").glob("*-routes-*")}

    def saved_plans():
        folder = RunFolder.open(open_store(run))
        return folder.saved_plans(folder.checkpoints(), lambda text: None)

    first = parts()
    assert len(first) == len(instance.tree)
    second, third = (unserved_at(instance, whole.plan, node) for node in (1, 2))
    saved_plans().save(second)
    assert len(parts() - first) == 1 and first < parts()
    assert_same_routes(saved_plans().newest().routes, second.routes)

    (own_part,) = parts() - first
    (run / "checkpoints" / own_part).write_bytes(b"cut off")
    assert_same_routes(saved_plans().newest().routes, whole.plan.routes)
    plans = saved_plans()
    plans.save(third)
    plans.save(third)
    assert len(parts() - {own_part}) == len(instance.tree)
    assert_same_routes(saved_plans().newest().routes, third.routes)


def test_parts_hold_the_rows_of_the_whole_tables(whole, run):
    for name in ("routes.parquet", "unmet.parquet"):
        assert len(list((run / name).iterdir())) > 3
        assert pq.read_table(run / name) == pq.read_table(Path(whole.folder, name))
    assert api.verify(run, workers=1) == check_plan(whole.instance, whole.plan)


def test_a_plain_instance_keeps_its_format_and_single_files(instance, whole, monkeypatch, tmp_path):
    run = tmp_path / "run"
    solve(monkeypatch, expanded(instance), run, whole.plan)
    assert json.loads((run / "summary.json").read_text())["format"] == 2
    assert (run / "routes.parquet").is_file() and not list(run.glob("checkpoints/*-routes-*"))
    assert pq.read_table(run / "routes.parquet") == pq.read_table(Path(whole.folder, "routes.parquet"))
    assert api.load_run(run).costs == whole.costs
    (run / "summary.json").unlink()
    assert_same_routes(api.load_run(run).plan.routes, whole.plan.routes)


def test_rows_may_lie_in_any_part(whole, run):
    table = pq.read_table(run / "routes.parquet")
    files = sorted((run / "routes.parquet").iterdir())
    shuffled = np.random.default_rng(0).permutation(len(table))
    for file, rows in zip(files, np.array_split(shuffled, len(files))):
        pq.write_table(table.take(rows), file)
    assert api.load_run(run).cost == pytest.approx(whole.cost, rel=1e-12)


def with_unknown_origin(part):
    rows = pq.read_table(part).to_pylist()
    rows[2]["origin"] = "Atlantis"
    pq.write_table(pa.Table.from_pylist(rows), part)


@pytest.mark.parametrize(
    ("damage", "violation"),
    [
        (Path.unlink, "routes.parquet/part-00001.parquet is missing"),
        (lambda part: part.write_bytes(part.read_bytes()[:-9]), "is damaged"),
        (lambda part: shutil.copy(part, part.with_name("copy.parquet")), "but the demand is"),
        (with_unknown_origin, "routes.parquet/part-00001.parquet, row 3, column origin: 'Atlantis' is not"),
    ],
)
def test_a_bad_part_is_a_violation_that_a_resume_mends(whole, run, damage, violation):
    damage(run / "routes.parquet" / "part-00001.parquet")
    assert violation in api.verify(run, workers=1).violations[0]
    with pytest.raises(InputError, match="fails verification"):
        api.load_run(run)
    api.resume(run, workers=1)
    assert api.load_run(run).costs == whole.costs


def test_a_run_that_is_cut_off_among_its_parts_counts_as_unfinished(whole, run, monkeypatch):
    write = LocalStore.write

    def until_full(store, files):
        if "routes.parquet/part-00002.parquet" in files:
            raise StorageError("the disk is full")
        write(store, files)

    with monkeypatch.context() as patch, pytest.raises(MshubError, match="disk is full"):
        patch.setattr(LocalStore, "write", until_full)
        api.resume(run, gap=1e-6, workers=1)
    assert (api.load_run(run).stop_reason, api.load_run(run).costs) == ("interrupted", whole.costs)
    assert api.resume(run, workers=1).stop_reason == "finished"
    assert api.verify(run, workers=1).violations == ()


def test_the_console_reads_no_routes_and_tables_are_those_of_the_whole_plan(whole, run, monkeypatch):
    loaded = api.load_run(run)
    with monkeypatch.context() as patch:
        patch.setattr("mshub_dist.problem.compact.packed_routes.unpack_block", None)
        assert describe(loaded).partition("Status:")[0] == describe(whole).partition("Status:")[0]
    expected = {name: whole.frame(name) for name in ("routes", "unmet", "utilisation", "delivery")}
    tune(monkeypatch, REPORT, frame_rows=70)
    assert [name for name, frame in expected.items() if not loaded.frame(name).equals(frame)] == []


def test_delivery_times_are_those_of_the_single_routes(instance, whole):
    times, flows = [], []
    for (node, position), routes in whole.plan.routes.items():
        chance = instance.tree.weight[node] * instance.scenarios_at(node)[position].probability
        for i, j, k, l, flow in zip(*vars(routes.take(~routes.unmet)).values()):
            stops = [i, j] if k < 0 else [i, k, l, j]
            times.append(instance.times[stops[:-1], stops[1:]].sum())
            flows.append(chance * flow)
    parts = Breakdown(instance, whole.plan)
    assert service_of(parts).mean_time == pytest.approx(np.average(times, weights=flows))
    bands = delivery_bands(parts)
    within = [np.dot(flows, np.less_equal(times, band.time)) for band in bands]
    assert len(bands) > 3 and np.cumsum([band.flow for band in bands]) == pytest.approx(within)


def test_a_page_maps_the_busiest_and_the_quietest_scenario(instance, whole, monkeypatch):
    tune(monkeypatch, REPORT, maps_in_page=2 * len(instance.tree))
    data = page_data(whole, Breakdown(instance, whole.plan), lay_out(instance))
    root = data["tree"][0]
    demand = {each.name: each.demand.sum() for each in instance.scenarios_at(0)}
    mapped = [demand[each["name"]] for each in data["sets"][root["set"]]]
    assert sorted(mapped) == [min(demand.values()), max(demand.values())]
    assert (len(root["views"]), data["setSizes"][root["set"]]) == (2, len(demand))


def test_a_stored_run_of_format_3_opens_verifies_and_resumes(monkeypatch, tmp_path):
    monkeypatch.undo()
    run = shutil.copytree(SAMPLE, tmp_path / "run")
    cost = json.loads((run / "summary.json").read_text())["cost"]
    assert api.load_run(run).cost == pytest.approx(cost) and api.verify(run).violations == ()
    (run / "summary.json").unlink()
    assert api.load_run(run).cost == pytest.approx(cost)  # from the checkpoints
    assert api.resume(run, workers=1, time_limit=1e-9).cost == pytest.approx(cost)
    assert api.verify(run).violations == ()


@pytest.mark.slow
def test_parts_on_s3(instance, whole, monkeypatch):
    with s3_service():
        solve(monkeypatch, instance, "s3://plans/parts", whole.plan)
        api.resume("s3://plans/parts", gap=1e-6, workers=1)
        assert len(open_store("s3://plans/parts").names("routes.parquet")) > 3
        assert api.load_run("s3://plans/parts").costs == whole.costs


@pytest.mark.slow
def test_a_cluster_reads_and_checks_the_parts(whole, run, monkeypatch, checked):
    with loopback_cluster(head_cpus=1) as cluster:
        for name, value in cluster.environment.items():
            monkeypatch.setenv(name, value)
        assert api.verify(run, address=cluster.address) == check_plan(whole.instance, whole.plan)
        with_unknown_origin(run / "routes.parquet" / "part-00001.parquet")
        assert "'Atlantis' is not a node" in api.verify(run, address=cluster.address).violations[0]
    assert not checked
