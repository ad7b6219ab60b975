"""Routes every scenario through given hubs, as tasks. No block's result depends on another's."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mshub_dist.analysis.options import ANALYSIS
from mshub_dist.executor.tasks import Context, Pool, Stopped, Task
from mshub_dist.methods.infeasibility import explain_scenario
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.compact.packed_routes import PackedRoutes, Place, keeps_routes_packed
from mshub_dist.problem.features import all_scenarios
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Plan, Routes
from mshub_dist.problem.result import checked_bound
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.routing.block_solver import RoutedScenario, route_scenario
from mshub_dist.solver.routing.results import (
    DIVE,
    UNSOLVED,
    Block,
    BlockResult,
    compacted,
    pack_results,
    unpack_results,
)
from mshub_dist.verifier.costs import routing_costs
from mshub_dist.verifier.routes import TOLERANCE, route_violations

_ample: WeakKeyDictionary[Instance, Instance] = WeakKeyDictionary()


class _Job(NamedTuple):
    place: Place  # one of those that have the block
    modules: Ints  # [network node]


class Router:
    """The best that is known of each distinct block of a plan."""

    def __init__(self, instance: Instance, given: Plan) -> None:
        self.instance = instance
        self.given = given
        self.block_at: dict[Place, Block] = {}
        self._places: dict[Block, list[Place]] = {}
        for node, modules in enumerate(given.modules):
            for position in range(len(instance.scenarios_at(node))):
                block = _block(instance, _Job((node, position), modules))
                self.block_at[node, position] = block
                self._places.setdefault(block, []).append((node, position))
        self.best = {block: BlockResult(block, UNSOLVED) for block in self._places}
        self.reasons: dict[Block, str] = {}  # why each shortfall cannot be routed
        self._keep_given_routes()

    def _keep_given_routes(self) -> None:
        """Those of a run, where they still fit."""
        instance = self.instance
        # The verifier forgives an overload that a bound does not.
        strict = replace(instance, site_capacity=instance.capacity / (1 + TOLERANCE - 1e-10))
        for (node, position), block in self.block_at.items():
            routes = self.given.routes.get((node, position))
            if routes is None:
                continue
            scenario = instance.scenarios_at(node)[position]
            modules = self.given.modules[node]
            if not any(route_violations(strict, scenario, routes, modules, instance.max_origins_at(node))):
                cost = float(routing_costs(scenario, routes).sum())
                self._keep(compacted(instance, BlockResult(block, UNSOLVED, cost=cost, routes=routes)))

    def improve(self, pool: Pool, gap: float, margin: float) -> None:
        """Routes the blocks that are not yet within `gap`, until `margin` seconds before the deadline."""
        jobs = []
        for block, known in self.best.items():
            if block not in self.reasons and known.bound < known.cost * (1 - gap):
                node, position = self._places[block][0]
                jobs.append(_Job((node, position), self.given.modules[node]))
        size = 1 + len(jobs) // ANALYSIS.routing_tasks
        batches = [tuple(jobs[first : first + size]) for first in range(0, len(jobs), size)]
        tasks = [Task(self._label(batch), _route, (batch, gap, margin), threaded=True) for batch in batches]
        for found in pool.map(tasks):
            for result, reason in zip(unpack_results(found), found["reasons"].tolist(), strict=True):
                self._keep(result)
                if reason:
                    self.reasons[result.block] = reason

    def plan(self) -> Plan | None:
        """None until every block is routed. It is not verified."""
        if any(best.cost == math.inf for best in self.best.values()):
            return None
        best_at = {place: self.best[block] for place, block in self.block_at.items()}
        routes: Mapping[Place, Routes]
        if keeps_routes_packed(self.instance):
            packed = {place: best.packed_routes for place, best in best_at.items() if best.packed_routes}
            routes = PackedRoutes(self.instance, packed)
        else:
            routes = {place: best.routes for place, best in best_at.items() if best.routes is not None}
        return Plan(self.given.modules, routes)

    def _keep(self, found: BlockResult) -> None:
        """The cheaper routing, with the higher bound."""
        known = self.best[found.block]
        best = found if found.cost < known.cost else known
        self.best[found.block] = replace(best, bound=checked_bound(max(known.bound, found.bound), best.cost))

    def _label(self, batch: tuple[_Job, ...]) -> str:
        node, position = batch[0].place
        scenario = self.instance.scenarios_at(node)[position]
        more = f" and {len(batch) - 1} more" if len(batch) > 1 else ""
        return f"route scenario {scenario.name} of tree node {self.instance.tree.names[node]}{more}"


def _block(instance: Instance, job: _Job) -> Block:
    node, position = job.place
    hubs = np.flatnonzero(job.modules)
    scenario = int(blocks_of(instance).first_scenario[node]) + position
    return Block(scenario, tuple(hubs.tolist()), tuple(job.modules[hubs].tolist()))


def _route(context: Context, jobs: tuple[_Job, ...], gap: float, margin: float) -> Arrays:
    """A task. `reasons` says, for each result, why no routing exists, or is empty.

    It stops `margin` seconds early, since a pool that runs out of time gives up the results of all its tasks.
    """
    instance = context.instance
    context = replace(context, clock=replace(context.clock, deadline=context.clock.deadline - margin))
    results = []
    reasons = []
    for job in jobs:
        if not context.clock.remaining():
            break
        node, position = job.place
        scenario = instance.scenarios_at(node)[position]
        max_origins = instance.max_origins_at(node)
        reason = explain_scenario(instance, scenario, job.modules, job.modules, len(job.modules), max_origins)
        found = RoutedScenario(None, math.inf, math.inf) if reason else _in_time(context, job, gap)
        if found.bound == math.inf and not reason:
            reason = _diagnose(context, job)
        result = BlockResult(_block(instance, job), DIVE, found.bound, cost=found.cost, routes=found.routes)
        results.append(compacted(instance, result))
        reasons.append(reason or "")
    return pack_results(results) | {"reasons": np.array(reasons, dtype=str)}


def _in_time(context: Context, job: _Job, gap: float) -> RoutedScenario:
    with suppress(Stopped):
        context.clock.check()
        return route_scenario(context, *job.place, job.modules, gap)
    return RoutedScenario(None, math.inf, 0.0)


def _diagnose(context: Context, job: _Job) -> str:
    """Why no routing exists, given that every pair has a route: the capacity, or the limit on origins."""
    instance = context.instance
    node, position = job.place
    max_origins = instance.max_origins_at(node)
    if max_origins is not None:
        ample = replace(context, instance=_with_ample_modules(instance))
        unlimited = _in_time(ample, job, ANALYSIS.any_routing_gap)
        if unlimited.bound == math.inf:
            return f"no routing keeps to max_origins_per_hub of {max_origins}, whatever the capacity"
        if unlimited.routes is None:
            return "no routing keeps to both the hubs' capacities and max_origins_per_hub"
    capacity = (instance.capacity * instance.scenarios_at(node)[position].availability) @ job.modules
    return f"the hubs need more modules: no routing keeps each within its capacity ({capacity:.7g} in all)"


def _with_ample_modules(instance: Instance) -> Instance:
    """With modules so large that no capacity binds."""
    if instance not in _ample:
        peak = max(
            scenario.demand.sum() / scenario.availability.min(initial=1, where=scenario.availability > 0)
            for scenario in all_scenarios(instance)
        )
        stated = np.full(len(instance.nodes), np.inf)
        _ample[instance] = replace(instance, module_capacity=2 * float(peak), site_capacity=stated)
    return _ample[instance]
