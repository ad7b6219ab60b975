"""The errors that callers may catch, each with its exit status, and the two ways in which a search fails."""

from collections.abc import Iterable


class MshubError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 1


class InputError(MshubError, ValueError):
    """A bad file, table or option. `faults` lists everything that was found wrong."""

    exit_status = 2

    def __init__(self, faults: str | Iterable[str]) -> None:
        self.faults = (faults,) if isinstance(faults, str) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return f"{len(self.faults)} faults:\n" + "\n".join(f"  - {fault}" for fault in self.faults)


class StorageError(MshubError):
    """The disk or the object store refused."""


class InputWarning(UserWarning):
    """Part of an input is passed over, though it looks as if it was meant to count."""


class Infeasible(Exception):
    """It is proven that no plan exists. The message says why."""


class NoPlan(Exception):
    """The search ended with neither a plan nor a proof that none exists."""
