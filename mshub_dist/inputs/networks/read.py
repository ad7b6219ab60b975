"""Reads a network from one file, or from one for each of its flows, distances and nodes."""

import os
from pathlib import Path

import numpy as np

from mshub_dist.inputs.faults import Faults, listed, quoted, suggestion
from mshub_dist.inputs.networks.join import Roster
from mshub_dist.inputs.networks.layouts import find_parts
from mshub_dist.inputs.networks.network import Network, distances_between
from mshub_dist.inputs.networks.parts import Matrix, NodeCount, NodeTable, Part
from mshub_dist.inputs.networks.roles import Choice, call, choose_distances, choose_flows
from mshub_dist.inputs.networks.sheets import read_sheets
from mshub_dist.inputs.tables.table import key
from mshub_dist.inputs.tables.text import is_encoding
from mshub_dist.problem.aliases import Floats, Location
from mshub_dist.problem.errors import InputError

FROM_COORDINATES = "coordinates"


def read_network(
    path: Location,
    *,
    flows: Location | None = None,
    distances: Location | None = None,
    node_table: Location | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Recognise a network by its structure. `Network.notes` says what was understood.

    `flows` and `distances` each take the name or number of a matrix in the file, or another file;
    `distances` may also be "coordinates". `node_table` is a file of names and coordinates. Where the
    file leaves a doubt, InputError names the option that settles it.
    """
    faults = Faults()
    if decimal not in (None, ".", ","):
        faults.add(f"--decimal is {quoted(decimal)}; it must be . or ,")
    if encoding is not None and not is_encoding(encoding):
        faults.add(f"--encoding is {quoted(encoding)}; it must name an encoding, such as cp1254")
    faults.raise_any()
    path = Path(path)
    parts = _read_parts(path, decimal, encoding)
    matrices = [part for part in parts if isinstance(part, Matrix)]
    if node_table is not None:
        extra = [
            part for part in _read_parts(Path(node_table), decimal, encoding) if isinstance(part, NodeTable)
        ]
        if not extra:
            raise InputError(
                f"{node_table}: it has no table with a column node, x and y, or latitude and longitude"
            )
        parts = [*extra, *parts]
    tables = [part for part in parts if isinstance(part, NodeTable)]
    located = next((table for table in tables if table.coordinates is not None), None)

    chosen: dict[str, Choice | None] = {}
    for role, option in (("flows", flows), ("distances", distances)):
        if (role, option) == ("distances", FROM_COORDINATES):
            if located is None:
                raise InputError(f"{path}: --distances is coordinates, but there are none; add --node-table")
            chosen[role] = None
        elif option is not None:
            chosen[role] = _stated(role, os.fspath(option), path, matrices, decimal, encoding)

    def free() -> list[Matrix]:
        return [
            matrix for matrix in matrices if all(not c or c.matrix is not matrix for c in chosen.values())
        ]

    if "flows" not in chosen:
        chosen["flows"] = choose_flows(free(), matrices, "distances" in chosen or located is not None)
    if "distances" not in chosen:
        chosen["distances"] = choose_distances(free(), matrices, located is not None)
    choices = {role: choice for role in ("flows", "distances") if (choice := chosen[role])}
    # Where a role stays empty, a faulty column may be the one that was meant for it.
    used = [choice.matrix for choice in choices.values()]
    is_complete = "flows" in choices and ("distances" in choices or located is not None)
    for matrix in used + ([] if is_complete else [matrix for matrix in free() if not matrix.name]):
        faults.found += matrix.faults
    faults.raise_any()
    if not choices and not any(table.labels or table.coordinates is not None for table in tables):
        raise InputError(
            f"{path}: it holds no matrix, no list of origins and destinations, and no table of nodes"
        )

    notes = [_about(role, choice, matrices) for role, choice in choices.items()]
    if free():
        notes.append(f"not used: matrix {', '.join(call(matrix, matrices) for matrix in free())}")
    notes += [part for part in parts if isinstance(part, str)]
    roster = Roster.of(tables, used)
    for count in parts:
        if isinstance(count, NodeCount) and count.count != len(roster.names):
            raise InputError(
                f"{count.place}: the count is {count.count}, but {len(roster.names)} nodes follow"
            )
    return _network(path, roster, choices, tables, located, notes)


def _network(
    path: Path,
    roster: Roster,
    choices: dict[str, Choice],
    tables: list[NodeTable],
    located: NodeTable | None,
    notes: list[str],
) -> Network:
    faults = Faults()
    values: dict[str, Floats] = {}
    for role, choice in choices.items():
        with faults.gathering():
            values[role] = roster.matrix(choice.matrix)
    coordinates = None
    if located is not None and located.coordinates is not None:
        with faults.gathering():
            coordinates = roster.column(located, located.coordinates)
    faults.raise_any()
    geographic = located is not None and located.geographic

    flows, distances = values.get("flows"), values.get("distances")
    if flows is not None:
        empty = int(np.isinf(flows).sum() - np.isinf(flows.diagonal()).sum())
        if empty:
            notes.append(f"{empty:,} pairs have no flow given, which counts as 0")
        flows = np.nan_to_num(flows, posinf=0)
        if len(flows) > 2 and not (np.triu(flows, 1).any() and np.tril(flows, -1).any()):
            notes.append("flows run one way only between any two nodes, and are not mirrored")
    if distances is not None:
        np.fill_diagonal(distances, 0)
        if mirrored := int((np.isinf(distances) & np.isfinite(distances.T)).sum()):
            notes.append(f"{mirrored:,} distances are taken from the opposite direction")
        distances = np.where(np.isinf(distances), distances.T, distances)
        if absent := int(np.isinf(distances).sum()):
            notes.append(f"{absent:,} pairs have no distance, and so no link")
    elif coordinates is not None:
        distances = distances_between(coordinates, geographic)
        how = (
            "great circles in km, from latitude and longitude"
            if geographic
            else "straight lines, from x and y"
        )
        notes.insert(len(choices), f"distances: {how}")

    spellings: dict[str, list[str]] = {}
    for name in roster.names:
        spellings.setdefault(key(name), []).append(name)
    notes += [f"these count as different nodes: {listed(names)}" for names in spellings.values() if names[1:]]

    node_values: dict[str, Floats] = {}
    for table in tables:
        if table.size == len(roster.names):
            node_values |= {name: roster.column(table, column) for name, column in table.values.items()}
        else:
            notes.append(f"not used: the {table.size} values in {table.source}")
    if node_values:
        notes.append(f"values by node, which a study may use: {listed(node_values)}")
    return Network(
        path.stem, roster.names, flows, distances, coordinates, geographic, node_values, tuple(notes)
    )


def _read_parts(path: Path, decimal: str | None, encoding: str | None) -> list[Part]:
    sheets, notes = read_sheets(path, decimal, encoding)
    parts: list[Part] = [*notes]
    faults = Faults()
    for sheet in sheets:
        with faults.gathering():
            parts += find_parts(sheet)
    faults.raise_any()
    return parts


def _stated(
    role: str, option: str, path: Path, matrices: list[Matrix], decimal: str | None, encoding: str | None
) -> Choice:
    named = [matrix for matrix in matrices if matrix.name and key(matrix.name) == key(option)]
    if len(named) == 1:
        return Choice(named[0], f"by --{role}")
    if option in map(str, range(1, len(matrices) + 1)):
        return Choice(matrices[int(option) - 1], f"by --{role}")
    file = next((file for file in (option, path.parent / option) if os.path.isfile(file)), None)
    if file is None:
        names = ", ".join(call(matrix, matrices) for matrix in matrices) or "none"
        raise InputError(
            f"{path}: --{role} is {quoted(option)}, which is neither a file nor one of its matrices ({names})"
            + suggestion(option, (matrix.name for matrix in matrices))
        )
    others = [part for part in _read_parts(Path(file), decimal, encoding) if isinstance(part, Matrix)]
    if len(others) != 1:
        raise InputError(f"{file}: --{role} needs a file with one matrix, and this has {len(others)}")
    return Choice(others[0], f"by --{role}")


def _about(role: str, choice: Choice, matrices: list[Matrix]) -> str:
    matrix = choice.matrix
    name = f"matrix {call(matrix, matrices)}" if matrix in matrices else matrix.source
    return f"{role}: {name} ({matrix.form}), chosen {choice.reason}"
