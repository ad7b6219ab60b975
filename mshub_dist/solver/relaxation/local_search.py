"""Local search over patterns of hubs. Guessed multipliers rank the moves; the best few are priced."""

import math

import numpy as np

from mshub_dist.executor.tasks import Context, PlainPool, Stopped
from mshub_dist.problem.aliases import Arrays, Bools, Floats, Ints
from mshub_dist.problem.submodel import Submodel
from mshub_dist.solver.blocks import NO_HUB, Hubs
from mshub_dist.solver.relaxation.patterns import Patterns
from mshub_dist.solver.relaxation.tuning import Tuner
from mshub_dist.solver.routing.evaluator import BlockEvaluator
from mshub_dist.solver.routing.guessing import MultiplierGuess, bound_at_guess
from mshub_dist.solver.submodel_data import SubmodelData, WeightedScenarios

RANKED_TWICE, TUNED = 40, 10  # moves
SECOND_LOOK = 8  # steps


def search_from(
    context: Context,
    submodel: Submodel,
    guesses: tuple[MultiplierGuess, ...],
    pattern: Bools,
    modules: Floats,
    moves: int,
) -> Arrays:
    """Make up to `moves` improving moves from `pattern`. `context.shared` is the cut pool so far."""
    data, cut_pool = SubmodelData(context, submodel), context.shared.copy()
    search = LocalSearch(
        BlockEvaluator(PlainPool(context), data, cut_pool, dict(zip(data.scenario_sets, guesses)))
    )
    try:
        search.descend(pattern, modules, moves)
    except Stopped:
        if search.value == math.inf:
            raise
    sets = {hubs for _, hubs, _ in search.evaluator.configurations(search.schedule)}
    learned = cut_pool.learned_since(context.shared, sets, data.blocks.width)
    return {"schedule": search.schedule, "value": np.array([search.value]), **learned}


class LocalSearch:
    def __init__(self, evaluator: BlockEvaluator) -> None:
        self.evaluator, self.data, self.context = evaluator, evaluator.data, evaluator.pool.context
        self.patterns, self.tuner = Patterns(self.data), Tuner(evaluator)
        slopes = np.array(
            [evaluator.guesses[scenario_set].slope for scenario_set in self.data.scenario_set_at]
        )
        planner = self.tuner.planner
        self.opening = planner.values(planner.capacity_income(self.data.weight[:, None] * slopes)).opening
        self.screened: dict[tuple[WeightedScenarios, Hubs, int], float] = {}
        self.schedule, self.value = np.zeros(self.data.build.shape, np.int64), math.inf
        self.overloaded: set[int] = set()  # hubs whose latest move left no feasible routing
        self.reach = max(1, self.data.most_modules // 5)

    def descend(self, pattern: Bools, modules: Floats, moves: int) -> None:
        self._try(pattern, modules)
        tried, shunned = {pattern.tobytes()}, set[int]()
        for _ in range(moves):
            self.overloaded.clear()
            options = [
                move
                for move in self.patterns.neighbours(pattern)
                if move[0].tobytes() not in tried
                and not (move[2] in shunned and not pattern[:, move[2]].any())
            ]
            options = list({move[0].tobytes(): move for move in options}.values())
            for steps, keep in ((1, RANKED_TWICE), (SECOND_LOOK, TUNED)):
                scores = self._scores([moved for moved, _, _ in options], steps)
                options = [options[place] for place in np.argsort(scores, kind="stable")[:keep]]
            for moved, leaving, entering in options:
                tried.add(moved.tobytes())
                wanted = self.schedule.astype(float)
                inherited = wanted[:, leaving] if leaving != entering else wanted.max(axis=1) / 2
                wanted[:, entering] = np.where(wanted[:, entering] > 0, wanted[:, entering], inherited)
                if self._try(moved, wanted, entering):
                    pattern = moved
                    break
            else:
                if self.value < math.inf and self.overloaded - shunned:
                    # The ranking favours busy nodes that cannot hold their own traffic; leave those out.
                    shunned |= self.overloaded
                    continue
                if self.value < math.inf or not options:
                    break
                pattern = options[0][0]  # nothing works yet: move to what leaves least demand stranded
        if self.value < math.inf:
            self.schedule, self.value = self.tuner.tune(self.schedule, self.data.most_modules)

    def _try(self, pattern: Bools, wanted: Floats, entering: int | None = None) -> bool:
        start = self.tuner.nearest(pattern, wanted) if self.patterns.is_valid(pattern) else None
        if start is None:
            return False
        schedule, value = self.tuner.tune(start, self.reach, self.value)
        if value == math.inf and entering is not None:
            self.overloaded.add(entering)
        if better := value < self.value * (1 - 1e-6):
            self.schedule, self.value = schedule, value
        return better

    def _scores(self, patterns: list[Bools], steps: int) -> list[float]:
        data, blocks = self.data, self.data.blocks
        uses = [
            [
                (scenario_set, hubs, steps)
                for scenario_set, hubs, _ in self.evaluator.configurations(pattern.astype(np.int64))
            ]
            for pattern in patterns
        ]
        missing: dict[WeightedScenarios, dict[Hubs, None]] = {}
        for key in (key for use in uses for key in use if key not in self.screened):
            missing.setdefault(key[0], {})[key[1]] = None
        for scenario_set, sets in missing.items():
            self.context.clock.check()
            rows: Ints = np.array([blocks.pad(hubs, NO_HUB) for hubs in sets])
            costs, impossible = bound_at_guess(
                self.context, scenario_set, self.evaluator.guesses[scenario_set], rows, steps
            )
            # Impossible sets keep their huge finite costs, which fall as less demand is stranded.
            values = scenario_set.weights @ costs + (costs * impossible).sum(axis=0)
            self.screened.update(zip(((scenario_set, hubs, steps) for hubs in sets), values.tolist()))
        weights = np.maximum(data.weight, 1e-6)
        return [
            self.opening[self.patterns.openings(pattern)].sum()
            + weights @ [self.screened[key] for key in use]
            for pattern, use in zip(patterns, uses)
        ]
