"""The six parameters of SFR3, and the paper's four strategies."""

from dataclasses import dataclass, fields, replace

from mshub_dist.problem.settings import Settings


@dataclass(frozen=True)
class Parameters:
    """In the paper's symbols, in order: t-bar, t-bar*, beta, alpha, t-bar_R and e-bar."""

    fixed_stages: int
    lookahead_stages: int
    node_keep: float
    scenario_keep: float
    relaxed_stages: int
    executions: int

    @classmethod
    def of_strategy(cls, strategy: int, stages: int) -> "Parameters":
        return {
            1: cls(1, 0, 0, 0, 0, 1),
            2: cls(1, 1, 0, 0, stages, 1),
            3: cls(1, stages - 1, 1, 1, stages - 1, 1),
            4: cls(1, 1, 0.5, 0.5, stages - 1, 10),
        }[strategy]

    @classmethod
    def of_settings(cls, settings: Settings, stages: int) -> "Parameters":
        given = {field.name: getattr(settings, field.name) for field in fields(cls)}
        if given["relaxed_stages"] == "all":
            given["relaxed_stages"] = stages
        changes = {name: value for name, value in given.items() if value is not None}
        return replace(cls.of_strategy(settings.strategy or 4, stages), **changes)
