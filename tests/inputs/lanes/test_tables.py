"""Roles, rows, namesakes and joins of lane tables."""

import numpy as np
import pytest

from mshub_dist import InputError, Study, generate, init, read_network, read_study
from mshub_dist.inputs import limits
from tests.inputs.samples import write_workbook

CITIES = "|".join(f"P{n},{n % 80},{n % 170}" for n in range(limits.NODES + 500))
PORTLANDS = "Portland,OR,Boise,ID,1|Portland,ME,Boise,ID,2|Boise,ID,Portland,or,4"


def lanes(network, values="flows"):
    matrix = getattr(network, values)
    cells = np.argwhere((matrix > 0) & np.isfinite(matrix))
    return {f"{network.nodes[i]}>{network.nodes[j]}": matrix[i, j] for i, j in cells}


@pytest.mark.parametrize(
    "text",
    [
        "Source,Dest,Origin,Qty|ERP,B,A,1|ERP,A,B,2",
        "From,To,Ship From,Ship To,Pallets|2024-01-01,2024-02-01,A,B,1|2024-01-01,2024-02-01,B,A,2",
        "ORIGIN_AIRPORT_SEQ_ID,ORIGIN,ORIGIN_CITY_NAME,DEST,DEST_CITY_NAME,PASSENGERS,|7,A,X,B,Y,1,|8,B,Y,A,X,2,",
        "Origin zip,Origin city,Dest city,Dest zip,Shipment,Weight|10,A,B,20,7001,1|20,B,A,10,7002,2",
        "origin,destination,Freight,Pieces|A,B,$30,1|B,A,$40,2",
        "origin,destination,flow,Weight|A,B,1,30|B,A,2,40",
        "SHIPTO,SHIPFROM,ratepermile,tripduration,Movers|B,A,7,7,1|A,B,7,7,2",
        "from,to,kg|A,B,1|B,A,2|A,All destinations,1|All origins,B,1|All origins,A,2",
        "fr_orig,orig,dest,tons|,A,B,1|,B,A,2|Total,A,A,3",
        "day,from,to,kg|Mon,A,B,1|Tue,B,A,2|Total,,,3",
        "dst src flow|B A 1|A B 2",
        "origin,destination,flow|A,B,1|A,,|B,,|B,A,2|,,3|Source: our own|Printed on Monday",
        "origin,destination,flow|A,B,1|A,SUM,1|B,A,2|B,SUM,2|A Total,,1",
        "A,B,1,7|A,C,,|B,A,2,7|C,A,NA,NA|B,C,0,8|C,B,0,8|A,A,0,0",
    ],
)
def test_these_all_say_the_same(file, text):
    assert lanes(read_network(file(text))) == {"A>B": 1, "B>A": 2}


@pytest.mark.parametrize(
    ("text", "question", "answer"),
    [
        ("a,b,flow|A,B,1|B,A,2", "--origin 'a' --destination 'b' or", {"origin": 1, "destination": "B"}),
        (
            "id,a,b,flow|1,A,B,1|2,B,A,2",
            "--origin 'a' --destination 'b'",
            {"origin": "a", "destination": "b"},
        ),
        ("from,to,Loads,Tons|A,B,1,9|B,A,2,9", "--flows 'Loads' or --flows 'Tons'", {"flows": "loads"}),
        ("from,to,2023,2024|A,B,9,1|B,A,9,2", "--flows 2023 or --flows 2024", {"flows": 2024}),
        ("from,to,x1,x2|A,B,9,1|B,A,9,2", "--flows 'x1' or", {"flows": "2"}),
        ("from,to,Rate|A,B,1|B,A,2", "--flows rows or --flows 'Rate'", {"flows": "Rate"}),
        ("from,to|A,B|B,A|B,A", "--flows rows", {"flows": "rows"}),
        ("from,to,tons,km,miles|A,B,1,8,5|B,A,2,8,5", "--distances 'km' or", {"distances": "km"}),
        (
            "Origin city,Origin airport,Dest city,Dest airport,pax|X,A,Y,B,1|Y,B,X,A,2",
            "or --origin 'Origin airport' --destination 'Dest airport'",
            {"origin": "Origin airport", "destination": "Dest airport"},
        ),
        (
            "Shipper,Consignee,Origin zip,Dest zip,kg|X,Y,A,B,1|X,Y,B,A,2",
            "which columns are the origin",
            {"origin": "Origin zip", "destination": "Dest zip"},
        ),
        ("from,to,unit,value|A,B,T,1|A,B,TKM,9|B,A,T,2", "the units 'T', 'TKM'", {"where": {"unit": "t"}}),
        (
            "from,to,goods,tons|A,B,TOTAL,1|A,B,coal,1|B,A,TOTAL,2",
            "--where 'goods=TOTAL'",
            {"where": {"goods": "TOTAL"}},
        ),
        (
            "from,to,tons|A,B,1|B,A,2||from,to,rate|A,B,5|B,A,5",
            "row 5: this table gives neither",
            {"flows": "tons"},
        ),
    ],
)
def test_a_question_and_its_answer(file, text, question, answer):
    with pytest.raises(InputError, match=question):
        read_network(file(text))
    assert lanes(read_network(file(text), **answer)) == {"A>B": 1, "B>A": 2}


@pytest.mark.parametrize(
    ("text", "options", "fault"),
    [
        ("from,to,kg|A,B,1|B,A,2 kg", {}, "lanes.csv, row 3: kg '2 kg' is not a number"),
        ("from,to,score,kg|A,B,5,1 kg|B,A,5,2 kg", {}, "row 2: kg '1 kg' is not a number"),
        ("from,to,kg|A,B,1|,C,2|B,A,3|,C,4", {}, "row 3: 'from' is given only where it changes"),
        ("from,to,kg|A,B,|B,A,NA", {"flows": "kg"}, "'kg' has no value in any row"),
        (
            "from,to,kg,mode|A,B,1,air|Total,B,1,sea",
            {"where": {"mode": "sea"}},
            "no row .* 1 left out as totals",
        ),
        ("from,to,kg|A,B,1", {"origin": "form"}, "--origin is 'form'.*did you mean 'from'"),
        ("from,to,kg|A,B,1", {"origin": "to", "destination": "to"}, "origin and destination both"),
        ("from,to,kg|A,B,1", {"where": {"mode": "air"}}, "--where is 'mode'"),
        ("from,to,kg,mode|A,B,1,rail", {"where": {"mode": "air"}}, "which has only 'rail'"),
        ("from,to,kg|A,B,1", {"node_key": "iata"}, "add --node-table"),
        ("from,to,kg,km|A,B,1,2", {"fill_distances": "coordinates"}, "there are none"),
        ("flow,A,B|A,0,1|B,2,0", {"period": "month"}, "not in a table with a header"),
        (
            f"o,o_state,d,d_state,kg|{PORTLANDS}|Portland,,Boise,ID,1",
            {},
            "row 5: 'Portland' is the name of several",
        ),
        ("o,olat,olon,d,dlat,dlon,kg|A,45,-122,B,43,-116,1|A,43,-70,B,43,-116,1", {}, "of 'A' differ by 52"),
    ],
)
def test_faults_are_named(file, text, options, fault):
    with pytest.raises(InputError, match=fault):
        read_network(file(text), **options)


def test_every_row_is_accounted_for(file, both_readers):
    rows = "A,B,1,air,9|A,B,2,air,8|B,A,4,air,9|B,A,-8,rail,x|A,,16,air,9|Total,,7,air,|A,C,NA,air,5"
    network = read_network(file("|".join([f"from,to,kg,mode,km|{rows}"] * 3)), where={"mode": "air"})
    assert (network.rows.read, network.rows.used, network.rows.summed) == (23, 2, 7)
    assert network.rows.left_out == {
        "as the header again": 2, "with another 'mode'": 3, "as totals": 3,
        "with no origin or no destination": 3, "with no flow": 3,
    }  # fmt: skip
    assert lanes(network) == {"A>B": 9, "B>A": 12}
    assert lanes(network, "distances") == {"A>B": 8, "B>A": 9, "A>C": 5, "C>A": 5}
    assert any("the shortest is taken; most for 'A' to 'B', from 8 to 9" in note for note in network.notes)


def test_numbered_lanes_that_happen_to_fill_a_square(file):
    rows = "|".join(f"{n % 2 + 1},{2 - n % 2},7,7,{n}" for n in range(5))
    assert lanes(read_network(file(f"Shipper,Consignee,a,b,Weight (kg)|{rows}"))) == {"1>2": 6, "2>1": 4}


def test_a_blank_lane_does_not_end_a_worksheet(tmp_path):
    rows = [["From", "To", "Tons", "km"], [1, 2, 1, 5], ["x"], ["x"], [1, 3], [2, 1, 2], [3, 1, 4, 6]]
    assert read_network(write_workbook(tmp_path / "lanes.xlsx", {"lanes": rows})).total_flow == 7


def test_periods_become_the_scenarios(file, command):
    file(
        "year,month,from,to,kg,km|2024,10,A,B,1,5|2024,9,A,B,2,5|2024,9,B,A,4,5|2023,12,B,A,8,5|2023,12,A,B,0,5"
    )
    command("mshub init lanes.csv --period year+month --where year=2024 --where year=2025", status=2)
    command("mshub init lanes.csv --period year+month --where month=09 --where month=10")
    scenarios = generate("lanes.csv", "study.toml").scenarios_at(0)
    assert {each.name: each.demand.sum() for each in scenarios} == {"2024 9": 6, "2024 10": 1}
    assert scenarios[0].name == "2024 9"
    with pytest.raises(InputError, match="each define the scenarios"):
        generate(read_network("lanes.csv", period="month"), Study(max_hubs=1, levels=(1, 2)))


@pytest.mark.parametrize(
    "header", ["Origin,Origin state,Dest,Dest state", "From,State,To,State", "o_name,o_id,d_name,d_id"]
)
def test_namesakes_are_told_apart_in_every_table(file, header):
    file(
        "city,state,lat,lon|Boise,ID,43,-116|Portland,TX,27,-97|Portland,ME,43,-70|Portland,OR,45,-122",
        "n.csv",
    )
    started = init(file(f"{header},kg|{PORTLANDS}"), node_table="n.csv")
    assert lanes(started.network) == {
        "Portland, OR>Boise": 1,
        "Portland, ME>Boise": 2,
        "Boise>Portland, OR": 4,
    }
    assert generate("lanes.csv", "study.toml").coordinates[:, 0].tolist() == [-116, -70, -122]

    file(f"{header},km|Portland,OR,Boise,ID,700|Portland,ME,Boise,ID,4400", "km.csv")
    one = init(file(f"{header},kg|Portland,ME,Boise,ID,2"), "one", node_table="n.csv", distances="km.csv")
    instance = generate("lanes.csv", one.study_file)
    assert (instance.distances[0, 1], instance.coordinates[1, 0]) == (4400, -70)


def test_naming_the_columns_merges_namesakes_with_a_note(file):
    network = read_network(file(f"o,o_state,d,d_state,kg|{PORTLANDS}"), origin="o", destination="d")
    assert lanes(network) == {"Portland>Boise": 3, "Boise>Portland": 4}
    assert "give --origin 'o + o_state' --destination 'd + d_state'" in network.notes[-1]


@pytest.mark.parametrize("header", ["to,lat,lon,from,lat,lon", "d,dlat,dlon,o,lat_o,lon_o"])
def test_coordinates_on_the_lanes(file, header):
    network = read_network(file(f"{header},kg|B,51,5,A,50,4,1|A,50.2,4,B,,,2"))
    assert network.nodes == ("A", "B") and network.coordinates.tolist() == [[4, 50.1], [5, 51]]


def test_a_lone_state_column_is_remarked_on(file):
    network = read_network(file("from,state,to,kg|Portland,OR,Boise,1|Portland,ME,Boise,2"))
    assert any("though its 'state' differs: 'Portland'" in note for note in network.notes)


def test_only_the_used_places_count_towards_limits_and_checks(file, both_readers):
    file("from,to,kg|P1,P2,1|P2,P3,2")
    file(f"code,lat,lon|Lost,,|Twice,1,1|Twice,95,x|{CITIES}", "nodes.csv")
    assert read_network("lanes.csv", node_table="nodes.csv").coordinates[:, 0].tolist() == [1, 2, 3]
    chain = "|".join(f"P{n},P{n + 1},{n},1" for n in range(limits.NODES + 500))
    file(f"a,b,km,hours|P9,P9,-1,1|{chain}", "list.csv")
    file(",P3,Far,P2,P1|P3,0,x,2,|Far,-1,0,?,1|P2,2,x,0,1|P1,inf,1,1,0", "matrix.csv")
    for name in ("list.csv", "list.csv:km", "matrix.csv"):
        network = read_network("lanes.csv", distances=name)
        assert lanes(network, "distances") == {"P1>P2": 1, "P2>P1": 1, "P2>P3": 2, "P3>P2": 2}


def test_the_key_of_a_node_table(file):
    file("from,to,kg|11,2,1")
    file("label,zone,cell,x,y|North,011,2,0,0|South,002,11,3,4", "nodes.csv")
    with pytest.raises(InputError, match="--node-key 'zone' or --node-key 'cell'"):
        read_network("lanes.csv", node_table="nodes.csv")
    network = read_network("lanes.csv", node_table="nodes.csv", node_key="zone")
    assert (network.nodes, network.coordinates.tolist()) == (("11", "2"), [[0, 0], [3, 4]])
    with pytest.raises(InputError, match="'label' does not hold the nodes"):
        read_network("lanes.csv", node_table="nodes.csv", node_key="label")
    with pytest.raises(InputError, match=r"'Nort' is not among.*did you mean 'North'"):
        read_network(file("from,to,kg|Nort,South,1"), node_table="nodes.csv")


def test_matrices_that_go_by_the_order_of_a_longer_node_table(file):
    file("from,to,kg|A,C,1")
    file("node,rent|A,1|B,2|C,3", "nodes.csv")
    for text in ("0,5,7|5,0,3|7,3,0", ",1,2,3|1,0,5,7|2,5,0,3|3,7,3,0", "i,j,km|1,2,5|1,3,7"):
        network = read_network("lanes.csv", node_table="nodes.csv", distances=file(text, "km.csv"))
        assert lanes(network, "distances")["A>C"] == 7


def test_a_place_without_flow_is_a_node_if_the_study_names_it_or_is_of_format_1(file):
    file("from,to,kg|A,B,1")
    file("node,x,y|A,0,0|Site,1,1|B,2,2|Other,3,3", "nodes.csv")

    def nodes(**keys):
        return generate("lanes.csv", Study(max_hubs=1, node_table="nodes.csv", **keys)).nodes

    assert nodes() == ("A", "Site", "B", "Other")
    assert nodes(node_key="node") == ("A", "B")
    assert nodes(node_key="node", candidates=["Site"]) == ("A", "Site", "B")


def test_filling_keeps_given_distances_and_their_unit(file):
    file("from,to,kg,miles|A,B,1,6|B,C,1,8|A,D,1,40|B,D,1,10")
    file("node,x,y|A,0,0|B,3,0|C,3,4|D,3,-5", "nodes.csv")
    straight = read_network("lanes.csv", node_table="nodes.csv", fill_distances="coordinates")
    assert straight.distances[0].tolist() == [0, 6, 10, 40]
    assert read_network("lanes.csv", fill_distances="paths").distances[0].tolist() == [0, 6, 14, 40]
    file("from,to,km|A,Junction,2|Junction,B,3", "roads.csv")
    through = init(file("from,to,kg|A,B,1"), distances="roads.csv", fill_distances="paths").network
    assert (
        through.distances.tolist() == [[0, 5], [5, 0]] and read_study("study.toml").fill_distances == "paths"
    )
