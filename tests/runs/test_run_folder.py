"""What a run folder holds, what may be overwritten, and what `verify` notices."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mshub_dist import api
from mshub_dist.inputs.instances.load import load
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.runs.folder.parquet import from_parquet
from mshub_dist.runs.folder.plan_files import plan_file
from mshub_dist.runs.folder.route_files import route_files
from mshub_dist.runs.folder.route_reading import routes_from_files
from tests.runs import scripted
from tests.runs.scripted import CASES, use

CASE = CASES / "existing-hub"
SAMPLE = Path(__file__).parent / "run-format-1"


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return api.solve(CASE, tmp_path_factory.mktemp("solved") / "run", workers=1)


@pytest.fixture
def run(solved, tmp_path):
    return Path(shutil.copytree(solved.folder, tmp_path / "run"))


def edit_rows(file, edit):
    rows = pq.read_table(file).to_pylist()
    edit(rows)
    pq.write_table(pa.Table.from_pylist(rows), file)


def test_the_tables_have_the_documented_columns(run, solved):
    plan, routes = pq.read_table(run / "plan.parquet"), pq.read_table(run / "routes.parquet")
    assert plan.column_names == ["tree_node", "hub", "modules", "built_modules", "added_modules"]
    assert plan.schema.types == [pa.string()] * 2 + [pa.int64()] * 3
    assert routes.column_names == [
        "tree_node",
        "scenario",
        "origin",
        "destination",
        "first_hub",
        "last_hub",
        "flow",
    ]
    assert routes.schema.types == [pa.string()] * 6 + [pa.float64()]
    assert plan == from_parquet(plan_file(solved.instance, solved.plan, extended=False))
    files = route_files(solved.instance, solved.plan.routes, extended=False)
    assert [routes] == [from_parquet(data) for data in files.values()]

    instance = solved.instance
    leaf_path = [instance.tree.names[node] for node in instance.tree.path(len(instance.tree) - 1)]
    steps = sum(
        row["built_modules"] + row["added_modules"]
        for row in plan.to_pylist()
        if row["tree_node"] in leaf_path
    )
    assert steps == solved.plan.modules[-1].sum() - instance.existing_modules.sum()


def test_a_run_reads_back_as_it_was_returned(run, solved):
    loaded = api.load_run(run)
    for name in (
        "status",
        "stop_reason",
        "message",
        "settings",
        "costs",
        "lower_bound",
        "seconds",
        "history",
    ):
        assert getattr(loaded, name) == getattr(solved, name)
    assert np.array_equal(loaded.plan.modules, solved.plan.modules)
    for key, routes in solved.plan.routes.items():
        assert all(
            np.array_equal(column, vars(loaded.plan.routes[key])[name])
            for name, column in vars(routes).items()
        )


def test_a_plan_without_hubs_has_an_empty_table_and_null_hubs():
    instance = load(scripted.CASE)
    plan = scripted.nonstop_plan(instance)
    files = route_files(instance, plan.routes, extended=False)
    hubs = from_parquet(plan_file(instance, plan, extended=False))
    routes = from_parquet(files["routes.parquet"])
    assert (
        len(hubs) == 0 and routes["first_hub"].null_count == routes["last_hub"].null_count == len(routes) > 0
    )
    assert route_files(instance, routes_from_files(instance, files, "run"), extended=False) == files


def test_row_order_and_arrow_types_do_not_matter(run):
    table = pq.read_table(run / "routes.parquet")
    table = table.take(np.random.default_rng(0).permutation(len(table)))
    table = table.set_column(0, "tree_node", table["tree_node"].dictionary_encode())
    pq.write_table(
        table.set_column(2, "origin", table["origin"].cast(pa.large_string())), run / "routes.parquet"
    )
    assert api.verify(run).violations == ()


@pytest.mark.parametrize(
    ("file", "edit", "violation"),
    [
        ("routes", lambda rows: rows[0].update(flow=rows[0]["flow"] / 2), "demand"),
        ("routes", lambda rows: rows[1].update(flow=None), "row 2, column flow: None is not a finite number"),
        ("routes", lambda rows: rows[0].update(origin="Atlantis"), "'Atlantis' is not a node"),
        ("routes", lambda rows: rows[0].update(scenario="flood"), "'flood' is not a scenario"),
        (
            "routes",
            lambda rows: rows[0].update(first_hub=None, last_hub=rows[0]["origin"]),
            "must be null exactly",
        ),
        ("routes", lambda rows: [row.pop("flow") for row in rows], "one column 'flow'"),
        ("plan", lambda rows: rows.append(rows[0]), "listed twice"),
        ("plan", lambda rows: rows[0].update(modules=1.5), "no count of modules"),
        ("plan", lambda rows: rows[0].update(built_modules=9), "does not follow"),
    ],
)
def test_an_edited_table_is_a_violation(run, file, edit, violation):
    edit_rows(run / f"{file}.parquet", edit)
    assert violation in "\n".join(api.verify(run).violations)
    with pytest.raises(InputError, match="fails verification"):
        api.load_run(run)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("cost", 1.0),
        ("cost", None),
        ("lower_bound", 1e9),
        ("gap", 0.5),
        ("status", "feasible"),
        ("costs", {}),
    ],
)
def test_an_edited_summary_is_a_violation(run, key, value):
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps(summary | {key: value}))
    assert api.verify(run).violations[0].startswith(f"summary.json: {key}")


def test_a_missing_table_is_a_violation(run):
    (run / "plan.parquet").unlink()
    assert "plan.parquet is missing" in api.verify(run).violations[0]


def test_verify_holds_a_plan_to_the_runs_hub_limits(monkeypatch, tmp_path):
    instance = load(scripted.CASE)
    limits = HubLimits.free(instance)
    limits.fewest[:, instance.candidates[0]] = 1

    def method(settings, pool, reporter, tighter_gaps):
        scripted.report(pool, reporter, idle_modules=0)
        scripted.report(pool, reporter, idle_modules=1)

    use(monkeypatch, method)
    assert api.solve(instance, tmp_path / "fixed", fix=limits, workers=1).plan.modules.max() == 1
    api.solve(instance, tmp_path / "free", workers=1)
    for name in ("plan.parquet", "routes.parquet", "summary.json"):
        shutil.copy(tmp_path / "free" / name, tmp_path / "fixed")
    violations = api.verify(tmp_path / "fixed").violations
    assert len(violations) == len(instance.tree) and all(
        "--fix asked for 1 to" in text for text in violations
    )


def test_only_a_runs_own_files_are_overwritten_and_only_when_asked(run):
    (run / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="already holds a run"):
        api.solve(CASE, run, workers=1)
    assert api.solve(CASES / "infeasible", run, workers=1, overwrite=True).status == "infeasible"
    assert (run / "notes.txt").read_text() == "mine" and not (run / "plan.parquet").exists()


def test_a_folder_that_is_no_run_keeps_its_files(tmp_path):
    shutil.copytree(CASE, tmp_path / "instance")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="not empty"):
        api.solve(tmp_path / "instance", tmp_path, workers=1)
    with pytest.raises(InputError, match="would replace its instance"):
        api.solve(tmp_path / "instance", tmp_path, workers=1, overwrite=True)
    with pytest.raises(InputError, match="is a file"):
        api.solve(CASE, tmp_path / "instance" / "nodes.csv", workers=1)
    with pytest.raises(InputError, match="an instance, not a run"):
        api.resume(tmp_path / "instance")
    assert sorted(tmp_path.rglob("*")) == before


def test_a_run_that_was_killed_before_it_began_is_no_obstacle(run):
    for path in run.iterdir():
        if path.name not in ("instance", "coordinator.lock"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    with pytest.raises(InputError, match="start it again"):
        api.resume(run)
    assert api.solve(CASE, run, workers=1).status == "optimal"


def test_a_stored_run_of_format_1_opens_verifies_and_resumes(tmp_path):
    run, optimum = shutil.copytree(SAMPLE, tmp_path / "run"), 1230.132375
    stored = api.load_run(run)
    assert stored.cost >= optimum - 1e-6 and api.verify(run).violations == ()

    heard = []
    at_once = api.resume(run, gap=1e-6, workers=1, time_limit=1e-9, on_progress=heard.append)
    assert (at_once.cost, at_once.lower_bound) == (
        pytest.approx(stored.cost),
        pytest.approx(stored.lower_bound),
    )
    assert not any("checkpoints/" in (row.note or "") for row in heard)
    assert api.resume(run, workers=1).cost == pytest.approx(optimum, rel=1e-6)
