"""Solves a submodel by branch and bound on the Lagrangian relaxation, which also guides a local search."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mshub_dist.executor.tasks import STATE, Pool, Task
from mshub_dist.problem.aliases import Arrays, Ints
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.incumbent import Incumbent
from mshub_dist.solver.pricing.guessing import guess_multipliers
from mshub_dist.solver.relaxation.branching import (
    BRANCHING,
    fix_by_reduced_cost,
    propagate,
    root_limits,
    split,
)
from mshub_dist.solver.relaxation.primal.local_search import LocalSearch
from mshub_dist.solver.relaxation.shards import BORROWED
from mshub_dist.solver.relaxation.volume import VOLUME, Segment, run_segment
from mshub_dist.solver.routing.cut_pool import CutPool
from mshub_dist.solver.submodel_data import Prices, SubmodelData


@dataclass(frozen=True, eq=False)
class Node:
    """Of branch and bound: the plans within some limits."""

    limits: HubLimits  # [tree node, hub]
    bound: float
    result: Arrays  # of its latest segment, or of its parent's
    passes: int = 0
    gain: float = math.inf  # of the bound in a full segment, at the latest pace

    def after(self, result: Arrays, passes: int) -> "Node":
        """This node after one more segment."""
        bound = max(self.bound, float(result["bound"]))
        gain = bound - self.bound
        if self.passes and passes < BRANCHING.passes:  # earlier segments make up for a short one
            gain += (1 - passes / BRANCHING.passes) * self.gain
        gain = min(gain, BRANCHING.largest_gain * bound)
        return Node(self.limits, bound, result, self.passes + passes, gain)


class RelaxationSearch:
    def __init__(
        self,
        pool: Pool,
        data: SubmodelData,
        cut_pool: CutPool,
        incumbent: Incumbent,
        enumerate_within: Callable[[HubLimits], float | None],
    ) -> None:
        """`enumerate_within` solves a small node and gives its bound, or gives None for a large one."""
        self.pool = pool
        self.data = data
        self.incumbent = incumbent
        self.enumerate_within = enumerate_within
        self.plans = LocalSearch(pool, data, cut_pool, incumbent, guess_multipliers(pool, data))
        self.guesses = tuple(guess.capacity for guess in self.plans.evaluator.guesses.values())
        self.ceiling = cost_ceiling(data)
        self.segment_passes = _segment_passes(data)
        self.root = _root(data)
        self.is_warm = False  # whether the root begins as a child would
        self.closed_bound = math.inf  # of the plans that are in no open node
        self.held: dict[int, Arrays] = {}  # by id: the results whose multipliers are not yet released

    @property
    def cutoff(self) -> float:
        return min(self.incumbent.cutoff, self.ceiling)

    def start_near(self, schedule: Ints, state: Arrays) -> None:
        """Begin at the plan and the root's multipliers of this submodel under looser limits on hubs."""
        self.plans.start_near(schedule)
        if BORROWED not in state and np.array_equal(state.get(STATE + "hubs", ()), self.data.hubs):
            is_chosen = schedule[:, self.data.hubs, None] == self.data.module_counts
            self.root = replace(self.root, result=state | {"frequency": is_chosen.astype(float)})
            self.is_warm = True

    def prove(self, branch: bool) -> None:
        """Go on until the incumbent is within the gap.

        Unless `branch`, stop once the root has stalled, and branch only for want of any plan.
        """
        self.plans.find_first()
        self.bound_root()
        if not self.incumbent.proven:
            self.plans.close_slack()
        if not self._is_done(any_plan_will_do=not branch):
            self._branch_and_bound(any_plan_will_do=not branch)

    def _is_done(self, any_plan_will_do: bool) -> bool:
        return self.incumbent.proven or (any_plan_will_do and self.incumbent.has_plan)

    # The root

    def bound_root(self) -> None:
        """Raise the root's bound until it stalls, and look for plans at growing intervals."""
        self._raise_bound(self.root.bound)
        next_look = BRANCHING.passes
        while not self.incumbent.proven and not self._has_stalled(self.root):
            has_stalled = self.advance_root()
            root = self.root
            if root.passes >= next_look or has_stalled or not self.incumbent.has_plan:
                next_look = root.passes * 4 // 3
                # Local search is worth its time once the bound is no longer about to close the gap.
                is_slow = root.passes > BRANCHING.passes and root.gain < (self.cutoff - root.bound) / 2
                self._look_for_plans(root, thorough=is_slow or has_stalled)

    def advance_root(self) -> bool:
        """One more segment on all plans. Tells whether the bound has stalled."""
        (self.root,) = self._advance([self.root])
        self._release_all_but([])
        self._raise_bound(self.root.bound)
        return self._has_stalled(self.root)

    # Branch and bound

    def _branch_and_bound(self, any_plan_will_do: bool) -> None:
        """Best first, several nodes in a round. A node gets segments until it stalls, and is then split."""
        open_nodes = [self.root]  # lowest bound first
        self.closed_bound = math.inf
        rounds = 0
        while open_nodes and not self._is_done(any_plan_will_do):
            rounds += 1
            # 1. Select the nodes with the lowest bounds, and look for plans near the first.
            selected = open_nodes[: BRANCHING.nodes_per_round]
            waiting = open_nodes[BRANCHING.nodes_per_round :]
            self._look_for_plans_in_round(selected[0], rounds)
            # 2. Branch on those whose bounds have stalled.
            due = []
            for node in selected:
                due += self._branch(node) if self._has_stalled(node) else [node]
            # 3. Bound their children, and the others further.
            advanced = self._advance(due)
            # 4. Prune the nodes that have reached the cutoff.
            open_nodes = self._fit_in_memory(self._prune(waiting + advanced))
            self._raise_bound(min([self.closed_bound, *(node.bound for node in open_nodes)]))
        self._release_all_but([])

    def _look_for_plans_in_round(self, node: Node, round_number: int) -> None:
        if not node.passes or node is self.root:  # its hubs are the root's, which have been tried
            return
        is_power_of_two = round_number.bit_count() == 1  # so ever more rarely
        self._look_for_plans(node, thorough=is_power_of_two)
        if is_power_of_two and not self.incumbent.proven:
            self.plans.close_slack()

    def _branch(self, node: Node) -> list[Node]:
        """The node's children. Whatever plans of it they leave out are closed."""
        if node.bound >= self.cutoff:
            self._close(node.bound)
            return []
        narrowed, dropped_bound = fix_by_reduced_cost(
            node.limits, node.result["conditional_bounds"], self.cutoff
        )
        self._close(dropped_bound)
        limits = propagate(self.data, narrowed)
        if limits is None:
            return []
        halves = split(self.data, limits, node.result["frequency"])
        if halves:
            bound = self.enumerate_within(limits)
        else:
            bound = self.incumbent.fathom(self.plans.evaluator, self.data.schedule_of(limits.most))
        if bound is not None:  # the node was small enough to be solved outright
            self._close(max(bound, node.bound))
            return []
        children = [propagate(self.data, half) for half in halves]
        return [Node(child, node.bound, node.result) for child in children if child is not None]

    def _prune(self, nodes: list[Node]) -> list[Node]:
        """Close the nodes that have reached the cutoff. Gives the others, lowest bound first."""
        still_open = []
        for node in nodes:
            if node.bound >= self.cutoff:
                self._close(node.bound)
            else:
                still_open.append(node)
        return sorted(still_open, key=lambda node: node.bound)

    def _close(self, bound: float) -> None:
        """Some plans get no closer look, so the search can never prove more than their `bound`."""
        self.closed_bound = min(self.closed_bound, bound)

    def _look_for_plans(self, node: Node, thorough: bool) -> None:
        if node.bound < self.cutoff:
            self.plans.improve(node.result["frequency"], thorough)

    def _raise_bound(self, bound: float) -> None:
        self.incumbent.raise_bound(math.inf if bound >= self.ceiling else bound)

    # Bounding nodes, and keeping their multipliers

    def _has_stalled(self, node: Node) -> bool:
        patience = BRANCHING.root_patience if node is self.root else BRANCHING.child_patience
        if node.bound >= self.cutoff or node.passes >= patience.most_passes:
            return True
        if node.passes < patience.fewest_passes:
            return False
        distance = min(self.cutoff - node.bound, BRANCHING.longest_distance * node.bound)
        # At the largest steps it is crawling towards a huge cost that has to be paid.
        is_crawling = float(node.result["step"]) > VOLUME.largest_step / 10
        return is_crawling or node.gain <= patience.share * distance

    def _advance(self, nodes: list[Node]) -> list[Node]:
        """One more segment for each. Many small nodes go out as a task each; others share all the workers."""
        if len(nodes) >= BRANCHING.fewest_tasks and self.root.result["bytes"] <= BRANCHING.task_bytes:
            tasks = [self._segment_task(node, position) for position, node in enumerate(nodes)]
            results = self.pool.map(tasks, tuple(node.result for node in nodes))
        else:
            results = [self.pool.run_sharded(self._segment_task(node, 0), (node.result,)) for node in nodes]
        self.held |= {id(result): result for result in results}
        return [node.after(result, self.segment_passes) for node, result in zip(nodes, results)]

    def _segment_task(self, node: Node, position: int) -> Task:
        """It starts from the result at `position` among those that are broadcast with it."""
        is_cold = node is self.root and not self.is_warm
        first_step = VOLUME.first_step if is_cold else BRANCHING.child_step
        segment = Segment(
            submodel=self.data.submodel,
            limits=node.limits,
            guesses=self.guesses,
            passes=self.segment_passes,
            enough=self.cutoff,
            step=float(node.result["step"]) if node.passes else first_step,
            age=node.passes if is_cold else node.passes + BRANCHING.child_age,
            first_hubs=tuple(self.plans.chain[-1].tolist()),
        )
        label = "bound all plans" if node is self.root else "bound a branch"
        return Task(label, run_segment, (segment, position), threaded=True)

    def _fit_in_memory(self, nodes: list[Node]) -> list[Node]:
        """The first nodes keep their multipliers, as far as there is room. The rest go back to the root's."""
        node_bytes = self.root.result["bytes"] + 1e5  # with the rest of a result
        room = max(2, int(BRANCHING.kept_bytes / node_bytes))
        self._release_all_but(nodes[:room])
        return nodes[:room] + [Node(node.limits, node.bound, self.root.result) for node in nodes[room:]]

    def _release_all_but(self, nodes: list[Node]) -> None:
        """Release all multipliers but the root's and those of `nodes`."""
        kept = {id(node.result) for node in (self.root, *nodes)}
        for key in self.held.keys() - kept:
            self.pool.release(self.held.pop(key))


def _root(data: SubmodelData) -> Node:
    limits = root_limits(data)
    if limits is None:
        nothing = np.zeros((len(data), len(data.hubs)), np.int64)
        return Node(HubLimits(nothing, nothing), bound=math.inf, result={})
    return Node(limits, bound=0.0, result={})


def _segment_passes(data: SubmodelData) -> int:
    hubs = len(data.hubs)
    work = data.scenario_count * data.blocks.size**2 * hubs * max(1, hubs / BRANCHING.many_hubs)
    return int(np.clip(BRANCHING.segment_work / max(work, 1), BRANCHING.fewest_passes, BRANCHING.passes))


def cost_ceiling(data: SubmodelData) -> float:
    """No plan costs this much, so a bound that reaches it proves that there is none."""
    prices = Prices._make(np.where(each < np.inf, each, 0) for each in data.prices)
    by_module = prices.initial + prices.extra + prices.removal + data.module_upkeep
    hubs = prices.build + prices.closing + data.hub_upkeep + data.most_modules * by_module
    routing = [each.weights @ data.blocks.ceiling[each.scenarios] for each in data.scenario_set_at]
    return data.objective(hubs.sum(axis=1) + routing)
