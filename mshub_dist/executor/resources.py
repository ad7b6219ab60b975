"""Where and for how long one attempt may work. None of it changes the plan, unless time runs out."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mshub_dist.problem.compact.packed_routes import count_blocks, has_large_plans
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.settings import RULES
from mshub_dist.problem.validation import TEXT, Rule, is_number, plain, whole

_SECONDS = Rule(lambda value: is_number(value) and value > 0, "a number of seconds above 0")
_ADDRESS = TEXT.worded("HOST:PORT, ray://HOST:PORT or auto")
_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Resources:
    started: float  # in time.monotonic()
    time_limit: float | None = None
    workers: int | None = None
    address: str | None = None
    solver_seats: int | None = None
    memory_limit: int | None = None  # for each machine, in place of the one with which the run began

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, plain(value))
        given = [
            ("--time-limit", self.time_limit, _SECONDS),
            ("--workers", self.workers, whole(1)),
            ("--solver-seats", self.solver_seats, whole(1)),
            ("--address", self.address, _ADDRESS),
            ("--memory-limit", self.memory_limit, RULES["memory_limit"]),
        ]
        faults = []
        for flag, value, rule in given:
            if value is not None:
                faults += rule.faults(flag, value)
        if faults:
            raise InputError(faults)


@dataclass(frozen=True)
class Deadlines:
    """A time limit, shared out. Both are in time.monotonic()."""

    work: float = math.inf  # tasks are asked to hand back what they have
    stragglers: float = math.inf  # those that have not are given up, and the result is written

    @classmethod
    def of(cls, resources: Resources, instance: Instance) -> "Deadlines":
        limit = resources.time_limit
        if limit is None or math.isinf(limit):
            return cls()
        pairs = len(instance.nodes) ** 2 * count_blocks(instance)
        writing = min(0.1 * limit, 0.3 + 4e-6 * pairs)  # seconds, as the routes' tables grow with the pairs
        if has_large_plans(instance):  # quicker by the pair, but with a last plan to verify it takes seconds
            writing = min(0.4 * limit, 0.3 + 1e-6 * pairs)
        handing_back = min(0.15 * limit, 0.5 + 0.02 * limit, 15)
        stragglers = resources.started + limit - writing
        return cls(stragglers - handing_back, stragglers)


def usable_cores() -> int:
    """Those that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_workers() -> int:
    """One for each core that this process may use."""
    return max(1, int(min(usable_cores(), cpu_quota())))


@cache
def machine_memory() -> float:
    """In bytes. In a container, its limit takes the place of what is installed."""
    if hasattr(os, "sysconf"):
        return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), memory_quota())
    import psutil  # for Windows alone, since it is slow to load

    return psutil.virtual_memory().total


def cpu_quota(root: Path = _GROUPS, membership: Path = _MEMBERSHIP) -> float:
    """The tightest limit, in cores, on this process's control group and those above it."""
    quota = math.inf
    for group in _control_groups("cpu", root, membership):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # no limit is written "max", or -1
                allowed, period = map(int, " ".join((group / file).read_text() for file in files).split())
                if allowed > 0:
                    quota = min(quota, allowed / period)
    return quota


def memory_quota(root: Path = _GROUPS, membership: Path = _MEMBERSHIP) -> float:
    """The same for memory, in bytes."""
    quota = math.inf
    for group in _control_groups("memory", root, membership):
        for file in ("memory.max", "memory.limit_in_bytes"):  # versions 2 and 1
            with suppress(OSError, ValueError):  # no limit is written "max", or as a huge number
                quota = min(quota, int((group / file).read_text()))
    return quota


def _control_groups(controller: str, root: Path, membership: Path) -> set[Path]:
    """The folders in which a limit on this process may stand. A container sees its own group as the root."""
    groups = {root, root / controller}
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                groups |= {root / controllers / part for part in (group, *group.parents)}
    return groups
