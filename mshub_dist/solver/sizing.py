"""What a submodel will need, worked out before anything is allocated."""

from dataclasses import dataclass
from math import comb, inf, prod

from mshub_dist.problem.instance import Instance
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.schedules.states import TooLarge, own_states
from mshub_dist.solver.submodel_data import SubmodelData


@dataclass(frozen=True)
class SizingTuning:
    """The sizes by which a search chooses its way. *Work* is hub sets x scenarios x pairs x hubs."""

    most_sets: int = 3_000_000  # hub sets that are enumerated
    most_work: float = 6e10  # of screening them: a few minutes
    most_states: int = 60_000  # module states of one hub set
    few_entries: float = 5e7  # table entries over all sets and nodes; up to here, `most_states` is waived
    table_bytes: float = 1.2e9  # fixed, so that the same run takes the same course on every machine
    program_bytes: float = 3e8  # Python with the libraries and kernels loaded
    table_share: float = 0.4  # of what a memory limit leaves beyond that, in place of `table_bytes`
    most_sets_in_node: int = 5000  # hub sets for which a node of branch and bound is enumerated
    most_work_in_node: float = 3e7  # of screening those
    most_sets_for_plan: int = 200_000  # hub sets that are screened in search of a first plan
    most_work_for_plan: float = 1e10  # of screening those
    greedy_first: float = 2_000  # hub sets x hubs / network nodes above which a greedy plan comes first
    relaxation_first: float = 10_000  # in that unit; above it the relaxation tries to prove that plan first
    many_days: int = 100  # distinct scenarios, from which an instance starts from mean days
    many_days_work: float = 1e7  # if its scenarios x pairs x candidates reach this too: 0.1 s for a pass
    finest_relaxed_gap: float = 0.002  # for a tighter gap it does not try


SIZING = SizingTuning()


def table_entries(memory_limit: int | None) -> float:
    """How many numbers the programme's tables may hold."""
    if memory_limit is None:
        return SIZING.table_bytes / 8
    return SIZING.table_share * max(0, memory_limit - SIZING.program_bytes) / 8


def has_many_days(instance: Instance) -> bool:
    """Whether its submodels are solved from mean days."""
    days = len(blocks_of(instance).data_row)
    work = days * len(instance.nodes) ** 2 * len(instance.candidates)
    return days >= SIZING.many_days and work >= SIZING.many_days_work


def count_sets(data: SubmodelData) -> int:
    room = max(0, max(data.max_hubs) - len(data.existing_hubs))
    return sum(comb(len(data.others), count) for count in range(room + 1))


def screen_work(data: SubmodelData) -> float:
    return count_sets(data) * data.scenario_count * data.blocks.size**2 * data.blocks.width


def beyond_hub_sets(data: SubmodelData) -> bool:
    """Whether the programme over hub sets, which moves one hub at a time and only upwards, cannot apply."""
    return data.can_shrink or data.budget.min() < inf or data.submodel.risk.weight > 0


def check_enumeration(data: SubmodelData, entries: float, most_sets: int) -> None:
    """Raises TooLarge, with the figures, if enumeration is out of reach."""
    if beyond_hub_sets(data):
        raise TooLarge(
            "Hub sets are not enumerated where hubs may close or shrink, or under a budget or risk"
        )
    sets = count_sets(data)
    hubs = _largest_set(data)
    screen_entries = sets * (3 * len(data) + 2 * len(data.scenario_sets) + 5 * hubs)
    if sets > most_sets or screen_entries > entries or screen_work(data) > SIZING.most_work:
        raise TooLarge(f"{sets:,} hub sets are too many to enumerate at this size")
    states = _most_states(data)
    if states > SIZING.most_states and states * sets * len(data) > SIZING.few_entries:
        raise TooLarge(f"{states:,} module states for each set of {hubs} hubs are too many to enumerate")


def _largest_set(data: SubmodelData) -> int:
    existing = len(data.existing_hubs)
    return max(existing, min(max(data.max_hubs), existing + len(data.others)))


def _most_states(data: SubmodelData) -> int:
    """Of the modules of one hub set."""
    by_hub = sorted((len(own_states(data, hub)) for hub in (*data.existing_hubs, *data.others)), reverse=True)
    return prod(by_hub[: _largest_set(data)])


def search_bytes(data: SubmodelData, entries: float) -> float:
    """The most that enumeration can take for its tables."""
    try:
        check_enumeration(data, entries, SIZING.most_sets)
    except TooLarge:
        return 0.0
    tables = len(data) + len(data.scenario_sets) + 8
    return 8 * min(entries, tables * count_sets(data) * _most_states(data))


def shard_bytes(data: SubmodelData) -> int:
    """Of one scenario in the relaxation: six single floats for each pair and hub, and the pairs' data."""
    return data.blocks.size**2 * (24 * len(data.hubs) + 60)


def tree_bytes(data: SubmodelData) -> int:
    """Of the tables by node that a search and the relaxation's master hold, with their working copies."""
    hubs = len(data.hubs)
    by_node = 20 * data.blocks.size + 25 * hubs**2 + 12 * data.blocks.size * (data.most_modules + 1)
    return 8 * (len(data) * by_node + 4 * data.scenario_count * (data.blocks.size + hubs * data.most_modules))
