"""The stored sample of a factored instance, against values worked by hand, and each fault of its tables."""

import csv
from pathlib import Path

import numpy as np
import pytest

from mshub_dist import InputError, from_tables, load
from mshub_dist.inputs import limits
from mshub_dist.inputs.instances.columns import fingerprint
from mshub_dist.inputs.instances.load import load_files
from mshub_dist.inputs.instances.save import instance_files
from mshub_dist.inputs.tables import arrow, bulk, delimited
from mshub_dist.inputs.tables.tuning import ReaderTuning
from mshub_dist.problem.errors import InputWarning

SAMPLE = Path(__file__).parent / "format3"
INF = np.inf


def edited(name="instance.toml", old="", new=""):
    files = {file.name: file.read_bytes() for file in SAMPLE.iterdir()}
    assert old.encode() in files[name]
    return files | {name: files[name].replace(old.encode(), new.encode(), 1)}


def faults(files):
    with pytest.raises(InputError) as caught:
        load_files(files, "x")
    return [fault.replace("\\", "/").removeprefix("x/") for fault in caught.value.faults]


def test_the_sample_has_the_values_that_the_docs_describe():
    instance = load(SAMPLE)
    today, _ = instance.scenarios_at(0)
    monday, friday, outage = instance.scenarios_at(1)
    assert today.demand.tolist() == [[1, 2, 0], [0, 3, 0], [4, 0, 0]]
    assert monday.demand.tolist() == [[2.5, 18, 0], [0, 18, 0], [8, 0, 0]]
    assert friday.demand.sum() == outage.demand[1, 2] == 10
    assert today.collection_cost.tolist() == [[0, 4, INF], [4, 0, INF], [6, INF, 0]]
    assert monday.collection_cost.tolist() == [[0, 2, INF], [2, 0, INF], [3, INF, 0]]
    assert monday.edge_setup.tolist() == [[0, 3, 0], [3, 0, 0], [0, 0, 0]]
    assert (monday.unmet_cost[0, 1], monday.unmet_cost[1, 0], monday.max_time[0, 1]) == (15, INF, 9)
    assert (friday.availability.tolist(), outage.availability.tolist()) == ([1, 1, 1], [1, 0, 1])


def test_from_tables_takes_factors():
    tables = {file.stem: list(csv.DictReader(file.read_text().splitlines())) for file in SAMPLE.glob("*.csv")}
    instance = from_tables(**tables, links=None, module_capacity=40, name="two days")
    assert fingerprint(instance) == fingerprint(load(SAMPLE))


# fmt: off
FAULTS = [
    ("demand_tables", "C,A,4", "C,A,-4", "demand_tables.csv, row 5: demand '-4' is negative"),
    ("demand_tables", "C,A,4", "D,A,4", "row 5: origin 'D' is not in the nodes table"),
    ("demand_tables", "C,A,4", "A,B,4", "row 5: the pair 'A' to 'B' in demand table 'Mon' is a duplicate"),
    ("demand_tables", "Mon,C", ",C", "row 5: demand_table is empty"),
    ("demand_tables", "C,A,4", "C,A", "row 5: 3 cells under a header of 4"),
    ("demand_tables", "A,B,2", "A,B,2e29", "row 2: the factors of scenario 'Monday' take its demand above"),
    ("demand_tables", "B,C,5", "C,C,9e29", None),
    ("node_factors", "B,1,3", "B,-1,3", "node_factors.csv, row 3: origin_factor '-1' is negative"),
    ("node_factors", "B,1,3", "B,1,", "row 3: destination_factor is empty"),
    ("node_factors", "B,1,3", "B,1e20,1e20", "row 3: origin_factor '1e20' times destination_factor is above"),
    ("node_factors", "north,C,0.5,1,\n", "", "there is no row for node 'C' in factor table 'north'"),
    ("node_factors", "north,C", "north,B,1,1,\nnorth,C", "row 4: node 'B' in factor table 'north' is a dup"),
    ("cost_tables", "B,A,4", "B,A,x", "cost_tables.csv, row 3: collection_cost 'x' is not a number"),
    ("cost_tables", "1,,,\n", "1,7,,\n", "of the link 'B' to 'A' in cost table 'road' differs from the 6"),
    ("scenario_factors", "Mon,2", "Mno,2", "row 2: demand_table 'Mno' is not in the demand_tables table"),
    ("scenario_factors", "north", "south", "row 2: factor_table 'south' is not in the node_factors table"),
    ("scenario_factors", "road", "", "scenario_factors.csv, row 2: cost_table is empty"),
    ("scenario_factors", "Mon,2", "Mon,inf", "row 2: demand_scale 'inf' is not finite"),
    ("scenario_factors", "road,0.5", "road,1e29", "row 2: the factors of scenario 'Monday' take its nonstop"),
    ("scenario_factors", "today,Friday,Fri,,,road,\n", "", "no row for scenario 'Friday' of set 'today'"),
    ("scenario_factors", "today,F", "today,Monday,Fri,,,road,\ntoday,F", "of set 'today' is a duplicate"),
    ("scenario_factors", "today,F", "today,Sunday,Fri,,,road,\ntoday,F", "row 6: scenario 'Sunday' is not"),
    ("distances", "A,C,3\n", "", "there is no time for 'A' and 'C', which max_time needs"),
]
# fmt: on


@pytest.mark.parametrize(("table", "old", "new", "expected"), FAULTS)
def test_each_fault_is_named_once(table, old, new, expected):
    files = edited(f"{table}.csv", old, new)
    if expected is None:  # the largest demand and the largest factors do not meet
        assert 1e29 < max(each.demand.max() for each in load_files(files).scenarios_at(1)) <= 1e30
    else:
        (fault,) = faults(files)
        assert expected in fault


@pytest.mark.parametrize("table", ["scenario_factors", "demand_tables", "cost_tables"])
def test_a_needed_table_may_be_neither_missing_nor_empty(table):
    files = edited()
    header = files.pop(f"{table}.csv").partition(b"\n")[0]
    assert faults(files) == [f"x: the table {table} ({table}.csv or {table}.parquet) is missing"]
    assert faults(files | {f"{table}.csv": header}) == [f"{table}.csv: there are no rows below the header"]


def test_links_and_factors_exclude_each_other():
    links = b"scenario_set,scenario,origin,destination,demand,collection_cost,transfer_cost,"
    links += b"distribution_cost,nonstop_cost,allocation_setup,edge_setup\ntoday,Monday,A,B,1,,,,,,\n"
    assert any("keep one of the two" in fault for fault in faults(edited() | {"links.csv": links}))


def test_an_older_format_has_no_factors():
    with pytest.warns(InputWarning, match="set format = 3"):
        assert "the table links" in faults(edited(old="format = 3", new="format = 2"))[0]


def test_too_many_links_are_refused_before_the_long_tables_are_read(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "FACTORED_LINKS", 44)
    (fault,) = faults(edited() | {"demand_tables.csv": tmp_path / "unreadable"})
    assert fault == "scenarios.csv: 45 links (scenarios times nodes squared) is over the limit of 44"


@pytest.mark.parametrize("tables", ["csv", "parquet"])
def test_long_columns_of_names_are_read_like_short_ones(monkeypatch, tables):
    instance = load(SAMPLE)
    files = instance_files(instance, tables)
    for module in (arrow, bulk, delimited):
        monkeypatch.setattr(module, "READER", ReaderTuning(coded_rows=0, bulk_bytes=0))
    assert fingerprint(load_files(files)) == fingerprint(instance)
    (fault,) = faults(edited("demand_tables.csv", "C,A,4", "D,A,4"))
    assert fault.startswith("demand_tables.csv, row 5: origin 'D' is not in the nodes table")
