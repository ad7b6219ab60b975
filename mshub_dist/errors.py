"""The errors that callers may catch. Each knows the exit status that the command line gives it."""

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
