"""The flags that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from mshub_dist.errors import InputError
from mshub_dist.settings import Settings

Gap = Annotated[float, Option(metavar="SHARE", help="Stop within this share of the best cost (0.01 is 1%).")]
Solver = Annotated[str, Option(metavar="NAME", help="highs, gurobi, or any solver that Pyomo knows.")]
Seed = Annotated[int, Option(metavar="N", help="Seed of the random draws.")]
MemoryLimit = Annotated[
    str | None, Option(metavar="SIZE", help="Memory to plan for, such as 8GB. It can change the approach.")
]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Wall time for the whole command.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Tasks at once; 1 runs without Ray. Default: as many as cores.")
]
Address = Annotated[
    str | None, Option(metavar="HOST:PORT", help="Join this running Ray cluster. Default: RAY_ADDRESS.")
]
SolverSeats = Annotated[
    int | None, Option(metavar="N", help="Use at most this many solver licences at once.")
]
Fix = Annotated[Path | None, Option(metavar="FILE", help="A table of hub decisions to impose or forbid.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier command wrote at --out.")]
TighterGap = Annotated[
    float | None, Option("--gap", metavar="SHARE", help="Carry the run on to this tighter gap.")
]


def size_in_bytes(text: str | None) -> int | None:
    """Reads sizes such as 8GB (powers of 1000) and 512MiB (powers of 1024). A bare number is bytes."""
    if text is None:
        return None
    found = re.fullmatch(r"(\d{1,20}(?:\.\d+)?)\s*(?:([kmgt])(i?))?(b?)", text.strip().lower())
    if found:
        amount, prefix, binary, unit = found.groups()
        size = int(float(amount) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))
        if size >= 10**6 or (size and (prefix or unit)):  # a bare 8 or 512 was not meant as bytes
            return size
    raise InputError(
        f"--memory-limit is {text!r}; it must be a size above 0 with a unit, such as 8GB or 512MiB"
    )


def _settings(
    method: Annotated[
        str | None,
        Option(metavar="auto|sfr3|exact|dem", help="Default: sfr3 if an SFR3 option is given, else auto."),
    ] = None,
    gap: Gap = Settings.gap,
    solver: Solver = Settings.solver,
    seed: Seed = Settings.seed,
    memory_limit: MemoryLimit = None,
    strategy: Annotated[
        int | None,
        Option(
            metavar="1..4", help="SFR3: 1 myopic, 2 less myopic, 3 fix-and-relax, 4 randomised (default)."
        ),
    ] = None,
    fixed_stages: Annotated[
        int | None, Option(metavar="N", help="SFR3: stages decided and fixed in one iteration.")
    ] = None,
    lookahead_stages: Annotated[
        int | None, Option(metavar="N", help="SFR3: further stages kept whole.")
    ] = None,
    node_keep: Annotated[
        float | None, Option(metavar="CHANCE", help="SFR3: chance of keeping a tree node beyond those.")
    ] = None,
    scenario_keep: Annotated[
        float | None, Option(metavar="CHANCE", help="SFR3: chance of keeping a scenario of such a node.")
    ] = None,
    relaxed_stages: Annotated[
        str | None, Option(metavar="N|all", help="SFR3: last stages whose integrality is relaxed.")
    ] = None,
    executions: Annotated[
        int | None, Option(metavar="N", help="SFR3: random draws of each submodel.")
    ] = None,
    select: Annotated[
        str | None,
        Option(metavar="RULE", help="SFR3: pick a draw by lowest-cost (default) or common-sample."),
    ] = None,
    submodels: Annotated[
        str, Option(metavar="decomposed|milp", help="SFR3: how submodels are solved.")
    ] = Settings.submodels,
    bound: Annotated[bool, Option("--bound", help="SFR3: also prove a lower bound.")] = False,
    bound_only: Annotated[
        bool, Option("--bound-only", help="SFR3: prove a lower bound, make no plan.")
    ] = False,
) -> Settings:
    faults: list[str] = []
    try:
        memory = size_in_bytes(memory_limit)
    except InputError as error:
        memory, faults = None, list(error.faults)
    try:
        settings = Settings(
            method=method,
            gap=gap,
            solver=solver,
            submodels=submodels,
            seed=seed,
            strategy=strategy,
            fixed_stages=fixed_stages,
            lookahead_stages=lookahead_stages,
            node_keep=node_keep,
            scenario_keep=scenario_keep,
            relaxed_stages=_stages(relaxed_stages),
            executions=executions,
            select=select,
            bound=bound,
            bound_only=bound_only,
            memory_limit=memory,
        )
    except InputError as error:
        raise InputError([*faults, *error.faults]) from None
    if faults:
        raise InputError(faults)
    return settings


def _stages(text: Any) -> int | Literal["all"] | None:
    """A number where the text is one. Settings judges the rest."""
    return int(text) if text is not None and re.fullmatch(r"-?\d{1,9}", text) else text


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command one flag for each field of Settings, in place of its parameter `settings`."""
    flags = inspect.signature(_settings).parameters
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for own in inspect.signature(command).parameters.values()
        for parameter in (flags.values() if own.name == "settings" else [own])
    ]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        command(settings=_settings(**{name: given.pop(name) for name in flags}), **given)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
