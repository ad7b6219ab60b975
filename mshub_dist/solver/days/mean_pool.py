"""Lets the solver work on the mean days as it would on any instance, with the run's own workers."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from mshub_dist.executor.tasks import STATE, Arguments, Context, Pool, Shards, Task
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.submodel import HubLimits
from mshub_dist.solver.days.grouping import Grouping
from mshub_dist.solver.days.mean_instance import mean_instance
from mshub_dist.solver.submodel_data import SubmodelData


class MeanPool:
    """A `Pool`. Only the grouping travels with a task, and each worker builds the mean days from it."""

    def __init__(self, pool: Pool, data: SubmodelData, grouping: Grouping, limits: HubLimits) -> None:
        """The mean days get the candidates of `data`, and its `limits`, so that their multipliers fit it."""
        self._pool = pool
        self._grouping = grouping
        self.context = replace(
            _on_mean_days(pool.context, grouping),
            limits=data.instance_limits(limits),
            also_covered=tuple(data.hubs.tolist()),
        )

    def map(self, tasks: Sequence[Task], shared: Any = None) -> list[Arrays]:
        return self._pool.map([self._wrapped(task, _call) for task in tasks], shared)

    def run_sharded(self, task: Task, shared: Any = None) -> Arrays:
        wrapped = self._wrapped(task, _call_sharded, self.context.limits, self.context.also_covered)
        return self._pool.run_sharded(wrapped, shared)

    def release(self, result: Arrays) -> None:
        self._pool.release(result)

    def _wrapped(self, task: Task, wrapper: Callable[..., Arrays], *settings: Any) -> Task:
        arguments = (*settings, self._grouping, task.function, *task.args)
        return replace(task, label=f"mean days: {task.label}", function=wrapper, args=arguments)


def _on_mean_days(context: Context, grouping: Grouping) -> Context:
    return replace(context, instance=mean_instance(context.instance, grouping))


def _call(context: Context, grouping: Grouping, function: Callable[..., Any], *arguments: Any) -> Any:
    """A task's function, or a shard's builder."""
    return function(_on_mean_days(context, grouping), *arguments)


def _call_sharded(
    context: Context,
    limits: HubLimits,
    hubs: tuple[int, ...],
    grouping: Grouping,
    function: Callable[..., Arrays],
    *arguments: Any,
) -> Arrays:
    def open_shards(_: Context, build: Callable[..., Any], own: Arguments) -> AbstractContextManager[Shards]:
        return context.open_shards(context, _call, [(grouping, build, *each) for each in own])

    within = replace(context, limits=limits, also_covered=hubs, open_shards=open_shards)
    result = _call(within, grouping, function, *arguments)
    result.pop(STATE + "bound", None)  # it is no bound on the real days, so it is not there to be rechecked
    return result
