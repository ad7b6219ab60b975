"""Solves a submodel without listing: local searches find plans, and the relaxation bounds all of them."""

import math
from itertools import count

import numpy as np

from mshub_dist.arrays import Arrays, Bools, Floats, Ints
from mshub_dist.decompose.blocks import NO_HUB
from mshub_dist.decompose.incumbent import Incumbent
from mshub_dist.decompose.knowledge import Knowledge
from mshub_dist.decompose.outline import Outline
from mshub_dist.decompose.screen import guess_tariffs
from mshub_dist.decompose.workshop import Workshop
from mshub_dist.large.branching import Box, split
from mshub_dist.large.local_search import search_from
from mshub_dist.large.patterns import Patterns
from mshub_dist.large.relaxation import relax
from mshub_dist.model.submodel import HubLimits
from mshub_dist.work import Pool, Task

FIRST_ITERATIONS, ITERATIONS = 200, 1000
MOVES, SECOND_THOUGHTS = 50, 10
# Branching ends when this many rounds have together closed less than this share of the gap.
STALLED_ROUNDS, STALLED_SHARE = 5, 0.05


class GeneratingSearch:
    def __init__(
        self, pool: Pool, outline: Outline, knowledge: Knowledge, incumbent: Incumbent, at_once: int
    ) -> None:
        """`at_once` is how many relaxations fit in the memory together."""
        self.pool, self.outline, self.incumbent, self.at_once = pool, outline, incumbent, at_once
        tariffs, self.chain = guess_tariffs(pool, outline)
        self.workshop, self.tariffs = Workshop(pool, outline, knowledge, tariffs), tuple(tariffs.values())
        self.patterns = Patterns(outline)
        self.started: set[bytes] = set()
        self.tried_greedy = False
        self.favourite: tuple[float, Ints] | None = None  # the schedule with the lowest bound, and that bound
        self.boxes: list[Box] = []  # together they hold every plan

    def find_plan(self) -> None:
        """Greedy hubs, with their modules tuned."""
        if not self.tried_greedy:
            self.tried_greedy = True
            scores = np.zeros(self.outline.build.shape)
            for hubs in self.chain:
                scores[:, hubs[hubs != NO_HUB]] += 1
            modules = self.outline.most / 2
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
        if not self.boxes:
            self.boxes = self._run([limits], self._best_start(), FIRST_ITERATIONS)
            self._raise_bound()
            if incumbent.best.bound < math.inf:
                self._run([], self._starts(self.boxes[0], 0))
            self._close_slack()
            if not incumbent.proven:
                first = self.boxes[0]
                self.boxes = self._run([limits], self._starts(first, 1), floors=[first.bound])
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
        """Split the boxes with the lowest bounds, and search from the lowest."""
        self.boxes.sort(key=lambda box: box.bound)
        lowest = [box for box in self.boxes[:2] if box.bound < self.incumbent.cutoff]
        halves = {box: parts for box in lowest if (parts := split(self.outline, box))}
        floors = [box.bound for box, parts in halves.items() for _ in parts]
        found = self._run(
            [part for parts in halves.values() for part in parts],
            self._starts(lowest[0], number),
            floors=floors,
        )
        self.boxes = [box for box in self.boxes if box not in halves] + found
        self._raise_bound()
        return lowest[0] in halves

    def _raise_bound(self) -> None:
        self.incumbent.raise_bound(min(box.bound for box in self.boxes))

    def _best_start(self) -> list[tuple[Bools, Floats]]:
        best = self.incumbent.best.modules
        return [] if best is None else [(best > 0, best.astype(float))]

    def _starts(self, box: Box, number: int) -> list[tuple[Bools, Floats]]:
        """The relaxation's hubs, rounded as they are and after a seeded shake."""
        shake = np.random.default_rng(number).random(box.is_open.shape[1])
        modules = box.modules / np.maximum(box.is_open, 0.01)
        return [
            (self.patterns.from_scores(box.is_open, 0.4), modules),
            (self.patterns.from_scores(box.is_open + shake * min(0.4 + 0.2 * number, 2), 0.6), modules),
        ]

    def _run(
        self, boxes: list[HubLimits], starts: list[tuple[Bools, Floats]], iterations: int | None = None,
        moves: int = MOVES, floors: list[float] | None = None,
    ) -> list[Box]:  # fmt: skip
        """Bound `boxes`, which cost at least `floors`, and search from `starts`, side by side."""
        submodel, knowledge = self.outline.submodel, self.workshop.knowledge
        iterations, enough = iterations or ITERATIONS, self.incumbent.cutoff
        bounding = [
            Task("bound all hub sets", relax, (submodel, box, self.tariffs, iterations, enough))
            for box in boxes
        ]
        searching = []
        for pattern, modules in starts:
            if (mark := pattern.tobytes() + bytes([moves])) not in self.started:
                self.started.add(mark)
                searching.append(
                    Task("local search", search_from, (submodel, self.tariffs, pattern, modules, moves))
                )
        bounds: list[Arrays] = []
        while len(bounding) > self.at_once:
            bounds += self.pool.map(bounding[: self.at_once])
            bounding = bounding[self.at_once :]
        results = self.pool.map(bounding + searching, knowledge.copy()) if bounding or searching else []
        bounds += results[: len(bounding)]
        found = [
            Box(max(floor, float(result["bound"][0])), limits, result["is_open"], result["modules"])
            for limits, floor, result in zip(boxes, floors or [0.0] * len(boxes), bounds)
        ]
        if len(found) == 1:  # the box of all plans: say so now, in case the time runs out while routing
            self.incumbent.raise_bound(found[0].bound)
        for result in sorted(results[len(bounding) :], key=lambda result: result["value"][0]):
            if result["value"][0] < self.incumbent.best.cost:
                knowledge.absorb(result)
                if self.favourite is None or result["value"][0] < self.favourite[0]:
                    self.favourite = float(result["value"][0]), result["schedule"]
                self.incumbent.try_schedule(self.workshop, result["schedule"], self.incumbent.best.cost)
        return found

    def _close_slack(self) -> None:
        """Searches judge plans by bounds. Where routing costs more, use MILPs and search again."""
        incumbent, workshop = self.incumbent, self.workshop
        for _ in range(SECOND_THOUGHTS):
            if incumbent.proven or self.favourite is None:
                return
            (promise, schedule), self.favourite = self.favourite, None
            allowed = max(incumbent.gap, 0.002) / 2 * promise
            if incumbent.best.cost - promise <= allowed:
                return
            if orders := workshop.closing_orders(workshop.estimate(schedule), allowed / 2):
                workshop.route(orders)
                incumbent.try_schedule(workshop, schedule, incumbent.best.cost)
            if workshop.bracket(schedule, workshop.estimate(schedule))[0] <= promise * (1 + 1e-6):
                return
            self.started.clear()
            self._run([], [(schedule > 0, schedule.astype(float)), *self._best_start()])
