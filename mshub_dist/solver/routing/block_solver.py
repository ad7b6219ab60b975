"""Routes one block: by LP and rounding first, and by MILP where that is not close enough."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mshub_dist.backends.choice import open_session
from mshub_dist.executor.tasks import Context
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.plan import Routes
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.routing.narrowing import narrow
from mshub_dist.solver.routing.origins import Multipliers
from mshub_dist.solver.routing.paths import OVERLOAD, Choices, PathModel, list_choices
from mshub_dist.solver.routing.pricing import PricingRows, price_blocks
from mshub_dist.solver.routing.results import DIVE, HIGHEST_LEVEL, LINEAR, Block, BlockResult, pack_results
from mshub_dist.solver.routing.rounding import dive, settle

MANY_ROUTES = 6000  # above this, a first routing is sought among the promising routes only
FIRST_NODE_LIMIT, NODE_GROWTH = 20, 10


@dataclass(frozen=True, eq=False)
class Request:
    block: Block
    solve_level: int = DIVE
    tolerance: float = 0.0  # in money: the MILP stops this close to its bound
    start: Routes | None = None


@dataclass(frozen=True, eq=False)
class RoutedScenario:
    routes: Routes | None
    cost: float
    bound: float  # infinite if it is proven that the demand cannot be carried


def route_blocks(context: Context, requests: tuple[Request, ...]) -> Arrays:
    results = []
    for request in requests:
        results.append(result := route_block(context, request))
        most = tuple(context.instance.max_modules[list(request.block.hubs)].tolist())
        if result.bound == math.inf and request.block.modules != most:
            # If modules are not what is lacking, this spares trying them one vector at a time.
            results.append(route_block(context, replace(request, block=replace(request.block, modules=most))))
        context.clock.check()
    return pack_results(results)


def route_block(context: Context, request: Request) -> BlockResult:
    block, blocks = request.block, blocks_of(context.instance)
    choices = list_choices(blocks, block.scenario, block.hubs)
    nothing = BlockResult(block, request.solve_level)
    if choices.stranded:
        return replace(nothing, bound=math.inf)
    if not len(choices.demand):
        none = np.empty(0, np.int64)
        routes = Routes(none, none, none, none, np.empty(0))
        return replace(nothing, cost=0.0, needs=(0,) * len(block.hubs), routes=routes)
    if request.solve_level == DIVE and choices.allowed.sum() > MANY_ROUTES:
        result = _route_narrowed(context, request, choices)
        if result.routes is not None or result.bound == math.inf:
            return result
    return _solve(context, request, choices)


def route_scenario(
    context: Context, tree_node: int, scenario: int, modules: Ints, gap: float
) -> RoutedScenario:
    """Route one scenario to within `gap`, given the modules at each network node."""
    hubs = np.flatnonzero(modules)
    distinct = int(blocks_of(context.instance).first_scenario[tree_node]) + scenario
    block = Block(distinct, tuple(hubs.tolist()), tuple(np.asarray(modules)[hubs].tolist()))
    best = RoutedScenario(None, math.inf, 0.0)
    for solve_level in range(DIVE, HIGHEST_LEVEL + 1):
        found = route_block(context, Request(block, solve_level, gap * best.bound, best.routes))
        if found.cost < best.cost:
            best = replace(best, routes=found.routes, cost=found.cost)
        best = replace(best, bound=min(max(best.bound, found.bound), best.cost))
        if best.bound >= best.cost * (1 - gap - 1e-9) or not context.clock.remaining():
            break
    return best


def try_licence(context: Context) -> None:
    """Solve the LP of one full-sized block, so that a licence that is too small says so before the run."""
    instance, blocks = context.instance, blocks_of(context.instance)
    scenario = int(np.count_nonzero(blocks.demand, axis=(1, 2))[blocks.data_row].argmax())
    hubs = instance.candidates[: min(blocks.width, 4)]
    route_block(
        context, Request(Block(scenario, hubs, tuple(instance.max_modules[list(hubs)].tolist())), LINEAR)
    )


def _route_narrowed(context: Context, request: Request, choices: Choices) -> BlockResult:
    block, blocks = request.block, blocks_of(context.instance)
    modules, zero = np.array([block.modules], dtype=float), np.zeros((1, len(block.hubs)))
    priced = price_blocks(
        context, PricingRows(np.array([block.scenario]), choices.hubs[None], modules, zero, zero), 150
    )
    constant, pi = priced["constant"][0], priced["capacity"][0]
    bounded = BlockResult(block, request.solve_level, float(constant - pi @ modules[0]), constant, tuple(pi))
    if bounded.bound >= blocks.ceiling[block.scenario]:
        return replace(bounded, bound=math.inf)
    for spread in (0.02, 0.15, 0.6):
        narrowed = narrow(blocks, choices, Multipliers(pi, priced["origins"][0]), spread)
        # The narrowed model's own bounds are void.
        if not narrowed.stranded and (found := _solve(context, request, narrowed)).routes is not None:
            return replace(bounded, cost=found.cost, needs=found.needs, routes=found.routes)
    return bounded


def _solve(context: Context, request: Request, choices: Choices) -> BlockResult:
    block, capacity = request.block, context.instance.module_capacity
    model = PathModel(blocks_of(context.instance), choices, block.modules)
    result = BlockResult(block, request.solve_level)
    with open_session(context.solver, model.program, context.clock) as session:
        relaxed = session.solve_relaxed()
        if relaxed.infeasible:
            return replace(result, bound=math.inf)
        if relaxed.duals is not None:
            value, duals = model.program.dual_bound(relaxed.duals)
            bound, pi = model.in_money(value), -duals[model.capacity_rows] * model.money
            result = BlockResult(
                block, request.solve_level, bound, float(bound + pi @ block.modules), tuple(pi)
            )
        if request.solve_level == LINEAR:
            return result

        best: Floats | None = None if request.start is None else model.values_of(request.start, capacity)
        if best is None and (rounded := dive(model, session, relaxed)) is not None:
            best = settle(model, session, rounded)
        if request.solve_level > DIVE and (
            best is None or model.cost(best) - result.bound > request.tolerance
        ):
            nodes = FIRST_NODE_LIMIT * NODE_GROWTH ** (request.solve_level - 1)
            outcome = session.solve_integer(request.tolerance / model.money, nodes, best)
            if outcome.infeasible and best is None:
                return replace(result, bound=math.inf)
            result = replace(result, bound=max(result.bound, model.in_money(outcome.bound)))
            found = None if outcome.values is None else settle(model, session, outcome.values)
            if found is not None and (best is None or model.cost(found) < model.cost(best)):
                best = found
    if best is None:
        return result
    needs = np.minimum(np.ceil(model.activity(best)[model.capacity_rows] - OVERLOAD), block.modules)
    cost = model.cost(best)
    return replace(
        result,
        bound=min(result.bound, cost),
        cost=cost,
        needs=tuple(needs.astype(int).tolist()),
        routes=model.routes(best, capacity),
    )
