"""Bounds and routes the blocks that a search asks about, as tasks, and puts the results in the cut pool."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import Pool, Task
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.compact.packed_routes import PackedRoutes
from mshub_dist.problem.submodel import SubmodelSolution
from mshub_dist.solver.blocks import NO_HUB, Hubs
from mshub_dist.solver.pricing.guessing import MultiplierGuess
from mshub_dist.solver.pricing.price import PricingRows, price_blocks, rows_per_task
from mshub_dist.solver.routing.block_solver import Request, route_blocks
from mshub_dist.solver.routing.cut_pool import CutPool, Cuts
from mshub_dist.solver.routing.cut_table import CutTable
from mshub_dist.solver.routing.results import DIVE, HIGHEST_LEVEL, LINEAR, Block, BlockResult, unpack_results
from mshub_dist.solver.routing.tuning import EVALUATION
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios


class Configuration(NamedTuple):
    """Hubs and their modules, facing one scenario set."""

    scenario_set: WeightedScenarios
    hubs: Hubs
    modules: tuple[int, ...]

    def blocks(self) -> list[Block]:
        return [Block(scenario, self.hubs, self.modules) for scenario in self.scenario_set.scenarios.tolist()]


@dataclass
class Estimate:
    """What is known about one block of a schedule."""

    block: Block
    lower: float  # its best bound
    routing: BlockResult | None  # its cheapest
    solve_level: int
    uses: list[tuple[list[int], float]] = field(default_factory=list)  # nodes, and its share of each
    weight: float = 0.0  # the most that the objective can give it, over the nodes that must be routed
    needs_routes: bool = False  # whether any of its nodes is not relaxed

    @property
    def slack(self) -> float:
        return math.inf if self.routing is None else self.routing.cost - self.lower


class BlockEvaluator:
    """For one submodel. A *schedule* holds the modules by [node, network node]."""

    def __init__(
        self,
        pool: Pool,
        data: SubmodelData,
        cut_pool: CutPool,
        guesses: dict[WeightedScenarios, MultiplierGuess],
    ) -> None:
        self.pool = pool
        self.data = data
        self.cut_pool = cut_pool
        self.guesses = guesses
        self.blocks = data.blocks
        self.tolerance = 0.0  # of pricing, as a share of each block's cost
        self.routes_roughly = False  # whether first routings skip the work on their bounds
        self.priced: set[Configuration] = set()

    def configurations(self, schedule: Ints) -> list[Configuration]:
        """One for each node."""
        return [
            Configuration(scenario_set, tuple(np.flatnonzero(row).tolist()), tuple(row[row > 0].tolist()))
            for scenario_set, row in zip(self.data.scenario_set_at, schedule)
        ]

    def price(self, configurations: Iterable[Configuration]) -> bool:
        """Find a tight cut for every block of these configurations. Tells whether any needed one."""
        # Another evaluator may have dropped from the pool the cuts of one that was priced.
        distinct = dict.fromkeys(configurations)
        new = [each for each in distinct if each not in self.priced or not self.has_cuts(each)]
        self.priced.update(new)
        if not new:
            return False
        table, modules = self.table(new)
        best_cut, is_tight = table.best_cuts(modules)
        if is_tight.all():
            return False
        hubs = np.array([self.blocks.pad(each.hubs, NO_HUB) for each in new])

        # Scenario sets may overlap, and a block that they share is priced once.
        loose = np.flatnonzero(~is_tight)
        owner = table.owner[loose]
        loose = loose[_last_of_equals(np.column_stack([table.scenario[loose], hubs[owner], modules[owner]]))]
        owner = table.owner[loose]

        # Each search starts from the block's best cut, or else from the guess.
        capacity, origins = self._guessed(new, loose, hubs[owner])
        cut = best_cut[loose]
        has_cut = cut >= 0
        capacity[has_cut] = table.cuts.capacity_multipliers[cut[has_cut]]
        origins[has_cut] = table.cuts.origins_multipliers[cut[has_cut]]
        rows = PricingRows(table.scenario[loose], hubs[owner], modules[owner], capacity, origins)
        cuts = self._price_rows(rows)

        starts = np.flatnonzero(np.diff(owner, prepend=-1)).tolist()  # of each configuration's rows
        for start, end in pairwise([*starts, len(owner)]):
            self.cut_pool.add_cuts(new[owner[start]].hubs, cuts.take(slice(start, end)))
        return True

    def has_cuts(self, configuration: Configuration) -> bool:
        """Whether the pool has any for its hubs, with whatever modules."""
        known = self.cut_pool.of(configuration.scenario_set.scenarios[0], configuration.hubs)
        return len(known.cuts.scenario) > 0

    def expected_bounds(self, configurations: Sequence[Configuration]) -> Floats:
        """By configuration: the best known bound on its expected routing cost."""
        table, modules = self.table(configurations)
        return table.expected(modules[:, :, None])[:, 0]

    def table(self, configurations: Sequence[Configuration]) -> tuple[CutTable, Floats]:
        """What is known about their blocks, and their modules by [configuration, hub]."""
        modules = np.array([self.blocks.pad(each.modules, 0) for each in configurations], dtype=float)
        owners = [(each.scenario_set, each.hubs) for each in configurations]
        return CutTable(self.blocks, self.cut_pool, owners), modules

    def forget(self, kept: set[Hubs]) -> None:
        """Free the memory of the cuts on other hub sets. They can be found again if they are ever needed."""
        by_hub_set = self.cut_pool.by_hub_set
        for (scenario, hubs), known in list(by_hub_set.items()):
            if hubs not in kept and not known.results:
                del by_hub_set[scenario, hubs]
        self.priced = {each for each in self.priced if each.hubs in kept}

    def estimate(self, schedule: Ints) -> list[Estimate]:
        """One for each distinct block of the schedule."""
        nodes_of: dict[Configuration, list[int]] = {}
        for node, configuration in enumerate(self.configurations(schedule)):
            nodes_of.setdefault(configuration, []).append(node)
        table, modules = self.table(list(nodes_of))
        bounds = iter(table.bounds(modules[:, :, None])[:, 0].tolist())  # in the order of the blocks below

        estimates: dict[Block, Estimate] = {}
        for (configuration, nodes), known in zip(nodes_of.items(), table.known):
            routed = [node for node in nodes if not self.data.submodel.nodes[node].relaxed]
            weight = self.data.objective.most_weight[routed].sum()
            for block, share in zip(configuration.blocks(), configuration.scenario_set.weights.tolist()):
                bound = next(bounds)
                if block not in estimates:
                    estimates[block] = Estimate(block, bound, known.routing(block), known.solve_level(block))
                estimate = estimates[block]
                estimate.weight += share * weight
                estimate.uses.append((nodes, share))
                estimate.needs_routes |= bool(routed)
        return list(estimates.values())

    def bracket(self, schedule: Ints, estimates: list[Estimate]) -> tuple[float, float]:
        """A schedule's lower bound, and its cost with known routings and relaxed nodes at their bounds."""
        if any(each.lower == math.inf for each in estimates):
            return math.inf, math.inf
        lower = self.data.hub_costs(schedule).tolist()
        cost = lower.copy()
        for each in estimates:
            for nodes, share in each.uses:
                for node in nodes:
                    lower[node] += share * each.lower
                    if self.data.submodel.nodes[node].relaxed:
                        cost[node] += share * each.lower
                    elif each.routing is None:  # even at probability 0
                        cost[node] = math.inf
                    else:
                        cost[node] += share * (each.lower + each.slack)
        return self.data.objective(np.array(lower)), self.data.objective(np.array(cost))

    def undecided(self, schedule: Ints) -> Configuration | None:
        """One with a block that the solver could neither route nor rule out, at any solve level."""
        stuck = {
            each.block
            for each in self.estimate(schedule)
            if each.solve_level == HIGHEST_LEVEL and each.routing is None
        }
        for configuration in self.configurations(schedule):
            if stuck.intersection(configuration.blocks()):
                return configuration
        return None

    def first_requests(self, estimates: list[Estimate], gap: float) -> list[Request]:
        """The cheap work that is still undone, and MILPs where rounding found nothing."""
        requests = []
        for each in estimates:
            if not each.needs_routes:
                if each.solve_level < LINEAR and self._has_idle_edge(each.block):
                    requests.append(Request(each.block, LINEAR))
            elif each.solve_level < DIVE and each.slack > gap * EVALUATION.slack_worth_a_dive * each.lower:
                requests.append(Request(each.block, DIVE, is_rough=self.routes_roughly))
            elif each.routing is None and each.solve_level < HIGHEST_LEVEL:
                tolerance = max(gap, EVALUATION.first_milp_gap) * each.lower
                requests.append(Request(each.block, each.solve_level + 1, tolerance))
        return requests

    def closing_requests(self, estimates: list[Estimate], allowed: float) -> list[Request]:
        """MILPs that would bring the schedule's weighted slack down to `allowed`, where it is largest."""
        loose = [
            each
            for each in estimates
            if each.weight > 0 and 0 < each.slack < math.inf and each.solve_level < HIGHEST_LEVEL
        ]
        cap = _common_cap([each.weight * each.slack for each in loose], EVALUATION.slack_target * allowed)
        return [
            Request(
                each.block,
                max(each.solve_level, DIVE) + 1,
                cap / each.weight,
                each.routing.unpacked_routes(self.data.instance),
            )
            for each in sorted(loose, key=lambda each: -each.slack)
            if each.weight * each.slack > cap and each.routing is not None
        ]

    def route(self, requests: list[Request]) -> None:
        """Each MILP is a task, and the quicker requests go in batches."""
        routes = (self.blocks.size * self.blocks.width) ** 2
        most = EVALUATION.rough_routes_per_task if self.routes_roughly else EVALUATION.routes_per_task
        size = max(1, min(EVALUATION.blocks_per_task, most // routes))
        quick = [request for request in requests if request.solve_level <= DIVE]
        batches = [[request] for request in requests if request.solve_level > DIVE]
        batches += [quick[start : start + size] for start in range(0, len(quick), size)]
        tasks = [Task(self._label(batch), route_blocks, (tuple(batch),), threaded=True) for batch in batches]
        for packed in self.pool.map(tasks):
            for result in unpack_results(packed):
                self.cut_pool.add_result(result)

    def solution(self, schedule: Ints, estimates: list[Estimate], cost: float) -> SubmodelSolution:
        """The schedule with the routes of the nodes that are not relaxed, which must all be known."""
        routings = {each.block: each.routing for each in estimates}
        routes = {}
        packed = {}
        for node, configuration in zip(self.data.submodel.nodes, self.configurations(schedule)):
            if node.relaxed:
                continue
            for position, block in zip(node.scenarios, configuration.blocks()):
                routing = routings[block]
                assert routing is not None
                if routing.packed_routes is not None:
                    packed[node.tree_node, position] = routing.packed_routes
                else:
                    assert routing.routes is not None
                    routes[node.tree_node, position] = routing.routes
        if packed:
            return SubmodelSolution(-math.inf, cost, schedule, PackedRoutes(self.data.instance, packed))
        return SubmodelSolution(-math.inf, cost, schedule, routes)

    def _guessed(self, configurations: list[Configuration], rows: Ints, hubs: Ints) -> tuple[Floats, Floats]:
        """The capacity and origins multipliers by [row, hub], for these rows of the configurations' table."""
        guesses = [self.guesses[each.scenario_set] for each in configurations]
        is_open = hubs != NO_HUB
        capacity = np.concatenate([guess.capacity for guess in guesses])[rows[:, None], hubs]
        origins = np.concatenate([guess.origins for guess in guesses])[rows, is_open.sum(axis=1)]
        return capacity * is_open, origins[:, None] * is_open

    def _price_rows(self, rows: PricingRows) -> Cuts:
        steps = EVALUATION.pricing_steps
        if self.tolerance >= EVALUATION.rough_tolerance:
            steps //= 2
        count = math.ceil(len(rows.scenario) / rows_per_task(self.blocks, steps // 2))  # most stop early
        tasks = []
        for part in rows.split(count):
            label = f"price {len(part.scenario)} blocks"
            arguments = (part, steps, self.tolerance)
            tasks.append(Task(label, price_blocks, arguments, threaded=self.blocks.compiled))
        results = self.pool.map(tasks)
        found = {name: np.concatenate([result[name] for result in results]) for name in results[0]}
        # Where capacity is not binding, the multipliers are as good for any modules that hold the load.
        holding = np.minimum(np.ceil(found["loads"] - 1e-9), rows.modules)
        tight_at = np.where(found["capacity"] == 0, holding, rows.modules)
        return Cuts(rows.scenario, found["constant"], found["capacity"], found["origins"], tight_at)

    def _has_idle_edge(self, block: Block) -> bool:
        """Between hubs that exchange no demand, pricing may leave out the edge, so the LP can be tighter."""
        if (self.blocks.size * len(block.hubs)) ** 2 > EVALUATION.most_linear_routes:
            return False
        scenario = self.blocks.given[self.blocks.data_row[block.scenario]]
        demand = scenario.demand
        setup = scenario.edge_setup
        return any(
            setup[k, l] > 0 and demand[k, l] + demand[l, k] == 0 for k, l in combinations(block.hubs, 2)
        )

    def _label(self, batch: list[Request]) -> str:
        block = batch[0].block
        hubs = ", ".join(self.data.instance.nodes[hub] for hub in block.hubs) or "no hub"
        more = f" and {len(batch) - 1} more blocks" if len(batch) > 1 else ""
        return f"route scenario {block.scenario} through {hubs}{more}"


def _last_of_equals(rows: Floats) -> list[int]:
    """The places of the rows that no later one repeats, in order."""
    last_place = {bytes(row): place for place, row in enumerate(rows)}
    return sorted(last_place.values())


def _common_cap(values: list[float], total: float) -> float:
    """The c at which the sum of min(value, c) is `total`.

    If the i smallest of n values stay as they are, c = (total - their sum) / (n - i).
    """
    rising = np.sort(values)
    smaller = np.cumsum(rising) - rising
    capped = np.arange(len(rising), 0, -1)
    return ((total - smaller) / capped).max(initial=0)
