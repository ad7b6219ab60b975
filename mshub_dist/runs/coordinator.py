"""One attempt of a run: the coordinator, from starting the workers to the result.

The method runs on a thread of its own. The caller's thread watches the clock and the signals, has
checkpoints saved and passes on progress, so none of these waits for a solver.
"""

import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TypeGuard

from mshub_dist.executor.outcomes import TaskFailure, describe
from mshub_dist.executor.placement import Needs, choose_placement, shard_room
from mshub_dist.executor.pool import RunPool
from mshub_dist.executor.resources import Deadlines, Resources
from mshub_dist.executor.seats import keeping_seat
from mshub_dist.executor.stopping import StopRequest, start_abandonable, stop_requests
from mshub_dist.executor.tasks import Clock, Context, Pool, Stopped, Task
from mshub_dist.methods import run as methods
from mshub_dist.methods.submodels import Reporter
from mshub_dist.problem.errors import Infeasible, InputError, MshubError, NoPlan, StorageError
from mshub_dist.problem.result import Progress, RunResult
from mshub_dist.problem.submodel import Problem
from mshub_dist.runs.checkpoint_writer import CheckpointWriter
from mshub_dist.runs.folder.checkpoints import PARTS_FORMAT
from mshub_dist.runs.folder.reading import status_of
from mshub_dist.runs.folder.run_folder import FAILURE_FILE, RunFolder, run_format
from mshub_dist.runs.folder.saved_states import SavedParts
from mshub_dist.runs.recorder import Recorder
from mshub_dist.runs.tuning import RUN

Listener = Callable[[Progress], None]
RunMethod = Callable[[Pool, Reporter], None]

_MESSAGES = {
    "gap_reached": "The plan is proven to be within the asked gap.",
    "finished": "The method ran to its end.",
    "bound_only": "Only a lower bound was asked for.",
    "time_limit": "The time limit was reached.",
    "interrupted": "The run was interrupted.",
    "terminated": "The run was terminated.",
}


@contextmanager
def open_attempt(
    problem: Problem, resources: Resources, listener: Listener | None, needs: Needs | None = None
) -> Iterator["Attempt"]:
    """Starts the workers. Too little memory, or a cluster, refuses us here, before anything is written.

    `needs` are those of the work, if that is not the method of the problem's settings.
    """
    needs = needs or methods.needs_of(problem.instance, problem.current_settings)
    needs = replace(needs, memory_limit=resources.memory_limit or needs.memory_limit)
    with stop_requests() as stop:
        attempt = Attempt(problem, needs, resources, listener, stop)
        try:
            attempt.start_workers()
            with keeping_seat(attempt.recorder.note):
                yield attempt
        finally:
            attempt.pool.close()
            attempt.pool.parts.close()


class Attempt:
    def __init__(
        self,
        problem: Problem,
        needs: Needs,
        resources: Resources,
        listener: Listener | None,
        stop: StopRequest,
    ) -> None:
        instance = problem.instance
        deadlines = Deadlines.of(resources, instance)
        self.recorder = Recorder(problem, resources.started)
        placement = choose_placement(needs, resources)
        if placement.note:
            self.recorder.note(placement.note)
        self.pool = RunPool(
            Context(instance, problem.limits, problem.settings.solver, Clock(deadlines.work)),
            needs,
            placement,
            shard_room(needs, resources, placement),
            self.recorder,
            Task("warming up", methods.warm_up) if problem.settings.decomposed else None,
        )
        self.pool.give_up_at = deadlines.stragglers
        self.recorder.checker.pool = self.pool
        self._problem = problem
        self._listener = listener
        self._stop = stop
        self._told = 0.0  # when the listener last heard the state
        self._ending: BaseException | None = Stopped()  # how the method ended; None if it returned in time

    def start_workers(self) -> None:
        self.pool.start()
        try:
            while not self._out_of_time() and self.pool.joining():
                self._tell()
        except MshubError:
            if self._stop.reason is None:  # or the signal has reached Ray's driver too
                raise

    def read_parts_of(self, folder: RunFolder) -> None:
        """Lets the tasks of an attempt without checkpoints use the parts of a state from `read_states`."""
        self.pool.parts.files = SavedParts(folder.store)

    def run(self, writer: CheckpointWriter | None, method: RunMethod | None = None) -> RunResult:
        """Runs `method`, or else that of the settings. Raises a failure only after saving what there is."""
        problem = self._problem
        method = method or partial(methods.run_method, problem.settings, tighter_gaps=problem.tighter_gaps)
        in_parts = run_format(problem.instance, problem.settings) >= PARTS_FORMAT
        self.pool.keep_record(writer.journal if writer else None, in_parts)
        ending = self._watch_method(method, writer)
        self.recorder.close()
        self.pool.close()
        try:
            self.recorder.keep_late_plan()
        except MshubError as error:  # it contradicts the bound
            ending = error
        if ending is None and not (writer and writer.other_release):
            self.recorder.keep_own_plan()
        if ending is None and writer is not None:
            writer.journal.end_method()
        ending = self._checked(ending)
        result = self._result(ending, writer.location if writer else None)
        if writer is not None:
            try:
                writer.finish(result, ending, self._tell_while_saving)
            except StorageError as error:
                raise _resumable(error, writer) from error
        if result.stop_reason != "failed" or ending is None:
            self._tell(at_once=True)
            return result
        if writer is not None and _is_failure(ending):
            raise _resumable(ending, writer) from ending
        raise ending

    def _watch_method(self, method: RunMethod, writer: CheckpointWriter | None) -> BaseException | None:
        thread = start_abandonable("mshub-method", partial(self._run_method, method))
        try:
            while thread.is_alive():
                if self._out_of_time() and time.monotonic() > self.pool.give_up_at + RUN.unwind_seconds:
                    return Stopped()
                self._tell()
                if writer is not None:
                    writer.save_if_due()
                thread.join(RUN.tick_seconds)
        except Exception as error:  # from the disk, or from the caller's listener
            return error
        return self._ending

    def _run_method(self, method: RunMethod) -> None:
        try:
            method(self.pool, self.recorder)
            self.pool.context.clock.check()  # a method that the clock hurried has more to do
            self._ending = None
        except NoPlan as error:
            self._ending = error if self.pool.context.clock.remaining() else Stopped()
        except MemoryError:
            self._ending = MshubError("the coordinator ran out of memory; a lower --memory-limit may help")
        except BaseException as error:
            self._ending = error

    def _out_of_time(self) -> bool:
        if self._stop.reason is not None:
            self.pool.cancel()
            self.pool.give_up_at = min(self.pool.give_up_at, self._stop.since + RUN.signal_seconds)
        return not self.pool.context.clock.remaining()

    def _tell(self, at_once: bool = False) -> None:
        news = self.recorder.news
        rows = [news.popleft() for _ in range(len(news))]
        if at_once or time.monotonic() > self._told + RUN.progress_seconds:
            self._told = time.monotonic()
            rows.append(self.recorder.now())
        if self._listener is not None:
            for row in rows:
                self._listener(row)

    def _tell_while_saving(self) -> None:
        with suppress(Exception):  # a listener's fault must not cost the result
            if self.recorder.news:
                self._tell()

    def _checked(self, ending: BaseException | None) -> BaseException | None:
        """The ending, unless the facts contradict it."""
        has_plan = self.recorder.best is not None
        if isinstance(ending, Infeasible) and has_plan:
            return MshubError(f"the solver claims infeasibility ({ending}), yet there is a verified plan")
        if ending is None and not has_plan and self.recorder.rejection:
            return MshubError(f"the plan that was found fails verification: {self.recorder.rejection}")
        # A scheduler's SIGTERM reaches the workers too, and their death is then no failure.
        if self._stop.reason is not None and _is_failure(ending):
            return Stopped()
        return ending

    def _stop_reason(self, ending: BaseException | None, status: str) -> tuple[str, str]:
        """The run's `stop_reason`, and its message."""
        if isinstance(ending, Stopped):
            reason = self._stop.reason or "time_limit"
        elif isinstance(ending, NoPlan):
            return "finished", f"The search ended: {ending}"
        elif isinstance(ending, Infeasible):
            return "infeasible", f"No plan exists: {ending}"
        elif ending is not None:
            return "failed", f"The run failed: {describe(ending)}"
        elif self._problem.settings.bound_only:
            reason = "bound_only"
        else:
            reason = "gap_reached" if status == "optimal" else "finished"
        return reason, _MESSAGES[reason]

    def _result(self, ending: BaseException | None, folder: str | None) -> RunResult:
        snapshot = self.recorder.snapshot()
        best = self.recorder.best
        settings = self._problem.current_settings
        bound = snapshot.lower_bound
        status = status_of(best.objective if best else None, bound, settings.gap)
        if isinstance(ending, Infeasible):
            status = "infeasible"
            bound = None
        reason, message = self._stop_reason(ending, status)
        return RunResult(
            instance=self._problem.instance,
            settings=settings,
            status=status,
            stop_reason=reason,
            message=message,
            plan=best.plan if best else None,
            costs=best.costs if best else None,
            lower_bound=bound,
            seconds=snapshot.seconds,
            history=snapshot.history,
            folder=folder,
            limits=self._problem.limits,
            tail_cost=best.tail_cost if best else None,
        )


def _is_failure(ending: BaseException | None) -> TypeGuard[MshubError]:
    """One of our own errors, for which the input is not to blame."""
    return isinstance(ending, MshubError) and not isinstance(ending, InputError)


def _resumable(error: MshubError, writer: CheckpointWriter) -> MshubError:
    saved = ""
    if isinstance(error, TaskFailure):
        saved = f" The task is saved in {writer.location}/{FAILURE_FILE}."
    return MshubError(
        f"{str(error).rstrip('.')}.{saved}\nThe checkpoints so far are good. "
        f"To carry on: mshub resume {shlex.quote(writer.location)}"
    )
