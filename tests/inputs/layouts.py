"""One small network, written in every layout."""

import numpy as np

from tests.inputs.samples import as_text

NAMES = ["NA", "007", "Köln, Süd", "New York", "Oslo"]
POINTS = [[0, 0], [30, 40], [30, 0], [0, 40], [60, 80]]
FLOWS = [
    [0, 1200, 35, 7, 90],
    [2500, 0, 12.5, 80, 3],
    [15, 3000, 0, 999, 1],
    [4, 5, 6000, 0, 0],
    [8, 70, 2, 11, 0],
]
DISTANCES = np.array([[np.hypot(x - u, y - v) for u, v in POINTS] for x, y in POINTS]).round(4).tolist()
PAIRS = [(i, j) for i in range(5) for j in range(5)]


def spaced(rows, gap=" "):
    return "".join(gap.join(map(str, row)) + "\n" for row in rows)


def labelled(matrix, corner=None, names=NAMES):
    return [[corner, *names], *([name, *row] for name, row in zip(names, matrix))]


def numbered(*matrices):
    return [[i + 1, j + 1, *(matrix[i][j] for matrix in matrices)] for i, j in PAIRS]


def named_pairs(*header):
    return [list(header), *([NAMES[i], NAMES[j], FLOWS[i][j], DISTANCES[i][j]] for i, j in PAIRS if i != j)]


def with_ids(matrix):
    rows = ([name, number, *row] for number, (name, row) in enumerate(zip(NAMES, matrix), 1))
    return [[None, None, *NAMES], ["Name", "ID", 1, 2, 3, 4, 5], *rows]


NODE_TABLE = [["Node", "X", "Y"], *([name, *point] for name, point in zip(NAMES, POINTS))]
_TOTALS = [[*row, sum(row)] for row in (*FLOWS, np.sum(FLOWS, axis=0).tolist())]
_TRIANGLE = [[*row[:at], "-"] for at, row in enumerate(DISTANCES)]

UNNAMED_TEXTS = {
    "CAB": "5\r\n\r\n" + spaced(FLOWS, "\t") + "\n" + spaced(DISTANCES),
    "CAB with parameters first": "5 3 0.2 1 1\n" + spaced(FLOWS + DISTANCES),
    "CAB with rows over two lines": "5\n"
    + spaced(part for row in FLOWS + DISTANCES for part in (row[:3], row[3:])),
    "CAB below a title": "Survey of 2031\n5\n" + spaced(FLOWS + DISTANCES),
    "AP": "5\n" + spaced(POINTS + FLOWS) + "2\n3.0\n0.75\n2.0\n",
    "AP without parameters": "5\n" + spaced(POINTS + FLOWS),
    "bare list": spaced(numbered(FLOWS, DISTANCES)),
    "prose and AMPL": "The 5 node set, from a survey; see the name and source in\nreport 12, 1987, 33-40.\n"
    "# last revised 7 May 1994 #\nThe 3 and 4 node sets are the top 3x3 and 4x4\n\nparam: W C :=\n"
    + spaced(numbered(FLOWS, DISTANCES)).rstrip()
    + ";\n",
    "sections": "5\nDISTANCE\n" + spaced(numbered(DISTANCES)) + "DEMAND\n" + spaced(numbered(FLOWS)),
    "two bare matrices": as_text(DISTANCES + FLOWS),
    "decimal commas between spaces": spaced(FLOWS + DISTANCES).replace(".", ","),
    "numbers for labels": as_text(
        labelled(FLOWS, names=range(1, 6)) + labelled(DISTANCES, names=range(1, 6))
    ),
}
NAMED_TEXTS = {
    "list": as_text(named_pairs("Origin", "Destination", "Parcels", "Distance (km)")),
    "list in another order": as_text(
        [["Volumes of 2031"], *(row[::-1] for row in named_pairs("from", "to", "flow", "km"))], ";"
    ),
    "list in another language": as_text(named_pairs("Von", "Nach", "Menge", "Strecke"), "\t"),
    "list with remarks": as_text([[*row, "remark"] for row in named_pairs("from", "to", "flow", "km")]),
    "list with other numbers": as_text(
        [["from", "to", "flow", "km", "year", "change"], *([*row, 2031, -1.5] for row in named_pairs()[1:])]
    ),
    "list with totals": as_text([*named_pairs("from", "to", "flow", "km"), ["Total", None, 14032.5, None]]),
    "nodes above a matrix": as_text([*NODE_TABLE, [], *labelled(FLOWS)]),
    "matrix above nodes": as_text([*labelled(FLOWS), [], ["Places"], *NODE_TABLE], ";"),
    "totals and a triangle": as_text(
        [["Flows"], *labelled(_TOTALS, names=[*NAMES, "Total"]), ["Distances"], *labelled(_TRIANGLE)]
    ),
    "header in capitals": as_text([*NODE_TABLE, ["", *map(str.upper, NAMES)], *labelled(FLOWS)[1:]]),
    "names on top only": as_text([NAMES, *FLOWS, NAMES, *DISTANCES]),
    "names at the side only": as_text(
        [["flow"], *labelled(FLOWS)[1:], ["distance"], *labelled(DISTANCES)[1:]]
    ),
    "quoted names between spaces": as_text(
        [NAMES, *labelled(FLOWS)[1:], NAMES, *labelled(DISTANCES)[1:]], " "
    ),
}
WORKBOOKS = {
    "two header rows": {
        "cities": [["Id", "City", "Rent"], *([n, name, 10.5 * n] for n, name in enumerate(NAMES, 1))],
        "distance_km": with_ids(DISTANCES),
        "flow_shares": with_ids((np.array(FLOWS) / np.sum(FLOWS)).tolist()),
        "flow": with_ids(FLOWS),
        "link_cost": with_ids(FLOWS),
    },
    "one bare table a sheet": {
        "count": [[5]],
        "flow(wij)": FLOWS,
        "varCost(cij)": DISTANCES,
        "fixCost": [[3000 + n] for n in range(5)],
        "alpha": [[0.65]],
    },
    "sheets in different orders": {
        "Sheet1": NODE_TABLE,
        "Sheet2": [
            ["Week 12"],
            [],
            *([None, *row] for row in labelled([r[::-1] for r in FLOWS[::-1]], names=NAMES[::-1])),
        ],
    },
    "matrix by id": {
        "nodes": [["id", *NODE_TABLE[0]], *([n * 10, *row] for n, row in enumerate(NODE_TABLE[1:], 1))],
        "od": labelled(FLOWS, names=[10, 20, 30, 40, 50]),
    },
}
