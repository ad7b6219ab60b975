"""Routes one block: by LP and rounding first, and by MILP where that is not close enough."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from mshub_dist.backends.choice import open_session
from mshub_dist.executor.tasks import Context
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Routes
from mshub_dist.problem.result import checked_bound
from mshub_dist.solver.blocks import OVERLOAD, ROUNDING, Blocks, blocks_of
from mshub_dist.solver.pricing.origins import Multipliers
from mshub_dist.solver.pricing.price import PricingRows, price_blocks
from mshub_dist.solver.routing.narrowing import narrow
from mshub_dist.solver.routing.paths import COST_CAP, NOISE, Choices, PathModel, list_pairs, with_all_routes
from mshub_dist.solver.routing.results import DIVE, HIGHEST_LEVEL, LINEAR, Block, BlockResult, pack_results
from mshub_dist.solver.routing.rounding import dive, settle

MANY_ROUTES = (
    4000  # pairs x hubs x hubs; above this, a first routing is sought among the promising routes only
)
CLOSE, TOO_MANY_ROUTES = (
    0.003,
    50_000,
)  # one that is not this close to the bound gets all, unless they are so many
RESCALING = 1000  # where a capped cost has to be paid, the next scale is this many times the bound
FIRST_NODE_LIMIT, NODE_GROWTH = 20, 10
RECALLED_PAIRS = 1e6  # in the routings that one process keeps

_recent: WeakKeyDictionary[Instance, dict[tuple[Block, int, str], BlockResult]] = WeakKeyDictionary()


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

    def joined(self, other: "RoutedScenario") -> "RoutedScenario":
        """The cheaper routing with the higher bound."""
        best = other if other.cost < self.cost else self
        return replace(best, bound=checked_bound(max(self.bound, other.bound), best.cost))


def route_blocks(context: Context, requests: tuple[Request, ...]) -> Arrays:
    results = []
    for request in requests:
        results.append(result := _route_or_recall(context, request))
        most = tuple(context.instance.max_modules[list(request.block.hubs)].tolist())
        if result.bound == math.inf and request.block.modules != most:
            # If modules are not what is lacking, this spares trying them one vector at a time.
            results.append(route_block(context, replace(request, block=replace(request.block, modules=most))))
        context.clock.check()
    return pack_results(results)


def _route_or_recall(context: Context, request: Request) -> BlockResult:
    """SFR3's executions ask for many of the same blocks. A result is the same whether recalled or not."""
    if request.solve_level > DIVE:
        return route_block(context, request)
    known, key = (
        _recent.setdefault(context.instance, {}),
        (request.block, request.solve_level, context.solver),
    )
    if (result := known.get(key)) is None:
        result = route_block(context, request)
        if (len(known) + 1) * len(context.instance.nodes) ** 2 > RECALLED_PAIRS:
            known.clear()
        if result.routes is not None and context.clock.remaining() > 1:  # so it was not cut short
            known[key] = result
    return result


def route_block(context: Context, request: Request) -> BlockResult:
    block, blocks = request.block, blocks_of(context.instance)
    pairs, nothing = list_pairs(blocks, block.scenario, block.hubs), BlockResult(block, request.solve_level)
    if not len(pairs.demand):
        none = np.empty(0, np.int64)
        routes = Routes(none, none, none, none, np.empty(0))
        return replace(nothing, cost=0.0, needs=(0,) * len(block.hubs), routes=routes)
    first = nothing
    if request.solve_level == DIVE and pairs.allowed.size > MANY_ROUTES and blocks.compiled:
        first = _route_narrowed(context, request, pairs)
        is_huge = pairs.allowed.size > TOO_MANY_ROUTES and first.routes is not None
        if _is_close(blocks, first) or is_huge:
            return first
    choices = with_all_routes(blocks, pairs)
    full = replace(nothing, bound=math.inf) if choices.stranded else _solve(context, request, choices)
    return full if full.cost <= first.cost else first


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
        best = best.joined(RoutedScenario(found.routes, found.cost, found.bound))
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
        if not narrowed.stranded and (found := _solve(context, request, narrowed)).cost < bounded.cost:
            bounded = replace(bounded, cost=found.cost, needs=found.needs, routes=found.routes)
        if _is_close(blocks, bounded) or choices.allowed.size <= TOO_MANY_ROUTES:
            break
    return bounded


def _is_close(blocks: Blocks, result: BlockResult) -> bool:
    """Optional edges loosen the Lagrangian bound."""
    return result.cost <= result.bound * (1 + CLOSE * (2 if blocks.optional_edges.size else 1))


def _solve(context: Context, request: Request, choices: Choices) -> BlockResult:
    """The scale of money follows the proven bound upwards, so it is never far above the block's true cost."""
    scale = 0.0
    while True:
        model = PathModel(blocks_of(context.instance), choices, request.block.modules, scale)
        result, pays_capped = _solve_model(context, request, model)
        scale = RESCALING * result.bound
        if not (pays_capped and 1.5 * model.scale < scale < math.inf):
            return result


def _solve_model(context: Context, request: Request, model: PathModel) -> tuple[BlockResult, bool]:
    """The result, and whether the solver's best solution uses a column whose cost was capped."""
    block, blocks = request.block, blocks_of(context.instance)
    demand, result = (
        blocks.given_demand[blocks.data_row[block.scenario]],
        BlockResult(block, request.solve_level),
    )
    with open_session(context.solver, model.program, context.clock) as session:
        relaxed = last = session.solve_relaxed()
        if relaxed.infeasible and request.start is None:
            return replace(result, bound=math.inf), False
        if relaxed.duals is not None:
            value, duals = model.program.dual_bound(relaxed.duals, ROUNDING)
            bound, pi = model.in_money(value), -duals[model.capacity_rows] * model.money
            constant = float(bound + pi @ block.modules)
            result = BlockResult(block, request.solve_level, bound, constant, tuple(pi * (1 + OVERLOAD)))

        best: Floats | None = None if request.start is None else model.values_of(request.start, demand)
        # A start may come from a narrowed model, and then the full one can do better.
        is_due = request.solve_level == DIVE + 1 or (best is None and request.solve_level > LINEAR)
        if is_due and (rounded := dive(model, session, relaxed)) is not None:
            best = _cheaper(model, best, settle(model, session, rounded))
        if request.solve_level > DIVE and (
            best is None or model.cost(best) - result.bound > request.tolerance
        ):
            nodes = FIRST_NODE_LIMIT * NODE_GROWTH ** (request.solve_level - 1)
            last = session.solve_integer(
                min(request.tolerance, model.scale * COST_CAP) / model.money, nodes, best
            )
            if last.infeasible and best is None and request.start is None:
                return replace(result, bound=math.inf), False
            result = replace(result, bound=max(result.bound, model.in_money(last.bound)))
            best = _cheaper(model, best, None if last.values is None else settle(model, session, last.values))
    pays_capped = last.values is not None and bool((last.values[model.capped] > NOISE).any())
    if best is not None:
        loads, cost = model.loads(best), model.cost(best)
        needs = tuple(np.minimum(np.ceil(loads * (1 - ROUNDING)), block.modules).astype(int).tolist())
        result = replace(
            result, bound=min(result.bound, cost), cost=cost, needs=needs, routes=model.routes(best, demand)
        )
    return result, pays_capped


def _cheaper(model: PathModel, *solutions: Floats | None) -> Floats | None:
    return min((each for each in solutions if each is not None), key=model.cost, default=None)
