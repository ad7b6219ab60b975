"""What a submodel will need, worked out before anything is allocated."""

from math import comb

from mshub_dist.decompose.outline import Outline
from mshub_dist.decompose.states import TooLarge
from mshub_dist.large.tolls import toll_bytes

MOST_SETS = 3_000_000
MOST_SCREEN_WORK = 6e10  # sets x cases x pairs x hubs: a few minutes
MOST_STATES = 60_000  # of one hub set
DEFAULT_TABLE_BYTES = 1.2e9  # fixed, so that the same run takes the same course on every machine


def table_entries(memory_limit: int | None) -> float:
    """How many numbers the programme's tables may hold."""
    return (DEFAULT_TABLE_BYTES if memory_limit is None else 0.4 * memory_limit) / 8


def count_sets(outline: Outline) -> int:
    free = max(outline.max_hubs) - len(outline.standing)
    return sum(comb(len(outline.others), count) for count in range(max(free, 0) + 1))


def screen_work(outline: Outline) -> float:
    cases = sum(len(group.cases) for group in outline.groups)
    return count_sets(outline) * cases * outline.blocks.size**2 * outline.blocks.width


def check_listing(outline: Outline, entries: float) -> None:
    """Raises TooLarge, with the figures, if listing is out of reach."""
    sets = count_sets(outline)
    hubs = max(len(outline.standing), min(max(outline.max_hubs), len(outline.standing) + len(outline.others)))
    numbers = sets * (3 * len(outline) + 2 * len(outline.groups) + 5 * hubs)
    if sets > MOST_SETS or numbers > entries or screen_work(outline) > MOST_SCREEN_WORK:
        raise TooLarge(f"{sets:,} hub sets are too many to list at this size")
    if (states := len(outline.states(exact=True)) ** hubs) > MOST_STATES:
        raise TooLarge(f"{states:,} module states for each set of {hubs} hubs are too many to list")


def relaxation_bytes(outline: Outline) -> int:
    cases = sum(len(group.cases) for group in outline.groups)
    return toll_bytes(cases, outline.blocks.size, len(outline.standing) + len(outline.others))


def relaxations_at_once(outline: Outline, memory_limit: int | None) -> int:
    return max(1, int(8 * table_entries(memory_limit) / relaxation_bytes(outline)))
