"""Methods that take the whole tree at once: exact, dem, and the bound of the root's relaxation."""

import math
from dataclasses import dataclass

from mshub_dist.executor.tasks import Context, PlainPool
from mshub_dist.methods.infeasibility import no_plan_exists
from mshub_dist.methods.parameters import Parameters
from mshub_dist.methods.reporter import Reporter
from mshub_dist.methods.sampling import draw
from mshub_dist.methods.sfr3 import UNDECIDED
from mshub_dist.methods.submodels import SubmodelJob, Submodels
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.errors import Infeasible, NoPlan
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.statement import Problem
from mshub_dist.problem.submodel import HubState, Submodel, SubmodelSolution
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.search import Search

BOUND_GAP = 0.002  # a bound that is wanted for its own sake is taken at least this close to the relaxation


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
            self.reporter.progress(
                self.phase, 1 if gap == target else math.log(self.first_gap / gap, self.first_gap / target)
            )


def solve_whole(submodels: Submodels, gap: float, start: SubmodelSolution | None = None) -> None:
    reporter = submodels.reporter
    whole, phase = submodels.whole_tree, "exact" if submodels.decomposed else "full model"
    watcher, heard = GapWatcher(reporter, phase, gap), math.inf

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
    if solution.modules is None:
        raise (
            Infeasible(no_plan_exists(submodels.pool.context.instance))
            if solution.bound == math.inf
            else NoPlan(UNDECIDED)
        )


def bound_by_relaxation(submodels: Submodels, gap: float) -> None:
    """The paper's bound: strategy 3's submodel at the root, which samples nothing."""
    instance, gap = submodels.pool.context.instance, min(gap, BOUND_GAP)
    parameters = Parameters.of_strategy(3, instance.tree.stages)
    job = SubmodelJob(
        "the root's relaxation",
        draw(instance, parameters, 0, HubState.after(instance), 0, 1, submodels.risk),
        gap,
    )
    submodels.reporter.progress("bound", 0)
    if submodels.solve_one(job, GapWatcher(submodels.reporter, "bound", gap)).bound == math.inf:
        raise Infeasible(no_plan_exists(submodels.pool.context.instance))


def find_multipliers(problem: Problem, cost: float) -> Arrays:
    """Those of the whole tree's Lagrangian relaxation, given a plan of this cost. It runs in this thread."""
    instance = problem.instance
    pool, cut_pool = PlainPool(Context(instance, problem.limits)), CutPool.empty(blocks_of(instance))
    search = Search(pool, Submodel.whole(instance, problem.settings.risk), cut_pool, None)
    search.incumbent.gap, search.incumbent.best = 0.0, SubmodelSolution(0.0, cost)
    while not search.relaxation.advance_root():
        pass
    return search.relaxation.root.result
