"""Turns a search's questions about blocks into tasks, and files the answers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mshub_dist.arrays import Floats, Ints
from mshub_dist.decompose.blocks import NO_HUB, Hubs
from mshub_dist.decompose.facts import DIVE, LINEAR, MOST_EFFORT, Block, Finding, unpack_findings
from mshub_dist.decompose.knowledge import Knowledge
from mshub_dist.decompose.outline import Group, Outline
from mshub_dist.decompose.pricing import price_blocks, rows_per_task
from mshub_dist.decompose.routing import Order, route_blocks
from mshub_dist.decompose.screen import Tariff
from mshub_dist.model.submodel import SubmodelSolution
from mshub_dist.work import Pool, Task

STEPS = 60
ROUGH = 4e-4  # for this tolerance, half the steps are enough
ROUTES_PER_TASK = 30_000  # LPs are batched until they have about this many columns together

Setting = tuple[Group, Hubs, tuple[int, ...]]  # a group with its hubs and their modules


@dataclass
class Estimate:
    """What is known about one block of a schedule."""

    block: Block
    lower: float
    routing: Finding | None
    effort: int
    weight: float = 0.0  # of the nodes that must be routed
    relaxed_weight: float = 0.0
    needs_routes: bool = False

    @property
    def slack(self) -> float:
        return math.inf if self.routing is None else self.routing.cost - self.lower


class Workshop:
    def __init__(
        self, pool: Pool, outline: Outline, knowledge: Knowledge, tariffs: dict[Group, Tariff]
    ) -> None:
        self.pool, self.outline, self.knowledge, self.tariffs = pool, outline, knowledge, tariffs
        self.blocks = outline.blocks
        self.tolerance = 0.0  # of pricing, as a share of each block's cost
        self.priced: set[Setting] = set()

    def settings(self, schedule: Ints) -> list[Setting]:
        return [
            (group, tuple(np.flatnonzero(row).tolist()), tuple(row[row > 0].tolist()))
            for group, row in zip(self.outline.group, schedule)
        ]

    def price(self, settings: Iterable[Setting]) -> bool:
        """Find a tight cut at each setting. Tells whether any needed one."""
        width, jobs = self.blocks.width, []
        for setting in settings:
            if setting not in self.priced:
                self.priced.add(setting)
                if len(start := self._start(*setting)):
                    jobs.append((setting[1], start))
        if not jobs:
            return False
        rows = np.concatenate([start for _, start in jobs])
        cases, hubs = rows[:, 0].astype(np.int64), rows[:, 1 : 1 + width].astype(np.int64)
        modules, prices, fees = np.split(rows[:, 1 + width :], 3, axis=1)
        columns = (cases, hubs, modules, prices, fees, np.zeros(hubs.shape))
        steps = STEPS if self.tolerance < ROUGH else STEPS // 2
        count = -(-len(rows) // rows_per_task(self.blocks, steps // 2))
        parts = zip(*(np.array_split(column, count) for column in columns))
        results = self.pool.map(
            [
                Task(f"price {len(part[0])} blocks", price_blocks, (*part, steps, self.tolerance))
                for part in parts
            ]
        )
        found = {name: np.concatenate([result[name] for result in results]) for name in results[0]}
        # Where capacity is free, the prices are as good for any modules that hold the load.
        enough = np.where(found["prices"] == 0, np.minimum(np.ceil(found["loads"] - 1e-9), modules), modules)
        cuts, end = np.column_stack([cases, found["constant"], found["prices"], found["fees"], enough]), 0
        kept = [
            np.flatnonzero([True, True, *[k < size for k in range(width)] * 3]) for size in range(width + 1)
        ]
        for open_hubs, start in jobs:
            self.knowledge.add_cuts(open_hubs, cuts[end : (end := end + len(start)), kept[len(open_hubs)]])
        return True

    def forget(self, kept: set[Hubs]) -> None:
        """Free the memory of the cuts on other hub sets. They can be found again if they are ever needed."""
        dossiers = self.knowledge.dossiers
        for key in [key for key, dossier in dossiers.items() if key[1] not in kept and not dossier.findings]:
            del dossiers[key]
        self.priced = {setting for setting in self.priced if setting[1] in kept}

    def estimate(self, schedule: Ints) -> list[Estimate]:
        outline, by_setting = self.outline, dict[Setting, list[int]]()
        for node, setting in enumerate(self.settings(schedule)):
            by_setting.setdefault(setting, []).append(node)
        estimates: dict[Block, Estimate] = {}
        for (group, hubs, modules), nodes in by_setting.items():
            dossier = self.knowledge.dossier(group.cases[0], hubs)
            lower = dossier.bounds(self.blocks, group.cases, np.array(modules, dtype=float)[:, None])[:, 0]
            routed = [node for node in nodes if not outline.submodel.nodes[node].relaxed]
            weight, all_weight = outline.weight[routed].sum(), outline.weight[nodes].sum()
            for case, share, bound in zip(group.cases.tolist(), group.weights.tolist(), lower.tolist()):
                block = Block(case, hubs, modules)
                own = estimates.setdefault(
                    block, Estimate(block, bound, dossier.routing(block), dossier.effort(block))
                )
                own.weight += share * weight
                own.relaxed_weight += share * (all_weight - weight)
                own.needs_routes |= bool(routed)
        return list(estimates.values())

    def bracket(self, schedule: Ints, estimates: list[Estimate]) -> tuple[float, float]:
        """A schedule's lower bound, and its cost with known routings and relaxed nodes at their bounds."""
        if any(each.lower == math.inf for each in estimates):
            return math.inf, math.inf
        lower = self.outline.hub_cost(schedule) + sum(
            (e.weight + e.relaxed_weight) * e.lower for e in estimates
        )
        slacks = [(each.weight, each.slack) for each in estimates if each.needs_routes]
        if any(slack == math.inf for _, slack in slacks):
            return lower, math.inf
        return lower, lower + sum(weight * slack for weight, slack in slacks)

    def first_orders(self, estimates: list[Estimate], gap: float) -> list[Order]:
        """The cheap work that is still undone, and MILPs where rounding found nothing."""
        orders = []
        for each in estimates:
            if not each.needs_routes:
                if each.effort < LINEAR and self._has_optional_edges(each.block):
                    orders.append(Order(each.block, LINEAR))
            elif each.effort < DIVE and each.slack > gap / 4 * each.lower:
                orders.append(Order(each.block))
            elif each.routing is None and each.effort < MOST_EFFORT:
                orders.append(Order(each.block, each.effort + 1, max(gap, 0.005) * each.lower))
        return orders

    def closing_orders(self, estimates: list[Estimate], allowed: float) -> list[Order]:
        """MILPs that would bring the schedule's weighted slack down to `allowed`, where it is largest."""
        loose = [
            each for each in estimates if each.weight > 0 and each.slack > 0 and each.effort < MOST_EFFORT
        ]
        slacks = np.sort([each.weight * each.slack for each in loose])
        # Shave the weighted slacks to one level, as high as the allowance permits.
        below = np.cumsum(slacks) - slacks
        level = ((0.85 * allowed - below) / np.arange(len(slacks), 0, -1)).max(initial=0)
        orders = []
        for each in sorted(loose, key=lambda each: -each.slack):
            if each.weight * each.slack > level and each.routing is not None:
                effort = max(each.effort, DIVE) + 1
                orders.append(Order(each.block, effort, level / each.weight, each.routing.routes))
        return orders

    def route(self, orders: list[Order]) -> None:
        quick = [order for order in orders if order.effort <= DIVE]
        size = max(1, min(32, ROUTES_PER_TASK // (self.blocks.size * self.blocks.width) ** 2))
        batches = [[order] for order in orders if order.effort > DIVE]
        batches += [quick[start : start + size] for start in range(0, len(quick), size)]
        tasks = [Task(self._label(batch), route_blocks, (tuple(batch),)) for batch in batches]
        for result in self.pool.map(tasks):
            for finding in unpack_findings(result):
                self.knowledge.add_finding(finding)

    def solution(self, schedule: Ints, estimates: list[Estimate], cost: float) -> SubmodelSolution:
        found = {each.block: each.routing for each in estimates}
        routes = {}
        for node, (group, hubs, modules) in zip(self.outline.submodel.nodes, self.settings(schedule)):
            for scenario, case in zip(() if node.relaxed else node.scenarios, group.cases.tolist()):
                routing = found[Block(case, hubs, modules)]
                assert routing is not None and routing.routes is not None
                routes[node.tree_node, scenario] = routing.routes
        return SubmodelSolution(-math.inf, cost, schedule, routes)

    def _start(self, group: Group, hubs: Hubs, modules: tuple[int, ...]) -> Floats:
        """A row of case, hubs, modules, prices and fees for each case that needs pricing."""
        width, size, tariff = self.blocks.width, len(hubs), self.tariffs[group]
        dossier = self.knowledge.dossier(group.cases[0], hubs)
        best, done = dossier.best_cuts(group.cases, np.array(modules))
        rows = np.zeros((len(best), 1 + 4 * width))
        rows[:, 0], rows[:, 1 : 1 + 2 * width] = (
            group.cases,
            self.blocks.pad(hubs, NO_HUB) + self.blocks.pad(modules, 0),
        )
        prices, fees = (
            rows[:, 1 + 2 * width : 1 + 2 * width + size],
            rows[:, 1 + 3 * width : 1 + 3 * width + size],
        )
        if (best < 0).any():
            prices[:], fees[:] = tariff.prices[:, hubs], tariff.fees[:, size, None]
        if (known := best >= 0).any():
            prices[known], fees[known] = dossier.part(0)[best[known]], dossier.part(1)[best[known]]
        return rows[~done]

    def _has_optional_edges(self, block: Block) -> bool:
        """Pricing leaves out the edges that are not forced, so there the LP can be tighter."""
        scenario = self.blocks.scenario[block.case]
        demand, setup = self.blocks.demand[scenario], self.blocks.edge_setup[scenario]
        return any(
            setup[k, l] > 0 and not demand[k, l] + demand[l, k] for k, l in combinations(block.hubs, 2)
        )

    def _label(self, batch: list[Order]) -> str:
        hubs = ", ".join(self.outline.instance.nodes[hub] for hub in batch[0].block.hubs) or "no hub"
        more = f" and {len(batch) - 1} more blocks" if len(batch) > 1 else ""
        return f"route case {batch[0].block.case} through {hubs}{more}"
