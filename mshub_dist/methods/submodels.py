"""What every method works with: `Submodels` solves its submodels, and a `Reporter` hears what it finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from mshub_dist.executor.tasks import Context, PlainPool, Pool, Task
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.result import ROUTING_DAYS
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits, Submodel, SubmodelSolution
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.results import pack_solution, unpack_solution
from mshub_dist.solver.search import Aim, Search

UNDECIDED = "it found neither a plan nor a proof that none exists"


class Reporter(Protocol):
    """Hears what a method finds, as it finds it. Nothing flows back, so listening cannot change a plan."""

    def plan(self, plan: Plan, cost: float) -> None:
        """A complete plan and its objective. It need not be the best so far."""

    def bound(self, value: float) -> None:
        """A proven lower bound on the whole instance, which need not be the best so far."""

    def progress(self, phase: str, done: float, after_map: float | None = None) -> None:
        """An estimate, from 0 to 1, of how much of the phase is done, and will be after the next `map`."""

    def note(self, text: str) -> None:
        """Something that the user should be told, such as a change of approach."""


@dataclass(frozen=True, eq=False)
class SubmodelJob:
    label: str
    submodel: Submodel
    gap: float
    aim: Aim = Aim.PROVE
    pinned: Ints | None = None  # modules for the submodel's first nodes
    is_one_of_many: bool = False  # so that loading the compiled kernels pays, however small it is
    start: Ints | None = None  # a schedule to begin near

    @property
    def root(self) -> int:
        return self.submodel.nodes[0].tree_node

    def solve_by(self, search: Search) -> SubmodelSolution:
        if self.start is not None:
            search.start = self.start, {}
        return search.solve(self.gap, self.aim)


@dataclass(frozen=True, eq=False)
class Solved:
    job: SubmodelJob
    solution: SubmodelSolution
    learned: Arrays | None = None  # about blocks, for `Submodels.learn`


def solve_job(
    context: Context, job: SubmodelJob, decomposed: bool, memory_limit: int | None, formulation: str | None
) -> Arrays:
    if job.pinned is not None:
        rows = [node.tree_node for node in job.submodel.nodes[: len(job.pinned)]]
        limits = HubLimits(context.limits.fewest.copy(), context.limits.most.copy())
        limits.fewest[rows] = job.pinned
        limits.most[rows] = job.pinned
        context = replace(context, limits=limits)
    learned: Arrays = {}
    context = replace(context, is_long=job.is_one_of_many)
    if decomposed:
        cut_pool = context.shared.copy()
        solution = job.solve_by(Search(PlainPool(context), job.submodel, cut_pool, memory_limit))
        schedule = () if solution.modules is None else solution.modules
        sets = {tuple(np.flatnonzero(row).tolist()) for row in schedule}
        learned = cut_pool.learned_since(context.shared, sets)
    else:
        from mshub_dist.model.milp import solve_milp

        solution = solve_milp(context, job.submodel, job.gap, formulation)
    return pack_solution(solution) | learned


class Submodels:
    """Solves many submodels as one task each, and a lone one by fanning out its blocks."""

    def __init__(self, settings: Settings, pool: Pool, reporter: Reporter) -> None:
        self.settings = settings
        self.pool = pool
        self.reporter = reporter
        self.instance = pool.context.instance
        self.whole_tree = Submodel.whole(self.instance, settings.risk)
        self.cut_pool = CutPool.empty(blocks_of(self.instance)) if settings.decomposed else None
        self._whole_search: Search | None = None

    def search(self, submodel: Submodel) -> Search:
        """A search run by the coordinator. That of the whole tree is kept, to be taken further."""
        assert self.cut_pool is not None
        is_whole = submodel == self.whole_tree
        if is_whole and self._whole_search:
            return self._whole_search
        note = self.reporter.note if submodel.nodes[0].tree_node == 0 else lambda text: None
        search = Search(self.pool, submodel, self.cut_pool, self.settings.memory_limit, note)
        if is_whole:
            search.before_routing_days = partial(self.reporter.progress, ROUTING_DAYS, 0, after_map=1)
            self._whole_search = search
        return search

    def solve_one(
        self, job: SubmodelJob, listener: Callable[[SubmodelSolution], None] | None = None
    ) -> SubmodelSolution:
        """`listener` hears of each better solution or bound."""
        if self.settings.decomposed:
            search = self.search(job.submodel)
            search.incumbent.listener = listener
            solution = job.solve_by(search)
        else:
            solution = self._fan_out([job])[0].solution
        if listener:
            listener(solution)
        self._check_clock(solution)
        return solution

    def solve_many(self, jobs: list[SubmodelJob]) -> list[Solved]:
        # The largest first, so that no worker is left alone with one at the end.
        ordered = sorted(jobs, key=lambda job: -sum(len(node.scenarios) for node in job.submodel.nodes))
        by_job = {solved.job: solved for solved in self._fan_out(ordered)}
        for solved in by_job.values():
            self._check_clock(solved.solution)
        return [by_job[job] for job in jobs]

    def learn(self, solved: Solved) -> None:
        if self.cut_pool is not None and solved.learned is not None:
            self.cut_pool.merge(solved.learned)

    def _fan_out(self, jobs: list[SubmodelJob]) -> list[Solved]:
        how = (self.settings.decomposed, self.settings.memory_limit, self.settings.formulation)
        tasks = [Task(job.label, solve_job, (job, *how)) for job in jobs]
        results = self.pool.map(tasks, self._useful_cuts(jobs))
        return [
            Solved(job, unpack_solution(self.instance, result), result) for job, result in zip(jobs, results)
        ]

    def _useful_cuts(self, jobs: list[SubmodelJob]) -> CutPool | None:
        """Only hub sets that hold all the hubs that some job must keep can matter."""
        if self.cut_pool is None:
            return None
        stays = np.isinf(self.instance.closing_cost).all(axis=0)  # [node]
        states = {job.submodel.before.modules for job in jobs}
        kept = [set(np.flatnonzero(np.logical_and(stays, modules)).tolist()) for modules in states]
        useful = {
            (scenario, hubs): known
            for (scenario, hubs), known in self.cut_pool.by_hub_set.items()
            if any(each.issubset(hubs) for each in kept)
        }
        return replace(self.cut_pool, by_hub_set=useful)

    def _check_clock(self, solution: SubmodelSolution) -> None:
        """A solver that the clock cut short says nothing about whether a solution exists."""
        if solution.modules is None and solution.bound < math.inf:
            self.pool.context.clock.check()
