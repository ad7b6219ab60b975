"""A small instance as lists of rows, with awkward names, and ways to write it."""

import csv
import io

from mshub_dist.inputs.instances.columns import instance_columns

NODES = ["NA", "007", "Köln, Süd"]
SETTINGS = 'format = 1\nname = "sample"\nmodule_capacity = 2500.5\nmax_link_distance = 1300\n'


def sample_tables():
    pairs = [(i, j) for i in range(3) for j in range(3)]
    scenarios = [("early", "1", 1), ("late", "1", 0.25), ("late", "peak", 0.75)]
    return {
        "nodes": [
            ["node", "max_modules", "existing_modules", "latitude", "longitude"],
            ["NA", 3, 1, 40.25, -3.5],
            ["007", 0, 0, 41.5, 2.125],
            ["Köln, Süd", 2, 0, 50.9, 7],
        ],
        "stages": [["stage", "max_hubs", "max_origins_per_hub"], [1, 1, None], [2, 2, 3]],
        "tree": [
            ["tree_node", "parent", "probability", "scenario_set"],
            ["now", None, 1, "early"],
            ["up", "now", 0.333, "late"],
            ["flat", "now", 0.667, "early"],
        ],
        "hub_costs": [
            [
                "tree_node",
                "hub",
                "build_cost",
                "initial_module_cost",
                "extra_module_cost",
                "maintenance_cost",
            ],
            *(
                [at, hub, 12000 + 1000 * n, 1500.5, 1800, 1.125]
                for n, at in enumerate(["now", "up", "flat"])
                for hub in ("NA", "Köln, Süd")
            ),
        ],
        "scenarios": [["scenario_set", "scenario", "probability"], *map(list, scenarios)],
        "links": [
            [
                "scenario_set",
                "scenario",
                "origin",
                "destination",
                "demand",
                "collection_cost",
                "transfer_cost",
                "distribution_cost",
                "nonstop_cost",
                "allocation_setup",
                "edge_setup",
            ],
            *(
                [
                    group,
                    name,
                    NODES[i],
                    NODES[j],
                    100 * (n + 1) * (i + 2 * j),
                    0.5 + i,
                    0.25 + j,
                    1.5,
                    None if i == 0 else 4.75,
                    10 + i,
                    1000 * (i + j),
                ]
                for n, (group, name, _) in enumerate(scenarios)
                for i, j in pairs
            ),
        ],
        "distances": [
            ["origin", "destination", "distance"],
            ["NA", "007", 1250],
            ["NA", "Köln, Süd", 300.5],
            ["007", "Köln, Süd", 1000],
        ],
    }


def as_text(rows, delimiter=",", number=str, line_end="\n", **options):
    text = io.StringIO()
    cells = [[number(cell) if isinstance(cell, int | float) else cell for cell in row] for row in rows]
    csv.writer(text, delimiter=delimiter, lineterminator=line_end, **options).writerows(cells)
    return text.getvalue()


def sample_files(tables=None, settings=SETTINGS):
    tables = sample_tables() if tables is None else tables
    return {"instance.toml": settings.encode()} | {
        f"{name}.csv": as_text(rows).encode() for name, rows in tables.items()
    }


def write_files(folder, files):
    folder.mkdir(exist_ok=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


def write_workbook(path, sheets):
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def content(instance):
    """Everything in an instance, whatever the order of its nodes and rows."""
    tables = instance_columns(instance).values()
    rows = [sorted(zip(*(column.texts() for column in table.values()))) for table in tables]
    return instance.name, instance.module_capacity, instance.max_link_distance, rows
