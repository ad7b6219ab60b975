"""The best plan as checkpoints: one file, or for a large plan in format 3, parts and a list of them."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from itertools import groupby, pairwise

import numpy as np

from mshub_dist.executor.packing import pack, unpack
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.compact.packed_routes import PackedRoutes, Place, has_large_plans, joined_routes
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Plan, Routes
from mshub_dist.runs.folder.checkpoints import Checkpoint, Checkpoints
from mshub_dist.runs.tuning import PARTS

_TYPES = {column.name: np.float64 if column.name == "flow" else np.int32 for column in fields(Routes)}


class SavedPlans:
    """A plan lists its parts by their digests, so a part that has not changed is not written again."""

    def __init__(
        self, checkpoints: Checkpoints, instance: Instance, in_parts: bool, note: Callable[[str], None]
    ) -> None:
        self._checkpoints = checkpoints
        self._instance = instance
        self._in_parts = in_parts
        self._plans = list(checkpoints.scan("plan", note))  # the newest first
        self._files = {part.about["digest"]: part.name for part in checkpoints.scan("routes", note)}

    def newest(self) -> Plan | None:
        """Of those that are sound, with all their parts."""
        return next(filter(None, map(self._read, self._plans)), None)

    def save(self, plan: Plan) -> None:
        """The parts come before the file that lists them, and are removed after it."""
        about = {}
        arrays: Arrays = {"modules": plan.modules}
        if self._in_parts:
            about["parts"] = [self._save_part(part) for part in _parts(self._instance, plan.routes)]
        else:
            arrays |= _columns(plan.routes)
        name = self._checkpoints.write("plan", about, {"plan": pack(arrays)})
        self._checkpoints.drop_superseded("plan")
        self._plans = [Checkpoint(name, about), *self._plans[:1]]
        needed = {digest for kept in self._plans for digest in kept.about.get("parts", ())}
        for digest in self._files.keys() - needed:
            self._checkpoints.remove(self._files[digest])
            del self._files[digest]

    def _save_part(self, part: PackedRoutes) -> str:
        record = pack(part.to_arrays())
        digest = hashlib.sha256(b"".join(array.data for array in record)).hexdigest()[:32]
        if digest not in self._files:
            self._files[digest] = self._checkpoints.write("routes", {"digest": digest}, {"routes": record})
        return digest

    def _read(self, saved: Checkpoint) -> Plan | None:
        records = self._checkpoints.records(saved.name)
        if records is None:
            return None
        arrays = unpack(records["plan"], copy=False)
        modules = arrays["modules"].copy()
        if "parts" not in saved.about:
            return Plan(modules, _from_columns(self._instance, arrays))
        parts = []
        for digest in saved.about["parts"]:
            part = self._checkpoints.records(self._files[digest]) if digest in self._files else None
            if part is None:
                return None
            parts.append(PackedRoutes.from_arrays(self._instance, unpack(part["routes"], copy=False)))
        return Plan(modules, joined_routes(*parts))


def _parts(instance: Instance, routes: Mapping[Place, Routes]) -> Iterator[PackedRoutes]:
    """Each has whole tree nodes, since their blocks change together."""
    part: dict[Place, bytes] = {}
    blocks = sorted(PackedRoutes.of(instance, routes).packed.items())
    for _, of_node in groupby(blocks, key=lambda block: block[0][0]):
        part.update(of_node)
        if len(part) >= PARTS.blocks_a_checkpoint:
            yield PackedRoutes(instance, part)
            part = {}
    if part:
        yield PackedRoutes(instance, part)


def _columns(routes: Mapping[Place, Routes]) -> Arrays:
    columns: dict[str, list[np.ndarray]] = {name: [np.zeros(0, kind)] for name, kind in _TYPES.items()}
    for block in routes.values():
        for name, kind in _TYPES.items():
            columns[name].append(getattr(block, name).astype(kind))
    return {
        "blocks": np.array(list(routes), dtype=np.int64).reshape(-1, 2),
        "ends": np.cumsum([len(flow) for flow in columns["flow"][1:]], dtype=np.int64),
        **{name: np.concatenate(columns.pop(name)) for name in _TYPES},
    }


def _from_columns(instance: Instance, arrays: Arrays) -> Mapping[Place, Routes]:
    def block(start: int, end: int) -> Routes:
        *nodes, flow = (arrays[name][start:end] for name in _TYPES)
        origin, destination, first, last = np.array(nodes, dtype=np.int64)
        return Routes(origin, destination, first, last, flow.copy())

    spans = dict(zip(map(tuple, arrays["blocks"].tolist()), pairwise([0, *arrays["ends"].tolist()])))
    if not has_large_plans(instance):
        return {place: block(*span) for place, span in spans.items()}
    return joined_routes(*(PackedRoutes.of(instance, {place: block(*span)}) for place, span in spans.items()))
