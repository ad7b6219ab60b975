"""A carrier's problem small enough to work out on paper.

A sends 10 to B, and on the branch "boom" 30. The hub Old exists with two modules of 10 and costs 50 a stage
to run. Rent can be leased for 5 a stage and 1 a module, but takes at most two, and on a tenth of the days
of the boom it works at half its capacity. The best plan closes Old at once, for 8, leases Rent, and leaves
unserved what that cannot hold.
"""

import numpy as np

from mshub_dist import from_arrays

INF = np.inf
A, B, OLD, RENT = range(4)
# Now: closing 8, rent 6, transport 20 and handling 5. Boom: rent 7, and each unit costs 2.5 or, unserved, 4.
NOW, FLAT, BOOM = 39, 31, 7 + 0.9 * (50 + 40) + 0.1 * (25 + 80)
COST, TAIL = NOW + 0.75 * FLAT + 0.25 * BOOM, NOW + BOOM


def carrier(**changes):
    apart, lane = 1 - np.eye(4), np.zeros((4, 4))
    lane[A, B] = 1
    availability = np.ones((3, 2, 4))
    availability[2, 1, RENT] = 0.5
    arrays = {
        "name": "carrier", "nodes": ["A", "B", "Old", "Rent"], "parent": [-1, 0, 0],
        "probability": [1, 0.75, 0.25], "scenario_probability": [0.9, 0.1],
        "demand": np.multiply.outer([[10], [10], [30]], lane), "unmet_cost": 4,
        "collection_cost": apart, "transfer_cost": apart, "distribution_cost": apart, "handling_cost": 0.5,
        "module_capacity": 10, "max_modules": [0, 0, 2, 2], "existing_modules": [0, 0, 2, 0], "max_hubs": 2,
        "build_cost": [0, 0, 100, 0], "maintenance_cost": [0, 0, 0, 1], "running_cost": [0, 0, 50, 5],
        "closing_cost": [INF, INF, 8, 0], "removal_cost": [INF, INF, INF, 0], "repeat_expansions": True,
        "availability": availability, "times": 5 * apart, "handling_time": [0, 0, 1, 2], "max_time": 12,
    }  # fmt: skip
    return from_arrays(**arrays | changes)
