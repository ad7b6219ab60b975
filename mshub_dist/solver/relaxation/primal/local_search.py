"""Finds plans: it rounds the relaxation's hubs, and moves on while the Lagrangian cuts promise a gain."""

import math

import numpy as np

from mshub_dist.executor.tasks import Context, Pool, Task
from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.solver.blocks import NO_HUB, Hubs
from mshub_dist.solver.incumbent import Incumbent
from mshub_dist.solver.pricing.guessing import MultiplierGuess, bound_at_guess, guess_multipliers
from mshub_dist.solver.pricing.price import rows_per_task
from mshub_dist.solver.relaxation.primal.patterns import Patterns
from mshub_dist.solver.relaxation.primal.tuning import Tuner
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.evaluator import BlockEvaluator
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios, weigh

RANKED_TWICE, TUNED, STARTS = 24, 6, 2  # moves
FIRST_ROUNDS, ROUNDS = 8, 30  # of tuning; the first plan is wanted soon
REPAIRS = 2
SECOND_LOOK = 8  # steps
SOMETIMES_OPEN = 0.03  # a move may open a hub that the relaxation opens this often
ROUTED_AT_ONCE = 0.01  # a gain of this share is routed before the search goes on, in case time runs out


class LocalSearch:
    """A schedule's *promise* is its cost with every block at its Lagrangian bound."""

    def __init__(self, pool: Pool, data: SubmodelData, cut_pool: CutPool, incumbent: Incumbent) -> None:
        self.pool, self.data, self.incumbent = pool, data, incumbent
        guesses, self.chain = guess_multipliers(pool, data)
        self.evaluator = BlockEvaluator(pool, data, cut_pool, guesses)
        self.patterns, self.tuner = Patterns(data), Tuner(self.evaluator)
        slopes = np.array([guesses[each].slope for each in data.scenario_set_at])
        self.earnings = (data.weight[:, None] * slopes)[:, :, None] * self.tuner.counts
        self.hub_values: dict[tuple[int, bytes], float] = {}
        self.screened: dict[tuple[WeightedScenarios, Hubs, int], float] = {}
        self.tried: set[bytes] = set()
        self.schedule, self.promise = np.zeros(data.build.shape, np.int64), math.inf  # the lowest so far
        self.routed_promise = math.inf

    def find_first(self) -> None:
        """Greedy hubs, with their modules tuned."""
        scores = np.zeros(self.data.build.shape)
        for hubs in self.chain:
            scores[:, hubs[hubs != NO_HUB]] += 1
        # An open hub must hold its own traffic with the other hubs, so fewer or quieter ones may do.
        order = np.argsort(-scores[0], kind="stable")[: len(self.chain) - 1]
        for size in (len(order), len(order) // 2, len(order) // 4):
            for skipped in (0, 1, 3):
                if self.incumbent.best.modules is None:
                    kept = np.isin(np.arange(scores.shape[1]), order[skipped : skipped + size])
                    self._try([self.patterns.from_scores(scores * kept, 0)], self.data.most / 2, FIRST_ROUNDS)
                    self._route()

    def start_from(self, hubs: Ints) -> None:
        """Unless there is a plan, try these hubs."""
        if self.incumbent.best.modules is None:
            scores = np.zeros(self.data.build.shape)
            scores[:, hubs] = 1
            self._try([self.patterns.from_scores(scores, 0)], self.data.most / 2, FIRST_ROUNDS)
            self._route()

    def start_near(self, schedule: Ints) -> None:
        """Try `schedule` less the hubs that are forbidden, alone and with another hub in their place."""
        self._substitute(schedule, [NO_HUB, *self.data.hubs.tolist()], STARTS)
        self._route()

    def best_substitute(self, schedule: Ints) -> int | None:
        """The new hub that promises most in the place of those that are forbidden."""
        others = [hub for hub in self.data.others if not schedule[0, hub]]
        ranked = self._substitute(schedule, others, TUNED)
        # Under a budget, no swap may be legal until other hubs give way. The screen's ranking then decides.
        return next((hub for best in (self.schedule, *ranked) for hub in others if best[0, hub]), None)

    def _substitute(self, schedule: Ints, hubs: list[int], tuned: int) -> list[Bools]:
        pattern = (schedule > 0) & self.patterns.permitted
        lost = (schedule * ~pattern).max(axis=1, keepdims=True)
        swaps = (pattern | ((lost > 0) & (np.arange(pattern.shape[1]) == hub)) for hub in hubs)
        distinct = {each.tobytes(): each for each in swaps if self.patterns.is_valid(each)}
        best = self._shortlist(list(distinct.values()))[:tuned]
        self._try(best, np.where(pattern, schedule, lost), FIRST_ROUNDS)
        return best

    def improve(self, frequency: Floats, thorough: bool) -> None:
        """`frequency` is the average of the relaxation's choices, by [node, hub, modules]."""
        is_open, modules = np.zeros((2, *self.data.build.shape))
        is_open[:, self.data.hubs] = 1 - frequency[:, :, 0]
        modules[:, self.data.hubs] = frequency @ np.arange(frequency.shape[2])
        modules /= np.maximum(is_open, 0.01)
        self._try(
            [self.patterns.from_scores(is_open, each) for each in (0.1, 0.5, 0.25)[: 2 + thorough]], modules
        )
        while thorough and self.promise < math.inf and not self.incumbent.proven:
            if self.promise < self.routed_promise * (1 - ROUTED_AT_ONCE) or self._may_prove():
                self._route()
            if not self.incumbent.proven and not self._move(is_open.max(axis=0) > SOMETIMES_OPEN, modules):
                break
        if thorough or self.promise < self.routed_promise * (1 - ROUTED_AT_ONCE) or self._may_prove():
            self._route()
        # MILPs halve the routings' slack cheaply. Beyond that, raising the bound is usually quicker.
        allowed = self.incumbent.best.bound / (1 - self.incumbent.gap) - self.promise
        if not self.incumbent.proven and allowed > (self.incumbent.best.cost - self.promise) / 2 > 0:
            self.incumbent.close_slack(self.evaluator, self.schedule, allowed)

    def close_slack(self) -> None:
        """Bring the best schedule's routings to within a fraction of the gap."""
        if self.promise < self.incumbent.best.cost:
            self.incumbent.close_slack(
                self.evaluator, self.schedule, max(self.incumbent.gap, 0.001) / 4 * self.promise
            )

    def settle(self, modules: Ints) -> float:
        """The bound of one schedule, given by [node, hub], after routing it as closely as the gap needs."""
        schedule = np.zeros(self.data.build.shape, np.int64)
        schedule[:, self.data.hubs] = modules
        return self.incumbent.settle(self.evaluator, schedule)

    def _may_prove(self) -> bool:
        return self.promise * (1 - self.incumbent.gap) < self.incumbent.best.bound

    def _route(self) -> None:
        for repairs_left in range(REPAIRS, -1, -1):
            if not self.promise < self.routed_promise:
                return
            self.incumbent.try_schedule(self.evaluator, self.schedule, self.incumbent.best.cost)
            # Routing may have shown that the blocks cost more than their cuts said, or cannot be routed.
            estimates = self.evaluator.estimate(self.schedule)
            lower, cost = self.evaluator.bracket(self.schedule, estimates)
            undecided = cost == math.inf and lower < self.incumbent.best.cost
            self.promise = self.routed_promise = math.inf if undecided else lower
            if lower == math.inf and repairs_left:  # more modules may be all that it needs
                self.schedule, self.promise = self.tuner.tune(self.schedule, math.inf, FIRST_ROUNDS)

    def _try(
        self, patterns: list[Bools], wanted: Floats, rounds: int = ROUNDS, until_gain: bool = False
    ) -> bool:
        """Tune the modules of new patterns, and keep what promises least. Tells whether any gained."""
        self.evaluator.tolerance, starts, before = self.incumbent.gap / 20, [], self.promise
        for pattern in filter(self.patterns.is_valid, patterns):
            start = self.tuner.nearest(pattern, wanted)
            if start is not None and start.tobytes() not in self.tried:
                starts.append((pattern, start))
        # All starts are priced in one fan-out.
        self.evaluator.price(each for _, start in starts for each in self.evaluator.configurations(start))
        for pattern, start in starts:
            if start.tobytes() not in self.tried and not (until_gain and self.promise < before):
                self.tried |= {start.tobytes(), pattern.tobytes()}
                schedule, promise = self.tuner.tune(start, self.promise, rounds)
                if promise < self.promise * (1 - 1e-6):
                    self.schedule, self.promise = schedule, promise
        return self.promise < before

    def _move(self, may_enter: Bools, modules: Floats) -> bool:
        """Guessed multipliers rank the moves, and the best few are tuned until one gains."""
        pattern = self.schedule > 0
        moves = self.patterns.neighbours(pattern, np.flatnonzero(may_enter | pattern.any(axis=0)).tolist())
        options = list({key: moved for moved in moves if (key := moved.tobytes()) not in self.tried}.values())
        return self._try(self._shortlist(options), np.where(pattern, self.schedule, modules), until_gain=True)

    def _shortlist(self, options: list[Bools]) -> list[Bools]:
        for steps, keep in ((1, RANKED_TWICE), (SECOND_LOOK, TUNED)):
            options = [
                options[place] for place in np.argsort(self._scores(options, steps), kind="stable")[:keep]
            ]
        return options

    def _scores(self, patterns: list[Bools], steps: int) -> list[float]:
        data, missing = self.data, dict[WeightedScenarios, dict[Hubs, None]]()
        uses = [
            [
                (each, tuple(np.flatnonzero(row).tolist()), steps)
                for each, row in zip(data.scenario_set_at, pattern)
            ]
            for pattern in patterns
        ]
        for each, hubs, _ in (key for use in uses for key in use if key not in self.screened):
            missing.setdefault(each, {})[hubs] = None
        tasks, keys = [], []
        for each, sets in missing.items():
            rows = np.array([data.blocks.pad(hubs, NO_HUB) for hubs in sets])
            keys += [(each, hubs, steps) for hubs in sets]
            count = min(
                len(rows), math.ceil(len(rows) * len(each.scenarios) / rows_per_task(data.blocks, steps))
            )
            for part in np.array_split(rows, count):
                tasks.append(
                    Task(
                        f"screen {len(part)} hub sets",
                        _screen,
                        (each, self.evaluator.guesses[each], part, steps),
                        data.blocks.compiled,
                    )
                )
        self.screened.update(
            zip(keys, (value for result in self.pool.map(tasks) for value in result["values"].tolist()))
        )
        weights = np.maximum(data.weight, 1e-6)
        return [
            self._hub_value(pattern) + weights @ [self.screened[key] for key in use]
            for pattern, use in zip(patterns, uses)
        ]

    def _hub_value(self, pattern: Bools) -> float:
        """The least cost of these hubs, less what their modules earn at the guessed multipliers."""
        data, value = self.data, 0.0
        for hub in np.flatnonzero(pattern.any(axis=0) | (data.before > 0)).tolist():
            if (key := (hub, pattern[:, hub].tobytes())) not in self.hub_values:
                hubs = np.array([hub])
                costs = weigh(data.weight, self.tuner.within(pattern, hubs)) - self.earnings[:, hubs]
                self.hub_values[key] = self.tuner.planner.best_schedule(
                    hubs, costs, data.weight, data.budget
                )[0]
            value += self.hub_values[key]
        return value


def _screen(
    context: Context, scenario_set: WeightedScenarios, guess: MultiplierGuess, sets: Ints, steps: int
) -> Arrays:
    costs, impossible = bound_at_guess(context, scenario_set, guess, sets, steps)
    return {"values": scenario_set.expected(np.where(impossible, np.inf, costs))}
