"""Results made without a solver: one small enough to work out on paper, and one of any size."""

from dataclasses import replace

import numpy as np

from mshub_dist.api import Result
from mshub_dist.problem.instance import Instance, Scenario, ScenarioSet
from mshub_dist.problem.plan import NONSTOP, Plan, Routes
from mshub_dist.problem.result import Progress
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.tree import Tree
from mshub_dist.verifier.costs import mean_costs, tree_node_costs

ODD_NAMES = ("007", "</script><b id=odd>bold</b>", "=1+1", "Köln, \"Süd\" & 'Ost' $\\x$", "<!--{{ 7*7 }}")


def on_paper(nodes="ABCDE", tree=("now", "up", "down"), scenarios=("calm", "busy"), name="line"):
    """Five nodes a unit apart. B stands with 1 module and gets a second now; D is built on branch "up".

    Calm (0.75) has 4 from A to E and 2 from C to A through hubs, and 1 from A to C non-stop. Busy doubles it.

                investment  maintenance  set-up  through hubs  non-stop   total
    now                 12            2       2     1.25 x 34  1.25 x 8    68.5
    up (0.25)          110            3       5     1.25 x 22  1.25 x 8   155.5
    down (0.75)          0            2       2     1.25 x 34  1.25 x 8    56.5
    """
    points = np.column_stack([np.arange(5.0), np.zeros(5)])
    demand = np.zeros((5, 5))
    demand[[0, 2, 0], [4, 0, 2]] = 4, 2, 1
    levels = [(scenarios[0], 0.75, demand), (scenarios[1], 0.25, 2 * demand)]
    branches = Tree(tuple(tree), np.array([-1, 0, 0]), np.array([1, 0.25, 0.75]), np.zeros(3, dtype=int))
    instance = _instance(name, nodes, points, branches, [levels], 10.0, np.array([0, 3, 0, 3, 0]))
    instance = replace(instance, existing_modules=np.array([0, 1, 0, 0, 0]))
    routes = {
        (n, s): Routes(
            *np.array([[0, 2, 0], [4, 0, 2], [1, 1, NONSTOP], [last, 1, NONSTOP]]),
            (s + 1) * np.array([4.0, 2, 1]),
        )
        for n, last in enumerate([1, 3, 1])
        for s in range(2)
    }
    return _result(instance, Plan(np.array([[0, 2, 0, 0, 0], [0, 2, 0, 1, 0], [0, 2, 0, 0, 0]]), routes))


def of_size(nodes, stages, branches, scenarios=2, nonstop=0.03):
    """Random cities, each served by its nearest hub. Hubs grow at random and may be overloaded."""
    random = np.random.default_rng(1)
    names, parents = ["now"], [-1]
    for n in range(sum(branches**stage for stage in range(stages - 1))):
        names += [f"{names[n]}/{branch + 1}" for branch in range(branches)]
        parents += [n] * branches
    tree = Tree(tuple(names), np.array(parents), np.full(len(names), 1 / branches), np.zeros(len(names), int))
    size = random.lognormal(size=nodes)
    demand = np.outer(size, size) * (1 - np.eye(nodes))
    levels = [(f"level {s + 1}", 1 / scenarios, demand * (1 + s / 4)) for s in range(scenarios)]
    points = random.random((nodes, 2)) * (1.6, 1)
    cities = [f"City {n + 1}" for n in range(nodes)]
    instance = _instance("random", cities, points, tree, [levels], demand.sum() / 3, np.full(nodes, 9))
    busiest = np.argsort(-size)[:12]
    modules, routes = np.zeros((len(tree), nodes), dtype=int), {}
    modules[0, busiest[:2]] = 2
    i, j = np.nonzero(demand)
    for n in range(len(tree)):
        if n:
            modules[n] = modules[parents[n]]
            modules[n, random.choice(busiest)] += random.integers(3)
        hubs = np.flatnonzero(modules[n])
        nearest = hubs[instance.distances[:, hubs].argmin(axis=1)]
        for s, (_, _, flows) in enumerate(levels):
            direct = random.random(len(i)) < nonstop
            first, last = (np.where(direct, NONSTOP, nearest[end]) for end in (i, j))
            routes[n, s] = Routes(i, j, first, last, flows[i, j])
    return _result(instance, Plan(modules, routes))


def without_plan(status, stop_reason, lower_bound=None):
    history = () if lower_bound is None else (Progress(1.0, "search", 0.5, None, lower_bound),)
    return replace(
        on_paper(), status=status, stop_reason=stop_reason, message="The reason in a sentence.", plan=None,
        costs=None, lower_bound=lower_bound, history=history,
    )  # fmt: skip


def _instance(name, nodes, points, tree, sets, capacity, max_modules):
    far = np.linalg.norm(points[:, None] - points[None], axis=2)
    nonstop = np.where(far > 0, 4 * far, np.inf)
    costs = (far, far / 2, 2 * far, nonstop, np.ones_like(far), np.full_like(far, 3))
    by_hub = np.ones((len(tree), 1)) * (max_modules > 0)
    return Instance(
        name, tuple(nodes), max_modules, np.zeros(len(nodes), dtype=int), capacity,
        (len(nodes),) * tree.stages, (None,) * tree.stages, tree, 100 * by_hub, 10 * by_hub, 12 * by_hub,
        by_hub, tuple(ScenarioSet("all", tuple(Scenario(*level, *costs) for level in s)) for s in sets),
        distances=far, coordinates=points,
    )  # fmt: skip


def _result(instance, plan):
    costs = mean_costs(instance.tree, tree_node_costs(instance, plan))
    bound = costs.total * (1 - 0.00421)
    history = (
        Progress(0.5, "first plan", 1, 1.1 * costs.total, None),
        Progress(1.0, "search", 0.2, 1.1 * costs.total, 0.9 * bound),
        Progress(2.0, "search", 1, costs.total, bound),
    )
    return Result(instance, Settings(), "optimal", "gap_reached", "Done.", plan, costs, bound, 2.5, history)
