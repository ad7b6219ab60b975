"""How large an input may be. Each limit is checked before the memory that it guards is taken."""

from mshub_dist.problem.errors import InputError
from mshub_dist.problem.fields import MOST_MODULES
from mshub_dist.problem.validation import LARGEST_NUMBER

FILE_BYTES = 1024**3
SETTINGS_FILE_BYTES = 4 * 1024**2  # instance.toml and study files
NETWORK_FILE_BYTES = 128 * 1024**2  # unless it is one table with a header, which is read by column
LANE_ROWS = 25_000_000
ARCHIVE_FILES = 100
UNPACKED_WORKBOOK_BYTES = 256 * 1024**2
UNPACKED_PARQUET_BYTES = 4 * 1024**3
WORKBOOK_CELLS = 20_000_000
COLUMNS = 5_000
NODES = 2_000
NETWORK_FILE_LINES = 2 * NODES**2 + 1000  # two matrices, even with a line for each cell
STAGES = 100
TREE_NODES = 100_000
SCENARIOS = 100_000  # over all sets
MODULES = MOST_MODULES
LINKS = 25_000_000  # scenarios x nodes x nodes; in a factored instance, tables of one kind x nodes x nodes
FACTORED_LINKS = 4_000_000_000  # scenarios x nodes x nodes, which are built one scenario at a time
PLAIN_LINKS = 1_000_000  # above this, a study of format 3 gives factors
LINKS_IN_WORDS = "links (scenarios times nodes squared)"
HUB_COSTS = 10_000_000  # tree nodes x nodes
COORDINATES = {"latitude": 90, "longitude": 360, "x": LARGEST_NUMBER, "y": LARGEST_NUMBER}  # either sign


def refuse_over(limit: int, count: int, what: str, where: str, cure: str = "") -> None:
    if count > limit:
        fault = f"{where}: {count:,} {what} is over the limit of {limit:,}"
        raise InputError(f"{fault}; {cure}" if cure else fault)
