"""The thresholds of the search from mean days. They change its speed, and never the truth of a bound."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MeanDayTuning:
    # How many there are
    first_per_stage: int = 4  # in the first round
    growth: int = 4  # the factor on their number from one round to the next
    fitting_days: int = 100  # to which the first plan's modules are fitted
    largest_share: float = 0.5  # of the real days; more would save too little

    # Which days go together
    peak_emphasis: float = 1.0  # a day counts by its probability / that of one as heavy, to this power
    cost_emphasis: float = 0.3  # costs that differ by 1% count as loads that differ by 0.3% of all flow
    averaged_costs: int = 16  # days of a group over which costs are averaged; demand is over all

    # Solving
    gap_share: float = 0.25  # the mean days are solved to this share of the gap
    finest_gap: float = 0.0005  # and never closer than this
    module_rounds: int = 6  # over all hubs, in fitting modules
    borrowing_pairs: float = 2e5  # of the days that one task bounds
    task_pairs: float = 2e6  # of the days that one task describes


MEAN_DAYS = MeanDayTuning()
