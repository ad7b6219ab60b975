"""The options that decide which plan comes out. Where and how long a run works is not among them."""

import math
from dataclasses import dataclass
from typing import Literal

from mshub_dist.errors import InputError

METHODS = ("auto", "sfr3", "exact", "dem")
SUBMODELS = ("decomposed", "milp")
SELECTIONS = ("lowest-cost", "common-sample")
SFR3_OPTIONS = (
    "strategy", "fixed_stages", "lookahead_stages", "node_keep", "scenario_keep", "relaxed_stages",
    "executions", "select",
)  # fmt: skip


@dataclass(frozen=True)
class Settings:
    """An SFR3 option left at None takes its value from the strategy, which is 4 unless given."""

    method: str | None = None  # None: sfr3 if an SFR3 option is given, else auto
    gap: float = 0.01
    solver: str = "highs"
    submodels: str = "decomposed"
    seed: int = 0
    strategy: int | None = None
    fixed_stages: int | None = None
    lookahead_stages: int | None = None
    node_keep: float | None = None
    scenario_keep: float | None = None
    relaxed_stages: int | Literal["all"] | None = None
    executions: int | None = None
    select: str | None = None
    bound: bool = False
    bound_only: bool = False
    memory_limit: int | None = None  # bytes; it can change how an instance is solved

    def __post_init__(self) -> None:
        given = [name for name in SFR3_OPTIONS if getattr(self, name) is not None]
        given += ["bound_only"] * bool(self.bound_only) + ["submodels"] * (self.submodels == "milp")
        if self.method is None:
            object.__setattr__(self, "method", "sfr3" if given else "auto")
        faults = self._faults()
        if self.method in METHODS and self.method != "sfr3":
            faults += [f"{_flag(name)} is an option of --method sfr3, not of {self.method}" for name in given]
        if faults:
            raise InputError(faults)

    def _faults(self) -> list[str]:
        rules = [
            ("method", self.method in METHODS, f"one of {', '.join(METHODS)}"),
            ("submodels", self.submodels in SUBMODELS, " or ".join(SUBMODELS)),
            ("select", self.select in SELECTIONS, " or ".join(SELECTIONS)),
            ("gap", _number(self.gap, 0, 1) and self.gap < 1, "at least 0 and below 1 (0.01 is 1%)"),
            ("seed", _whole(self.seed, 0), "a whole number, 0 or more"),
            ("strategy", _whole(self.strategy, 1, 4), "1, 2, 3 or 4"),
            ("fixed_stages", _whole(self.fixed_stages, 1), "a whole number, 1 or more"),
            ("lookahead_stages", _whole(self.lookahead_stages, 0), "a whole number, 0 or more"),
            ("node_keep", _number(self.node_keep, 0, 1), "between 0 and 1"),
            ("scenario_keep", _number(self.scenario_keep, 0, 1), "between 0 and 1"),
            (
                "relaxed_stages",
                self.relaxed_stages == "all" or _whole(self.relaxed_stages, 0),
                "0 or more, or all",
            ),
            ("executions", _whole(self.executions, 1), "a whole number, 1 or more"),
            ("memory_limit", _whole(self.memory_limit, 1), "a positive number of bytes"),
        ]
        optional = (*SFR3_OPTIONS, "memory_limit")
        return [
            f"{_flag(name)} is {getattr(self, name)!r}; it must be {wanted}"
            for name, good, wanted in rules
            if not good and not (name in optional and getattr(self, name) is None)
        ]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _number(value: object, low: float, high: float = math.inf) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high


def _whole(value: object, low: float, high: float = math.inf) -> bool:
    return isinstance(value, int) and _number(value, low, high)
