"""Checks and prices one block at a time. No block depends on another, so each may be checked anywhere."""

from collections.abc import Mapping
from typing import NamedTuple

from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.compact.packed_routes import Place
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Plan, Routes
from mshub_dist.verifier.routes import UsedRoutes, malformed_routes, route_violations
from mshub_dist.verifier.sums import BlockSums, block_sums


class BlockCheck(NamedTuple):
    faults: tuple[str, ...]  # they do not say which block they are in
    sums: BlockSums | None  # None if the routes are too malformed to be priced


def check_block(instance: Instance, place: Place, routes: Routes, modules: Ints) -> BlockCheck:
    """`modules` are those at the block's tree node."""
    if fault := malformed_routes(instance, routes):
        return BlockCheck((fault,), None)
    tree_node, position = place
    scenario = instance.scenarios_at(tree_node)[position]
    used = UsedRoutes.of(routes)
    faults = route_violations(instance, scenario, used, modules, instance.max_origins_at(tree_node))
    return BlockCheck(tuple(faults), block_sums(instance, scenario, used))


def check_each_block(instance: Instance, plan: Plan) -> Mapping[Place, BlockCheck]:
    return {
        place: check_block(instance, place, routes, plan.modules[place[0]])
        for place, routes in plan.routes.items()
    }
