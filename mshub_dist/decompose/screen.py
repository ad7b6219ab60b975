"""A quick bound on every hub set at every node.

Capacity is paid a rent that does not depend on the set. Routing then needs one look at each block, every
hub plans its modules alone, and the programme needs no module states.
"""

from dataclasses import dataclass

import numpy as np

from mshub_dist.arrays import Arrays, Bools, Floats, Ints
from mshub_dist.decompose.blocks import NO_HUB, blocks_of
from mshub_dist.decompose.hub_schedules import HubPlanner
from mshub_dist.decompose.hub_sets import HubSets
from mshub_dist.decompose.outline import Group, Outline
from mshub_dist.decompose.pricing import price_blocks, rows_per_task
from mshub_dist.decompose.programme import NodeCosts, Programme
from mshub_dist.decompose.rents import guess_prices
from mshub_dist.decompose.states import open_or_not
from mshub_dist.work import Context, Pool, Task


@dataclass(frozen=True, eq=False)
class Tariff:
    """A group's guessed prices."""

    prices: Floats  # [case, network node]
    fees: Floats  # [case, hub count]
    slope: Floats  # the expected price, by network node
    modules: float  # of all hubs together, at which these prices are right


def guess_tariffs(pool: Pool, outline: Outline) -> tuple[dict[Group, Tariff], Ints]:
    """The tariffs, and the chain of growing hub sets on which they were fitted."""
    guess = pool.map([Task("guess capacity prices", guess_prices, (outline.submodel,))])[0]
    ends = np.cumsum([len(group.cases) for group in outline.groups])[:-1]
    parts = zip(
        outline.groups, np.split(guess["prices"], ends), np.split(guess["fees"], ends), guess["modules"]
    )
    return {
        group: Tariff(prices, fees, group.weights @ prices, float(level))
        for group, prices, fees, level in parts
    }, guess["chain"]


def rented_costs(
    context: Context, group: Group, tariff: Tariff, sets: Ints, steps: int
) -> tuple[Floats, Bools]:
    """By [case, set]: the routing bound with rent paid on all the load, and whether no routing exists."""
    count, width = sets.shape
    hubs = np.tile(sets if width else np.full((count, 1), NO_HUB), (len(group.cases), 1)).astype(np.int64)
    row = np.repeat(np.arange(len(group.cases)), count)
    floor = tariff.prices[row[:, None], hubs] * (hubs != NO_HUB)
    most = context.instance.max_modules[hubs].astype(float)
    fees = np.broadcast_to(tariff.fees[row, (hubs != NO_HUB).sum(axis=1), None], hubs.shape)
    found = price_blocks(context, group.cases[row], hubs, most, floor, fees, floor, steps)
    # Prices above the rent are charged against the most modules that the hub can have.
    at_most = found["constant"] - (found["prices"] * most).sum(axis=1)
    impossible = at_most >= blocks_of(context.instance).ceiling[group.cases[row]]
    return (at_most + (floor * most).sum(axis=1)).reshape(-1, count), impossible.reshape(-1, count)


def screen_sets(context: Context, jobs: tuple[tuple[Group, Tariff, Ints], ...], steps: int) -> Arrays:
    values = []
    for group, tariff, sets in jobs:
        costs, impossible = rented_costs(context, group, tariff, sets, steps)
        values.append(group.expected(np.where(impossible, np.inf, costs)))
    return {"values": np.concatenate(values)}


class Screen:
    """With modules m, a group's routing costs at least `values[group][level][set] - slope . m`."""

    def __init__(self, pool: Pool, outline: Outline, sets: HubSets) -> None:
        self.pool, self.outline, self.sets = pool, outline, sets
        self.tariffs, _ = guess_tariffs(pool, outline)
        self.values = {group: [np.zeros(len(rows)) for rows in sets.added] for group in outline.groups}
        self.steps = 0
        planner = HubPlanner(outline)
        slopes = np.array([self.tariffs[group].slope for group in outline.group])
        self.hub_values = planner.values(planner.rents(outline.weight[:, None] * slopes))
        self.programme = Programme(outline, sets, open_or_not(outline.submodel.before), pool.context.clock)
        self.bound = -np.inf
        # The least total of any plan that uses each set at a node of the group.
        self.through = {
            group: [np.full(len(rows), -np.inf) for rows in sets.added] for group in outline.groups
        }

    def sharpen(self, cutoff: float, steps: int) -> None:
        """Spend `steps` on each set that could still be part of a plan below `cutoff`."""
        outline, size = self.outline, rows_per_task(self.outline.blocks, steps)
        self.steps = steps
        tasks: list[list[tuple[Group, int, Ints]]] = [[]]
        room = size
        for group in outline.groups:
            for level, through in enumerate(self.through[group]):
                if self.sets.hubs[level].shape[1] > max(outline.max_hubs[node] for node in group.nodes):
                    continue
                waiting = np.flatnonzero(through < cutoff)
                while len(waiting):
                    if room < len(group.cases) and tasks[-1]:
                        tasks.append([])
                        room = size
                    part, waiting = np.split(waiting, [max(1, room // len(group.cases))])
                    tasks[-1].append((group, level, part))
                    room -= len(part) * len(group.cases)
        if not tasks[0]:
            return self._survey()
        results = self.pool.map([self._task(jobs, steps) for jobs in tasks])
        for jobs, result in zip(tasks, results):
            parts = np.split(result["values"], np.cumsum([len(sets) for _, _, sets in jobs]))
            for (group, level, sets), values in zip(jobs, parts):
                self.values[group][level][sets] = np.maximum(self.values[group][level][sets], values)
        self._survey()

    def least_through(self) -> list[Floats]:
        return [np.minimum.reduce(level) for level in zip(*self.through.values())]

    def shortlist(self, count: int) -> HubSets:
        """The `count` most promising sets of each level."""
        wanted: list[Bools] = []
        for through in self.least_through():
            wanted.append(mask := np.zeros(len(through), dtype=bool))
            mask[np.argsort(through, kind="stable")[:count]] = True
            mask &= through < np.inf
        return self.sets.keep(wanted)

    def _task(self, jobs: list[tuple[Group, int, Ints]], steps: int) -> Task:
        work = tuple(
            (
                Group(group.cases, group.weights),
                self.tariffs[group],
                self.sets.hubs[level][sets].astype(np.int16),
            )
            for group, level, sets in jobs
        )
        return Task(f"screen {sum(len(sets) for _, _, sets in jobs)} hub sets", screen_sets, (work, steps))

    def _survey(self) -> None:
        outline = self.outline

        def costs_at(node: int) -> NodeCosts:
            routing = [
                values.reshape(*[1] * hubs.shape[1], -1)
                for values, hubs in zip(self.values[outline.group[node]], self.sets.hubs)
            ]
            forbidden = np.where(outline.most[node] > 0, 0.0, np.inf)[None]
            return NodeCosts(
                self.hub_values.opening[node][None], np.zeros(len(outline.before)), forbidden, routing
            )

        sweep = self.programme.sweep(costs_at)
        self.bound = sweep.best + self.hub_values.standing
        for group in outline.groups:
            levels = zip(*(sweep.through[node] for node in group.nodes))
            self.through[group] = [np.minimum.reduce(level) + self.hub_values.standing for level in levels]
