"""Solves a submodel by listing its hub sets, and sharpening only the bounds that its best plans use."""

import math
from functools import partial

import numpy as np

from mshub_dist.arrays import Floats, Ints
from mshub_dist.decompose.hub_sets import HubSets
from mshub_dist.decompose.incumbent import Incumbent
from mshub_dist.decompose.knowledge import Knowledge
from mshub_dist.decompose.outline import Outline
from mshub_dist.decompose.programme import NodeCosts, Programme, Sweep
from mshub_dist.decompose.screen import Screen
from mshub_dist.decompose.states import States, TooLarge
from mshub_dist.decompose.tables import RoutingTables
from mshub_dist.decompose.workshop import Setting, Workshop
from mshub_dist.work import Pool

SHORTLIST = 6  # sets of each size from which a first plan is made
LIKELY = 1.04  # sets this close to the screen's bound are priced before the programme asks
SCREEN_STEPS = (5, 15)
WORTH_SCREENING = 5e5  # table entries of the surviving sets
ENTRIES_PER_DOSSIER = 2000  # so cuts take about a quarter of the memory that the tables may
QUICK_SWEEP = 1.5e5  # table entries; up to here the exact states cost too little to be worth relaxing


class ListingSearch:
    def __init__(
        self, pool: Pool, outline: Outline, knowledge: Knowledge, incumbent: Incumbent, entries: float
    ) -> None:
        """`entries` is how many table entries, over all nodes, the memory allows."""
        self.outline, self.incumbent, self.entries, self.clock = (
            outline,
            incumbent,
            entries,
            pool.context.clock,
        )
        sets = HubSets.every(outline.standing, outline.others, max(outline.max_hubs))
        self.screen = Screen(pool, outline, sets)
        self.workshop = Workshop(pool, outline, knowledge, self.screen.tariffs)
        self.relaxed_states, self.exact_states = outline.states(exact=False), outline.states(exact=True)
        self.tried: set[bytes] = set()

    def find_plan(self) -> None:
        """A good plan from the most promising sets, with no more proof than the screen gives."""
        if not self.screen.steps:
            self.screen.sharpen(math.inf, 1)
            self.incumbent.raise_bound(self.screen.bound)
        count = SHORTLIST
        while not self.incumbent.proven:
            shortlist = self.screen.shortlist(count)
            self._explore(shortlist)
            if self.incumbent.best.cost < math.inf or count > 40 * SHORTLIST or len(shortlist) < count:
                return
            count *= 4

    def prove(self) -> None:
        """Go on until the incumbent is within the gap. Raises TooLarge if too many sets survive."""
        incumbent, screen = self.incumbent, self.screen
        if not screen.steps or incumbent.best.cost == math.inf:
            self.find_plan()
        for steps in SCREEN_STEPS:
            if (
                steps > screen.steps
                and not incumbent.proven
                and self._size(self._survivors()[0]) > WORTH_SCREENING
            ):
                screen.sharpen(incumbent.cutoff, steps)
                incumbent.raise_bound(screen.bound)
                self.find_plan()
        if not incumbent.proven:
            self._refine(*self._survivors())

    def _survivors(self) -> tuple[HubSets, float]:
        return self._drop(self.screen.sets, self.screen.least_through(), self.incumbent.cutoff)

    @staticmethod
    def _drop(sets: HubSets, through: list[Floats], cutoff: float) -> tuple[HubSets, float]:
        """The sets that can be part of a plan below `cutoff`, and a bound on the plans that use any other."""
        kept = sets.keep([level < cutoff for level in through])
        dropped = [np.delete(level, at) for level, at in zip(through, sets.places(kept))] + through[
            len(kept.added) :
        ]
        return kept, min(float(level.min(initial=np.inf)) for level in dropped)

    def _explore(self, sets: HubSets) -> None:
        if (mark := b"".join(rows.tobytes() + b"|" for rows in sets.added)) not in self.tried:
            self.tried.add(mark)
            self._refine(sets, None)

    def _refine(self, sets: HubSets, floor: float | None) -> None:
        """Sharpen the best plans over `sets`. `floor` bounds all others; without it nothing is proven."""
        incumbent, workshop = self.incumbent, self.workshop
        workshop.tolerance = incumbent.gap / 20
        self._check_size(sets, self.relaxed_states)
        workshop.price(self._middling(sets))
        tables, exact = RoutingTables(self.screen, workshop.knowledge, sets), False
        while True:
            exact |= len(self.exact_states) == len(self.relaxed_states)
            exact |= self._size(sets, self.exact_states) <= QUICK_SWEEP
            states = self.exact_states if exact else self.relaxed_states
            self._check_size(sets, states)
            tables.update()
            sweep = Programme(self.outline, sets, states, self.clock).sweep(
                partial(self._costs, tables, states)
            )
            if floor is not None:
                incumbent.raise_bound(min(floor, sweep.best))
            # Exploring looks for any better plan, however little it gains.
            cutoff = (
                incumbent.cutoff if floor is not None else max(incumbent.cutoff, 0.999 * incumbent.best.cost)
            )
            if sweep.schedule is None or sweep.best >= cutoff:
                return

            own = workshop.settings(sweep.schedule)
            was_priced = workshop.priced.issuperset(own)
            learned = workshop.price(own + self._promising(sets, states, sweep, cutoff))
            lower = workshop.bracket(sweep.schedule, workshop.estimate(sweep.schedule))[0]
            # The best plan is worth routing once pricing it has hardly raised its bound.
            rise = incumbent.gap / (20 if exact else 5)
            settled = was_priced or lower <= min(cutoff, sweep.best * (1 + rise))
            if settled and exact:
                worked = self._deepen(sweep.schedule, prove=floor is not None)
                if not worked and (was_priced or floor is None):
                    return
            elif settled and floor is None and len(sets) <= len(self._around(sweep.schedule)):
                exact = True
            elif settled:
                self._explore(self._around(sweep.schedule))
                if floor is None:
                    return
            if settled and not learned:
                exact = True

            through = [np.minimum.reduce(level) for level in zip(*sweep.through)]
            kept, dropped = self._drop(sets, through, incumbent.cutoff if floor is not None else cutoff)
            if len(kept) < len(sets):
                sets, floor = kept, None if floor is None else min(floor, dropped)
                tables.restrict(sets)
                if len(workshop.knowledge.dossiers) > self.entries / ENTRIES_PER_DOSSIER:
                    workshop.forget({hubs for names in sets.names for hubs in names})

    def _deepen(self, schedule: Ints, prove: bool) -> bool:
        """Route the programme's best plan, or narrow its slack. False if nothing is left to do for it."""
        incumbent, workshop = self.incumbent, self.workshop
        cutoff = incumbent.cutoff
        estimates, worked = incumbent.try_schedule(workshop, schedule, incumbent.best.cost)
        if not prove:
            return worked and workshop.bracket(schedule, estimates)[0] >= incumbent.best.cost
        if worked or incumbent.cutoff < cutoff:
            return True
        orders = workshop.closing_orders(estimates, incumbent.best.cost - incumbent.cutoff)
        if orders:
            workshop.route(orders)
            incumbent.try_schedule(workshop, schedule, incumbent.best.cost)
        return bool(orders)

    def _middling(self, sets: HubSets) -> list[Setting]:
        """A first setting for each new set; with only the screen's cut, the programme tries extremes."""
        settings, most = [], self.outline.instance.max_modules
        cutoff = self.incumbent.cutoff
        for group in self.outline.groups:
            level = self.screen.tariffs[group].modules
            for names, rows, through, at in zip(
                sets.names, sets.hubs, self.screen.through[group], self.screen.sets.places(sets)
            ):
                modules = np.clip(np.round(level / max(rows.shape[1], 1)), 1, most[rows]).astype(int).tolist()
                for row in np.flatnonzero(through[at] < min(cutoff, self.screen.bound * LIKELY)).tolist():
                    if not len(self.workshop.knowledge.dossier(group.cases[0], names[row]).cuts):
                        settings.append((group, names[row], tuple(modules[row])))
        return settings

    def _promising(self, sets: HubSets, states: States, sweep: Sweep, cutoff: float) -> list[Setting]:
        """The modules that each live set has in its best plan, where they are still unpriced."""
        found: dict[Setting, float] = {}
        for group in self.outline.groups:
            for level, names in enumerate(sets.names):
                through = np.array([sweep.through[node][level] for node in group.nodes])
                nodes, live = np.nonzero(through < cutoff)
                if not len(live):
                    continue
                state = np.array([sweep.state[node][level] for node in group.nodes])[nodes, live]
                places = len(states) ** np.arange(len(names[0]))[::-1]
                modules = states.modules[state[:, None] // places % len(states)]
                for row, vector, total in zip(live.tolist(), modules.tolist(), through[nodes, live].tolist()):
                    setting = (group, names[row], tuple(vector))
                    if total < found.get(setting, math.inf) and setting not in self.workshop.priced:
                        found[setting] = total
        return sorted(found, key=found.__getitem__)

    def _costs(self, tables: RoutingTables, states: States, node: int) -> NodeCosts:
        outline = self.outline
        routing = tables.by_state(outline.group[node], states)
        return NodeCosts(
            outline.opening_cost(node), outline.extra[node], outline.standing_cost(node, states), routing
        )

    def _around(self, schedule: Ints) -> HubSets:
        return self.screen.sets.around({hubs for _, hubs, _ in self.workshop.settings(schedule)})

    def _size(self, sets: HubSets, states: States | None = None) -> float:
        count = len(states or self.relaxed_states)
        return len(self.outline) * sum(len(hubs) * float(count) ** hubs.shape[1] for hubs in sets.hubs)

    def _check_size(self, sets: HubSets, states: States) -> None:
        nodes = len(self.outline)
        if self._size(sets, states) / nodes * (nodes + len(self.outline.groups) + 8) > self.entries:
            raise TooLarge(
                f"{len(sets):,} hub sets with {len(states)} states a hub remain, too many for the memory"
            )
