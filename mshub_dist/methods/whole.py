"""Methods that take the whole tree at once: exact, dem, and the bound of the root's relaxation."""

import math
from dataclasses import dataclass

from mshub_dist.executor.tasks import Context, PlainPool
from mshub_dist.methods.infeasibility import no_plan_exists
from mshub_dist.methods.sampling import Parameters, draw
from mshub_dist.methods.submodels import UNDECIDED, Reporter, SubmodelJob, Submodels
from mshub_dist.methods.tuning import METHODS
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.errors import Infeasible, NoPlan
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.submodel import HubState, Problem, Submodel, SubmodelSolution
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.search import Search
from mshub_dist.solver.sizing import has_many_days


@dataclass
class GapWatcher:
    """Passes bounds on, and estimates progress from how fast the gap shrinks."""

    reporter: Reporter
    phase: str
    target: float
    first_gap: float = 0.0

    def __call__(self, found: SubmodelSolution) -> None:
        if 0 < found.bound < math.inf or found.cost == 0:
            self.reporter.bound(found.bound)
        if 0 < found.cost < math.inf:
            target = max(self.target, 1e-6)
            gap = max(1 - found.bound / found.cost, target)
            self.first_gap = max(self.first_gap, gap)
            done = 1 if gap == target else math.log(self.first_gap / gap, self.first_gap / target)
            self.reporter.progress(self.phase, done)


def solve_whole(submodels: Submodels, gap: float, start: SubmodelSolution | None = None) -> None:
    reporter = submodels.reporter
    whole = submodels.whole_tree
    phase = "exact" if submodels.settings.decomposed else "full model"
    watcher = GapWatcher(reporter, phase, gap)
    heard = math.inf  # the cost of the best plan that was passed on

    def hear(found: SubmodelSolution) -> None:
        nonlocal heard
        if found.modules is not None and found.cost < heard:
            heard = found.cost
            reporter.plan(Plan(found.modules, found.routes), found.cost)
        watcher(found)

    reporter.progress(phase, 0)
    if start is not None:
        incumbent = submodels.search(whole).incumbent
        incumbent.listener = None
        incumbent.offer(start)
    solution = submodels.solve_one(SubmodelJob("the whole tree", whole, gap), hear)
    if solution.modules is None and solution.bound == math.inf:
        raise Infeasible(no_plan_exists(submodels.instance))
    if solution.modules is None:
        raise NoPlan(UNDECIDED)


def bound_by_relaxation(submodels: Submodels, gap: float) -> None:
    """The paper's bound: strategy 3's submodel at the root, which samples nothing."""
    instance = submodels.instance
    if not has_many_days(instance):  # there, that would take the multipliers of every day
        gap = min(gap, METHODS.bound_gap)
    parameters = Parameters.of_strategy(3, instance.tree.stages)
    submodel = draw(
        instance,
        parameters,
        root=0,
        before=HubState.after(instance),
        seed=0,
        execution=1,
        risk=submodels.settings.risk,
    )
    job = SubmodelJob("the root's relaxation", submodel, gap)
    submodels.reporter.progress("bound", 0)
    if submodels.solve_one(job, GapWatcher(submodels.reporter, "bound", gap)).bound == math.inf:
        raise Infeasible(no_plan_exists(instance))


def find_multipliers(problem: Problem, cost: float) -> Arrays:
    """Multipliers of the whole tree's relaxation, given a plan of this cost. It runs in this thread."""
    instance = problem.instance
    pool = PlainPool(Context(instance, problem.limits))
    cut_pool = CutPool.empty(blocks_of(instance))
    search = Search(pool, Submodel.whole(instance, problem.settings.risk), cut_pool, None)
    search.incumbent.best = SubmodelSolution(0.0, cost)
    if search.starts_from_mean_days:
        search.incumbent.gap = problem.current_settings.gap
        if borrowed := search.mean_days.find_multipliers():
            return borrowed
    search.incumbent.gap = 0.0
    while not search.relaxation.advance_root():
        pass
    return search.relaxation.root.result
