"""Small files as carriers and agencies export them, each with its right value."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from mshub_dist import generate, load, read_network, read_study, solve

EXPORTS = Path(__file__).parent / "exports"


@pytest.fixture
def enter(tmp_path, monkeypatch):
    return lambda case: monkeypatch.chdir(shutil.copytree(EXPORTS / case, tmp_path / case))


@pytest.mark.parametrize(
    ("case", "arguments", "nodes", "total", "longest"),
    [
        ("ap-with-hub-costs", "ap.txt", 3, 45, 5000),
        ("blank-lane-cuts-table", "lanes.csv", 4, 700, 360),
        ("blank-lane-cuts-table", "plain-header.csv", 4, 700, 360),
        ("cab-pairs-no-indices", "cab.txt", 3, 210, 150),
        ("coordinates-in-lanes", "lanes.csv", 4, 780, 347.883),
        ("counts-only", "flows.csv", 4, 3960, None),
        ("destination-first", "lanes.csv", 4, 780, 360),
        ("eurostat", "e.csv --origin geo --destination c_unload", 4, 780, None),
        ("faf", "faf.csv", 4, 780, None),
        ("iata-key", "flows.csv --node-table airports.csv", 4, 780, 347.883),
        ("iata-sum", "flows.csv", 3, 1065, 235),
        ("labels-on-right", "flows.csv --node-table nodes.csv", 4, 780, 347.883),
        ("lane-id-first", "lanes.csv", 4, 780, 360),
        ("node-table-has-more", "flows.csv --node-table nodes.csv", 4, 780, 347.883),
        ("rate-per-ton-as-flow", "lanes.csv", 4, 780, 360),
        ("repeated-pairs", "lanes.csv", 4, 780, 360),
        ("same-city-two-states", "lanes.csv", 6, 320, 495),
        ("same-name-other-id", "flows.csv --node-table locations.csv", 4, 780, 347.883),
        ("tntp-trips", "trips.tntp", 3, 210, None),
        ("total-cost-as-distance", "lanes.csv", 4, 780, None),
        ("unreachable-inf", "flows.csv --distances km.csv", 4, 780, 330),
        ("year-columns", "flows.csv --flows 2024 --node-table nodes.csv", 4, 780, 347.883),
        ("zip-archive", "lanes.zip", 3, 210, 290),
        ("zip-archive", "lanes.csv.gz", 3, 210, 290),
    ],
)
def test_each_gives_its_value_and_init_remembers_how(enter, command, case, arguments, nodes, total, longest):
    enter(case)
    facts = json.loads(command(f"mshub inspect {arguments} --json"))
    assert (facts["nodes"], facts["total_flow"]) == (nodes, total)
    assert facts["longest_distance"] == (longest and pytest.approx(longest, abs=1e-3))
    if longest:
        command(f"mshub init {arguments} --out plans")
        instance = generate(arguments.split()[0], "plans/study.toml")
        assert list(instance.nodes) == facts["node_names"]
        assert instance.scenarios_at(0)[0].demand.sum() == pytest.approx(0.9 * total)


def test_the_origin_is_known_by_its_name_and_shown_and_stored(enter, command):
    enter("destination-first")
    assert "origin Origin zone Avon, Brook, Cliff" in " ".join(command("mshub init lanes.csv").split())
    study = read_study("study.toml")
    assert (study.origin, study.destination) == ("Origin zone", "Destination zone")
    assert (study.flows, study.distances) == ("Trips", "km")
    command("mshub generate lanes.csv --study study.toml --out i")
    demand = load("i").scenarios_at(0)[0].demand
    assert (demand[0, 1], demand[1, 0]) == (9, 36)


def test_row_names_in_the_last_column(enter):
    enter("labels-on-right")
    assert read_network("flows.csv", node_table="nodes.csv").flows[0].tolist() == [0, 10, 20, 30]


def test_what_is_said_of_unused_places_missing_links_and_hub_costs():
    more, gaps = EXPORTS / "node-table-has-more", EXPORTS / "unreachable-inf"
    assert read_network(more / "flows.csv", node_table=more / "nodes.csv").notes[-1].endswith(": 'Elm'")
    assert np.isinf(read_network(gaps / "flows.csv", distances="km.csv").distances).sum() == 2
    costs = read_network(EXPORTS / "ap-with-hub-costs" / "ap.txt").node_values["hub cost"]
    assert costs.tolist() == [1000.5, 1200.5, 900.5]


@pytest.mark.parametrize(
    ("case", "line", "column"),
    [
        ("eurostat", "mshub inspect e.csv", "'OBS_VALUE' 10, 20, 30"),
        (
            "year-columns",
            "mshub init flows.csv --node-table nodes.csv --hubs 2 --overwrite",
            "'2024' 10, 20, 30",
        ),
    ],
)
def test_a_question_lists_the_columns_and_ends_in_a_command_that_works(enter, command, case, line, column):
    enter(case)
    question = command(line, status=2)
    assert column in " ".join(question.split())
    answer = question.split("For example: ")[1]
    assert set(line.split()) < set(answer.split()) and "total flow" in command(answer)


def test_init_says_that_distances_are_missing_and_paths_fill_them(enter, command):
    enter("served-lanes-only")
    for line in ("init lanes.csv --stages 1", "generate lanes.csv --study study.toml --out i"):
        printed = command(f"mshub {line}")
        assert "40 of 56 pairs have no distance" in printed and "--fill-distances paths" in printed
    Path("study.toml").write_text(
        Path("study.toml").read_text().replace("# fill_distances", "fill_distances")
    )
    instance = generate("lanes.csv", "study.toml")
    assert instance.distances[0].tolist() == [0, 100, 207, 321, 442, 426, 291, 149]
    assert solve(instance, workers=1, gap=0.5).plan is not None


def test_an_auto_capacity_is_sized_for_the_candidates(enter):
    enter("auto-capacity-few-candidates")
    instance = generate("lanes.csv", "study.toml")
    assert instance.module_capacity == 210 / (2 * 2) and solve(instance, workers=1).status == "optimal"
