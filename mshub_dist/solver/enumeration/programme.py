"""The dynamic programme on the tree, over hub sets and the states of their hubs.

With x the open hubs and their states, the least cost of the subtree at node n, given its parent's x', is

    below_n(x') = min over x of [building(x', x) + maintenance(x) + routing bound(x) + sum of below_child(x)]

The minimum is taken one hub at a time. A *table* is a list with one array for each level (size) of the hub
sets. The array has an axis for each hub of a set, indexed by that hub's state, then one over a batch of
nodes of one stage, and a last one over the sets.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mshub_dist.executor.tasks import Clock
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.solver.enumeration.hub_sets import HubSets
from mshub_dist.solver.schedules.states import States
from mshub_dist.solver.submodel_data import SubmodelData

Table = list[Floats]
BATCH_ENTRIES = 100_000  # smaller tables are taken for several nodes at once, which spares calls of NumPy


@dataclass(frozen=True, eq=False)
class NodeCosts:
    """What a batch of nodes charges. Hub costs are weighted, and routing is not."""

    opening: Floats  # [fresh state, node, network node]
    expansion: Floats  # [node, network node], for each module
    maintenance: Floats  # [state, node, network node]
    routing: list[Table]  # by node, without that axis


@dataclass(frozen=True, eq=False)
class Sweep:
    best: float
    schedule: Ints | None  # the best plan's modules by [node, network node]
    through: list[list[Floats]]  # by node and level: the best total of the plans that use each set there
    state: list[list[Ints]]  # the states of that plan's hubs there, as one flat index


def _by_state(values: Floats, place: int) -> Floats:
    """A view whose first axis is the state of the hub at `place`."""
    return values.transpose(place, *range(place), *range(place + 1, values.ndim))


def _by_node(nodes: list[int], table: Table) -> dict[int, Table]:
    return {node: [level[..., place, :] for level in table] for place, node in enumerate(nodes)}


def _stacked(tables: list[Table]) -> Table:
    return [np.ascontiguousarray(np.stack(levels, axis=-2)) for levels in zip(*tables)]


def _by_hub(columns: Ints, costs: Floats) -> Floats:
    """The sum over each set's hubs of `costs`, which is by [state, node, network node]."""
    total = np.zeros((costs.shape[1], columns.shape[1]))
    for hubs in columns:
        total = total[..., None, :, :] + costs.take(hubs, axis=-1)
    return total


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

    def sweep(self, costs_at: Callable[[list[int]], NodeCosts], cutoff: float = np.inf) -> Sweep:
        """A backward pass for the cost below each state, then a forward pass for the cost outside it.

        That is spared if no plan is below a finite `cutoff`, and the result then holds only `best`.
        """
        data, count = self.data, len(self.data)
        entries = sum(len(self.states) ** len(hubs) * hubs.shape[1] for hubs in self.columns)
        size = max(1, BATCH_ENTRIES // entries)
        batches = [
            layer[start : start + size] for layer in data.layers for start in range(0, len(layer), size)
        ]
        below: dict[int, Table] = {}  # a node's subtree, given its parent's state
        for nodes in reversed(batches):
            self.clock.check()
            costs = costs_at(nodes)
            below |= _by_node(nodes, self._backward(self._inside(nodes, costs, below), costs))

        start = tuple(self.states.start[hub] for hub in self.sets.existing)
        best = float(below[0][0][(*start, 0)])
        if best >= cutoff and cutoff < np.inf:
            return Sweep(best, None, [], [])
        schedule = np.zeros((count, len(data.before)), np.int64) if best < np.inf else None
        sweep = Sweep(best, schedule, [[] for _ in range(count)], [[] for _ in range(count)])
        totals, chosen = {-1: [np.full(table.shape, np.inf) for table in below[0]]}, {-1: self.states.start}
        totals[-1][0][(*start, 0)] = best
        for nodes in batches:
            self.clock.check()
            costs, parents = costs_at(nodes), [data.parent[node] for node in nodes]
            inside, outside = self._inside(nodes, costs, below), _stacked([totals[each] for each in parents])
            with np.errstate(invalid="ignore"):  # where the subtree is impossible, so is every plan
                for total, own in zip(outside, _stacked([below.pop(node) for node in nodes])):
                    np.fmin(total - own, np.inf, out=total)
            for total, own in zip(self._forward(outside, costs), inside):
                total += own
                flat = total.reshape(-1, *total.shape[-2:])
                for node, state, through in zip(nodes, flat.argmin(axis=0), flat.min(axis=0)):
                    sweep.state[node].append(state)
                    sweep.through[node].append(through)
            totals |= _by_node(nodes, outside)
            totals = {
                n: own
                for n, own in totals.items()
                if n >= 0 and not below.keys().isdisjoint(data.children[n])
            }
            if schedule is not None:
                chosen |= dict(zip(nodes, self._choose([chosen[each] for each in parents], inside, costs)))
                for node in nodes:
                    schedule[node, list(chosen[node])] = self.states.modules[list(chosen[node].values())]
        return sweep

    def _inside(self, nodes: list[int], costs: NodeCosts, below: dict[int, Table]) -> Table:
        """The cost of standing at each node in each state, and of all that follows."""
        data, table = self.data, _stacked(costs.routing)
        required, max_hubs = data.fewest[nodes] > 0, np.array([data.max_hubs[node] for node in nodes])
        for level, (hubs, total) in enumerate(zip(self.columns, table)):
            weight = np.repeat(data.weight[nodes, None], hubs.shape[1], axis=1)
            np.multiply(total, weight, out=total, where=True if weight.all() else total < np.inf)
            total += _by_hub(hubs, costs.maintenance)
            for place, node in enumerate(nodes):
                for child in data.children[node]:
                    total[..., place, :] += below[child][level]
            if required.any() or len(hubs) > max_hubs.min():
                lacking = required[:, hubs].sum(axis=1) < required.sum(axis=1, keepdims=True)
                total += np.where(lacking | (len(hubs) > max_hubs[:, None]), np.inf, 0)
        return table

    def _backward(self, table: Table, costs: NodeCosts) -> Table:
        for level in reversed(range(1, len(table))):
            for place, order, starts, smaller in self.steps[level]:
                opening = costs.opening.take(self.columns[level][place], axis=-1)
                by_state = _by_state(table[level], place)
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
                opening = np.where(
                    smaller < 0, np.inf, costs.opening.take(self.columns[level][place], axis=-1)
                )
                source = table[level - 1].take(smaller, axis=-1)
                for size, state in enumerate(self.states.fresh):
                    np.minimum(by_state[state], source + opening[size], out=by_state[state])
        return table

    def _expand(self, table: Table, costs: NodeCosts, backward: bool) -> None:
        """Let each hub expand once."""
        modules, count = self.states.modules.tolist(), len(self.states)
        if self.states.is_chain:  # then single steps add up, each from the result of the one before
            moves = [(state, state + 1) for state in reversed(range(count - 1))]
        else:  # each source is read before it changes
            moves = [(state, later) for state, after in enumerate(self.states.successors) for later in after]
        if not backward:
            moves = sorted(((later, state) for state, later in moves), reverse=not self.states.is_chain)
        prices = np.arange(2 if self.states.is_chain else max(modules))[:, None, None] * costs.expansion
        for values, columns in zip(table, self.columns if moves else ()):
            for place, hubs in enumerate(columns):
                by_state = values.reshape(count**place, count, -1, values.shape[-2] * len(hubs))
                price, moved = (
                    prices.take(hubs, axis=-1).reshape(len(prices), -1),
                    np.empty(by_state[:, 0].shape),
                )
                for target, source in moves:
                    np.add(by_state[:, source], price[abs(modules[target] - modules[source])], out=moved)
                    np.minimum(by_state[:, target], moved, out=by_state[:, target])

    def _choose(self, parents: list[dict[int, int]], inside: Table, costs: NodeCosts) -> list[dict[int, int]]:
        """The best hubs and states at each node, given its parent's."""
        states, move = self.states, np.full(costs.maintenance.shape, np.inf)
        move[states.fresh], is_kept = costs.opening, np.zeros(costs.expansion.shape, dtype=bool)
        for node, parent in enumerate(parents):
            for hub, state in parent.items():
                reach = [state, *states.successors[state]]
                move[:, node, hub], is_kept[node, hub] = np.inf, True
                move[reach, node, hub] = (states.modules[reach] - states.modules[state]) * costs.expansion[
                    node, hub
                ]
        best, chosen = [np.inf] * len(parents), parents.copy()
        for columns, standing in zip(self.columns, inside):
            holds = is_kept[:, columns].sum(axis=1) == is_kept.sum(axis=1, keepdims=True)
            if len(sets := np.flatnonzero(holds.any(axis=0))):
                total = _by_hub(columns[:, sets], move) + standing.take(sets, axis=-1)
                flat = total.reshape(-1, len(parents), len(sets))
                for node, least in enumerate(np.where(holds[:, sets], flat.min(axis=0), np.inf)):
                    if least[place := least.argmin()] < best[node]:
                        at = np.unravel_index(flat[:, node, place].argmin(), total.shape[:-2] or 1)
                        best[node], chosen[node] = (
                            least[place],
                            dict(zip(columns[:, sets[place]].tolist(), map(int, at))),
                        )
        return chosen
