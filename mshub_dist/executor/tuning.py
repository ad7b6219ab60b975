"""The executor's time-outs and thresholds. None of them changes a plan."""

from dataclasses import dataclass

# An actor runs its work on a thread for each of its CPUs, as a message costs far more than waking a thread.
# More threads than this would queue for the GIL between kernels.
CPUS_AN_ACTOR = 4


@dataclass(frozen=True)
class PoolTuning:
    poll_seconds: float = 0.05  # between looks at the clock, while waiting for tasks or for a licence
    long_run_seconds: float = 10.0  # a run that was expected to be short gets its workers after this long
    least_seconds_for_ray: float = 10.0  # with less time left, starting it only slows the work in process
    few_threads: int = 4  # up to here, threaded tasks seldom wait for the GIL
    last_moment_seconds: float = 0.05  # a solver keeps its own time, and may stop this long before our clock
    echo_seconds: float = 0.02  # a wrapper such as `timeout` repeats a signal that has reached us, this soon
    exit_seconds: float = 0.3  # the wait at exit for all the threads that were given up on


@dataclass(frozen=True)
class ShardTuning:
    # An owner's budget of memory is shared among these three. The last two spill to a file beyond theirs.
    working_share: float = 0.7  # for shards that stay unpacked
    resting_share: float = 0.15  # for the others, which are compressed between calls
    parts_share: float = 0.15
    passing_bytes: int = 200 * 2**20  # the budget of a cluster's coordinator, which only passes parts on
    batch_bytes: int = 16 * 2**20  # of parts that are sent or checkpointed together
    resting_cost: float = 4.0  # a call to a resting shard takes so many more calls' time
    least_seconds_a_thread: float = 2e-4  # less work does not repay waking one
    shards_a_thread: int = 8  # with so many, the threads are kept busy without sharing the pieces of one


@dataclass(frozen=True)
class LicenceTuning:
    patience_seconds: float = 600.0  # for a seat; longer than a lost process's token usually takes to run out
    first_pause_seconds: float = 1.0  # between tries, doubled after each
    longest_pause_seconds: float = 30.0  # where the doubling ends
    leaving_seconds: float = 1.0  # for the workers to give up their seats when a run ends


@dataclass(frozen=True)
class RayTuning:
    poll_seconds: float = 0.2  # between the driver's looks at whether the coordinator is still there
    connect_seconds: float = 5.0  # for a cluster's port to accept a connection
    greeting_seconds: float = 2.0  # for that port to show that it is a dashboard's
    join_seconds: float = 45.0  # for a cluster to accept the driver
    start_seconds: float = 180.0  # for a local Ray to start
    close_seconds: float = 2.0  # for the driver to end, before it is left to a background thread
    review_seconds: float = 0.5  # between its looks at the nodes and the actors
    heartbeat_seconds: float = 2.0  # between an actor's signs of life
    stall_seconds: float = 20.0  # an actor of a cluster that gives none for so long loses its work
    idle_seconds: float = 30.0  # one that has had no work for so long is given back
    demand_seconds: float = 10.0  # CPUs are asked for until they have not been wanted for so long
    actor_start_seconds: float = 30.0  # an actor that takes longer is left for a later segment
    no_cpu_seconds: float = 10.0  # the wait on a cluster that offers no CPU
    new_node_seconds: float = 900.0  # that wait if a node is being launched, or a lost one may be replaced
    attempts_out_of_memory: int = 2  # for a task whose node runs out of memory
    least_demand: int = 16  # so many more CPUs may be asked for at once, or as many as the cluster has
    inline_bytes: int = 20_000  # a smaller broadcast is cheaper sent with each task
    least_store_bytes: int = 128 * 2**20  # a local Ray's object store, besides the room for the instance


POOL = PoolTuning()
SHARDS = ShardTuning()
LICENCE = LicenceTuning()
RAY = RayTuning()
