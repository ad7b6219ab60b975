"""Bounds and routes the blocks that a search asks about, as tasks, and puts the results in the cut pool."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from mshub_dist.executor.tasks import Pool, Task
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.submodel import SubmodelSolution
from mshub_dist.solver.blocks import NO_HUB, Hubs
from mshub_dist.solver.pricing.guessing import MultiplierGuess
from mshub_dist.solver.pricing.price import PricingRows, price_blocks, rows_per_task
from mshub_dist.solver.routing.block_solver import Request, route_blocks
from mshub_dist.solver.routing.cut_pool import CutPool, Cuts
from mshub_dist.solver.routing.cut_table import CutTable
from mshub_dist.solver.routing.results import DIVE, HIGHEST_LEVEL, LINEAR, Block, BlockResult, unpack_results
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios

STEPS = 60
ROUGH = 4e-4  # for this tolerance, half the steps are enough
ROUTES_PER_TASK = 25_000  # LPs are batched until they have about this many columns together


class Configuration(NamedTuple):
    """Hubs and their modules, facing one scenario set."""

    scenario_set: WeightedScenarios
    hubs: Hubs
    modules: tuple[int, ...]


@dataclass
class Estimate:
    """What is known about one block of a schedule."""

    block: Block
    lower: float
    routing: BlockResult | None
    solve_level: int
    uses: list[tuple[list[int], float]] = field(default_factory=list)  # nodes, and its share of each
    weight: float = 0.0  # the most that the objective can give it, over the nodes that must be routed
    needs_routes: bool = False

    @property
    def slack(self) -> float:
        return math.inf if self.routing is None else self.routing.cost - self.lower


class BlockEvaluator:
    def __init__(
        self,
        pool: Pool,
        data: SubmodelData,
        cut_pool: CutPool,
        guesses: dict[WeightedScenarios, MultiplierGuess],
    ) -> None:
        self.pool, self.data, self.cut_pool, self.guesses = pool, data, cut_pool, guesses
        self.blocks = data.blocks
        self.tolerance = 0.0  # of pricing, as a share of each block's cost
        self.priced: set[Configuration] = set()

    def configurations(self, schedule: Ints) -> list[Configuration]:
        """One for each node. A *schedule* holds the modules by [node, network node]."""
        return [
            Configuration(scenario_set, tuple(np.flatnonzero(row).tolist()), tuple(row[row > 0].tolist()))
            for scenario_set, row in zip(self.data.scenario_set_at, schedule)
        ]

    def price(self, configurations: Iterable[Configuration]) -> bool:
        """Find a tight cut for every block of these configurations. Tells whether any needed one."""
        new = [each for each in dict.fromkeys(configurations) if not self._is_priced(each)]
        self.priced.update(new)
        if not new:
            return False
        table, modules = self.table(new)
        best, tight = table.best_cuts(modules)
        if not len(loose := np.flatnonzero(~tight)):
            return False
        hubs = np.array([self.blocks.pad(each.hubs, NO_HUB) for each in new])
        # Scenario sets may overlap, and a block that they share is priced once.
        blocks = np.column_stack(
            [table.scenario[loose], hubs[table.owner[loose]], modules[table.owner[loose]]]
        )
        loose = loose[sorted(dict(zip(map(bytes, blocks), range(len(loose)))).values())]
        owner, best = table.owner[loose], best[loose]
        rows = PricingRows(
            table.scenario[loose], hubs[owner], modules[owner], *self._guessed(new, loose, hubs[owner])
        )
        rows.capacity_multipliers[best >= 0] = table.cuts.capacity_multipliers[best[best >= 0]]
        rows.origins_multipliers[best >= 0] = table.cuts.origins_multipliers[best[best >= 0]]
        cuts = self._price_rows(rows)
        for start, end in pairwise([*np.flatnonzero(np.diff(owner, prepend=-1)).tolist(), len(owner)]):
            self.cut_pool.add_cuts(new[owner[start]].hubs, cuts.take(slice(start, end)))
        return True

    def table(self, configurations: Sequence[Configuration]) -> tuple[CutTable, Floats]:
        """What is known about their blocks, and their modules by [configuration, hub]."""
        modules = np.array([self.blocks.pad(each.modules, 0) for each in configurations], dtype=float)
        return CutTable(self.blocks, self.cut_pool, [each[:2] for each in configurations]), modules

    def forget(self, kept: set[Hubs]) -> None:
        """Free the memory of the cuts on other hub sets. They can be found again if they are ever needed."""
        known = self.cut_pool.by_hub_set
        for key in [key for key, cuts in known.items() if key[1] not in kept and not cuts.results]:
            del known[key]
        self.priced = {each for each in self.priced if each.hubs in kept}

    def estimate(self, schedule: Ints) -> list[Estimate]:
        data, nodes_of = self.data, dict[Configuration, list[int]]()
        for node, configuration in enumerate(self.configurations(schedule)):
            nodes_of.setdefault(configuration, []).append(node)
        estimates: dict[Block, Estimate] = {}
        table, all_modules = self.table(list(nodes_of))
        lower = iter(table.bounds(all_modules[:, :, None])[:, 0].tolist())
        for ((scenario_set, hubs, modules), nodes), known in zip(nodes_of.items(), table.known):
            routed = [node for node in nodes if not data.submodel.nodes[node].relaxed]
            weight = data.objective.most_weight[routed].sum()
            for scenario, share, bound in zip(
                scenario_set.scenarios.tolist(), scenario_set.weights.tolist(), lower
            ):
                block = Block(scenario, hubs, modules)
                own = estimates.setdefault(
                    block, Estimate(block, bound, known.routing(block), known.solve_level(block))
                )
                own.weight += share * weight
                own.uses.append((nodes, share))
                own.needs_routes |= bool(routed)
        return list(estimates.values())

    def bracket(self, schedule: Ints, estimates: list[Estimate]) -> tuple[float, float]:
        """A schedule's lower bound, and its cost with known routings and relaxed nodes at their bounds."""
        if any(each.lower == math.inf for each in estimates):
            return math.inf, math.inf
        lower, nodes = self.data.hub_costs(schedule).tolist(), self.data.submodel.nodes
        cost = lower.copy()
        for each in estimates:
            for node, share in ((node, share) for users, share in each.uses for node in users):
                slack = 0.0 if nodes[node].relaxed else each.slack
                lower[node] += share * each.lower
                cost[node] += share * (each.lower + slack) if slack < math.inf else math.inf
        return self.data.objective(np.array(lower)), self.data.objective(np.array(cost))

    def undecided(self, schedule: Ints) -> Configuration | None:
        """One with a block that the solver could neither route nor rule out, at any solve level."""
        stuck = {
            e.block for e in self.estimate(schedule) if e.solve_level == HIGHEST_LEVEL and e.routing is None
        }
        for each in self.configurations(schedule):
            if any(Block(s, each.hubs, each.modules) in stuck for s in each.scenario_set.scenarios.tolist()):
                return each
        return None

    def first_requests(self, estimates: list[Estimate], gap: float) -> list[Request]:
        """The cheap work that is still undone, and MILPs where rounding found nothing."""
        requests = []
        for each in estimates:
            if not each.needs_routes:
                if each.solve_level < LINEAR and self._has_optional_edges(each.block):
                    requests.append(Request(each.block, LINEAR))
            elif each.solve_level < DIVE and each.slack > gap / 4 * each.lower:
                requests.append(Request(each.block))
            elif each.routing is None and each.solve_level < HIGHEST_LEVEL:
                requests.append(Request(each.block, each.solve_level + 1, max(gap, 0.005) * each.lower))
        return requests

    def closing_requests(self, estimates: list[Estimate], allowed: float) -> list[Request]:
        """MILPs that would bring the schedule's weighted slack down to `allowed`, where it is largest.

        Each block's weighted slack is to be at most c, where sum(min(slack, c)) is 85% of `allowed`.
        If the i smallest of n slacks stay as they are, c = (85% - their sum) / (n - i).
        """
        loose = [
            e for e in estimates if e.weight > 0 and 0 < e.slack < math.inf and e.solve_level < HIGHEST_LEVEL
        ]
        slacks = np.sort([each.weight * each.slack for each in loose])
        smaller, capped = np.cumsum(slacks) - slacks, np.arange(len(slacks), 0, -1)
        cap = ((0.85 * allowed - smaller) / capped).max(initial=0)
        return [
            Request(each.block, max(each.solve_level, DIVE) + 1, cap / each.weight, each.routing.routes)
            for each in sorted(loose, key=lambda each: -each.slack)
            if each.weight * each.slack > cap and each.routing is not None
        ]

    def route(self, requests: list[Request]) -> None:
        quick = [request for request in requests if request.solve_level <= DIVE]
        size = max(1, min(32, ROUTES_PER_TASK // (self.blocks.size * self.blocks.width) ** 2))
        batches = [[request] for request in requests if request.solve_level > DIVE]
        batches += [quick[start : start + size] for start in range(0, len(quick), size)]
        tasks = [Task(self._label(batch), route_blocks, (tuple(batch),), threaded=True) for batch in batches]
        for packed in self.pool.map(tasks):
            for result in unpack_results(packed):
                self.cut_pool.add_result(result)

    def solution(self, schedule: Ints, estimates: list[Estimate], cost: float) -> SubmodelSolution:
        found = {each.block: each.routing for each in estimates}
        routes = {}
        for node, (scenario_set, hubs, modules) in zip(
            self.data.submodel.nodes, self.configurations(schedule)
        ):
            for position, scenario in zip(
                () if node.relaxed else node.scenarios, scenario_set.scenarios.tolist()
            ):
                routing = found[Block(scenario, hubs, modules)]
                assert routing is not None and routing.routes is not None
                routes[node.tree_node, position] = routing.routes
        return SubmodelSolution(-math.inf, cost, schedule, routes)

    def _is_priced(self, configuration: Configuration) -> bool:
        """Another evaluator may have dropped its cuts from the pool."""
        scenario_set, hubs, _ = configuration
        return (
            configuration in self.priced
            and len(self.cut_pool.of(scenario_set.scenarios[0], hubs).cuts.scenario) > 0
        )

    def _guessed(self, configurations: list[Configuration], rows: Ints, hubs: Ints) -> tuple[Floats, Floats]:
        """The multipliers to start from, for these rows of the configurations' table."""
        guesses = [self.guesses[each.scenario_set] for each in configurations]
        capacity = np.concatenate([guess.capacity for guess in guesses])[rows[:, None], hubs]
        origins = np.concatenate([guess.origins for guess in guesses])[rows, (hubs != NO_HUB).sum(axis=1)]
        return capacity * (hubs != NO_HUB), origins[:, None] * (hubs != NO_HUB)

    def _price_rows(self, rows: PricingRows) -> Cuts:
        steps = STEPS if self.tolerance < ROUGH else STEPS // 2
        count = math.ceil(len(rows.scenario) / rows_per_task(self.blocks, steps // 2))
        parts = map(PricingRows._make, zip(*(np.array_split(column, count) for column in rows)))
        tasks = [
            Task(
                f"price {len(p.scenario)} blocks",
                price_blocks,
                (p, steps, self.tolerance),
                self.blocks.compiled,
            )
            for p in parts
        ]
        results = self.pool.map(tasks)
        found = {name: np.concatenate([result[name] for result in results]) for name in results[0]}
        # Where capacity is not binding, the multipliers are as good for any modules that hold the load.
        holding = np.minimum(np.ceil(found["loads"] - 1e-9), rows.modules)
        tight_at = np.where(found["capacity"] == 0, holding, rows.modules)
        return Cuts(rows.scenario, found["constant"], found["capacity"], found["origins"], tight_at)

    def _has_optional_edges(self, block: Block) -> bool:
        """Between hubs that exchange no demand, pricing may leave out the edge, so the LP can be tighter."""
        row = self.blocks.data_row[block.scenario]
        demand, setup = self.blocks.demand[row], self.blocks.edge_setup[row]
        return any(
            setup[k, l] > 0 and not demand[k, l] + demand[l, k] for k, l in combinations(block.hubs, 2)
        )

    def _label(self, batch: list[Request]) -> str:
        hubs = ", ".join(self.data.instance.nodes[hub] for hub in batch[0].block.hubs) or "no hub"
        more = f" and {len(batch) - 1} more blocks" if len(batch) > 1 else ""
        return f"route scenario {batch[0].block.scenario} through {hubs}{more}"
