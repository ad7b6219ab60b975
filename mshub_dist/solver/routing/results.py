"""What block solvers find out, and how it travels as plain arrays."""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mshub_dist.problem.aliases import Arrays, Floats
from mshub_dist.problem.compact.packed_routes import (
    PackedRoutes,
    blocks_from_arrays,
    blocks_to_arrays,
    keeps_routes_packed,
    pack_block,
    unpack_block,
)
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Routes
from mshub_dist.problem.submodel import SubmodelSolution
from mshub_dist.solver.blocks import Hubs, blocks_of

# Solve levels: how much work a block has had.
UNSOLVED = -2
LINEAR = -1  # the LP alone
DIVE = 0  # the LP, rounded by diving
HIGHEST_LEVEL = 8  # the levels up to this one are the MILP, with ever more nodes


@dataclass(frozen=True)
class Block:
    scenario: int
    hubs: Hubs
    modules: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class BlockResult:
    """With any modules m, the block costs at least cut_constant - cut_multipliers . m."""

    block: Block
    solve_level: int
    bound: float = 0.0  # for the block's modules, or fewer
    cut_constant: float = 0.0
    cut_multipliers: tuple[float, ...] = ()  # [hub]
    cost: float = math.inf  # of `routes`
    needs: tuple[int, ...] = ()  # [hub]: `routes` fit these modules, or more
    routes: Routes | None = None
    packed_routes: bytes | None = None  # in place of `routes`, once `compacted`

    def unpacked_routes(self, instance: Instance) -> Routes | None:
        if self.packed_routes is None:
            return self.routes
        return unpack_block(self.packed_routes, _demand_of(instance, self.block))


def compacted(instance: Instance, result: BlockResult) -> BlockResult:
    """The result as it is sent and kept: with its routes packed, if the instance is large."""
    if result.routes is None or not keeps_routes_packed(instance):
        return result
    packed = pack_block(result.routes, _demand_of(instance, result.block))
    return replace(result, routes=None, packed_routes=packed)


def _demand_of(instance: Instance, block: Block) -> Floats:
    blocks = blocks_of(instance)
    return blocks.given[blocks.data_row[block.scenario]].demand


def pack_routes(routes: list[Routes], prefix: str = "") -> Arrays:
    nodes = [np.array([r.origin, r.destination, r.first_hub, r.last_hub], dtype=np.int16) for r in routes]
    return {
        prefix + "route_counts": np.array([len(r.flow) for r in routes], dtype=np.int64),
        prefix + "route_nodes": np.hstack([np.empty((4, 0), np.int16), *nodes]),
        prefix + "route_flows": np.concatenate([np.empty(0), *(r.flow for r in routes)]),
    }


def unpack_routes(arrays: Arrays, prefix: str = "") -> list[Routes]:
    origin, destination, first, last = arrays[prefix + "route_nodes"].astype(np.int64)
    flow = arrays[prefix + "route_flows"]
    counts = arrays[prefix + "route_counts"]
    parts = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts))]
    return [Routes(origin[part], destination[part], first[part], last[part], flow[part]) for part in parts]


def pack_results(results: list[BlockResult]) -> Arrays:
    """Either all of them are `compacted`, or none."""
    numbers = [[r.block.scenario, r.solve_level, r.bound, r.cut_constant, r.cost] for r in results]
    by_hub = [part for r in results for part in (r.block.hubs, r.block.modules, r.cut_multipliers, r.needs)]
    return {
        "results": np.array(numbers, dtype=float).reshape(-1, 5),
        "result_lengths": np.array([len(part) for part in by_hub], dtype=np.int64),
        "result_values": np.array([value for part in by_hub for value in part], dtype=float),
        **pack_routes([result.routes for result in results if result.routes is not None]),
        **blocks_to_arrays([result.packed_routes for result in results if result.packed_routes is not None]),
    }


def unpack_results(arrays: Arrays) -> list[BlockResult]:
    values = iter(arrays["result_values"].tolist())
    by_hub = (tuple(islice(values, length)) for length in arrays["result_lengths"].tolist())
    routes = iter(unpack_routes(arrays))
    packed = iter(blocks_from_arrays(arrays))
    results = []
    for scenario, level, bound, constant, cost in arrays["results"].tolist():
        hubs, modules, multipliers, needs = islice(by_hub, 4)
        result = BlockResult(
            Block(int(scenario), tuple(map(int, hubs)), tuple(map(int, modules))),
            solve_level=int(level),
            bound=bound,
            cut_constant=constant,
            cut_multipliers=multipliers,
            cost=cost,
            needs=tuple(map(int, needs)),
            routes=next(routes, None) if cost < math.inf else None,
            packed_routes=next(packed, None) if cost < math.inf else None,
        )
        results.append(result)
    return results


def pack_solution(solution: SubmodelSolution) -> Arrays:
    arrays = {
        "bound_and_cost": np.array([solution.bound, solution.cost]),
        "modules": np.empty((0, 0), np.int64) if solution.modules is None else solution.modules,
    }
    if isinstance(solution.routes, PackedRoutes):
        return arrays | solution.routes.to_arrays("plan_")
    arrays["routed"] = np.array(list(solution.routes), dtype=np.int64).reshape(-1, 2)
    return arrays | pack_routes(list(solution.routes.values()), "plan_")


def unpack_solution(instance: Instance, packed: Arrays) -> SubmodelSolution:
    bound, cost = packed["bound_and_cost"].tolist()
    modules = packed["modules"] if cost < np.inf else None
    if "routed" not in packed:
        return SubmodelSolution(bound, cost, modules, PackedRoutes.from_arrays(instance, packed, "plan_"))
    routes = dict(zip(map(tuple, packed["routed"].tolist()), unpack_routes(packed, "plan_")))
    return SubmodelSolution(bound, cost, modules, routes)
