"""How a method tells the coordinator what it finds."""

from typing import Protocol

from mshub_dist.problem.plan import Plan


class Reporter(Protocol):
    """Hears what a method finds, as it finds it. Nothing flows back, so listening cannot change a plan."""

    def plan(self, plan: Plan, cost: float) -> None:
        """A complete plan and its objective. It need not be the best so far."""

    def bound(self, value: float) -> None:
        """A proven lower bound on the whole instance, which need not be the best so far."""

    def progress(self, phase: str, done: float, after_map: float | None = None) -> None:
        """An estimate, from 0 to 1, of how much of the phase is done, and will be after the next `map`."""

    def note(self, text: str) -> None:
        """Something that the user should be told, such as a change of approach."""
