"""The options that decide which plan comes out. Where and how long a run works is not among them."""

from dataclasses import Field, dataclass, field, fields
from typing import Any, Literal

from mshub_dist.problem.errors import InputError
from mshub_dist.problem.validation import FRACTION, Rule, number, plain, whole, word

_METHODS = ("auto", "sfr3", "exact", "dem")
_ANYTHING = Rule(lambda value: True, "anything")
_SHARE = number("at least 0 and below 1 (0.01 is 1%)", lambda value: 0 <= value < 1)
_TAIL = number("above 0 and at most 1 (0.1 is 10%)", lambda value: 0 < value <= 1)
_CHANCE = FRACTION.worded("between 0 and 1")
_STRATEGY = whole(1, 4).worded("1, 2, 3 or 4")
_STAGES = (whole(0) | word("all")).worded("0 or more, or all")
_BYTES = whole(1).worded("a positive number of bytes")


@dataclass(frozen=True)
class Risk:
    """Mean-CVaR over the costs of the paths through the tree.

    The objective is (1 - weight) x the mean + weight x the mean over the dearest share `tail`.
    """

    weight: float = 0.0
    tail: float = 0.1

    def objective(self, mean: float, tail_cost: float) -> float:
        return (1 - self.weight) * mean + self.weight * tail_cost if self.weight else mean


RISK_NEUTRAL = Risk()


def _option(default: object, metavar: str | None, rule: Rule, text: str, sfr3_only: bool = False) -> Any:
    """`metavar` is how --help shows the value, and None for a switch."""
    metadata = {"metavar": metavar, "rule": rule, "help": text, "sfr3_only": sfr3_only}
    return field(default=default, metadata=metadata)


def _choice(default: str | None, names: tuple[str, ...], text: str, sfr3_only: bool = False) -> Any:
    wanted = " or ".join(names) if len(names) == 2 else f"one of {', '.join(names)}"
    return _option(default, "|".join(names), word(*names).worded(wanted), text, sfr3_only)


def _sfr3(metavar: str, rule: Rule, text: str) -> Any:
    return _option(None, metavar, rule, f"SFR3: {text}", sfr3_only=True)


@dataclass(frozen=True)
class Settings:
    """Each field is a keyword of `solve` and a flag of `mshub solve`, both of which are made from it.

    An SFR3 option left at None takes its value from the strategy, which is 4 unless given.
    """

    method: str | None = _choice(None, _METHODS, "Default: sfr3 if an SFR3 option is given, else auto.")
    gap: float = _option(0.01, "SHARE", _SHARE, "Stop within this share of the best cost (0.01 is 1%).")
    solver: str = _option("highs", "NAME", _ANYTHING, "highs, gurobi, or any solver that Pyomo knows.")
    submodels: str = _choice(
        "decomposed", ("decomposed", "milp"), "SFR3: how submodels are solved.", sfr3_only=True
    )
    seed: int = _option(0, "N", whole(0), "Seed of the random draws.")
    strategy: int | None = _sfr3(
        "1..4", _STRATEGY, "1 myopic, 2 less myopic, 3 fix-and-relax, 4 randomised (default)."
    )
    fixed_stages: int | None = _sfr3("N", whole(1), "stages decided and fixed in one iteration.")
    lookahead_stages: int | None = _sfr3("N", whole(0), "further stages kept whole.")
    node_keep: float | None = _sfr3("CHANCE", _CHANCE, "chance of keeping a tree node beyond those.")
    scenario_keep: float | None = _sfr3("CHANCE", _CHANCE, "chance of keeping a scenario of such a node.")
    relaxed_stages: int | Literal["all"] | None = _sfr3(
        "N|all", _STAGES, "last stages whose integrality is relaxed."
    )
    executions: int | None = _sfr3("N", whole(1), "random draws of each submodel.")
    select: str | None = _choice(
        None, ("lowest-cost", "common-sample"), "SFR3: picks a draw. Default: lowest-cost.", sfr3_only=True
    )
    bound: bool = _option(False, None, _ANYTHING, "SFR3: also prove a lower bound.")
    bound_only: bool = _option(
        False, None, _ANYTHING, "SFR3: prove a lower bound, make no plan.", sfr3_only=True
    )
    # The limit with which a run begins decides its approach. A resume may keep to another.
    memory_limit: int | None = _option(
        None, "SIZE", _BYTES, "Keep each machine's memory within this, such as 8GB."
    )
    risk_weight: float = _option(
        RISK_NEUTRAL.weight,
        "SHARE",
        _SHARE,
        "Weight of the tail cost (CVaR) in the objective; the mean has the rest.",
    )
    risk_tail: float = _option(
        RISK_NEUTRAL.tail, "SHARE", _TAIL, "The share of dearest futures that is the tail."
    )
    formulation: str | None = _choice(
        None, ("paper", "path"), "Of the Pyomo model. Default: paper, or path with any extension."
    )

    def __post_init__(self) -> None:
        faults: list[str] = []
        of_sfr3: list[str] = []
        for option in fields(self):
            value = plain(getattr(self, option.name))
            object.__setattr__(self, option.name, value)
            if value is not option.default:
                faults += option.metadata["rule"].faults(flag(option.name), value)
            if option.metadata["sfr3_only"] and _is_given(option, value):
                of_sfr3.append(flag(option.name))
        if self.method is None:
            object.__setattr__(self, "method", "sfr3" if of_sfr3 else "auto")
        elif self.method != "sfr3" and self.method in _METHODS:
            faults += [f"{name} is an option of --method sfr3, not of {self.method}" for name in of_sfr3]
        if self.formulation is not None and self.decomposed:
            faults.append("--formulation is an option of --method dem and of --submodels milp; give one too")
        if faults:
            raise InputError(faults)

    @property
    def risk(self) -> Risk:
        return Risk(float(self.risk_weight), float(self.risk_tail))

    @property
    def decomposed(self) -> bool:
        """Whether submodels go to the fast solver, and not to the Pyomo model."""
        return self.method != "dem" and self.submodels == "decomposed"


RULES: dict[str, Rule] = {option.name: option.metadata["rule"] for option in fields(Settings)}


def _is_given(option: Field[Any], value: object) -> bool:
    is_switch = option.metadata["metavar"] is None
    return bool(value) if is_switch else value != option.default


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def flags(**values: object) -> list[str]:
    """Words for a command: `time_limit=5` gives `--time-limit=5`, True a switch, and None or False none."""
    words = []
    for name, given in values.items():
        value = plain(given)
        if value is True:
            words.append(flag(name))
        elif value is not None and value is not False:
            words.append(f"{flag(name)}={value}")
    return words


def settings_flags(settings: Settings) -> list[str]:
    """The words that give `mshub solve` these settings."""
    given = {name: value for name, value in vars(settings).items() if value != getattr(Settings, name)}
    if settings.memory_limit is not None:
        given["memory_limit"] = f"{settings.memory_limit}B"
    return flags(**given)
