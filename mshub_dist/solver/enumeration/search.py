"""Solves a submodel by enumerating its hub sets, and tightening only the bounds that its best plans use."""

import math
from functools import partial

import numpy as np

from mshub_dist.executor.tasks import Pool
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.enumeration.hub_sets import HubSets
from mshub_dist.solver.enumeration.programme import NodeCosts, Programme, Sweep
from mshub_dist.solver.enumeration.routing_bounds import RoutingBounds
from mshub_dist.solver.enumeration.screen import Screen
from mshub_dist.solver.incumbent import Incumbent
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.evaluator import BlockEvaluator, Configuration
from mshub_dist.solver.schedules.states import States, TooLarge, hub_states
from mshub_dist.solver.submodel_data import SubmodelData

SHORTLIST = 6  # sets of each size from which a first plan is made
LIKELY = 1.04  # sets this close to the screen's bound are priced before the programme asks
SCREEN_STEPS = (5, 15)
WORTH_SCREENING = 5e5  # table entries of the surviving sets
ENTRIES_PER_HUB_SET = 2000  # so cuts take about a quarter of the memory that the tables may
WIDE_TABLE = 60_000  # entries for one hub set
MOST_SET_ASIDE = 100  # configurations that were neither routed nor ruled out; more mean a broken solver
QUICK_SWEEP = 1.5e5  # table entries; up to here the exact states cost too little to be worth relaxing


class Enumeration:
    def __init__(
        self, pool: Pool, data: SubmodelData, cut_pool: CutPool, incumbent: Incumbent, entries: float
    ) -> None:
        """`entries` is how many table entries, over all nodes, the memory allows."""
        self.data, self.incumbent, self.entries, self.clock = data, incumbent, entries, pool.context.clock
        sets = HubSets.every(data.existing_hubs, data.others, max(data.max_hubs))
        self.screen = Screen(pool, data, sets)
        self.evaluator = BlockEvaluator(pool, data, cut_pool, self.screen.guesses)
        self.relaxed_states, self.exact_states = hub_states(data, exact=False), hub_states(data, exact=True)
        self.tried: set[bytes] = set()

    def find_plan(self) -> None:
        """A good plan from the most promising sets, with no more proof than the screen gives."""
        if not self.screen.steps:
            self.screen.tighten(math.inf, 1)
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
                screen.tighten(incumbent.cutoff, steps)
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

    def _refine(self, sets: HubSets, outside: float | None) -> None:
        """Solve the programme over `sets`, price and route its best plans, drop sets, and repeat.

        The bound is the lower of the programme's optimum and `outside`, which bounds the plans that use any
        other set. Without `outside` this only looks for a better plan.
        """
        incumbent, evaluator = self.incumbent, self.evaluator
        evaluator.tolerance = incumbent.gap / 20
        self._check_size(sets, self.relaxed_states)
        evaluator.price(self._first_configurations(sets))
        tables, exact = RoutingBounds(self.screen, evaluator.cut_pool, sets), False
        repeated, set_aside = False, 0
        while True:
            exact |= len(self.exact_states) == len(self.relaxed_states)
            exact |= self._size(sets, self.exact_states) <= QUICK_SWEEP
            # One hub with many states widens every table, so that is put off until a best plan needs it.
            put_off = len(self.exact_states) ** sets.hubs[-1].shape[1] > WIDE_TABLE and not repeated
            states = self.exact_states if exact and not put_off else self.relaxed_states
            self._check_size(sets, states)
            tables.update()
            # Exploring looks for any better plan, however little it gains.
            cutoff = (
                incumbent.cutoff
                if outside is not None
                else max(incumbent.cutoff, 0.999 * incumbent.best.cost)
            )
            sweep = Programme(self.data, sets, states, self.clock).sweep(
                partial(self._costs, tables, states), cutoff
            )
            if outside is not None:
                incumbent.raise_bound(min(outside, sweep.best))
            if sweep.schedule is None or sweep.best >= cutoff:
                return

            own = evaluator.configurations(sweep.schedule)
            was_priced = evaluator.priced.issuperset(own)
            learned = evaluator.price(own + self._promising(sets, states, sweep, cutoff))
            lower = evaluator.bracket(sweep.schedule, evaluator.estimate(sweep.schedule))[0]
            # The best plan is worth routing once pricing it has hardly raised its bound.
            rise = incumbent.gap / (20 if exact else 5)
            settled = was_priced or lower <= min(cutoff, sweep.best * (1 + rise))
            if settled and exact and self.data.repeats_expansion(sweep.schedule):
                repeated = True
            elif settled and exact:
                worked = self._route_best(sweep.schedule, prove=outside is not None)
                if not worked and (was_priced or outside is None):
                    undecided = evaluator.undecided(sweep.schedule)
                    if undecided is None or (set_aside := set_aside + 1) > MOST_SET_ASIDE:
                        return
                    tables.set_aside(undecided)
                    outside = None if outside is None else min(outside, sweep.best)
            elif settled and outside is None and len(sets) <= len(self._around(sweep.schedule)):
                exact = True
            elif settled:
                self._explore(self._around(sweep.schedule))
                if outside is None:
                    return
            if settled and not learned:
                exact = True

            through = [np.minimum.reduce(level) for level in zip(*sweep.through)]
            kept, dropped = self._drop(sets, through, incumbent.cutoff if outside is not None else cutoff)
            if len(kept) < len(sets):
                sets, outside = kept, None if outside is None else min(outside, dropped)
                tables.restrict(sets)
                if len(evaluator.cut_pool.by_hub_set) > self.entries / ENTRIES_PER_HUB_SET:
                    evaluator.forget({hubs for names in sets.names for hubs in names})

    def _route_best(self, schedule: Ints, prove: bool) -> bool:
        """Route the programme's best plan, or narrow its slack. False if nothing is left to do for it."""
        incumbent, evaluator = self.incumbent, self.evaluator
        cutoff = incumbent.cutoff
        estimates, worked = incumbent.try_schedule(evaluator, schedule, incumbent.best.cost)
        if not prove:
            return worked and evaluator.bracket(schedule, estimates)[0] >= incumbent.best.cost
        if worked or incumbent.cutoff < cutoff:
            return True
        return incumbent.close_slack(evaluator, schedule, incumbent.best.cost - incumbent.cutoff)

    def _first_configurations(self, sets: HubSets) -> list[Configuration]:
        """A start for each promising set without cuts; on the screen alone, the programme tries extremes."""
        configurations, most = [], self.data.most.max(axis=0)
        cutoff, cut_pool = self.incumbent.cutoff, self.evaluator.cut_pool
        for scenario_set in self.data.scenario_sets:
            total = self.screen.guesses[scenario_set].modules
            for names, rows, through, at in zip(
                sets.names, sets.hubs, self.screen.through[scenario_set], self.screen.sets.places(sets)
            ):
                modules = np.clip(np.round(total / max(rows.shape[1], 1)), 1, most[rows]).astype(int).tolist()
                for row in np.flatnonzero(through[at] < min(cutoff, self.screen.bound * LIKELY)).tolist():
                    if not len(cut_pool.of(scenario_set.scenarios[0], names[row]).cuts.scenario):
                        configurations.append(Configuration(scenario_set, names[row], tuple(modules[row])))
        return configurations

    def _promising(self, sets: HubSets, states: States, sweep: Sweep, cutoff: float) -> list[Configuration]:
        """The modules that each live set has in its best plan, where they are still unpriced."""
        found: dict[Configuration, float] = {}
        for scenario_set in self.data.scenario_sets:
            for level, names in enumerate(sets.names):
                through = np.array([sweep.through[node][level] for node in scenario_set.nodes])
                nodes, live = np.nonzero(through < cutoff)
                if not len(live):
                    continue
                state = np.array([sweep.state[node][level] for node in scenario_set.nodes])[nodes, live]
                places = len(states) ** np.arange(len(names[0]))[::-1]
                modules = states.modules[state[:, None] // places % len(states)]
                for row, vector, total in zip(live.tolist(), modules.tolist(), through[nodes, live].tolist()):
                    configuration = Configuration(scenario_set, names[row], tuple(vector))
                    if (
                        total < found.get(configuration, math.inf)
                        and configuration not in self.evaluator.priced
                    ):
                        found[configuration] = total
        return sorted(found, key=found.__getitem__)

    def _costs(self, tables: RoutingBounds, states: States, nodes: list[int]) -> NodeCosts:
        data = self.data
        routing = [tables.by_state(data.scenario_set_at[node], states) for node in nodes]
        return NodeCosts(
            data.opening_cost(nodes), data.extra[nodes], data.maintenance_cost(nodes, states.modules), routing
        )

    def _around(self, schedule: Ints) -> HubSets:
        return self.screen.sets.around({hubs for _, hubs, _ in self.evaluator.configurations(schedule)})

    def _size(self, sets: HubSets, states: States | None = None) -> float:
        count = len(states or self.relaxed_states)
        return len(self.data) * sum(len(hubs) * float(count) ** hubs.shape[1] for hubs in sets.hubs)

    def _check_size(self, sets: HubSets, states: States) -> None:
        nodes = len(self.data)
        if self._size(sets, states) / nodes * (nodes + len(self.data.scenario_sets) + 8) > self.entries:
            raise TooLarge(
                f"{len(sets):,} hub sets with {len(states)} states a hub remain, too many for the memory"
            )
