"""Routes one block: by LP and rounding first, and by MILP where that is not close enough."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mshub_dist.arrays import Arrays, Floats, Ints
from mshub_dist.decompose.blocks import blocks_of
from mshub_dist.decompose.facts import DIVE, LINEAR, MOST_EFFORT, Block, Finding, pack_findings
from mshub_dist.decompose.narrowing import narrow
from mshub_dist.decompose.paths import OVERLOAD, Choices, PathModel, list_choices
from mshub_dist.decompose.pricing import price_blocks
from mshub_dist.decompose.rounding import dive, settle
from mshub_dist.results.plan import Routes
from mshub_dist.solvers.choice import open_session
from mshub_dist.work import Context

MANY_ROUTES = 6000  # above this, a first routing is sought among the promising routes only
FIRST_NODE_LIMIT, NODE_GROWTH = 20, 10


@dataclass(frozen=True, eq=False)
class Order:
    block: Block
    effort: int = DIVE
    tolerance: float = 0.0  # in money: the MILP stops this close to its bound
    start: Routes | None = None


@dataclass(frozen=True, eq=False)
class RoutedScenario:
    routes: Routes | None
    cost: float
    bound: float  # infinite if it is proven that the demand cannot be carried


def route_blocks(context: Context, orders: tuple[Order, ...]) -> Arrays:
    findings = []
    for order in orders:
        findings.append(finding := route_block(context, order))
        most = tuple(context.instance.max_modules[list(order.block.hubs)].tolist())
        if finding.bound == math.inf and order.block.modules != most:
            # If modules are not what is lacking, this spares trying them one vector at a time.
            findings.append(route_block(context, replace(order, block=replace(order.block, modules=most))))
        context.clock.check()
    return pack_findings(findings)


def route_block(context: Context, order: Order) -> Finding:
    block, blocks = order.block, blocks_of(context.instance)
    choices = list_choices(blocks, block.case, block.hubs)
    nothing = Finding(block, order.effort, 0.0, np.zeros(1 + len(block.hubs)))
    if choices.stranded:
        return replace(nothing, bound=math.inf)
    if not len(choices.demand):
        none = np.empty(0, np.int64)
        return replace(
            nothing,
            cost=0.0,
            needs=(0,) * len(block.hubs),
            routes=Routes(none, none, none, none, np.empty(0)),
        )
    if order.effort == DIVE and choices.allowed.sum() > MANY_ROUTES:
        finding = _route_narrowed(context, order, choices)
        if finding.routes is not None or finding.bound == math.inf:
            return finding
    return _solve(context, order, choices)


def route_scenario(
    context: Context, tree_node: int, scenario: int, modules: Ints, gap: float
) -> RoutedScenario:
    """Route one scenario to within `gap`, given the modules at each network node."""
    hubs = np.flatnonzero(modules)
    case = int(blocks_of(context.instance).first_case[tree_node]) + scenario
    block = Block(case, tuple(hubs.tolist()), tuple(np.asarray(modules)[hubs].tolist()))
    best = RoutedScenario(None, math.inf, 0.0)
    for effort in range(DIVE, MOST_EFFORT + 1):
        found = route_block(context, Order(block, effort, gap * best.bound, best.routes))
        if found.cost < best.cost:
            best = replace(best, routes=found.routes, cost=found.cost)
        best = replace(best, bound=min(max(best.bound, found.bound), best.cost))
        if best.bound >= best.cost * (1 - gap - 1e-9) or not context.clock.remaining():
            break
    return best


def try_licence(context: Context) -> None:
    """Solve the LP of one full-sized block, so that a licence that is too small says so before the run."""
    instance, blocks = context.instance, blocks_of(context.instance)
    case = int(np.count_nonzero(blocks.demand, axis=(1, 2))[blocks.scenario].argmax())
    hubs = instance.candidates[: min(blocks.width, 4)]
    route_block(context, Order(Block(case, hubs, tuple(instance.max_modules[list(hubs)].tolist())), LINEAR))


def _route_narrowed(context: Context, order: Order, choices: Choices) -> Finding:
    block, blocks = order.block, blocks_of(context.instance)
    modules, zero = np.array([block.modules], dtype=float), np.zeros((1, len(block.hubs)))
    priced = price_blocks(context, np.array([block.case]), choices.hubs[None], modules, zero, zero, zero, 150)
    cut = np.concatenate([priced["constant"], priced["prices"][0]])
    bound = float(cut[0] - cut[1:] @ modules[0])
    if bound >= blocks.ceiling[block.case]:
        return Finding(block, order.effort, math.inf, cut)
    for spread in (0.02, 0.15, 0.6):
        narrowed = narrow(blocks, choices, priced["prices"][0], priced["fees"][0], spread)
        if not narrowed.stranded and (finding := _solve(context, order, narrowed)).routes is not None:
            return replace(finding, bound=bound, cut=cut)  # the narrowed model's own bounds are void
    return Finding(block, order.effort, bound, cut)


def _solve(context: Context, order: Order, choices: Choices) -> Finding:
    block, capacity = order.block, context.instance.module_capacity
    model = PathModel(blocks_of(context.instance), choices, block.modules)
    finding = Finding(block, order.effort, 0.0, np.zeros(1 + len(block.hubs)))
    with open_session(context.solver, model.program, context.clock) as session:
        relaxed = session.solve_relaxed()
        if relaxed.infeasible:
            return replace(finding, bound=math.inf)
        if relaxed.duals is not None:
            value, duals = model.program.dual_bound(relaxed.duals)
            bound, prices = model.in_money(value), -duals[model.capacity_rows] * model.money
            finding = replace(finding, bound=bound, cut=np.append(bound + prices @ block.modules, prices))
        if order.effort == LINEAR:
            return finding

        best: Floats | None = None if order.start is None else model.values_of(order.start, capacity)
        if best is None and (rounded := dive(model, session, relaxed)) is not None:
            best = settle(model, session, rounded)
        if order.effort > DIVE and (best is None or model.cost(best) - finding.bound > order.tolerance):
            nodes = FIRST_NODE_LIMIT * NODE_GROWTH ** (order.effort - 1)
            outcome = session.solve_integer(order.tolerance / model.money, nodes, best)
            if outcome.infeasible and best is None:
                return replace(finding, bound=math.inf)
            finding = replace(finding, bound=max(finding.bound, model.in_money(outcome.bound)))
            found = None if outcome.values is None else settle(model, session, outcome.values)
            if found is not None and (best is None or model.cost(found) < model.cost(best)):
                best = found
    if best is None:
        return finding
    needs = np.minimum(np.ceil(model.activity(best)[model.capacity_rows] - OVERLOAD), block.modules)
    cost = model.cost(best)
    return replace(
        finding,
        bound=min(finding.bound, cost),
        cost=cost,
        needs=tuple(needs.astype(int).tolist()),
        routes=model.routes(best, capacity),
    )
