"""Many more awkward instances than the test suite has time for.

python -m tests.solver.long_run FIRST_SEED COUNT [numpy|kernel|relaxation ...]
"""

import math
import signal
import sys
import warnings
from collections import Counter

import pytest

from tests.solver.test_numbers import WAYS, check_awkward, force

SECONDS = 30


def give_up(number, frame):
    raise TimeoutError(f"not done in {SECONDS} s")


if __name__ == "__main__":
    signal.signal(signal.SIGALRM, give_up)
    warnings.simplefilter("error", RuntimeWarning)
    first, count, ways, counts = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:] or WAYS, Counter()
    for seed in range(first, first + count):
        with pytest.MonkeyPatch.context() as patch:
            force(way := ways[seed % len(ways)], patch)
            try:
                signal.alarm(SECONDS)
                cost, twin = check_awkward(seed, 1e-6 if seed % 4 else 0.01)
                close = twin <= cost * (1 + 1e-4)
                counts[
                    "infeasible"
                    if cost == math.inf
                    else "proven, twin agrees"
                    if close
                    else "proven, twin dearer"
                ] += 1
            except Exception as error:
                counts["failed"] += 1
                print(seed, way, type(error).__name__, str(error)[:120], flush=True)
    print(dict(counts))
