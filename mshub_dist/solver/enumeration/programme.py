"""The dynamic programme on the tree, over hub sets and the states of their hubs.

With x the open hubs and their states, the least cost of the subtree at node n, given its parent's x', is

    below_n(x') = min over x of [building(x', x) + maintenance(x) + routing bound(x) + sum of below_child(x)]

The minimum is taken one hub at a time. A *table* is a list with one array for each level (size) of the hub
sets. The array has an axis for each hub of a set, indexed by that hub's state, and a last one over the sets.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mshub_dist.executor.tasks import Clock
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.enumeration.hub_sets import HubSets
from mshub_dist.solver.schedules.states import States
from mshub_dist.solver.submodel_data import SubmodelData, weigh

Table = list[Floats]


@dataclass(frozen=True, eq=False)
class NodeCosts:
    """What one node charges: hub costs are weighted and by network node, routing is a table."""

    opening: Floats  # [fresh state, network node]
    expansion: Floats  # for each module
    maintenance: Floats  # [state, network node]
    routing: Table


@dataclass(frozen=True, eq=False)
class Sweep:
    best: float
    schedule: Ints | None  # the best plan's modules by [node, network node]
    through: list[list[Floats]]  # by node and level: the best total of the plans that use each set there
    state: list[list[Ints]]  # the states of that plan's hubs there, as one flat index


def _by_state(values: Floats, place: int) -> Floats:
    """A view whose first axis is the state of the hub at `place`."""
    return values.transpose(place, *range(place), *range(place + 1, values.ndim))


class Programme:
    def __init__(self, data: SubmodelData, sets: HubSets, states: States, clock: Clock) -> None:
        self.data, self.sets, self.states, self.clock = data, sets, states, clock
        self.columns = [np.ascontiguousarray(hubs.T) for hubs in sets.hubs]
        # For each level and place: the sets that can open that hub last, sorted by the set before it.
        self.steps: list[list[tuple[int, Ints, Ints, Ints]]] = []
        for without in sets.without:
            self.steps.append([])
            for place, smaller in enumerate(without):
                order = np.argsort(smaller, kind="stable")[np.count_nonzero(smaller < 0) :]
                if len(order):
                    starts = np.flatnonzero(np.diff(smaller[order], prepend=-1))
                    self.steps[-1].append((place, order, starts, smaller[order[starts]]))

    def sweep(self, costs_at: Callable[[int], NodeCosts]) -> Sweep:
        """A backward pass for the cost below each state, then a forward pass for the cost outside it."""
        data, count = self.data, len(self.data)
        below: dict[int, Table] = {}  # a node's subtree, given its parent's state
        for node in reversed(range(count)):
            self.clock.check()
            costs = costs_at(node)
            below[node] = self._backward(self._inside(node, costs, below), costs)

        start = tuple(self.states.start[hub] for hub in self.sets.existing)
        best = float(below[0][0][(*start, 0)])
        schedule = np.zeros((count, len(data.before)), np.int64) if best < np.inf else None
        sweep = Sweep(best, schedule, [[] for _ in range(count)], [[] for _ in range(count)])
        at_start = [np.full(table.shape, np.inf) for table in below[0]]
        at_start[0][(*start, 0)] = best
        waiting = [(0, at_start, self.states.start)]
        while waiting:
            self.clock.check()
            node, totals, chosen = waiting.pop()
            costs = costs_at(node)
            inside = self._inside(node, costs, below)
            with np.errstate(invalid="ignore"):  # where the subtree is impossible, so is every plan
                outside = [np.fmin(total - own, np.inf) for total, own in zip(totals, below.pop(node))]
            totals = self._forward(outside, costs)
            for total, own in zip(totals, inside):
                total += own
                flat = total.reshape(-1, np.size(total, -1))
                sweep.state[node].append(state := flat.argmin(axis=0))
                sweep.through[node].append(flat[state, np.arange(len(state))])
            if schedule is not None:
                chosen = self._choose(chosen, inside, costs)
                schedule[node, list(chosen)] = self.states.modules[list(chosen.values())]
            waiting += [(child, totals, chosen) for child in data.children[node]]
        return sweep

    def _by_hub(self, level: int, costs: Floats) -> Floats:
        """The sum over each set's hubs of `costs`, which is by [state, network node]."""
        total = np.zeros(self.columns[level].shape[1])
        for hubs in self.columns[level]:
            total = total[..., None, :] + costs[:, hubs]
        return total

    def _inside(self, node: int, costs: NodeCosts, below: dict[int, Table]) -> Table:
        """The cost of standing at `node` in each state, and of all that follows."""
        data, table = self.data, []
        required = data.fewest[node] > 0
        for level, hubs in enumerate(self.columns):
            total = self._by_hub(level, costs.maintenance)
            total += weigh(data.weight[node], costs.routing[level])
            for child in data.children[node]:
                total += below[child][level]
            if len(hubs) > data.max_hubs[node]:
                total[...] = np.inf
            elif required.any():
                total[..., required[hubs].sum(axis=0) < required.sum()] = np.inf
            table.append(total)
        return table

    def _backward(self, table: Table, costs: NodeCosts) -> Table:
        for level in reversed(range(1, len(table))):
            for place, order, starts, smaller in self.steps[level]:
                opening, by_state = (
                    costs.opening[:, self.columns[level][place]],
                    _by_state(table[level], place),
                )
                best = by_state[0] + opening[0]
                for size, state in enumerate(self.states.fresh[1:], 1):
                    np.minimum(best, by_state[state] + opening[size], out=best)
                best = np.minimum.reduceat(best.take(order, axis=-1), starts, axis=-1)
                table[level - 1][..., smaller] = np.minimum(table[level - 1][..., smaller], best)
        self._expand(table, costs, backward=True)
        return table

    def _forward(self, table: Table, costs: NodeCosts) -> Table:
        self._expand(table, costs, backward=False)
        for level in range(1, len(table)):
            for place, *_ in self.steps[level]:
                smaller, by_state = self.sets.without[level][place], _by_state(table[level], place)
                opening = np.where(smaller < 0, np.inf, costs.opening[:, self.columns[level][place]])
                source = table[level - 1].take(smaller, axis=-1)
                for size, state in enumerate(self.states.fresh):
                    np.minimum(by_state[state], source + opening[size], out=by_state[state])
        return table

    def _expand(self, table: Table, costs: NodeCosts, backward: bool) -> None:
        """Let each hub expand once."""
        modules = self.states.modules.tolist()
        moves = [(state, later) for state, after in enumerate(self.states.successors) for later in after]
        if not moves:
            return
        if not backward:
            moves = sorted(((later, state) for state, later in moves), reverse=True)
        prices = np.arange(max(modules))[:, None] * costs.expansion
        for values, columns in zip(table, self.columns):
            for place, hubs in enumerate(columns):
                # A contiguous copy with long rows: NumPy is slow on the short rows of a few sets.
                by_state = _by_state(values, place)
                run = len(modules) ** min(2, len(columns) - 1) if len(hubs) < 64 else 1
                work = np.ascontiguousarray(by_state) if run > 1 else by_state
                slices = list(work.reshape(len(work), -1, run * len(hubs)) if run > 1 else work)
                price, moved = list(np.tile(prices[:, hubs], run)), np.empty(slices[0].shape)
                for target, source in moves:  # in an order that reads each source before changing it
                    np.add(slices[source], price[abs(modules[target] - modules[source])], out=moved)
                    np.minimum(slices[target], moved, out=slices[target])
                if work is not by_state:
                    by_state[...] = work

    def _choose(self, parent: dict[int, int], inside: Table, costs: NodeCosts) -> dict[int, int]:
        """The best hubs and states at a node, given its parent's."""
        states, move = self.states, np.full(costs.maintenance.shape, np.inf)
        move[states.fresh] = costs.opening
        for hub, state in parent.items():
            reach = [state, *states.successors[state]]
            move[:, hub] = np.inf
            move[reach, hub] = (states.modules[reach] - states.modules[state]) * costs.expansion[hub]
        is_kept = np.zeros(len(costs.expansion), dtype=bool)
        is_kept[list(parent)] = True
        best, chosen = np.inf, parent
        for level, columns in enumerate(self.columns):
            if len(columns) >= len(parent) and len(
                sets := np.flatnonzero(is_kept[columns].sum(axis=0) == len(parent))
            ):
                total = np.zeros(len(sets))
                for hubs in columns[:, sets]:
                    total = total[..., None, :] + move[:, hubs]
                total += inside[level][..., sets]
                *at, place = np.unravel_index(total.argmin(), total.shape)
                if total.min() < best:
                    best, chosen = total.min(), dict(zip(columns[:, sets[place]].tolist(), map(int, at)))
        return chosen
