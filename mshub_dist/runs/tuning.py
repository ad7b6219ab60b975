"""How often a run reports and saves, and how long it waits for its store. None of it changes a plan."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RunTuning:
    tick_seconds: float = 0.05  # between the coordinator's looks at the clock and the signals
    progress_seconds: float = 0.25  # between calls of the listener, if there is no news
    signal_seconds: float = 1.5  # for a solver to hand back its incumbent after a signal
    unwind_seconds: float = 0.5  # for the method to report that incumbent
    first_plan_step: float = 0.015  # the share of what is left of the bar that a task before any plan fills
    save_seconds: float = 2.0  # between checkpoints
    idle_save_seconds: float = 30.0  # between checkpoints if only the time has changed
    object_idle_save_seconds: float = 300.0  # that in object storage, where each save is paid for


@dataclass(frozen=True)
class PartsTuning:
    """How a large plan is divided. A block counts as all its pairs of nodes."""

    pairs_a_check: int = 200_000  # in one task of the verifier
    pairs_a_part: int = 400_000  # of the tables of routes; reading or writing one takes about 60 MB
    blocks_a_checkpoint: int = 200  # at least, in one part of a saved plan
    bytes_a_round: int = 128 * 2**20  # of the parts that are on their way to the workers at once
    writing_threads: int = 4  # at most, since each holds a part


@dataclass(frozen=True)
class LeaseTuning:
    renew_seconds: float = 2.0  # between renewals on a disk
    object_renew_seconds: float = 30.0  # in object storage each is paid for, and may be kept as a version
    grace_seconds: float = 6.0  # on top of two missed renewals, before a lease is taken over
    claim_seconds: float = 0.03  # the least wait after a claim, for a rival's claim to show


@dataclass(frozen=True)
class S3Tuning:
    patience_seconds: float = 300.0  # for a service that is away
    first_answer_seconds: float = 3.0  # for one that has never answered, and is more likely misnamed
    first_pause_seconds: float = 0.2  # between tries, doubled after each
    longest_pause_seconds: float = 15.0  # where the doubling ends
    note_seconds: float = 2.0  # a shorter outage is not worth a word


RUN = RunTuning()
PARTS = PartsTuning()
LEASE = LeaseTuning()
S3 = S3Tuning()
