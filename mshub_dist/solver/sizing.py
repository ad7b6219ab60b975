"""What a submodel will need, worked out before anything is allocated."""

from math import comb, inf, prod

from mshub_dist.solver.schedules.states import TooLarge, own_states
from mshub_dist.solver.submodel_data import SubmodelData

MOST_SETS = 3_000_000
MOST_SCREEN_WORK = 6e10  # sets x scenarios x pairs x hubs: a few minutes
MOST_STATES = 60_000  # of one hub set
FEW_ENTRIES = 5e7  # over all sets and nodes; up to here, the states of one set do not matter
DEFAULT_TABLE_BYTES = 1.2e9  # fixed, so that the same run takes the same course on every machine


def table_entries(memory_limit: int | None) -> float:
    """How many numbers the programme's tables may hold."""
    return (DEFAULT_TABLE_BYTES if memory_limit is None else 0.4 * memory_limit) / 8


def count_sets(data: SubmodelData) -> int:
    free = max(data.max_hubs) - len(data.existing_hubs)
    return sum(comb(len(data.others), count) for count in range(max(free, 0) + 1))


def screen_work(data: SubmodelData) -> float:
    scenarios = sum(len(scenario_set.scenarios) for scenario_set in data.scenario_sets)
    return count_sets(data) * scenarios * data.blocks.size**2 * data.blocks.width


def beyond_hub_sets(data: SubmodelData) -> bool:
    """Whether the programme over hub sets, which moves one hub at a time and only upwards, cannot apply."""
    return bool(data.can_shrink or data.budget.min() < inf or data.submodel.risk.weight)


def check_enumeration(data: SubmodelData, entries: float, most_sets: int | None = None) -> None:
    """Raises TooLarge, with the figures, if enumeration is out of reach."""
    if beyond_hub_sets(data):
        raise TooLarge(
            "Hub sets are not enumerated where hubs may close or shrink, or under a budget or risk"
        )
    sets = count_sets(data)
    hubs = max(len(data.existing_hubs), min(max(data.max_hubs), len(data.existing_hubs) + len(data.others)))
    numbers = sets * (3 * len(data) + 2 * len(data.scenario_sets) + 5 * hubs)
    if (
        sets > (MOST_SETS if most_sets is None else most_sets)
        or numbers > entries
        or screen_work(data) > MOST_SCREEN_WORK
    ):
        raise TooLarge(f"{sets:,} hub sets are too many to enumerate at this size")
    counts = sorted((len(own_states(data, hub)) for hub in (*data.existing_hubs, *data.others)), reverse=True)
    if (states := prod(counts[:hubs])) > MOST_STATES and states * sets * len(data) > FEW_ENTRIES:
        raise TooLarge(f"{states:,} module states for each set of {hubs} hubs are too many to enumerate")


def relaxation_bytes(data: SubmodelData) -> int:
    scenarios = sum(len(scenario_set.scenarios) for scenario_set in data.scenario_sets)
    # Four arrays of single floats, and a few packed copies of the multipliers that are not 0.
    return scenarios * data.blocks.size**2 * (24 * len(data.hubs) + 60)
