import csv
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mshub_dist.inputs.instances.columns import fingerprint, instance_columns
from mshub_dist.inputs.instances.load import load, load_files
from mshub_dist.inputs.instances.save import instance_files
from mshub_dist.inputs.networks.network import Network
from mshub_dist.inputs.studies.entries import Branch
from mshub_dist.inputs.studies.files import read_study, write_study
from mshub_dist.inputs.studies.generation import generate
from mshub_dist.inputs.studies.starter import init
from mshub_dist.inputs.studies.study import Study
from mshub_dist.inputs.testbed import TESTBED, recipe, testbed, testbed_study
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.fields import HUB_COSTS, LINK_VALUES
from tests.inputs.layouts import DISTANCES, FLOWS, NAMES

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).parent / "format1" / "study"
STORED_2 = Path(__file__).parent / "format2" / "study"
SHARED = ROOT.parent / "shared"
NETWORK = Network("five", tuple(NAMES), np.array(FLOWS, dtype=float), np.array(DISTANCES))
RECIPE = recipe(nodes=None, max_hubs=2, scenarios=2, stages=3)
needs_data = pytest.mark.skipif(not SHARED.is_dir(), reason="the public networks are not in ../shared")


def test_the_stored_study_gives_the_values_worked_out_by_hand():
    instance = generate(STORED / "network.csv", STORED / "study.toml")
    tree = instance.tree
    assert tree.names == ("now", "up", "flat", "up/on", "flat/on")
    assert tree.weight.tolist() == [1, 0.25, 0.75, 0.25, 0.75]
    assert instance.max_modules.tolist() == [4, 2, 0] and instance.existing_modules.tolist() == [1, 0, 0]
    assert (instance.module_capacity, instance.max_hubs) == (200, (1, 2, 2))
    # Rent times build_cost, up by half, and discounted twice at 25%.
    assert instance.build_cost[3] == pytest.approx([2 * 100 * 1.5 * 0.64, 3 * 50 * 1.5 * 0.64, 0])
    assert instance.initial_module_cost[0] == pytest.approx([10 + 20, 10 + 15, 0])
    assert instance.maintenance_cost[3] == pytest.approx([5 * 0.64, 5 * 0.64, 0])
    summer, winter = instance.scenarios_at(3)
    assert (summer.name, summer.probability, winter.name) == ("summer", 0.6, "winter")
    assert winter.demand == pytest.approx(np.array([[0, 30 * 2 * 1.1, 0], [0, 0, 0], [7 * 2, 0, 0]]))
    unit = 5 * 2 * 0.1 * 1.2 * 0.64  # A to B: distance, its scale, the rate, its growth, the discount
    costs = [getattr(summer, name)[0, 1] for name in LINK_VALUES[1:]]
    assert costs == pytest.approx([3 * unit, 0.5 * unit, 2 * unit, 4 * unit, 1.2 * 0.64, 6 * 1.2 * 0.64])


def test_the_stored_study_of_format_2_gives_the_values_worked_out_by_hand():
    instance = generate(STORED_2 / "shipments.csv", STORED_2 / "study.toml")
    assert instance.nodes == ("AVO", "BRO", "CLI") and instance.build_cost.tolist() == [[200, 300, 400]]
    assert instance.distances.tolist() == [[0, 100, 250], [100, 0, 150], [250, 150, 0]]
    january, february = instance.scenarios_at(0)
    assert (january.name, january.probability) == ("1", 0.25)
    assert january.demand.tolist() == [[0, 15, 0], [0, 0, 20], [0, 0, 0]]
    assert february.demand.tolist() == [[0, 30, 0], [0, 0, 0], [0, 8, 0]]
    assert instance.module_capacity == (0.25 * 35 + 0.75 * 38) / (2 * 2)


def test_an_auto_capacity_heeds_that_hubs_never_close():
    instance = generate(NETWORK, Study(stages=2, max_hubs=(4, 2)))
    assert instance.module_capacity == np.sum(FLOWS) / (2 * 2)


def test_the_testbed_recipe_term_by_term():
    instance = testbed(NETWORK, "i1")
    flows, distances = np.array(FLOWS)[:4, :4], np.array(DISTANCES)[:4, :4]
    demand = {(t, s): flows * (1 + 0.6 * (s - 1)) * t for t in range(1, 6) for s in range(1, 5)}
    assert instance.module_capacity == pytest.approx(np.sum(list(demand.values())) / (2 * 2 * 5 * 4))
    assert (instance.max_hubs, instance.max_origins_per_hub) == ((2,) * 5, (5,) * 5)
    assert instance.max_modules.tolist() == [5] * 4 and len(instance.scenario_sets) == 5
    assert instance.tree.names == tuple(map(str, range(31)))
    build = [np.array([105 * math.log(sum(row)) for row in flows])]
    unit, apart = distances / flows.sum(), ~np.eye(4, dtype=bool)
    for node in range(31):
        if node:
            assert (instance.tree.parent[node], instance.tree.probability[node]) == ((node - 1) // 2, 0.5)
            build.append(build[(node - 1) // 2] * (1.04 if node % 2 else 1.02))
        expected = build[node], 0.2 * build[node], 0.24 * build[node], 0.05 * build[0]
        assert np.allclose([getattr(instance, name)[node] for name in HUB_COSTS], expected, rtol=1e-12)
        for s, scenario in enumerate(instance.scenarios_at(node), 1):
            assert (scenario.name, scenario.probability) == (str(s), 0.25)
            assert scenario.demand == pytest.approx(demand[int(math.log2(node + 1)) + 1, s])
            for name, multiple in zip(LINK_VALUES[1:5], (1, 0.4, 1, 2)):
                assert getattr(scenario, name)[apart] == pytest.approx(multiple * unit[apart])
            assert (scenario.allocation_setup == 5).all() and (scenario.edge_setup[apart] == 20).all()


@needs_data
def test_the_testbed_has_the_papers_sizes_from_either_cab_file():
    with (SHARED / "reference" / "paper_results.csv").open() as file:
        sizes = {row[0]: tuple(map(int, row[1:4])) for row in list(csv.reader(file))[1:]}
    assert sizes == TESTBED
    one, other = (
        testbed(SHARED / "data" / name, "i32") for name in ("cab25.txt", "layouts/cab_prose_and_ampl.txt")
    )
    assert one.module_capacity == other.module_capacity
    assert one.distances == pytest.approx(other.distances, rel=1e-6)


def test_the_testbed_refuses_what_cannot_be_miles():
    scaled = replace(NETWORK, distances=NETWORK.distances * 10_000)
    with pytest.raises(InputError, match="--distance-scale"):
        testbed(scaled, "i1")
    assert testbed(scaled, "i1", distance_scale=1e-4).distances == pytest.approx(
        testbed(NETWORK, "i1").distances
    )
    with pytest.raises(InputError, match="i1 to i32"):
        testbed_study("i33")


def test_equal_outlooks_share_a_scenario_set_unless_demand_is_by_branch():
    study = replace(RECIPE, branches=(Branch(demand_growth=0.1), Branch(demand_growth=0.7)), demand_noise=0.2)
    assert generate(NETWORK, study).tree.scenario_set.tolist() == [0, 1, 2, 3, 4, 4, 5]
    own = generate(NETWORK, replace(study, demand_by_branch=True))
    assert own.tree.scenario_set.tolist() == list(range(7))
    assert own.scenarios_at(4)[0].demand[0, 1] != own.scenarios_at(5)[0].demand[0, 1]


def test_noise_moves_every_value_on_its_own_and_by_seed():
    plain, noisy = generate(NETWORK, RECIPE), generate(NETWORK, replace(RECIPE, noise=0.3))
    ratios = [getattr(noisy, name).ravel() / getattr(plain, name).ravel() for name in HUB_COSTS]
    for node in (0, 1, 3):
        for before, after in zip(plain.scenarios_at(node), noisy.scenarios_at(node)):
            ratios += [getattr(after, name)[0, 1:] / getattr(before, name)[0, 1:] for name in LINK_VALUES]
    ratios = np.concatenate(ratios)
    assert 0.7 <= ratios.min() < 0.72 and 1.28 < ratios.max() <= 1.3 and len(set(ratios)) == len(ratios)
    assert noisy.module_capacity == plain.module_capacity
    assert fingerprint(load_files(instance_files(noisy))) == fingerprint(noisy)
    again, other = (generate(NETWORK, replace(RECIPE, noise=0.3, seed=seed)) for seed in (0, 1))
    assert fingerprint(noisy) == fingerprint(again) != fingerprint(other)


@pytest.mark.filterwarnings("ignore:.*slip of units")
def test_hub_cost_noise_and_the_scales():
    plain = generate(NETWORK, RECIPE)
    varied = generate(NETWORK, replace(RECIPE, hub_cost_noise=0.4, hub_cost_scale=10, capacity_scale=0.5))
    ratios = varied.build_cost / plain.build_cost / 10
    assert 0.6 <= ratios.min() < 0.7 and 1.3 < ratios.max() <= 1.4 and len(set(ratios[:, 0])) == 7
    assert varied.extra_module_cost == pytest.approx(0.24 * varied.build_cost)
    assert varied.module_capacity == plain.module_capacity / 2


def test_choosing_nodes_and_candidates():
    def nodes(**changes):
        return generate(NETWORK, Study(max_hubs=1, **changes)).nodes

    assert nodes(nodes=2) == ("NA", "007")
    assert nodes(nodes=["Oslo", "NA"]) == ("Oslo", "NA")
    assert nodes(nodes=2, pick_nodes="busiest") == ("Köln, Süd", "New York")
    assert len({nodes(nodes=3, pick_nodes="random", seed=seed) for seed in range(8)}) > 3
    assert generate(NETWORK, Study(max_hubs=2, candidates=1, existing={"Oslo": 2})).candidates == (2, 4)


def test_a_bare_study_is_a_p_hub_median():
    instance = generate(
        NETWORK, Study(max_hubs=2, max_modules=1, module_capacity="ample", normalise_flows=True)
    )
    (scenario,) = instance.scenarios_at(0)
    assert (
        len(instance.tree) == 1 and scenario.demand.sum() == pytest.approx(1) and instance.module_capacity > 1
    )
    assert np.isinf(scenario.nonstop_cost).all() and instance.max_origins_per_hub == (None,)
    assert not any(getattr(instance, name).any() for name in HUB_COSTS)
    assert not scenario.edge_setup.any() and not scenario.allocation_setup.any()


@pytest.mark.parametrize(
    ("study", "version"),
    [
        (testbed_study("i13"), 1),
        (read_study(STORED / "study.toml"), 1),
        (read_study(STORED_2 / "study.toml"), 2),
    ],
)
def test_a_written_study_reads_back_the_same_in_the_oldest_format(tmp_path, study, version):
    write_study(study, tmp_path / "copy.toml")
    assert (tmp_path / "copy.toml").read_text().startswith(f"format = {version}\n")
    copy = read_study(tmp_path / "copy.toml")
    files = {
        key: str(Path(path).resolve()) for key in ("periods", "node_table") if (path := getattr(copy, key))
    }
    assert replace(copy, **files) == study


def test_all_faults_of_a_study_file_come_at_once(tmp_path):
    (tmp_path / "s.toml").write_text(
        'max_hub = 2\nstages = 0\nrate = "high"\n[costs]\ntransfer = 1\n'
        "[[branches]]\nprobabilty = 1\nlevels = [1]\n"
    )
    with pytest.raises(InputError) as caught:
        read_study(tmp_path / "s.toml")
    expected = [
        "did you mean 'probability'?", "move it above", "did you mean 'max_hubs'?", "remove the line [costs]",
        "max_hubs is missing", "stages is 0", "rate is 'high'",
    ]  # fmt: skip
    assert len(caught.value.faults) == len(expected)
    assert all("s.toml" in fault and words in fault for words, fault in zip(expected, caught.value.faults))
    (tmp_path / "s.toml").write_text("format = 4\n")
    with pytest.raises(InputError, match="newer"):
        read_study(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"stages": 4}, "stage_demand has 3 values, but there are 4 stages"),
        ({"scenarios": 3}, "levels and scenarios"),
        ({"probabilities": [0.5, 0.6]}, "sum to 1.1"),
        ({"branches": [Branch(probability=0.5), Branch()]}, "only some"),
        ({"branches": [Branch(probability=0.5)]}, "sum to 0.5"),
        ({"branches": [Branch(stages=[2])]}, "no branch leads into stage 3"),
        ({"stage_demand": [1, 1, 1e30], "branches": [Branch(demand_growth=4)]}, "demand grows beyond"),
        ({"discount_rate": float("nan")}, "discount_rate is nan"),
        ({"nodes": 6}, "has only 5"),
        ({"candidates": ["Olso"]}, "did you mean 'Oslo'"),
        ({"nodes": 3, "candidates": ["Oslo"]}, "which nodes leaves out"),
        ({"existing": {"NA": 6}}, "above max_modules"),
        ({"build_cost": {"NA": 1}}, "build_cost has no value for '007'"),
        ({"build_cost_by": "Rent"}, "the choices are 'log-flow'"),
        ({"normalise_flows": True}, "outflow is below 1"),
    ],
)
def test_a_study_that_does_not_fit(changes, expected):
    with pytest.raises(InputError, match=expected):
        generate(NETWORK, replace(RECIPE, **changes))


@pytest.mark.parametrize(
    "folder", sorted(ROOT.glob("instances/*/study.toml")), ids=lambda path: path.parent.name
)
def test_each_example_is_what_its_study_gives(folder):
    shipped = instance_columns(load(folder.parent))
    for table, columns in instance_columns(generate(*folder.parent.glob("network.*"), folder)).items():
        for name, column in columns.items():
            if hasattr(column, "values"):  # the shipped tables are rounded
                assert np.allclose(column.values, shipped[table][name].values, rtol=1e-4), name
            else:
                assert column.texts() == shipped[table][name].texts()


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    init()
    manual = (ROOT / "docs" / "studies.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"(?s)```python\n(.*?)```", manual)
    exec(code, names := {})
    assert names["instance"].max_hubs[0] == 3
    assert read_study("i13.toml") == testbed_study("i13")
    for text in re.findall(r"(?s)```toml\n(.*?)```", manual):
        Path("study.toml").write_text(text, encoding="utf-8")
        assert len(generate("network.csv", read_study("study.toml")).tree) == 7
