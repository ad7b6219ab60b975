"""Branches of probability 0 add nothing to the cost, so a search would leave them any plan that works."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from mshub_dist.executor.tasks import Stopped
from mshub_dist.methods.sampling import Parameters, draw
from mshub_dist.methods.submodels import Reporter, SubmodelJob, Submodels
from mshub_dist.methods.tuning import METHODS
from mshub_dist.problem.compact.packed_routes import joined_routes
from mshub_dist.problem.plan import Plan
from mshub_dist.problem.submodel import HubState, Submodel, SubmodelSolution
from mshub_dist.solver.search import Aim


@dataclass
class ZeroProbabilityBranches:
    """A reporter that first gives each such branch the plan that is best should it happen after all."""

    reporter: Reporter
    submodels: Submodels
    solved: dict[Submodel, SubmodelSolution] = field(default_factory=dict)

    def plan(self, plan: Plan, cost: float) -> None:
        instance = self.submodels.instance
        modules = plan.modules.copy()
        routes = plan.routes
        with suppress(Stopped):  # the plan is good as it stands
            for root in np.flatnonzero(instance.tree.probability == 0).tolist():
                before = HubState.after(instance, modules[instance.tree.path(root)[:-1]])
                submodel, solution = self._solve_branch(root, before)
                if solution.modules is not None:
                    modules[[node.tree_node for node in submodel.nodes]] = solution.modules
                    routes = joined_routes(routes, solution.routes)
        self.reporter.plan(Plan(modules, routes), cost)

    def _solve_branch(self, root: int, before: HubState) -> tuple[Submodel, SubmodelSolution]:
        instance = self.submodels.instance
        whole = Parameters(fixed_stages=instance.tree.stages)
        submodel = draw(instance, whole, root, before, seed=0, execution=1, risk=self.submodels.settings.risk)
        if submodel not in self.solved:
            label = f"tree node {instance.tree.names[root]}"
            job = SubmodelJob(label, submodel, METHODS.zero_probability_gap, Aim.SOLVE)
            self.solved[submodel] = self.submodels.solve_one(job)
        return submodel, self.solved[submodel]

    def bound(self, value: float) -> None:
        self.reporter.bound(value)

    def progress(self, phase: str, done: float, after_map: float | None = None) -> None:
        self.reporter.progress(phase, done, after_map)

    def note(self, text: str) -> None:
        self.reporter.note(text)
