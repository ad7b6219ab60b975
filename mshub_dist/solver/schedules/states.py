"""The states of one open hub: its modules, and the expansion sizes that it may no longer use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.submodel import HubState
from mshub_dist.solver.submodel_data import SubmodelData

State = tuple[int, tuple[int, ...]]


class TooLarge(Exception):
    """Enumerating hub sets or module states would take too much memory. The message gives the figures."""


@dataclass(frozen=True, eq=False)
class States:
    """Sorted by modules, so an expansion always leads to a later state."""

    modules: Ints
    fresh: Ints  # the states in which a hub can open, by modules - 1
    successors: tuple[tuple[int, ...], ...]  # what one expansion can reach
    start: dict[int, int]  # the state of each hub that already stands

    def __len__(self) -> int:
        return len(self.modules)

    @cached_property
    def is_chain(self) -> bool:
        """There is a state for each number of modules, and an expansion can reach every later one."""
        return len(self) == self.modules[-1] and all(
            len(after) == len(self) - 1 - state for state, after in enumerate(self.successors)
        )


def open_or_not(before: HubState) -> States:
    """A single state, for programmes that price modules elsewhere."""
    start = {hub: 0 for hub, modules in enumerate(before.modules) if modules}
    return States(np.array([1]), np.array([0]), ((),), start)


def hub_states(data: SubmodelData, exact: bool, limit: int = 20_000) -> States:
    """Unless `exact`, expansions may repeat: a relaxation with fewer states."""
    return list_states(
        data.most_modules, data.stages, data.submodel.before, _may_repeat(data) or not exact, limit
    )


def own_states(data: SubmodelData, hub: int) -> States:
    """Of one hub, within its own limits. If it already stands, its start is that of hub 0."""
    before = HubState((data.submodel.before.modules[hub],), (data.submodel.before.expansions[hub],))
    most = max(1, int(data.most[:, hub].max()), *before.modules)
    return list_states(most, data.stages, before, _may_repeat(data), 20_000)


def _may_repeat(data: SubmodelData) -> bool:
    """Also where there are too few stages for a repeat to occur."""
    too_short = data.stages + bool(data.existing_hubs) <= 2 and not any(data.submodel.before.expansions)
    return data.instance.repeat_expansions or too_short


def list_states(most: int, stages: int, before: HubState, repeats: bool, limit: int) -> States:
    """The states reachable within `stages`. With `repeats` there is one for each number of modules."""

    def state(modules: int, used: tuple[int, ...]) -> State:
        # A size that no longer fits need not be remembered.
        return modules, () if repeats else tuple(sorted(size for size in used if modules + size <= most))

    def expansions(modules: int, used: tuple[int, ...]) -> list[State]:
        sizes = range(1, most - modules + 1)
        return [state(modules + size, (*used, size)) for size in sizes if size not in used]

    existing = {
        hub: state(*both) for hub, both in enumerate(zip(before.modules, before.expansions)) if both[0]
    }
    fresh = [state(modules, ()) for modules in range(1, most + 1)]
    known = set(existing.values())
    newest = set(known)
    for stage in range(stages):
        reached = set() if stage else set(fresh)
        for each in newest:
            reached.update(expansions(*each))
            if len(known | reached) > limit:
                raise TooLarge(f"one hub of up to {most} modules has more than {limit:,} states")
        newest = reached - known
        known |= newest
    ordered = sorted(known)
    number = {each: position for position, each in enumerate(ordered)}
    return States(
        np.array([modules for modules, _ in ordered]),
        np.array([number[each] for each in fresh]),
        tuple(tuple(number[later] for later in expansions(*each) if later in number) for each in ordered),
        {hub: number[each] for hub, each in existing.items()},
    )
