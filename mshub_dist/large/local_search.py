"""Local search over patterns of hubs. Rents rank all the moves; the best few are then tuned and priced."""

import math

import numpy as np

from mshub_dist.arrays import Arrays, Bools, Floats, Ints
from mshub_dist.decompose.blocks import NO_HUB, Hubs
from mshub_dist.decompose.outline import Group, Outline
from mshub_dist.decompose.screen import Tariff, rented_costs
from mshub_dist.decompose.workshop import Workshop
from mshub_dist.large.patterns import Patterns
from mshub_dist.large.tuning import Tuner
from mshub_dist.model.submodel import Submodel
from mshub_dist.work import Context, PlainPool, Stopped

RANKED_TWICE, TUNED = 40, 10  # moves
SECOND_LOOK = 8  # steps


def search_from(
    context: Context,
    submodel: Submodel,
    tariffs: tuple[Tariff, ...],
    pattern: Bools,
    modules: Floats,
    moves: int,
) -> Arrays:
    """Make up to `moves` improving moves from `pattern`. `context.shared` is the knowledge so far."""
    outline, knowledge = Outline(context, submodel), context.shared.copy()
    search = LocalSearch(Workshop(PlainPool(context), outline, knowledge, dict(zip(outline.groups, tariffs))))
    try:
        search.descend(pattern, modules, moves)
    except Stopped:
        if search.value == math.inf:
            raise
    sets = {hubs for _, hubs, _ in search.workshop.settings(search.schedule)}
    news = knowledge.news(context.shared, sets, outline.blocks.width)
    return {"schedule": search.schedule, "value": np.array([search.value]), **news}


class LocalSearch:
    def __init__(self, workshop: Workshop) -> None:
        self.workshop, self.outline, self.context = workshop, workshop.outline, workshop.pool.context
        self.patterns, self.tuner = Patterns(self.outline), Tuner(workshop)
        slopes = np.array([workshop.tariffs[group].slope for group in self.outline.group])
        planner = self.tuner.planner
        self.opening = planner.values(planner.rents(self.outline.weight[:, None] * slopes)).opening
        self.rented: dict[tuple[Group, Hubs, int], float] = {}
        self.schedule, self.value = np.zeros(self.outline.build.shape, np.int64), math.inf
        self.overloaded: set[int] = set()  # hubs whose latest move left no feasible routing
        self.reach = max(1, self.outline.most_modules // 5)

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
                    # Rents favour busy nodes that cannot hold their own traffic; rank again without them.
                    shunned |= self.overloaded
                    continue
                if self.value < math.inf or not options:
                    break
                pattern = options[0][0]  # nothing works yet: move to what leaves least demand stranded
        if self.value < math.inf:
            self.schedule, self.value = self.tuner.tune(self.schedule, self.outline.most_modules)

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
        outline, blocks = self.outline, self.outline.blocks
        uses = [
            [(group, hubs, steps) for group, hubs, _ in self.workshop.settings(pattern.astype(np.int64))]
            for pattern in patterns
        ]
        missing: dict[Group, dict[Hubs, None]] = {}
        for key in (key for use in uses for key in use if key not in self.rented):
            missing.setdefault(key[0], {})[key[1]] = None
        for group, sets in missing.items():
            self.context.clock.check()
            rows: Ints = np.array([blocks.pad(hubs, NO_HUB) for hubs in sets])
            costs, impossible = rented_costs(self.context, group, self.workshop.tariffs[group], rows, steps)
            # Impossible sets keep their huge finite costs, which fall as less demand is stranded.
            values = group.weights @ costs + (costs * impossible).sum(axis=0)
            self.rented.update(zip(((group, hubs, steps) for hubs in sets), values.tolist()))
        weights = np.maximum(outline.weight, 1e-6)
        return [
            self.opening[self.patterns.openings(pattern)].sum() + weights @ [self.rented[key] for key in use]
            for pattern, use in zip(patterns, uses)
        ]
