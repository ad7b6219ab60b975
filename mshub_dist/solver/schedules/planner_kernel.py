"""The compiled recursion behind `HubPlanner.best_schedule`. State 0 is a closed hub."""

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.compiling import kernel


@kernel
def plan_hubs(
    parent: Ints, graph: tuple, investment: tuple, costs: Floats, schedule: Ints, extra: Floats
) -> float:
    """The sum over the hubs of the least cost of each. `costs` is [node, hub, modules].

        inside[n, t] = costs[n, modules of t] + sum over n's children c of below[c, t]
        below[n, s] = min over the moves from s to t of (weight[n] x their investment + inside[n, t])

    Unless it is empty, `extra` is filled like `costs` with how much more each choice would cost.
    """
    modules, first_move, target, start = graph
    prices, weight, room = investment  # prices[node, hub] holds the fields of Prices
    nodes, states, total = len(parent), len(modules), 0.0
    inside, below, choice = (
        np.empty((nodes, states)),
        np.empty((nodes, states)),
        np.empty((nodes, states), np.int64),
    )
    state, through = np.empty(nodes, np.int64), np.empty((nodes, states))

    def move_cost(n: int, hub: int, s: int, t: int) -> float:
        added = modules[t] - modules[s]
        if added < 0:
            paid = prices[n, hub, 3] if t == 0 else -added * prices[n, hub, 4]
        elif s == 0:
            paid = (t > 0) * prices[n, hub, 0] + added * prices[n, hub, 1]
        else:
            paid = added * prices[n, hub, 2]
        return weight[n] * paid if paid <= room[n] else np.inf

    for hub in range(costs.shape[1]):
        for n in range(nodes):
            for t in range(states):
                inside[n, t] = costs[n, hub, modules[t]]
        for n in range(nodes - 1, -1, -1):
            for s in range(states):
                least, chosen = np.inf, s
                for m in range(first_move[s], first_move[s + 1]):
                    cost = move_cost(n, hub, s, target[m]) + inside[n, target[m]]
                    least, chosen = min(cost, least), target[m] if cost < least else chosen
                below[n, s], choice[n, s] = least, chosen
                if n:
                    inside[parent[n], s] += least
        best = below[0, start[hub]]
        total += best
        for n in range(nodes):
            state[n] = choice[n, state[parent[n]] if n else start[hub]]
            schedule[n, hub] = modules[state[n]]
        for n in range(nodes if extra.size and best < np.inf else 0):
            through[n], extra[n, hub] = np.inf, np.inf
            for s in range(states):
                above = through[parent[n], s] if n else best if s == start[hub] else np.inf
                for m in range(first_move[s], first_move[s + 1] if above < np.inf else 0):
                    t = target[m]
                    cost = above + ((move_cost(n, hub, s, t) + inside[n, t]) - below[n, s])
                    through[n, t] = min(through[n, t], cost)
                    extra[n, hub, modules[t]] = min(extra[n, hub, modules[t]], cost - best)
    return total
