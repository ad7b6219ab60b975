"""SFR3: walk the tree stage by stage, solve sampled and relaxed submodels, and fix the best decisions."""

import math
from dataclasses import replace

import numpy as np

from mshub_dist.methods.infeasibility import no_plan_exists
from mshub_dist.methods.parameters import Parameters
from mshub_dist.methods.sampling import bounds_whole_instance, draw
from mshub_dist.methods.submodels import Answer, SubmodelJob, Submodels
from mshub_dist.problem.errors import Infeasible, NoPlan
from mshub_dist.problem.plan import Plan, Routes
from mshub_dist.problem.result import Detail
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubState, Submodel, SubmodelSolution
from mshub_dist.solver.costing import plan_cost
from mshub_dist.solver.search import Aim

SHARED_DRAW = 0  # executions count from 1
MANY_SUBMODELS = 100
UNDECIDED = "it found neither a plan nor a proof that none exists"


class Sfr3:
    def __init__(
        self, submodels: Submodels, settings: Settings, parameters: Parameters, aim: Aim = Aim.SOLVE
    ) -> None:
        self.submodels, self.settings, self.parameters, self.aim = submodels, settings, parameters, aim
        self.reporter, self.instance = submodels.reporter, submodels.pool.context.instance
        self.modules = np.zeros((len(self.instance.tree), len(self.instance.nodes)), np.int64)
        self.routes: dict[tuple[int, int], Routes] = {}
        self.widened: dict[int, Parameters] = {}  # for the tree nodes whose decisions led into a dead end

    def run(self) -> SubmodelSolution:
        tree, waiting = self.instance.tree, [0]
        while waiting:
            stage = int(tree.stage[waiting[0]])
            self.reporter.progress("SFR3", self._share_before(stage))
            roots = [node for node in waiting if tree.stage[node] == stage]
            dead_ends, waiting = [], waiting[len(roots) :]
            for root, choice in zip(roots, self._decide(roots)):
                if choice is None:
                    dead_ends.append(root)
                else:
                    waiting += self._fix(*choice)
            for again in sorted({self._go_back(root) for root in dead_ends}):
                self._widen(again)
                waiting = [again] + [node for node in waiting if again not in tree.path(node)]
            waiting.sort()
        plan = Plan(self.modules, self.routes)
        cost = plan_cost(self.submodels.pool.context, plan, self.settings.risk)
        self.reporter.plan(plan, cost)
        return SubmodelSolution(0.0, cost, plan.modules, self.routes)

    def _share_before(self, stage: int) -> float:
        """Of the whole time, roughly: the early stages have the most hub sets to choose from."""
        return 1 - max(0, 1 - (stage - 1) / self.instance.tree.stages) ** 3

    def _draw(self, root: int, execution: int) -> Submodel:
        before = HubState.after(self.instance, self.modules[self.instance.tree.path(root)[:-1]])
        parameters = self.widened.get(root, self.parameters)
        return draw(
            self.instance, parameters, root, before, self.settings.seed, execution, self.settings.risk
        )

    def _jobs(self, root: int) -> list[SubmodelJob]:
        """One for each distinct draw."""
        draws: dict[Submodel, int] = {}
        for execution in range(1, self.parameters.executions + 1):
            draws.setdefault(self._draw(root, execution), execution)
        name = self.instance.tree.names[root]
        many = (
            self.parameters.executions * len(self.instance.tree) >= MANY_SUBMODELS
            and 0 < self.parameters.node_keep < 1
        )
        return [
            SubmodelJob(
                f"tree node {name}, execution {execution}", submodel, self.settings.gap, self.aim, None, many
            )
            for submodel, execution in draws.items()
        ]

    def _decide(self, roots: list[int]) -> list[tuple[Submodel, SubmodelSolution] | None]:
        """The winning execution of each root, or None at a dead end."""
        jobs = [self._jobs(root) for root in roots]
        flat = [job for own in jobs for job in own]
        if len(flat) == 1:
            answers = [
                Answer(self.submodels.solve_one(flat[0], lambda found: self._hear(flat[0].submodel, found)))
            ]
        else:
            stage = int(self.instance.tree.stage[roots[0]])
            shares = self._share_before(stage), self._share_before(stage + self.parameters.fixed_stages)
            self.reporter.progress("SFR3", *shares)
            # At the root, the first execution goes ahead, and the others start from the cuts that it finds.
            ahead = flat[: roots == [0] and self.submodels.decomposed]
            answers = [Answer(self.submodels.solve_one(job)) for job in ahead]
            answers += self.submodels.solve_many(flat[len(ahead) :])
        answer_of = dict(zip(flat, answers))
        for job, answer in answer_of.items():
            self._hear(job.submodel, answer.solution)
            if answer.solution.bound == math.inf and bounds_whole_instance(self.instance, job.submodel):
                raise Infeasible(no_plan_exists(self.instance))

        # Sampling only drops constraints, so one draw without a solution shows the dead end.
        alive = [own for own in jobs if all(answer_of[job].solution.modules is not None for job in own)]
        ranked = [sorted(own, key=lambda job: answer_of[job].solution.cost) for own in alive]
        if self.settings.select == "common-sample":
            ranked = self._rank_on_common_sample(alive, answer_of)
        winners = {own[0].submodel.nodes[0].tree_node: own[0] for own in ranked}
        for job in winners.values():
            self.submodels.learn(answer_of[job])
        return [
            (won.submodel, answer_of[won].solution) if (won := winners.get(root)) else None for root in roots
        ]

    def _rank_on_common_sample(
        self, jobs: list[list[SubmodelJob]], answers: dict[SubmodelJob, Answer]
    ) -> list[list[SubmodelJob]]:
        candidates, trials = [], {}
        for own in jobs:
            distinct: dict[bytes, SubmodelJob] = {}
            shared = self._draw(own[0].submodel.nodes[0].tree_node, SHARED_DRAW)
            for job in own:
                modules = answers[job].solution.modules
                assert modules is not None
                decision = modules[: self._fixed_count(shared)]
                if distinct.setdefault(decision.tobytes(), job) is job:
                    trials[job] = replace(job, label=f"{job.label}, scored", submodel=shared, pinned=decision)
            candidates.append(list(distinct.values()))
        contested = [job for own in candidates if len(own) > 1 for job in own]
        scored = self.submodels.solve_many([trials[job] for job in contested]) if contested else []
        score = {job: answer.solution.cost for job, answer in zip(contested, scored)}
        return [sorted(own, key=lambda job: score.get(job, 0)) for own in candidates]

    def _hear(self, submodel: Submodel, found: SubmodelSolution) -> None:
        if found.bound < math.inf and bounds_whole_instance(self.instance, submodel):
            if found.bound > 0:
                self.reporter.bound(found.bound)
            if found.modules is not None and self._fixed_count(submodel) == len(self.instance.tree):
                self.reporter.plan(Plan(found.modules, found.routes), found.cost)

    def _fixed_count(self, submodel: Submodel) -> int:
        stages = self.instance.tree.stage[[node.tree_node for node in submodel.nodes]]
        return int((stages < stages[0] + self.parameters.fixed_stages).sum())

    def _fix(self, submodel: Submodel, solution: SubmodelSolution) -> list[int]:
        """Take over the fixed stages, and return the tree nodes that follow them."""
        assert solution.modules is not None
        fixed = [node.tree_node for node in submodel.nodes[: self._fixed_count(submodel)]]
        self.modules[fixed] = solution.modules[: len(fixed)]
        inside = set(fixed)
        self.routes.update({key: routes for key, routes in solution.routes.items() if key[0] in inside})
        return [child for node in fixed for child in self.instance.tree.children[node] if child not in inside]

    def _go_back(self, dead_end: int) -> int:
        """The tree node whose submodel made the last decision above `dead_end`."""
        path = self.instance.tree.path(dead_end)
        return path[max(0, len(path) - 1 - self.parameters.fixed_stages)]

    def _widen(self, root: int) -> None:
        """Look one stage further; with the whole subtree in view, stop relaxing it."""
        tree, old = self.instance.tree, self.widened.get(root, self.parameters)
        if tree.stage[root] + old.fixed_stages + old.lookahead_stages <= tree.stages:
            self.widened[root] = replace(old, lookahead_stages=old.lookahead_stages + 1)
        elif old.relaxed_stages:
            self.widened[root] = replace(old, relaxed_stages=0)
        else:
            raise NoPlan(UNDECIDED)
        self.reporter.note(
            Detail(f"Dead end below tree node {tree.names[root]}: deciding it again with a wider look-ahead.")
        )
