"""Branches of probability 0 add nothing to the cost, so a search would leave them any plan that works."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from mshub_dist.executor.tasks import Stopped
from mshub_dist.methods.parameters import Parameters
from mshub_dist.methods.reporter import Reporter
from mshub_dist.methods.sampling import draw
from mshub_dist.methods.submodels import SubmodelJob, Submodels
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.submodel import HubState, Submodel, SubmodelSolution
from mshub_dist.solver.search import Aim

GAP = 0.01


@dataclass
class ZeroProbabilityBranches:
    """A reporter that first gives each such branch the plan that is best should it happen after all."""

    reporter: Reporter
    submodels: Submodels
    solved: dict[Submodel, SubmodelSolution] = field(default_factory=dict)

    def plan(self, plan: Plan, cost: float) -> None:
        instance = self.submodels.pool.context.instance
        modules, routes = plan.modules.copy(), dict(plan.routes)
        whole = Parameters(instance.tree.stages, 0, 0, 0, 0, 1)
        with suppress(Stopped):  # the plan is good as it stands
            for root in np.flatnonzero(instance.tree.probability == 0).tolist():
                before = HubState.after(instance, modules[instance.tree.path(root)[:-1]])
                if (
                    submodel := draw(instance, whole, root, before, 0, 1, self.submodels.risk)
                ) not in self.solved:
                    job = SubmodelJob(f"tree node {instance.tree.names[root]}", submodel, GAP, Aim.SOLVE)
                    self.solved[submodel] = self.submodels.solve_one(job)
                if (solution := self.solved[submodel]).modules is not None:
                    modules[[node.tree_node for node in submodel.nodes]] = solution.modules
                    routes.update(solution.routes)
        self.reporter.plan(Plan(modules, routes), cost)

    def bound(self, value: float) -> None:
        self.reporter.bound(value)

    def progress(self, phase: str, done: float, after_map: float | None = None) -> None:
        self.reporter.progress(phase, done, after_map)

    def note(self, text: str) -> None:
        self.reporter.note(text)
