"""Has the blocks of packed plans verified in batches, by the workers if there are any, and each only once."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from mshub_dist.executor.tasks import Context, Pool, Task
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.compact.packed_routes import PackedRoutes, Place, has_large_plans
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Plan
from mshub_dist.runs.tuning import PARTS
from mshub_dist.verifier.blocks import BlockCheck, check_block, check_each_block
from mshub_dist.verifier.sums import BlockSums, SummedRoutes


@dataclass
class BlockChecker:
    """Stands in for `check_each_block`, on one instance. Its tasks follow from the plans that it is given."""

    pool: Pool | None = None
    known: dict[bytes, BlockCheck] = field(default_factory=dict)  # by `_keys`

    def __call__(self, instance: Instance, plan: Plan) -> Mapping[Place, BlockCheck]:
        routes = plan.routes
        if not isinstance(routes, PackedRoutes) or routes.instance is not instance:
            return check_each_block(instance, plan)
        keys = _keys(routes, plan.modules)
        new = {key: place for place, key in keys.items() if key not in self.known}
        if self.pool is not None and new and has_large_plans(instance):
            self.known.update(zip(new, _check_on(self.pool, routes, plan.modules, list(new.values()))))
        else:
            for key, place in new.items():
                self.known[key] = check_block(instance, place, routes[place], plan.modules[place[0]])
        return {place: self.known[key] for place, key in keys.items()}

    def with_sums(self, instance: Instance, plan: Plan) -> Plan:
        """A plan that has passed, with what spares its reports from reading all the routes again."""
        if not isinstance(plan.routes, PackedRoutes) or plan.routes.instance is not instance:
            return plan
        checks = self(instance, plan)
        sums = {place: check.sums for place, check in checks.items() if check.sums is not None}
        return Plan(plan.modules, SummedRoutes(plan.routes, sums))


def _keys(routes: PackedRoutes, modules: Ints) -> dict[Place, bytes]:
    """In the order of the places, a digest of everything that a block's check depends on."""
    instance = routes.instance
    of_node = [
        f"{instance.tree.scenario_set[node]} {instance.max_origins_at(node)} {own}"
        for node, own in enumerate(modules.tolist())
    ]
    return {
        (node, position): hashlib.sha256(f"{of_node[node]} {position};".encode() + packed).digest()
        for (node, position), packed in sorted(routes.packed.items())
    }


def _check_on(pool: Pool, routes: PackedRoutes, modules: Ints, places: list[Place]) -> list[BlockCheck]:
    size = max(1, PARTS.pairs_a_check // len(routes.instance.nodes) ** 2)
    tasks = []
    for start in range(0, len(places), size):
        batch = PackedRoutes(routes.instance, {at: routes.packed[at] for at in places[start : start + size]})
        arguments = (batch.to_arrays(), modules[[node for node, _ in batch]])
        tasks.append(Task(f"verify {len(batch)} blocks", check_batch, arguments, threaded=True))
    return [check for result in pool.map(tasks) for check in _unpack_checks(result)]


def check_batch(context: Context, batch: Arrays, modules: Ints) -> Arrays:
    """`modules` are by [block, node]."""
    routes = PackedRoutes.from_arrays(context.instance, batch)
    checks = [check_block(context.instance, at, routes[at], own) for at, own in zip(routes, modules)]
    rows = [np.zeros(0) if check.sums is None else check.sums.to_row() for check in checks]
    return {
        "faults": np.frombuffer(json.dumps([check.faults for check in checks]).encode(), np.uint8),
        "sum_ends": np.cumsum([len(row) for row in rows]),
        "sums": np.concatenate(rows),
    }


def _unpack_checks(result: Arrays) -> list[BlockCheck]:
    spans = pairwise([0, *result["sum_ends"].tolist()])
    return [
        BlockCheck(tuple(faults), BlockSums.from_row(result["sums"][start:end]) if end > start else None)
        for faults, (start, end) in zip(json.loads(result["faults"].tobytes()), spans, strict=True)
    ]
