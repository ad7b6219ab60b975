"""Routes one block: by LP and rounding first, and by MILP where that is not close enough.

A large block starts from its Lagrangian multipliers instead, with a local search or else a narrowed LP.
"""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from mshub_dist.backends.choice import open_session
from mshub_dist.backends.program import Outcome
from mshub_dist.executor.tasks import Context
from mshub_dist.problem.aliases import Arrays, Floats, Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Routes
from mshub_dist.problem.result import checked_bound
from mshub_dist.solver.blocks import OVERLOAD, Blocks, blocks_of
from mshub_dist.solver.kernel_data import ROUNDING
from mshub_dist.solver.offers import BlockOffers, Ways
from mshub_dist.solver.pricing.origins import BlockMultipliers
from mshub_dist.solver.pricing.price import PricingRows, price_blocks
from mshub_dist.solver.routing.narrowing import narrow
from mshub_dist.solver.routing.paths import NEGLIGIBLE, PathModel
from mshub_dist.solver.routing.results import (
    DIVE,
    HIGHEST_LEVEL,
    LINEAR,
    Block,
    BlockResult,
    compacted,
    pack_results,
)
from mshub_dist.solver.routing.rounding import clean_and_fit, dive
from mshub_dist.solver.routing.tuning import EVALUATION, LARGE_BLOCKS, NARROWING, SOLVING

# By block, solve level and solver.
_recent: WeakKeyDictionary[Instance, dict[tuple[Block, int, str], BlockResult]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Request:
    block: Block
    solve_level: int = DIVE
    tolerance: float = 0.0  # in money: the MILP stops this close to its bound
    start: Routes | None = None
    is_rough: bool = False  # at the level DIVE: the routing is all that is wanted, and a loose bound will do

    def no_routing_exists(self) -> BlockResult:
        return BlockResult(self.block, self.solve_level, bound=math.inf)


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
        result = route_day(context, request.block) if request.is_rough else _route_or_recall(context, request)
        results.append(result)
        largest = _with_most_modules(context.instance, request.block.scenario, request.block.hubs)
        if result.bound == math.inf and request.block != largest:
            # If modules are not what is lacking, this spares trying them one vector at a time.
            results.append(route_block(context, replace(request, block=largest)))
        context.clock.check()
    return pack_results([compacted(context.instance, result) for result in results])


def route_block(context: Context, request: Request) -> BlockResult:
    block = request.block
    offers = _offers_of(context, block)
    if not len(offers.demand):
        none = np.empty(0, np.int64)
        routes = Routes(none, none, none, none, flow=np.empty(0))
        return BlockResult(block, request.solve_level, cost=0.0, needs=(0,) * len(block.hubs), routes=routes)

    if request.solve_level != DIVE or not _is_large(context, offers):
        return _solve(context, request, offers, offers.all_ways())

    priced, multipliers = _price(context, block)
    if priced.bound == math.inf:
        return priced
    quick = _route_searched(context, offers, priced, multipliers)
    if quick.routes is None:
        quick = _route_narrowed(context, offers, priced, multipliers)
    if _is_close(blocks_of(context.instance), quick) or (_is_huge(offers) and quick.routes is not None):
        return quick
    full = _solve(context, request, offers, offers.all_ways())
    return full if full.cost <= quick.cost else quick


def route_day(context: Context, block: Block, start: Floats | None = None) -> BlockResult:
    """A good routing at the least effort, with capacity multipliers. The bound and cut are true, but loose.

    `start` holds the multipliers of a similar block, by hub. The result has no routes only if none exist, in
    which case its bound is infinite, or if the solver gives up.
    """
    offers = _offers_of(context, block)
    if _is_large(context, offers):
        result = _route_searched(context, offers, *_price(context, block, start, is_rough=True))
        if result.routes is not None or result.bound == math.inf:
            return result
    result = route_block(context, Request(block))
    while result.routes is None and result.bound < math.inf and result.solve_level < HIGHEST_LEVEL:
        context.clock.check()
        tolerance = EVALUATION.first_milp_gap * result.bound
        result = route_block(context, Request(block, result.solve_level + 1, tolerance))
    return result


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
    instance = context.instance
    blocks = blocks_of(instance)
    scenario = int(np.argmax([np.count_nonzero(blocks.given[row].demand) for row in blocks.data_row]))
    hubs = instance.candidates[: min(blocks.width, 4)]
    route_block(context, Request(_with_most_modules(instance, scenario, hubs), LINEAR))


def _with_most_modules(instance: Instance, scenario: int, hubs: tuple[int, ...]) -> Block:
    return Block(scenario, hubs, tuple(instance.max_modules[list(hubs)].tolist()))


def _route_or_recall(context: Context, request: Request) -> BlockResult:
    """SFR3's executions ask for many of the same blocks. A result is the same whether recalled or not."""
    if request.solve_level > DIVE:
        return route_block(context, request)
    known = _recent.setdefault(context.instance, {})
    key = request.block, request.solve_level, context.solver
    result = known.get(key)
    if result is None:
        result = route_block(context, request)
        if (len(known) + 1) * len(context.instance.nodes) ** 2 > SOLVING.recalled_pairs:
            known.clear()
        if result.routes is not None and context.clock.remaining() > 1:  # so it was not cut short
            known[key] = result
    return result


def _offers_of(context: Context, block: Block) -> BlockOffers:
    blocks = blocks_of(context.instance)
    return BlockOffers(context.instance, blocks.given[blocks.data_row[block.scenario]], block.hubs)


def _is_large(context: Context, offers: BlockOffers) -> bool:
    return math.prod(offers.route_shape) > LARGE_BLOCKS.many_routes and blocks_of(context.instance).compiled


def _is_huge(offers: BlockOffers) -> bool:
    return math.prod(offers.route_shape) > LARGE_BLOCKS.too_many_routes


def _price(
    context: Context, block: Block, start: Floats | None = None, is_rough: bool = False
) -> tuple[BlockResult, BlockMultipliers]:
    """The block's Lagrangian bound and cut. A rough one is only good for its multipliers."""
    modules = np.array(block.modules, dtype=float)
    zero = np.zeros((1, len(block.hubs)))
    capacity = zero if start is None else start[None]
    rows = PricingRows(np.array([block.scenario]), np.array([block.hubs]), modules[None], capacity, zero)
    tolerance = LARGE_BLOCKS.rough_tolerance if is_rough else 0.0
    priced = price_blocks(context, rows, LARGE_BLOCKS.pricing_steps, tolerance, with_edges=not is_rough)
    constant = priced["constant"][0]
    multipliers = BlockMultipliers(priced["capacity"][0], priced["origins"][0])
    bound = float(constant - multipliers.capacity @ modules)
    if bound >= blocks_of(context.instance).ceiling[block.scenario]:
        bound = math.inf
    return BlockResult(block, DIVE, bound, constant, tuple(multipliers.capacity)), multipliers


def _route_searched(
    context: Context, offers: BlockOffers, priced: BlockResult, multipliers: BlockMultipliers
) -> BlockResult:
    """`priced` with the routing of the local search, if that finds one."""
    if priced.bound == math.inf or multipliers.origins.any():  # the search cannot keep an origins limit
        return priced
    if not _is_huge(offers):  # the LP is quick enough, and spares a small instance the kernels' first compile
        return priced
    from mshub_dist.solver.routing.local_search.search import search_routing

    block = priced.block
    origins_limit = int(blocks_of(context.instance).origins_limit[block.scenario])
    found = search_routing(offers, block.modules, origins_limit, multipliers.capacity)
    return priced if found is None else _with_routing(priced, found.routes, found.cost, found.loads)


def _route_narrowed(
    context: Context, offers: BlockOffers, priced: BlockResult, multipliers: BlockMultipliers
) -> BlockResult:
    """`priced` with a routing over the promising routes, if they hold one. Such a model bounds nothing."""
    blocks = blocks_of(context.instance)
    best = priced
    for spread in NARROWING.spreads:
        ways = narrow(blocks, priced.block.scenario, offers, multipliers, spread)
        found = _solve(context, Request(priced.block), offers, ways)
        if found.cost < best.cost:
            best = replace(best, cost=found.cost, needs=found.needs, routes=found.routes)
        if _is_close(blocks, best) or not _is_huge(offers):
            break
    return best


def _is_close(blocks: Blocks, result: BlockResult) -> bool:
    """Optional edges loosen the Lagrangian bound, so twice the distance from it will do there."""
    stack, _ = blocks.stack_of(result.block.scenario)
    close = 2 * LARGE_BLOCKS.close if stack.optional_edges.size else LARGE_BLOCKS.close
    return result.cost <= result.bound * (1 + close)


def _solve(context: Context, request: Request, offers: BlockOffers, ways: Ways) -> BlockResult:
    """The scale of money follows the proven bound upwards, so it is never far above the block's true cost."""
    if not offers.serves_all(ways):
        return request.no_routing_exists()
    origins_limit = int(blocks_of(context.instance).origins_limit[request.block.scenario])
    scale = 0.0
    while True:
        model = PathModel(offers, ways, request.block.modules, origins_limit, scale)
        result, values = _solve_model(context, request, model)
        pays_capped = values is not None and (values[model.capped] > NEGLIGIBLE).any()
        scale = SOLVING.rescaling * result.bound
        if not (pays_capped and SOLVING.least_rescaling * model.scale < scale < math.inf):
            return result


def _solve_model(context: Context, request: Request, model: PathModel) -> tuple[BlockResult, Floats | None]:
    """The LP, then the dive and the MILP if the solve level asks. Also gives the solver's last values."""
    level = request.solve_level
    with open_session(context.solver, model.program, context.clock) as session:
        outcome = session.solve_relaxed()
        if outcome.infeasible and request.start is None:
            return request.no_routing_exists(), None
        result = _linear_cut(request, model, outcome)

        best = None if request.start is None else model.values_of(request.start)
        # The start of the first MILP may come from a narrowed model, and then the full one can do better.
        if level == DIVE + 1 or (best is None and level > LINEAR):
            rounded = clean_and_fit(model, session, dive(model, session, outcome))
            best = _cheaper(model, best, rounded)

        if level > DIVE and (best is None or model.cost(best) - result.bound > request.tolerance):
            nodes = SOLVING.first_node_limit * SOLVING.node_growth ** (level - 1)
            gap = min(request.tolerance, model.cost_cap) / model.money
            outcome = session.solve_integer(gap, nodes, best)
            if outcome.infeasible and best is None and request.start is None:
                return request.no_routing_exists(), None
            result = replace(result, bound=max(result.bound, model.in_money(outcome.bound)))
            best = _cheaper(model, best, clean_and_fit(model, session, outcome.values))
    if best is not None:
        result = _with_routing(result, model.routes(best), model.cost(best), model.loads(best))
    return result, outcome.values


def _linear_cut(request: Request, model: PathModel, relaxed: Outcome) -> BlockResult:
    """The bound and the cut that the LP's duals give, if there are any."""
    if relaxed.duals is None:
        return BlockResult(request.block, request.solve_level)
    value, duals = model.program.dual_bound(relaxed.duals, ROUNDING)
    bound = model.in_money(value)
    pi = -duals[model.capacity_rows] * model.money
    return BlockResult(
        request.block,
        request.solve_level,
        bound=bound,
        cut_constant=float(bound + pi @ request.block.modules),
        cut_multipliers=tuple(pi * (1 + OVERLOAD)),
    )


def _with_routing(result: BlockResult, routes: Routes, cost: float, loads: Floats) -> BlockResult:
    needs = np.minimum(np.ceil(loads * (1 - ROUNDING)), result.block.modules)
    return replace(
        result,
        bound=min(result.bound, cost),
        cost=cost,
        needs=tuple(needs.astype(int).tolist()),
        routes=routes,
    )


def _cheaper(model: PathModel, *solutions: Floats | None) -> Floats | None:
    return min((each for each in solutions if each is not None), key=model.cost, default=None)
