"""Adds up the answers of shards in fixed groups, so that a sum is the same wherever they were worked out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mshub_dist.problem.aliases import Floats, Ints

# More groups spread more evenly, and fewer send less. A change alters the last digits of every sum.
MOST_GROUPS = 128


def group_size(shards: int) -> int:
    """A *group* is so many consecutive shards. They always have one owner."""
    return max(1, math.ceil(shards / MOST_GROUPS))


def subtotal_firsts(shards: int, firsts: Ints) -> Ints:
    """The first shard of each *subtotal*: the shards that are in one group and in one sum."""
    return np.union1d(firsts, np.arange(0, shards, group_size(shards)))


def subtotals(answers: Sequence[tuple[Any, ...]], weights: Floats, firsts: Ints) -> list[Floats]:
    """For each member of the answers, by [subtotal, ...]."""
    return [np.add.reduceat((np.array(member).T * weights).T, firsts) for member in zip(*answers)]


def totals(by_subtotal: Sequence[Floats], shards: int, firsts: Ints) -> list[Floats]:
    """For each member of the answers, by [sum, ...]."""
    places = np.searchsorted(subtotal_firsts(shards, firsts), firsts)
    return [np.add.reduceat(member, places) for member in by_subtotal]


def added_up(answers: Sequence[tuple[Any, ...]], weights: Floats, firsts: Ints) -> list[Floats]:
    """Both steps, for shards that have one owner."""
    shards = len(answers)
    return totals(subtotals(answers, weights, subtotal_firsts(shards, firsts)), shards, firsts)
