"""Reads the tables of routes back, a few hundred thousand rows at a time. Rows may be in any order."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from mshub_dist.executor.tasks import Context, Pool, Task
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.compact.packed_routes import PackedRoutes, Place, has_large_plans
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import NONSTOP, UNMET, Routes
from mshub_dist.runs.folder.parquet import read_bytes, tables_in
from mshub_dist.runs.folder.route_files import (
    HUB_COLUMNS,
    NAME_COLUMNS,
    PAIR_COLUMNS,
    ROUTE_FILES,
    UNMET_FILE,
    part_name,
)
from mshub_dist.runs.folder.rows import Rows, numbering
from mshub_dist.runs.storage.store import Store
from mshub_dist.runs.tuning import PARTS


def routes_from_files(
    instance: Instance, files: Mapping[str, bytes], location: str
) -> Mapping[Place, Routes]:
    """The inverse of `route_files`. Raises InputError for rows that describe no routes."""
    pieces = _pieces(instance, files, location)
    if has_large_plans(instance):
        return _packed_whole(instance, [PackedRoutes.of(instance, piece) for piece in pieces])
    found = _merged(pieces)
    return {place: found.get(place) or Routes.joined([]) for place in _places(instance)}


def read_route_parts(store: Store, count: int, pool: Pool) -> PackedRoutes:
    """The inverse of `write_route_parts`. The parts are sent to the workers, which may have no such store."""
    instance = pool.context.instance
    pieces = []
    for tasks in _rounds_of_tasks(store, count):
        pieces += [PackedRoutes.from_arrays(instance, result) for result in pool.map(tasks)]
    return _packed_whole(instance, pieces)


def _rounds_of_tasks(store: Store, count: int) -> Iterator[list[Task]]:
    """A task for each part, with its file in both tables. Any other file counts too, as for PyArrow."""
    expected = {part_name(number) for number in range(count)}
    parts = defaultdict(list)
    for table in ROUTE_FILES:
        for part in expected.union(name for name in store.names(table) if not name.startswith((".", "_"))):
            parts[part].append(f"{table}/{part}")
    tasks = []
    size = 0
    for part, names in sorted(parts.items()):
        files = {name: np.frombuffer(read_bytes(store, name), np.uint8) for name in names}
        tasks.append(Task(f"read {part}", read_part, (files, store.location), threaded=True))
        size += sum(map(len, files.values()))
        if size >= PARTS.bytes_a_round:
            yield tasks
            tasks = []
            size = 0
    if tasks:
        yield tasks


def read_part(context: Context, files: Arrays, location: str) -> Arrays:
    pieces = _pieces(context.instance, {name: data.tobytes() for name, data in files.items()}, location)
    return PackedRoutes.of(context.instance, _merged(pieces)).to_arrays()


def _places(instance: Instance) -> list[Place]:
    nodes = range(len(instance.tree))
    return [(node, position) for node in nodes for position in range(len(instance.scenarios_at(node)))]


def _merged(pieces: Iterator[dict[Place, Routes]]) -> dict[Place, Routes]:
    found = defaultdict(list)
    for piece in pieces:
        for place, routes in piece.items():
            found[place].append(routes)
    return {place: Routes.joined(own) for place, own in found.items()}


def _packed_whole(instance: Instance, pieces: list[PackedRoutes]) -> PackedRoutes:
    """Every block, of which only those that are not in exactly one piece are packed anew."""
    holders = defaultdict(list)
    for piece in pieces:
        for place in piece:
            holders[place].append(piece)
    packed = {}
    for place in _places(instance):
        own = holders[place]
        if len(own) != 1:
            own = [PackedRoutes.of(instance, {place: Routes.joined([piece[place] for piece in own])})]
        packed[place] = own[0].packed[place]
    return PackedRoutes(instance, packed)


def _pieces(instance: Instance, files: Mapping[str, bytes], location: str) -> Iterator[dict[Place, Routes]]:
    """Each has the routes in some rows of a file."""
    for name, data in files.items():
        rows_before = 0
        for table in tables_in(data, f"{name} in {location}", NAME_COLUMNS, PARTS.pairs_a_part):
            yield _routes_in(instance, Rows(name, table, [], rows_before))
            rows_before += len(table)


def _routes_in(instance: Instance, rows: Rows) -> dict[Place, Routes]:
    tree_node = rows.tree_nodes(instance)
    position = _positions(instance, rows, tree_node)
    nodes = numbering(instance.nodes)
    origin, destination = (rows.numbers(column, nodes, "a node") for column in PAIR_COLUMNS)
    if rows.file.startswith(UNMET_FILE):
        first = np.full(len(origin), UNMET)
        last = first
    else:
        first, last = (rows.numbers(name, nodes | {None: NONSTOP}, "a node") for name in HUB_COLUMNS)
        half_nonstop = (first == NONSTOP) != (last == NONSTOP)
        rows.reject(half_nonstop, "last_hub", "must be null exactly when first_hub is")
    routes = Routes(origin, destination, first, last, rows.amounts("flow"))
    if rows.faults:
        raise InputError(rows.faults)

    width = int(position.max(initial=0)) + 1
    block = tree_node * width + position
    if (block[1:] < block[:-1]).any():
        order = np.argsort(block, kind="stable")
        block = block[order]
        routes = routes.take(order)
    starts = np.flatnonzero(np.diff(block, prepend=-1)).tolist()
    spans = pairwise([*starts, len(block)])
    return {divmod(int(block[start]), width): routes.take(slice(start, end)) for start, end in spans}


def _positions(instance: Instance, rows: Rows, tree_node: Ints) -> Ints:
    """Of each row's scenario in its tree node's set. Rows that repeat the one before are not looked up."""
    codes, names = rows.coded("scenario")
    starts = np.flatnonzero(np.diff(codes, prepend=-1) | np.diff(tree_node, prepend=-1))
    nodes = tree_node[starts].tolist()
    known = {
        node: numbering([scenario.name for scenario in instance.scenarios_at(node)])
        for node in set(nodes)
        if node >= 0
    }
    found = [known.get(node, {}).get(names[code], -1) for node, code in zip(nodes, codes[starts].tolist())]
    position = np.array(found, dtype=np.int64).repeat(np.diff(starts, append=len(codes)))
    rows.reject((tree_node >= 0) & (position < 0), "scenario", "is not a scenario of its tree node")
    return position
