"""A plan's routes as the tables routes.parquet and unmet.parquet, a few hundred thousand rows at a time."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from mshub_dist.executor.resources import default_workers
from mshub_dist.problem.compact.packed_routes import Place
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Routes
from mshub_dist.runs.folder.parquet import ParquetBuffer, named, reals, table_of
from mshub_dist.runs.storage.store import Store
from mshub_dist.runs.tuning import PARTS

ROUTES_FILE = "routes.parquet"
UNMET_FILE = "unmet.parquet"
ROUTE_FILES = (ROUTES_FILE, UNMET_FILE)
PAIR_COLUMNS = ("origin", "destination")
HUB_COLUMNS = ("first_hub", "last_hub")
NAME_COLUMNS = ("tree_node", "scenario", *PAIR_COLUMNS, *HUB_COLUMNS)


def part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


def route_files(instance: Instance, routes: Mapping[Place, Routes], extended: bool) -> dict[str, bytes]:
    """Each table as one file. Only with `extended` is there one for the demand that is left unserved."""
    files = {name: _new_file() for name in ROUTE_FILES if extended or name == ROUTES_FILE}
    for places in _parts(instance, routes):
        tables = _tables(instance, routes, places)
        for name, file in files.items():
            file.add(tables[name])
    return {name: file.close() for name, file in files.items()}


def write_route_parts(store: Store, instance: Instance, routes: Mapping[Place, Routes]) -> int:
    """Writes each table as a new folder of parts, and says how many each has."""

    def encode(number: int, places: list[Place]) -> dict[str, bytes]:
        files = {}
        for name, table in _tables(instance, routes, places).items():
            file = _new_file()
            file.add(table)
            files[f"{name}/{part_name(number)}"] = file.close()
        return files

    parts = _parts(instance, routes)
    threads = min(default_workers(), PARTS.writing_threads)
    with ThreadPoolExecutor(threads) as encoders:
        waiting = []  # a few only, as a slow store would otherwise leave all the parts in memory
        for number, places in enumerate(parts):
            waiting.append(encoders.submit(encode, number, places))
            if len(waiting) > threads:
                store.write(waiting.pop(0).result())
        for encoded in waiting:
            store.write(encoded.result())
    return len(parts)


def _new_file() -> ParquetBuffer:
    """Flows seldom repeat, and only blocks can be found by statistics. The defaults are far slower."""
    return ParquetBuffer(
        use_dictionary=list(NAME_COLUMNS), write_statistics=["tree_node", "scenario"], write_batch_size=2**14
    )


def _parts(instance: Instance, routes: Mapping[Place, Routes]) -> list[list[Place]]:
    """There is at least one."""
    places = sorted(routes)
    size = max(1, PARTS.pairs_a_part // len(instance.nodes) ** 2)
    return [places[start : start + size] for start in range(0, len(places), size)] or [[]]


def _tables(instance: Instance, routes: Mapping[Place, Routes], places: list[Place]) -> dict[str, pa.Table]:
    """One with a row for each used route, with null hubs for non-stop service, and one for unserved pairs."""
    blocks = [routes[place] for place in places]
    scenarios = [instance.scenarios_at(node)[position].name for node, position in places]
    number = {name: index for index, name in enumerate(dict.fromkeys(scenarios))}
    tree_node = np.array([node for node, _ in places], dtype=np.int32)
    scenario = np.array([number[name] for name in scenarios], dtype=np.int32)

    def table(own: list[Routes], node_columns: tuple[str, ...]) -> pa.Table:
        counts = np.array([len(block.flow) for block in own], dtype=np.int64)
        columns = {
            "tree_node": named(tree_node.repeat(counts), instance.tree.names),
            "scenario": named(scenario.repeat(counts), list(number)),
            **{name: named(_column(own, name, np.int32), instance.nodes) for name in node_columns},
            "flow": reals(_column(own, "flow", np.float64)),
        }
        return table_of(columns)

    served = [block.take(~block.unmet) if block.unmet.any() else block for block in blocks]
    return {
        ROUTES_FILE: table(served, PAIR_COLUMNS + HUB_COLUMNS),
        UNMET_FILE: table([block.take(np.flatnonzero(block.unmet)) for block in blocks], PAIR_COLUMNS),
    }


def _column(blocks: list[Routes], column: str, dtype: type) -> np.ndarray:
    """One column of Routes, for one block after another."""
    parts = [np.zeros(0), *(getattr(block, column) for block in blocks)]
    return np.concatenate(parts, dtype=dtype, casting="unsafe")
