import json
import re
from pathlib import Path

import pytest

from mshub_dist import api
from mshub_dist.inputs.instances.load import load
from mshub_dist.inputs.studies.files import read_study
from mshub_dist.inputs.studies.generation import generate
from mshub_dist.inputs.studies.starter import init
from mshub_dist.problem.errors import InputError
from tests.command import mshub
from tests.inputs.layouts import DISTANCES, FLOWS, UNNAMED_TEXTS, spaced
from tests.inputs.samples import as_text, sample_files, write_files

ROOT = Path(__file__).parents[2]
TURKEY = ROOT.parent / "shared" / "data" / "turkey81.xlsx"


def inspected(*arguments):
    done = mshub("inspect", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_from_nothing_to_an_instance_by_following_the_output(tmp_path):
    first = mshub("init", cwd=tmp_path)
    assert mshub(*first.stdout.split("Next: mshub ")[1].split(), cwd=tmp_path).returncode == 0
    facts = inspected(tmp_path / "instance")
    assert (facts["kind"], facts["nodes"], facts["tree_nodes"], facts["max_hubs"]) == (
        "instance",
        8,
        7,
        [3] * 3,
    )
    again = mshub("init", cwd=tmp_path)
    assert again.returncode == 2 and "--overwrite" in again.stderr


def test_every_commented_example_in_a_new_study_is_a_valid_key(tmp_path):
    text = init(out=tmp_path).study_file.read_text(encoding="utf-8")
    examples = re.findall(r"(?m)^# (\w+ = .*)$", text)
    assert len(examples) > 25
    needs = {"pick_nodes": "nodes = 4", "scenarios": "demand_noise = 0.1"}
    needs |= dict.fromkeys(("promises", "handling_time"), "speed = 60")
    for line in examples:
        key, others = line.split()[0], text
        if key != "scenario_names":
            others = others.replace("\nlevels", "\n#").replace("\nprobabilities", "\n#")
        (tmp_path / "study.toml").write_text(f"{others}{line}\n{needs.get(key, '')}", encoding="utf-8")
        value = getattr(read_study(tmp_path / "study.toml"), key)
        assert value is False if key == "own_hub_rule" else value


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_new_study_suits_any_unit_and_remembers_the_files(tmp_path, scale):
    (tmp_path / "f.csv").write_text(as_text([[scale * flow for flow in row] for row in FLOWS]))
    (tmp_path / "d.csv").write_text(as_text(DISTANCES))
    started = init(tmp_path / "f.csv", tmp_path / "plans", distances=tmp_path / "d.csv", hubs=2, stages=2)
    result = api.solve(generate(tmp_path / "f.csv", started.study_file), workers=1, method="dem")
    assert result.status == "optimal" and 0.01 < result.costs.investment / result.cost < 0.5


def test_init_checks_its_options(tmp_path):
    with pytest.raises(InputError, match=r"(?s)--candidates is 9.*--hubs is 0.*--stages is 99"):
        init(out=tmp_path, candidates=9, hubs=0, stages=99)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(not TURKEY.exists(), reason="the public networks are not in ../shared/data")
def test_from_the_turkish_workbook_in_two_commands(tmp_path):
    assert mshub("init", TURKEY, "--candidates", 12, "--hubs", 3, "--stages", 3, cwd=tmp_path).returncode == 0
    assert mshub("generate", TURKEY, "--study", "study.toml", "--out", "tr", cwd=tmp_path).returncode == 0
    instance = load(tmp_path / "tr")
    assert (len(instance.nodes), len(instance.candidates), instance.max_hubs) == (81, 12, (3, 3, 3))
    assert instance.nodes.index("İSTANBUL") in instance.candidates and instance.geographic


@pytest.mark.slow
def test_a_network_is_inspected_and_made_a_testbed_instance(tmp_path):
    network = tmp_path / "five.txt"
    network.write_text(UNNAMED_TEXTS["prose and AMPL"])
    facts = inspected(network)
    assert (facts["kind"], facts["nodes"], facts["total_flow"]) == ("network", 5, sum(map(sum, FLOWS)))
    assert "flows: matrix 'W'" in mshub("inspect", network).stdout
    assert mshub("generate", network, "--testbed", "i2", "--out", tmp_path / "i2.xlsx").returncode == 0
    assert inspected(tmp_path / "i2.xlsx")["routing_problems"] == 124


def test_a_run_is_inspected(tmp_path):
    api.solve(ROOT / "tests" / "cases" / "myopic-trap", tmp_path / "run", workers=1, method="dem", gap=1e-6)
    facts = inspected(tmp_path / "run")
    assert (facts["kind"], facts["status"], facts["instance"]["nodes"]) == ("run", "optimal", 4)
    assert facts["cost"] == pytest.approx(353) and list(facts["hubs_now"]) == ["C"]
    assert re.search(r"hubs now +C \(", mshub("inspect", tmp_path / "run").stdout)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["generate", "swapped", "--out", "new"], "--study"),
        (["generate", "swapped", "--testbed", "i1", "--out", "new"], "--flows 1 or --flows 2"),
        (["generate", "swapped", "--testbed", "i13", "--flows", "2", "--out", "new"], "has only 5"),
        (["generate", "absent", "--testbed", "i1", "--out", "new"], "absent: no such file"),
        (["inspect", "broken"], "tree.csv, row 3: probability"),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(tmp_path, arguments, expected):
    (tmp_path / "swapped").write_text("5\n" + spaced(DISTANCES + FLOWS))
    files = sample_files()
    write_files(tmp_path / "broken", files | {"tree.csv": files["tree.csv"].replace(b"0.333", b"x")})
    done = mshub(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert expected in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_a_large_study_of_format_3_gives_factors_unless_tables_is_given(tmp_path):
    pairs = [(i, j) for i in range(60) for j in range(60) if i != j]
    lanes = "".join(f"n{i},n{j},{1 + i % 7},{abs(i - j)}\n" for i, j in pairs)
    (tmp_path / "lanes.csv").write_text(f"origin,destination,flow,distance\n{lanes}")
    (tmp_path / "study.toml").write_text(f"format = 3\nmax_hubs = 2\nlevels = {[1] * 280}\n")
    command = "generate", "lanes.csv", "--study", "study.toml", "--out", "instance", "--overwrite"
    assert re.search("held as +factors", mshub(*command, cwd=tmp_path).stdout)
    assert (tmp_path / "instance/demand_tables.parquet").exists()
    assert mshub(*command, "--tables", "csv", cwd=tmp_path).returncode == 0  # which is the flag's default
    assert (tmp_path / "instance/links.csv").exists()
    assert not list((tmp_path / "instance").glob("*.parquet"))
