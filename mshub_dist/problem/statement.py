"""What a run is asked to solve."""

from dataclasses import dataclass, replace

from mshub_dist.problem.instance import Instance
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that decides which plan comes out."""

    instance: Instance
    settings: Settings
    limits: HubLimits
    tighter_gaps: tuple[float, ...] = ()  # one for each resume that asked for more

    @property
    def current_settings(self) -> Settings:
        return replace(self.settings, gap=self.tighter_gaps[-1]) if self.tighter_gaps else self.settings
