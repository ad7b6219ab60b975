"""Solves a submodel by branch and bound on the Lagrangian relaxation, which also guides a local search."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mshub_dist.executor.tasks import STATE, Pool, Task
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.incumbent import Incumbent
from mshub_dist.solver.relaxation.branching import Branch
from mshub_dist.solver.relaxation.primal.local_search import LocalSearch
from mshub_dist.solver.relaxation.volume import FIRST_STEP, LARGEST_STEP, Segment, run_segment
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.submodel_data import SubmodelData

PASSES, FEWEST_PASSES = 100, 10  # of a segment
SEGMENT_WORK = 4e9  # scenarios x pairs x hubs x passes: about 20 s on one core
CHILD_AGE, CHILD_STEP = 400, 0.06  # a child goes on from its parent's averages
# A node's fewest and most passes. In between, it has stalled when PASSES passes close less than this share of
# what separates it from the cutoff.
ROOT_PATIENCE, CHILD_PATIENCE = (300, 1500, 0.1), (100, 400, 0.3)
WIDTH, FEWEST_TASKS, TASK_BYTES = 16, 4, 8e6  # nodes in a round; so many small ones go out as tasks
KEPT_BYTES = 3e8  # of multipliers; nodes beyond that start from the root's


@dataclass(frozen=True, eq=False)
class Node:
    """Of branch and bound."""

    branch: Branch
    bound: float
    result: Arrays  # of its latest segment, or of its parent's
    passes: int = 0
    gain: float = math.inf  # of the bound in PASSES passes, at the latest pace


class RelaxationSearch:
    def __init__(
        self, pool: Pool, data: SubmodelData, cut_pool: CutPool, incumbent: Incumbent,
        enumerate_within: Callable[[HubLimits], float | None],
    ) -> None:  # fmt: skip
        """`enumerate_within` solves a small branch and gives its bound, or gives None for a large one."""
        self.pool, self.data, self.incumbent, self.enumerate_within = pool, data, incumbent, enumerate_within
        self.plans = LocalSearch(pool, data, cut_pool, incumbent)
        self.guesses = tuple(guess.capacity for guess in self.plans.evaluator.guesses.values())
        self.ceiling = _ceiling(data)
        whole = None if (data.fewest > data.most).any() else Branch.whole(data).implied(data)
        self.root = Node(whole or Branch.whole(data), 0.0 if whole else math.inf, {})
        self.is_warm = False  # whether the root begins as a child would
        self.held: dict[int, Arrays] = {}  # the results whose multipliers are not yet released
        work: float = (
            sum(len(each.scenarios) for each in data.scenario_sets) * data.blocks.size**2 * len(data.hubs)
        )
        work *= max(1, len(data.hubs) / 40)  # among many hubs, the routes through two dominate
        self.passes = int(np.clip(SEGMENT_WORK / max(work, 1), FEWEST_PASSES, PASSES))

    @property
    def cutoff(self) -> float:
        return min(self.incumbent.cutoff, self.ceiling)

    def start_near(self, schedule: Ints, state: Arrays) -> None:
        """Begin at the plan and the root's multipliers of this submodel under looser limits on hubs."""
        self.plans.start_near(schedule)
        if np.array_equal(state.get(STATE + "hubs", ()), self.data.hubs):
            frequency = schedule[:, self.data.hubs, None] == np.arange(self.data.most_modules + 1)
            self.root = replace(self.root, result=state | {"frequency": frequency * 1.0})
            self.is_warm = True

    def prove(self, branch: bool) -> None:
        """Go on until the incumbent is within the gap, or, unless `branch`, until the root has stalled."""
        self.plans.find_first()
        next_search = PASSES
        self._raise_bound(self.root.bound)
        while not self.incumbent.proven and not self._has_stalled(self.root):
            stalled = self.advance_root()
            if self.root.passes >= next_search or stalled or self.incumbent.best.modules is None:
                next_search = self.root.passes * 4 // 3
                # Local search is worth its time once the bound is no longer about to close the gap.
                slow = self.root.passes > PASSES and self.root.gain < (self.cutoff - self.root.bound) / 2
                self._look_for_plans(self.root, thorough=slow or stalled)
        if not self.incumbent.proven:
            self.plans.close_slack()
        if not self.incumbent.proven and (branch or self.incumbent.best.modules is None):
            self._branch_and_bound(first_plan_only=not branch)

    def advance_root(self) -> bool:
        """One more segment on all plans. Tells whether the bound has stalled."""
        (self.root,) = self._advance([self.root])
        self._release_all_but([])
        self._raise_bound(self.root.bound)
        return self._has_stalled(self.root)

    def _branch_and_bound(self, first_plan_only: bool) -> None:
        rounds, nodes, closed = 0, [self.root], math.inf  # `closed` bounds the plans that are in no node
        while (
            nodes
            and not self.incumbent.proven
            and not (first_plan_only and self.incumbent.best.cost < math.inf)
        ):
            nodes.sort(key=lambda node: node.bound)
            lowest, nodes, due = nodes[:WIDTH], nodes[WIDTH:], list[Node]()
            rounds += 1
            if lowest[0].passes and lowest[0] is not self.root:
                self._look_for_plans(lowest[0], thorough=rounds.bit_count() == 1)  # ever more rarely
                if rounds.bit_count() == 1 and not self.incumbent.proven:
                    self.plans.close_slack()
            for node in lowest:
                children, bound = self._divide(node) if self._has_stalled(node) else ([node], math.inf)
                due, closed = due + children, min(closed, bound)
            nodes += self._advance(due)
            closed = min([closed, *(node.bound for node in nodes if node.bound >= self.cutoff)])
            nodes = self._release_all_but([node for node in nodes if node.bound < self.cutoff])
            self._raise_bound(min([closed, *(node.bound for node in nodes)]))
        self._release_all_but([])

    def _divide(self, node: Node) -> tuple[list[Node], float]:
        """The node's children, and a bound on its plans that are in neither."""
        if node.bound >= self.cutoff:
            return [], node.bound
        left, dropped = node.branch.narrowed(node.result["through"], self.cutoff)
        if (branch := left.implied(self.data)) is None:
            return [], dropped
        halves = branch.split(self.data, node.result["frequency"])
        bound = (
            self.enumerate_within(branch.as_limits(self.data)) if halves else self.plans.settle(branch.most)
        )
        if bound is not None:
            return [], min(dropped, max(bound, node.bound))
        return [
            Node(child, node.bound, node.result) for half in halves if (child := half.implied(self.data))
        ], dropped

    def _has_stalled(self, node: Node) -> bool:
        fewest, most, share = ROOT_PATIENCE if node is self.root else CHILD_PATIENCE
        if node.bound >= self.cutoff or node.passes >= most:
            return True
        distance = min(self.cutoff - node.bound, 0.05 * node.bound)
        # At the largest steps it is crawling towards a huge cost that has to be paid.
        return node.passes >= fewest and (
            node.gain <= share * distance or float(node.result["step"]) > LARGEST_STEP / 10
        )

    def _advance(self, nodes: list[Node]) -> list[Node]:
        """One more segment for each."""
        tasks, starts = [], tuple(node.result for node in nodes)
        spread = len(nodes) < FEWEST_TASKS or self.root.result["bytes"] > TASK_BYTES
        first_hubs = tuple(self.plans.chain[-1].tolist())
        for position, node in enumerate(nodes):
            is_root = node is self.root
            is_cold = is_root and not self.is_warm
            step = float(node.result["step"]) if node.passes else FIRST_STEP if is_cold else CHILD_STEP
            age = node.passes + (0 if is_cold else CHILD_AGE)
            segment = Segment(
                self.data.submodel, node.branch, self.guesses, self.passes, self.cutoff, step, age, first_hubs
            )
            tasks.append(
                Task(
                    f"bound {'all plans' if is_root else 'a branch'}",
                    run_segment,
                    (segment, position * (not spread)),
                    threaded=True,
                )
            )
        results = (
            [self.pool.lead(task, (start,)) for task, start in zip(tasks, starts)]
            if spread
            else self.pool.map(tasks, starts)
        )
        self.held |= {id(result): result for result in results}
        advanced = []
        for node, result in zip(nodes, results):
            bound, latest = max(node.bound, float(result["bound"])), self.passes / PASSES
            gain = (
                (bound - node.bound) + (1 - latest) * node.gain
                if latest < 1 and node.passes
                else bound - node.bound
            )
            gain = min(gain, 0.03 * bound)  # the first rise says little about the next
            advanced.append(Node(node.branch, bound, result, node.passes + self.passes, gain))
        return advanced

    def _release_all_but(self, nodes: list[Node]) -> list[Node]:
        """Keep the root's multipliers, and those of the lowest nodes as far as there is room."""
        nodes, room = (
            sorted(nodes, key=lambda node: node.bound),
            max(2, int(KEPT_BYTES / (self.root.result["bytes"] + 1e5))),
        )
        kept = {id(node.result) for node in (self.root, *nodes[:room])}
        for key in self.held.keys() - kept:
            self.pool.release(self.held.pop(key))
        restarted = [replace(node, result=self.root.result, passes=0, gain=math.inf) for node in nodes[room:]]
        return nodes[:room] + restarted

    def _look_for_plans(self, node: Node, thorough: bool) -> None:
        if node.bound < self.cutoff:
            self.plans.improve(node.result["frequency"], thorough)

    def _raise_bound(self, bound: float) -> None:
        self.incumbent.raise_bound(math.inf if bound >= self.ceiling else bound)


def _ceiling(data: SubmodelData) -> float:
    """No plan costs this much, so a bound that reaches it proves that there is none."""
    build, initial, extra, closing, removal = (np.where(each < np.inf, each, 0) for each in data.prices)
    running, maintenance = data.upkeep
    hubs = build + closing + running + data.most_modules * (initial + extra + removal + maintenance)
    routing = [each.weights @ data.blocks.ceiling[each.scenarios] for each in data.scenario_set_at]
    return data.objective(hubs.sum(axis=1) + routing)
