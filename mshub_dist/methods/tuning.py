"""The thresholds by which the methods choose their steps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MethodTuning:
    quick_scenarios: int = 200  # the quick pass of `auto` fixes as many stages at once as have this many
    many_submodels: int = 100  # from this many in one SFR3 run, loading the compiled kernels pays
    bound_gap: float = 0.002  # a bound that is wanted for its own sake comes this close to the relaxation
    zero_probability_gap: float = 0.01  # to which a branch of probability 0 is solved on its own
    long_screen_work: float = 4e8  # this much screen work is about ten seconds of solving on one core
    long_routing_pairs: float = 1e7  # over all blocks; routing so many repays processes in place of threads
    long_milp_size: int = 5000  # in tree nodes x nodes cubed: a run of MILPs above this is as long


METHODS = MethodTuning()
