"""SFR3, the matheuristic of Escudero and Monge (2021). It fixes the tree's decisions from the root down.

For each tree node of the first undecided stage, it takes four steps:

1. Draw a submodel of the node's subtree for each execution, sampled and relaxed in its later stages.
2. Solve these, from the state that is fixed above the node.
3. Select the best execution.
4. Fix its decisions in the first stages. The tree nodes below those are decided next.

Where a submodel has no solution, the decision above it is taken again with a wider look-ahead.

On an instance of many days, the executions only choose hubs, on mean days. The real days are routed twice:
for an early plan after the first execution, and at the end wherever the modules have changed since.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mshub_dist.methods.infeasibility import no_plan_exists
from mshub_dist.methods.sampling import Parameters, bounds_whole_instance, draw
from mshub_dist.methods.submodels import UNDECIDED, Solved, SubmodelJob, Submodels
from mshub_dist.methods.tuning import METHODS
from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.compact.packed_routes import joined_routes, routes_at
from mshub_dist.problem.errors import Infeasible, NoPlan
from mshub_dist.problem.plan import Plan, Routes
from mshub_dist.problem.result import Detail
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubState, Submodel, SubmodelSolution
from mshub_dist.solver.costing import plan_cost
from mshub_dist.solver.search import Aim
from mshub_dist.solver.sizing import has_many_days

COMMON_SAMPLE = 0  # the number of the draw that executions are scored on; theirs count from 1


class Sfr3:
    def __init__(
        self, submodels: Submodels, settings: Settings, parameters: Parameters, aim: Aim = Aim.SOLVE
    ) -> None:
        self.submodels = submodels
        self.settings = settings
        self.parameters = parameters
        self.aim = aim
        self.reporter = submodels.reporter
        self.instance = submodels.instance
        self.tree = self.instance.tree
        self.modules = np.zeros((len(self.tree), len(self.instance.nodes)), np.int64)  # [tree node, node]
        self.routes: Mapping[tuple[int, int], Routes] = {}  # by (tree node, scenario)
        self.widened: dict[int, Parameters] = {}  # for the tree nodes whose decisions led into a dead end
        self.routes_later = settings.decomposed and has_many_days(self.instance)
        self.outlook: dict[int, Ints] = {}  # by tree node: the modules there of the latest winner to cover it

    def run(self) -> SubmodelSolution:
        if self.routes_later:
            with suppress(NoPlan):  # mean days can hide why the tree nodes below a decision are dead ends
                self._decide_all()
                solution = self._route_outlook()
                if solution.modules is not None:
                    return solution
            self.reporter.note(Detail("Some day does not fit the hubs: deciding again on the real days."))
            self.routes_later = False
            self.widened.clear()
            self.outlook.clear()
        self._decide_all()
        plan = Plan(self.modules, self.routes)
        cost = plan_cost(self.submodels.pool.context, plan, self.settings.risk)
        self.reporter.plan(plan, cost)
        return SubmodelSolution(0.0, cost, plan.modules, self.routes)

    def _decide_all(self) -> None:
        waiting = [0]  # the undecided tree nodes whose parents are decided
        while waiting:
            stage = int(self.tree.stage[waiting[0]])
            self.reporter.progress("SFR3", self._share_before(stage))
            roots = [node for node in waiting if self.tree.stage[node] == stage]
            waiting = waiting[len(roots) :]

            jobs = [job for root in roots for job in self._draw_executions(root)]
            executions = self._solve(jobs, stage)
            winners = self._select(executions)
            for winner in winners.values():
                waiting += self._fix(winner)

            dead_ends = [root for root in roots if root not in winners]
            waiting = sorted(self._back_track(dead_ends, waiting))

    def _route_outlook(self) -> SubmodelSolution:
        """Routes the real days through the hubs that are decided or expected. Gives the best plan so far."""
        search = self.submodels.search(self.submodels.whole_tree)
        search.incumbent.gap = self.settings.gap
        search.mean_days.route(self._expected_schedule(list(range(len(self.tree)))))
        best = search.incumbent.best
        if best.modules is not None:
            self.reporter.plan(Plan(best.modules, best.routes), best.cost)
        return best

    def _expected_schedule(self, nodes: list[int]) -> Ints:
        """By [entry of `nodes`, node]: the outlook. Where it has none, the parent's modules stay."""
        rows = []
        for node in nodes:
            while node not in self.outlook:
                node = int(self.tree.parent[node])
            rows.append(self.outlook[node])
        return np.array(rows)

    def _draw_executions(self, root: int) -> list[SubmodelJob]:
        """Step 1. Executions that draw the same submodel share one job."""
        first_to_draw: dict[Submodel, int] = {}
        for execution in range(1, self.parameters.executions + 1):
            first_to_draw.setdefault(self._draw(root, execution), execution)
        in_all = self.parameters.executions * len(self.tree)
        return [
            SubmodelJob(
                label=f"tree node {self.tree.names[root]}, execution {execution}",
                submodel=submodel,
                gap=self.settings.gap,
                aim=self.aim,
                is_one_of_many=self.parameters.samples_tree_nodes and in_all >= METHODS.many_submodels,
            )
            for submodel, execution in first_to_draw.items()
        ]

    def _draw(self, root: int, execution: int) -> Submodel:
        before = HubState.after(self.instance, self.modules[self.tree.path(root)[:-1]])
        parameters = self.widened.get(root, self.parameters)
        submodel = draw(
            self.instance, parameters, root, before, self.settings.seed, execution, self.settings.risk
        )
        if not self.routes_later:
            return submodel
        return replace(submodel, nodes=tuple(replace(node, relaxed=True) for node in submodel.nodes))

    def _from_outlook(self, job: SubmodelJob) -> SubmodelJob:
        """The job, to start from the hubs that earlier executions expect at its tree nodes."""
        if not self.routes_later or not self.outlook:
            return job
        return replace(job, start=self._expected_schedule([node.tree_node for node in job.submodel.nodes]))

    def _expect(self, execution: Solved) -> None:
        """Its modules become the outlook for the subtree of its root."""
        if not self.routes_later or execution.solution.modules is None:
            return
        below = [execution.job.root]
        while below:
            node = below.pop()
            self.outlook.pop(node, None)
            below += self.tree.children[node]
        nodes = [node.tree_node for node in execution.job.submodel.nodes]
        self.outlook |= dict(zip(nodes, execution.solution.modules))

    def _solve(self, jobs: list[SubmodelJob], stage: int) -> list[Solved]:
        """Step 2. Raises Infeasible if a submodel proves that the instance has no plan."""
        first, *others = (self._from_outlook(job) for job in jobs)
        if others:
            next_stage = stage + self.parameters.fixed_stages
            self.reporter.progress("SFR3", self._share_before(stage), self._share_before(next_stage))
        if not others:
            executions = [self._solve_alone(first, partial(self._report, first.submodel))]
        elif first.root == 0 and self.settings.decomposed:
            # The first execution goes ahead, so that the others start from the cuts and hubs that it finds.
            executions = [self._solve_alone(first)]
            executions += self.submodels.solve_many([self._from_outlook(job) for job in others])
        else:
            executions = self.submodels.solve_many([first, *others])
        for execution in executions:
            submodel = execution.job.submodel
            self._report(submodel, execution.solution)
            if execution.solution.bound == math.inf and bounds_whole_instance(self.instance, submodel):
                raise Infeasible(no_plan_exists(self.instance))
        return executions

    def _solve_alone(
        self, job: SubmodelJob, listener: Callable[[SubmodelSolution], None] | None = None
    ) -> Solved:
        """With all the workers. On many days, the very first execution also gives the early plan."""
        execution = Solved(job, self.submodels.solve_one(job, listener))
        is_first = not self.outlook
        self._expect(execution)
        if is_first and self.outlook:
            self._route_outlook()
        return execution

    def _select(self, executions: list[Solved]) -> dict[int, Solved]:
        """Step 3. The winner of each root that is no dead end. A tie goes to the earlier execution."""
        # Sampling only drops constraints, so one draw without a solution shows a dead end.
        dead_ends = {each.job.root for each in executions if each.solution.modules is None}
        rivals: dict[int, list[Solved]] = {}
        for execution in executions:
            if execution.job.root not in dead_ends:
                rivals.setdefault(execution.job.root, []).append(execution)
        if self.settings.select == "common-sample":
            return self._best_on_common_sample(rivals)
        return {root: min(own, key=lambda each: each.solution.cost) for root, own in rivals.items()}

    def _best_on_common_sample(self, rivals: dict[int, list[Solved]]) -> dict[int, Solved]:
        """Scores each root's distinct decisions on one more draw, which is the same for all of them."""
        candidates = {root: self._with_distinct_decisions(own) for root, own in rivals.items()}
        trials: dict[Solved, SubmodelJob] = {}
        for root, own in candidates.items():
            if len(own) > 1:
                sample = self._draw(root, COMMON_SAMPLE)
                for each in own:
                    label = f"{each.job.label}, scored"
                    pinned = self._decision(each)
                    trials[each] = replace(each.job, label=label, submodel=sample, pinned=pinned, start=None)
        scored = self.submodels.solve_many(list(trials.values())) if trials else []
        score = {execution: trial.solution.cost for execution, trial in zip(trials, scored)}
        return {root: min(own, key=lambda each: score.get(each, 0)) for root, own in candidates.items()}

    def _with_distinct_decisions(self, executions: list[Solved]) -> list[Solved]:
        first_to_decide: dict[bytes, Solved] = {}
        for execution in executions:
            first_to_decide.setdefault(self._decision(execution).tobytes(), execution)
        return list(first_to_decide.values())

    def _fix(self, winner: Solved) -> list[int]:
        """Step 4. Takes over the hubs and routes of the fixed stages, and gives the tree nodes below them."""
        self.submodels.learn(winner)
        self._expect(winner)
        fixed = self._nodes_to_fix(winner.job.submodel)
        self.modules[fixed] = self._decision(winner)
        is_fixed = set(fixed)
        places = [(node, scenario) for node, scenario in winner.solution.routes if node in is_fixed]
        self.routes = joined_routes(self.routes, routes_at(winner.solution.routes, places))
        return [child for node in fixed for child in self.tree.children[node] if child not in is_fixed]

    def _nodes_to_fix(self, submodel: Submodel) -> list[int]:
        """They are the submodel's first tree nodes."""
        nodes = [node.tree_node for node in submodel.nodes]
        first_free = self.tree.stage[nodes[0]] + self.parameters.fixed_stages
        return [node for node in nodes if self.tree.stage[node] < first_free]

    def _decision(self, execution: Solved) -> Ints:
        """The modules of the tree nodes to fix, as [position, node]."""
        assert execution.solution.modules is not None
        return execution.solution.modules[: len(self._nodes_to_fix(execution.job.submodel))]

    def _back_track(self, dead_ends: list[int], waiting: list[int]) -> list[int]:
        """Reopens the last decision above each dead end, and gives the tree nodes that are waiting then."""
        paths = [self.tree.path(node) for node in dead_ends]
        deciders = {path[max(0, len(path) - 1 - self.parameters.fixed_stages)] for path in paths}
        for root in sorted(deciders):
            self._widen(root)
            waiting = [root] + [node for node in waiting if root not in self.tree.path(node)]
        return waiting

    def _widen(self, root: int) -> None:
        """Look one stage further; with the whole subtree in view, stop relaxing it."""
        old = self.widened.get(root, self.parameters)
        if self.tree.stage[root] + old.fixed_stages + old.lookahead_stages <= self.tree.stages:
            self.widened[root] = replace(old, lookahead_stages=old.lookahead_stages + 1)
        elif old.relaxed_stages:
            self.widened[root] = replace(old, relaxed_stages=0)
        else:
            raise NoPlan(UNDECIDED)
        name = self.tree.names[root]
        self.reporter.note(
            Detail(f"Dead end below tree node {name}: deciding it again with a wider look-ahead.")
        )

    def _report(self, submodel: Submodel, found: SubmodelSolution) -> None:
        """Passes on a submodel's bound and plan, where they hold for the whole instance."""
        if found.bound < math.inf and bounds_whole_instance(self.instance, submodel):
            if found.bound > 0:
                self.reporter.bound(found.bound)
            is_whole_plan = len(self._nodes_to_fix(submodel)) == len(self.tree) and not self.routes_later
            if found.modules is not None and is_whole_plan:
                self.reporter.plan(Plan(found.modules, found.routes), found.cost)

    def _share_before(self, stage: int) -> float:
        """The rough share of the time that goes before a stage. Early ones have the most hub sets."""
        return 1 - max(0, 1 - (stage - 1) / self.tree.stages) ** 3
