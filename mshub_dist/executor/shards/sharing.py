"""Shares out the groups of a task's shards among their owners."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

from mshub_dist.executor.tuning import SHARDS


class Owner(NamedTuple):
    """An actor, as far as one task may use it."""

    number: int
    cpus: int
    budget: float  # bytes for shards and parts


def share_out(owners: Sequence[Owner], earlier: Sequence[int | None], group_bytes: float) -> list[int]:
    """The number of each group's owner. A group stays with its `earlier` one, if that has room for it."""
    room = _quotas(owners, len(earlier), group_bytes)
    staying = {}
    for group, number in enumerate(earlier):
        if number is not None and room.get(number, 0) > 0:
            staying[group] = number
            room[number] -= 1
    vacancies = (number for number, left in room.items() for _ in range(left))
    return [staying[group] if group in staying else next(vacancies) for group in range(len(earlier))]


def _quotas(owners: Sequence[Owner], groups: int, group_bytes: float) -> dict[int, int]:
    """By owner's number. Each group goes to the owner that would finish it first."""

    def next_finish(owner: Owner, count: int) -> float:
        fitting = SHARDS.working_share * owner.budget / group_bytes if group_bytes else count
        resting = max(0.0, count - fitting)
        return (count + SHARDS.resting_cost * resting) / owner.cpus

    quotas = {owner.number: 0 for owner in owners}
    queue = sorted((next_finish(owner, 1), owner) for owner in owners)
    for _ in range(groups):
        _, owner = queue[0]
        quotas[owner.number] += 1
        heapq.heapreplace(queue, (next_finish(owner, quotas[owner.number] + 1), owner))
    return quotas
