"""What the kernels share with the code that prepares their data. An edit here compiles them all again."""

from typing import NamedTuple

from mshub_dist.problem.aliases import Bools, Floats

# Stands for infinity in what is not offered, and may be added but never scaled. A sum above UNREACHABLE
# contains it.
ABSENT = 1e150
UNREACHABLE = 1e100
ROUNDING = 1e-12  # taken off a bound, as a share of the terms that cancel in it


class PricingData(NamedTuple):
    """A `Stack` as the pricing kernels read it, with the axis of destinations padded.

    The arrays of a feature that is not used are empty.
    """

    demand: Floats  # [row, origin, destination]
    collect: Floats  # [row, origin, hub]
    transfer: Floats  # [row, hub, hub]
    distribute: Floats  # [row, hub, destination]
    outside: Floats  # [row, origin, destination]: the cheaper of non-stop service and unmet demand
    unmet: Floats  # [row, origin, destination]
    allocation_setup: Floats  # [row, origin, hub]
    optional_edges: Floats  # [row, hub, hub]
    module_size: Floats  # [row, hub]
    keeps_own: Bools  # [row, hub]
    collect_time: Floats  # [origin, hub]
    transfer_time: Floats  # [hub, hub]
    distribute_time: Floats  # [hub, destination]
    time_limit: Floats  # [row, origin, destination]
