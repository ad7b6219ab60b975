"""Routes as a few kilobytes a block, for plans that are too large to hold as arrays.

Most pairs have one route, which carries exactly the pair's demand and uses the usual hubs of its two ends.
So only the exceptions take room, and unpacking needs the demand that the routes were packed with.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import UNMET, Routes

Place = tuple[int, int]  # of a block in a plan: (tree node, position in its scenario set)

_AS_USUAL = UNMET - 1  # in place of a hub
_HEADER = np.dtype("<u4")  # two of these: the number of routes, and of flows that are stored
_FLOW = np.dtype("<f8")


@dataclass(frozen=True)
class PackingTuning:
    large_block_nodes: int = 48  # from here on, packing a block costs next to nothing beside routing it
    large_plan_pairs: int = 1_000_000  # over all blocks; as arrays, their routes would take 40 MB


PACKING = PackingTuning()


def count_blocks(instance: Instance) -> int:
    """Of a plan: the scenarios of all tree nodes."""
    counts = np.array([len(each.scenarios) for each in instance.scenario_sets])
    return int(counts[instance.tree.scenario_set].sum())


def has_large_plans(instance: Instance) -> bool:
    """Whether its plans are worth verifying and storing in parts."""
    return count_blocks(instance) * len(instance.nodes) ** 2 >= PACKING.large_plan_pairs


def keeps_routes_packed(instance: Instance) -> bool:
    return len(instance.nodes) >= PACKING.large_block_nodes or has_large_plans(instance)


def pack_block(routes: Routes, demand: Floats) -> bytes:
    """Nothing is lost, not even the order. The routes must be between nodes that exist."""
    size = len(demand)
    pair = np.ravel_multi_index((routes.origin, routes.destination), (size, size))
    flow = routes.flow.astype(_FLOW, copy=False)
    is_stored = flow != demand.ravel()[pair]
    hubs = [
        *_usual_and_exceptions(routes.origin, routes.first_hub, size),
        *_usual_and_exceptions(routes.destination, routes.last_hub, size),
    ]
    steps = np.diff(_ranks(demand)[pair], prepend=0)
    parts = (
        # By significance, since the high bytes are nearly all 0.
        steps.astype("<i4").view(np.uint8).reshape(-1, 4).T.tobytes(),
        (np.concatenate(hubs) - _AS_USUAL).astype(_hub_type(size)).tobytes(),
        np.packbits(is_stored).tobytes(),
    )
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    header = np.array([len(flow), np.count_nonzero(is_stored)], _HEADER)
    return header.tobytes() + flow[is_stored].tobytes() + packer.compress(b"".join(parts)) + packer.flush()


def unpack_block(packed: bytes, demand: Floats) -> Routes:
    size = len(demand)
    count, stored = np.frombuffer(packed, _HEADER, 2).tolist()
    flows = np.frombuffer(packed, _FLOW, stored, offset=2 * _HEADER.itemsize)
    data = zlib.decompress(packed[2 * _HEADER.itemsize + flows.nbytes :])

    step_bytes = np.frombuffer(data, np.uint8, 4 * count).reshape(4, count)
    steps = np.stack(list(step_bytes), axis=1).view("<i4")[:, 0]
    pair = _pairs_by_rank(demand)[steps.cumsum(dtype=np.int64)]
    origin = pair // size
    destination = pair - origin * size

    codes = np.frombuffer(data, _hub_type(size), 2 * (size + count), offset=step_bytes.nbytes)
    first, last = (codes.astype(np.int64) + _AS_USUAL).reshape(2, -1)  # [node], and then [route]
    bits = np.frombuffer(data, np.uint8, offset=step_bytes.nbytes + codes.nbytes)
    flow = demand.ravel()[pair].astype(np.float64, copy=False)
    flow[np.unpackbits(bits, count=count).view(bool)] = flows
    return Routes(origin, destination, _hubs(origin, first, size), _hubs(destination, last, size), flow)


def route_count(packed: bytes) -> int:
    return int(np.frombuffer(packed, _HEADER, 1)[0])


def _hub_type(size: int) -> np.dtype:
    return np.min_scalar_type(size - _AS_USUAL).newbyteorder("<")


def _pairs_by_rank(demand: Floats) -> Ints:
    """The flat indices of all pairs, those with demand first, so that most routes take the next one."""
    has_demand = demand.ravel() > 0
    return np.concatenate([np.flatnonzero(has_demand), np.flatnonzero(~has_demand)])


def _ranks(demand: Floats) -> Ints:
    ranks = np.empty(demand.size, np.int64)
    ranks[_pairs_by_rank(demand)] = np.arange(demand.size)
    return ranks


def _usual_and_exceptions(end: Ints, hub: Ints, size: int) -> tuple[Ints, Ints]:
    """By node, the hub of most routes with that end. By route, its hub unless that is the usual one."""
    shape = (size, size - UNMET)
    counts = np.bincount(np.ravel_multi_index((end, hub - UNMET), shape), minlength=shape[0] * shape[1])
    usual = counts.reshape(shape).argmax(axis=1) + UNMET
    return usual, np.where(hub == usual[end], _AS_USUAL, hub)


def _hubs(end: Ints, usual_and_exceptions: Ints, size: int) -> Ints:
    exceptions = usual_and_exceptions[size:]
    return np.where(exceptions == _AS_USUAL, usual_and_exceptions[end], exceptions)


def blocks_to_arrays(blocks: Sequence[bytes], prefix: str = "") -> Arrays:
    """Packed blocks as the plain arrays that a task can take or return."""
    return {
        prefix + "packed_ends": np.cumsum([len(block) for block in blocks], dtype=np.int64),
        prefix + "packed_bytes": np.frombuffer(b"".join(blocks), np.uint8),
    }


def blocks_from_arrays(arrays: Arrays, prefix: str = "") -> list[bytes]:
    data = arrays[prefix + "packed_bytes"]
    ends = arrays[prefix + "packed_ends"].tolist()
    return [data[start:end].tobytes() for start, end in pairwise([0, *ends])]


class PackedRoutes(Mapping[Place, Routes]):
    """A plan's routes, which are unpacked each time that they are read.

    `dict(...)` would unpack them all. Use `joined_routes` and `routes_at` instead.
    """

    def __init__(self, instance: Instance, packed: Mapping[Place, bytes]) -> None:
        self.instance = instance
        self.packed = packed  # never changed

    @classmethod
    def of(cls, instance: Instance, routes: Mapping[Place, Routes]) -> "PackedRoutes":
        """Packs the routes, unless they are packed for this instance already."""
        if isinstance(routes, PackedRoutes) and routes.instance is instance:
            return routes
        packed = {place: pack_block(own, _demand_at(instance, place)) for place, own in routes.items()}
        return cls(instance, packed)

    @classmethod
    def from_arrays(cls, instance: Instance, arrays: Arrays, prefix: str = "") -> "PackedRoutes":
        places = map(tuple, arrays[prefix + "packed_places"].tolist())
        return cls(instance, dict(zip(places, blocks_from_arrays(arrays, prefix))))

    def to_arrays(self, prefix: str = "") -> Arrays:
        places = np.array(list(self.packed), dtype=np.int64).reshape(-1, 2)
        return {prefix + "packed_places": places, **blocks_to_arrays(list(self.packed.values()), prefix)}

    def __getitem__(self, place: Place) -> Routes:
        return unpack_block(self.packed[place], _demand_at(self.instance, place))

    def __contains__(self, place: object) -> bool:
        return place in self.packed

    def __iter__(self) -> Iterator[Place]:
        return iter(self.packed)

    def __len__(self) -> int:
        return len(self.packed)


def joined_routes(*parts: Mapping[Place, Routes]) -> Mapping[Place, Routes]:
    """A new mapping of them all, in which later parts prevail. It is packed if any of them is."""
    instance = next((part.instance for part in parts if isinstance(part, PackedRoutes)), None)
    if instance is None:
        return {place: routes for part in parts for place, routes in part.items()}
    packed: dict[Place, bytes] = {}
    for part in parts:
        packed.update(PackedRoutes.of(instance, part).packed)
    return PackedRoutes(instance, packed)


def routes_at(routes: Mapping[Place, Routes], places: Iterable[Place]) -> Mapping[Place, Routes]:
    """The routes of some blocks, packed if `routes` are."""
    if isinstance(routes, PackedRoutes):
        return PackedRoutes(routes.instance, {place: routes.packed[place] for place in places})
    return {place: routes[place] for place in places}


def _demand_at(instance: Instance, place: Place) -> Floats:
    tree_node, position = place
    return instance.scenarios_at(tree_node)[position].demand
