"""Lends the workers to work that is no solve, such as verifying a run."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from mshub_dist.executor.resources import Resources
from mshub_dist.executor.tasks import Context, PlainPool, Pool
from mshub_dist.problem.compact.packed_routes import has_large_plans
from mshub_dist.problem.errors import MshubError
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import Problem

_Answer = TypeVar("_Answer")


def run_where_it_pays(problem: Problem, resources: Resources, work: Callable[[Pool], _Answer]) -> _Answer:
    """Like `run_on_workers`, but work on a small instance stays in this thread, unless a cluster is named."""
    if resources.address is None and not has_large_plans(problem.instance):
        return work(PlainPool(Context(problem.instance, problem.limits)))
    return run_on_workers(problem, resources, work)


def run_on_workers(problem: Problem, resources: Resources, work: Callable[[Pool], _Answer]) -> _Answer:
    """What `work` returns, given a pool for the problem's instance and limits. Nothing is checkpointed.

    The pool solves with HiGHS, so it takes no seat on a licence. Ctrl-C and SIGTERM raise KeyboardInterrupt.
    """
    from mshub_dist.runs.coordinator import open_attempt  # with the solver, which is slow to import

    answers: list[_Answer] = []

    def method(pool: Pool, reporter: object) -> None:
        answers.append(work(pool))

    settings = Settings(memory_limit=problem.settings.memory_limit)
    with open_attempt(replace(problem, settings=settings, tighter_gaps=()), resources, None) as attempt:
        ending = attempt.run(None, method)
    if ending.stop_reason in ("interrupted", "terminated"):
        raise KeyboardInterrupt
    if not answers:
        raise MshubError(ending.message)
    return answers[0]
