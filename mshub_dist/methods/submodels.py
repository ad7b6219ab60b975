"""Solves the submodels of a method: many as one task each, a lone one by fanning out its blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mshub_dist.executor.tasks import Context, PlainPool, Pool, Task
from mshub_dist.methods.reporter import Reporter
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits, Submodel, SubmodelSolution
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.routing.results import pack_solution, unpack_solution
from mshub_dist.solver.search import Aim, Search

Listener = Callable[[SubmodelSolution], None]


@dataclass(frozen=True, eq=False)
class SubmodelJob:
    label: str
    submodel: Submodel
    gap: float
    aim: Aim = Aim.PROVE
    pinned: Ints | None = None  # modules for the submodel's first nodes
    is_one_of_many: bool = False


@dataclass(frozen=True, eq=False)
class Answer:
    solution: SubmodelSolution
    learned: Arrays | None = None  # about blocks, for `Submodels.learn`


def solve_job(
    context: Context, job: SubmodelJob, decomposed: bool, memory_limit: int | None, formulation: str | None
) -> Arrays:
    if job.pinned is not None:
        rows = [node.tree_node for node in job.submodel.nodes[: len(job.pinned)]]
        limits = HubLimits(context.limits.fewest.copy(), context.limits.most.copy())
        limits.fewest[rows] = limits.most[rows] = job.pinned
        context = replace(context, limits=limits)
    learned: Arrays = {}
    context = replace(context, is_long=job.is_one_of_many)
    if decomposed:
        cut_pool = context.shared.copy()
        solution = Search(PlainPool(context), job.submodel, cut_pool, memory_limit).solve(job.gap, job.aim)
        schedule = () if solution.modules is None else solution.modules
        sets = {tuple(np.flatnonzero(row).tolist()) for row in schedule}
        learned = cut_pool.learned_since(context.shared, sets)
    else:
        from mshub_dist.model.milp import solve_milp

        solution = solve_milp(context, job.submodel, job.gap, formulation)
    return pack_solution(solution) | learned


class Submodels:
    def __init__(self, settings: Settings, pool: Pool, reporter: Reporter) -> None:
        self.pool, self.reporter, self.memory_limit = pool, reporter, settings.memory_limit
        self.decomposed, self.risk, self.formulation = (
            settings.decomposed,
            settings.risk,
            settings.formulation,
        )
        self.whole_tree = Submodel.whole(pool.context.instance, self.risk)
        self.cut_pool = CutPool.empty(blocks_of(pool.context.instance)) if self.decomposed else None
        self.whole: Search | None = None

    def search(self, submodel: Submodel) -> Search:
        """A search run by the coordinator. That of the whole tree is kept, to be taken further."""
        assert self.cut_pool is not None
        is_whole = submodel == self.whole_tree
        if is_whole and self.whole:
            return self.whole
        note = self.reporter.note if submodel.nodes[0].tree_node == 0 else lambda text: None
        search = Search(self.pool, submodel, self.cut_pool, self.memory_limit, note)
        if is_whole:
            self.whole = search
        return search

    def solve_one(self, job: SubmodelJob, listener: Listener | None = None) -> SubmodelSolution:
        """`listener` hears of each better solution or bound."""
        if self.decomposed:
            search = self.search(job.submodel)
            search.incumbent.listener = listener
            solution = search.solve(job.gap, job.aim)
        else:
            solution = self._fan_out([job])[0].solution
        if listener:
            listener(solution)
        return self._checked(solution)

    def solve_many(self, jobs: list[SubmodelJob]) -> list[Answer]:
        # The largest first, so that no worker is left alone with one at the end.
        ordered = sorted(jobs, key=lambda job: -sum(len(node.scenarios) for node in job.submodel.nodes))
        answers = dict(zip(ordered, self._fan_out(ordered)))
        for answer in answers.values():
            self._checked(answer.solution)
        return [answers[job] for job in jobs]

    def learn(self, answer: Answer) -> None:
        if self.cut_pool is not None and answer.learned is not None:
            self.cut_pool.merge(answer.learned)

    def _fan_out(self, jobs: list[SubmodelJob]) -> list[Answer]:
        shared = None
        if self.cut_pool is not None:
            # Only sets that hold the hubs that some job must keep can matter.
            stays = np.isinf(self.pool.context.instance.closing_cost).all(axis=0)
            existing = [
                set(np.flatnonzero(np.logical_and(stays, each)).tolist())
                for each in {job.submodel.before.modules for job in jobs}
            ]
            useful = {
                key: known
                for key, known in self.cut_pool.by_hub_set.items()
                if any(hubs.issubset(key[1]) for hubs in existing)
            }
            shared = replace(self.cut_pool, by_hub_set=useful)
        how = (self.decomposed, self.memory_limit, self.formulation)
        tasks = [Task(job.label, solve_job, (job, *how)) for job in jobs]
        return [Answer(unpack_solution(result), result) for result in self.pool.map(tasks, shared)]

    def _checked(self, solution: SubmodelSolution) -> SubmodelSolution:
        """A solver that the clock cut short says nothing about whether a solution exists."""
        if solution.modules is None and solution.bound < math.inf:
            self.pool.context.clock.check()
        return solution
