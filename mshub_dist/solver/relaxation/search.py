"""Solves a submodel without enumerating: local searches find plans, and the relaxation bounds all of them."""

import math
from itertools import count

import numpy as np

from mshub_dist.executor.tasks import Pool, Task
from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.blocks import NO_HUB
from mshub_dist.solver.incumbent import Incumbent
from mshub_dist.solver.relaxation.branching import BranchNode, split
from mshub_dist.solver.relaxation.lagrangian import relax
from mshub_dist.solver.relaxation.local_search import search_from
from mshub_dist.solver.relaxation.patterns import Patterns
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.evaluator import BlockEvaluator
from mshub_dist.solver.routing.guessing import guess_multipliers
from mshub_dist.solver.submodel_data import SubmodelData

FIRST_ITERATIONS, ITERATIONS = 200, 1000
MOVES, RESTARTS = 50, 10
# Branching ends when this many rounds have together closed less than this share of the gap.
STALLED_ROUNDS, STALLED_SHARE = 5, 0.05


class RelaxationSearch:
    def __init__(
        self, pool: Pool, data: SubmodelData, cut_pool: CutPool, incumbent: Incumbent, at_once: int
    ) -> None:
        """`at_once` is how many relaxations fit in the memory together."""
        self.pool, self.data, self.incumbent, self.at_once = pool, data, incumbent, at_once
        guesses, self.chain = guess_multipliers(pool, data)
        self.evaluator, self.guesses = BlockEvaluator(pool, data, cut_pool, guesses), tuple(guesses.values())
        self.patterns = Patterns(data)
        self.started: set[bytes] = set()
        self.tried_greedy = False
        self.favourite: tuple[float, Ints] | None = None  # the schedule with the lowest bound, and that bound
        self.branches: list[BranchNode] = []  # together they hold every plan

    def find_plan(self) -> None:
        """Greedy hubs, with their modules tuned."""
        if not self.tried_greedy:
            self.tried_greedy = True
            scores = np.zeros(self.data.build.shape)
            for hubs in self.chain:
                scores[:, hubs[hubs != NO_HUB]] += 1
            modules = self.data.most / 2
            self._run([], [(self.patterns.from_scores(scores, 0), modules)], moves=0)
            # An open hub must hold its own traffic with the other hubs, so fewer or quieter ones may do.
            order = np.argsort(-scores[0], kind="stable")[: len(self.chain) - 1]
            for size in (len(order), len(order) // 2, len(order) // 4):
                for skipped in (0, 1, 3):
                    if self.incumbent.best.modules is None:
                        kept = np.isin(np.arange(scores.shape[1]), order[skipped : skipped + size])
                        self._run([], [(self.patterns.from_scores(scores * kept, 0), modules)], moves=0)

    def prove(self, persist: bool) -> None:
        """Search and bound until the gap is met; unless `persist`, without branching."""
        incumbent, limits = self.incumbent, self.pool.context.limits
        self.find_plan()
        if not self.branches:
            self.branches = self._run([limits], self._best_start(), FIRST_ITERATIONS)
            self._raise_bound()
            if incumbent.best.bound < math.inf:
                self._run([], self._starts(self.branches[0], 0))
            self._close_slack()
            if not incumbent.proven:
                first = self.branches[0]
                self.branches = self._run([limits], self._starts(first, 1), floors=[first.bound])
                self._raise_bound()
        gaps: list[float] = []
        for number in count(2):
            if incumbent.proven or not (persist or incumbent.best.modules is None):
                break
            gaps.append(min(incumbent.best.cost, 1e300) - incumbent.best.bound)
            stalled = (
                len(gaps) > STALLED_ROUNDS and gaps[-1] >= (1 - STALLED_SHARE) * gaps[-1 - STALLED_ROUNDS]
            )
            if stalled or not self._branch(number):
                break
        self._close_slack()

    def _branch(self, number: int) -> bool:
        """Split the branches with the lowest bounds, and search from the lowest."""
        self.branches.sort(key=lambda branch: branch.bound)
        lowest = [branch for branch in self.branches[:2] if branch.bound < self.incumbent.cutoff]
        halves = {branch: parts for branch in lowest if (parts := split(self.data, branch))}
        floors = [branch.bound for branch, parts in halves.items() for _ in parts]
        found = self._run(
            [part for parts in halves.values() for part in parts],
            self._starts(lowest[0], number),
            floors=floors,
        )
        self.branches = [branch for branch in self.branches if branch not in halves] + found
        self._raise_bound()
        return lowest[0] in halves

    def _raise_bound(self) -> None:
        self.incumbent.raise_bound(min(branch.bound for branch in self.branches))

    def _best_start(self) -> list[tuple[Bools, Floats]]:
        best = self.incumbent.best.modules
        return [] if best is None else [(best > 0, best.astype(float))]

    def _starts(self, branch: BranchNode, number: int) -> list[tuple[Bools, Floats]]:
        """The relaxation's hubs, rounded as they are and after a seeded perturbation."""
        perturbation = np.random.default_rng(number).random(branch.is_open.shape[1])
        modules = branch.modules / np.maximum(branch.is_open, 0.01)
        return [
            (self.patterns.from_scores(branch.is_open, 0.4), modules),
            (
                self.patterns.from_scores(branch.is_open + perturbation * min(0.4 + 0.2 * number, 2), 0.6),
                modules,
            ),
        ]

    def _run(
        self, branches: list[HubLimits], starts: list[tuple[Bools, Floats]], iterations: int | None = None,
        moves: int = MOVES, floors: list[float] | None = None,
    ) -> list[BranchNode]:  # fmt: skip
        """Bound `branches`, which cost at least `floors`, and search from `starts`, side by side."""
        submodel, cut_pool = self.data.submodel, self.evaluator.cut_pool
        iterations, enough = iterations or ITERATIONS, self.incumbent.cutoff
        bounding = [
            Task("bound all hub sets", relax, (submodel, branch, self.guesses, iterations, enough))
            for branch in branches
        ]
        searching = []
        for pattern, modules in starts:
            if (mark := pattern.tobytes() + bytes([moves])) not in self.started:
                self.started.add(mark)
                searching.append(
                    Task("local search", search_from, (submodel, self.guesses, pattern, modules, moves))
                )
        bounds: list[Arrays] = []
        while len(bounding) > self.at_once:
            bounds += self.pool.map(bounding[: self.at_once])
            bounding = bounding[self.at_once :]
        results = self.pool.map(bounding + searching, cut_pool.copy()) if bounding or searching else []
        bounds += results[: len(bounding)]
        found = [
            BranchNode(max(floor, float(result["bound"][0])), limits, result["is_open"], result["modules"])
            for limits, floor, result in zip(branches, floors or [0.0] * len(branches), bounds)
        ]
        if len(found) == 1:  # the root: say so now, in case the time runs out while routing
            self.incumbent.raise_bound(found[0].bound)
        for result in sorted(results[len(bounding) :], key=lambda result: result["value"][0]):
            if result["value"][0] < self.incumbent.best.cost:
                cut_pool.merge(result)
                if self.favourite is None or result["value"][0] < self.favourite[0]:
                    self.favourite = float(result["value"][0]), result["schedule"]
                self.incumbent.try_schedule(self.evaluator, result["schedule"], self.incumbent.best.cost)
        return found

    def _close_slack(self) -> None:
        """Searches judge plans by bounds. Where routing costs more, use MILPs and search again."""
        incumbent, evaluator = self.incumbent, self.evaluator
        for _ in range(RESTARTS):
            if incumbent.proven or self.favourite is None:
                return
            (promise, schedule), self.favourite = self.favourite, None
            allowed = max(incumbent.gap, 0.002) / 2 * promise
            if incumbent.best.cost - promise <= allowed:
                return
            if requests := evaluator.closing_requests(evaluator.estimate(schedule), allowed / 2):
                evaluator.route(requests)
                incumbent.try_schedule(evaluator, schedule, incumbent.best.cost)
            if evaluator.bracket(schedule, evaluator.estimate(schedule))[0] <= promise * (1 + 1e-6):
                return
            self.started.clear()
            self._run([], [(schedule > 0, schedule.astype(float)), *self._best_start()])
