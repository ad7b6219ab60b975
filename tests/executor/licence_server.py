"""The real Gurobi, with a ledger of the seats that any process takes, and refusals to order."""

import os
import time
from itertools import accumulate
from pathlib import Path

import gurobipy
import numpy as np

from mshub_dist.executor.tasks import Task

REAL_ENV = gurobipy.Env
TAKEN = gurobipy.GurobiError(10009, "Request denied: use limit (2) exceeded")
EXPIRED = gurobipy.GurobiError(10009, "License expired 2020-01-01")


def counted_env(ledger, refusal=lambda: None):
    """A class to put in the place of gurobipy.Env."""

    def enter(change):
        with open(ledger, "a") as file:
            file.write(f"{change} {os.getpid()}\n")

    class Env(REAL_ENV):
        def __init__(self, *arguments, **options):
            if error := refusal():
                raise error
            super().__init__(*arguments, **options)
            enter(1)

        def close(self):
            enter(-1)
            super().close()

    return Env


def seats(ledger):
    """How many were taken in all, the most at one time, and how many are still out."""
    changes = [int(line.split()[0]) for line in Path(ledger).read_text().splitlines()]
    return changes.count(1), max(accumulate(changes)), sum(changes)


def solve_both_ways(context, ledger):
    from mshub_dist.model.milp import solve_milp
    from mshub_dist.problem.submodel import Submodel
    from mshub_dist.solver.routing.block_solver import try_licence

    gurobipy.Env = counted_env(ledger)
    try_licence(context)
    cost = solve_milp(context, Submodel.whole(context.instance), 0.0).cost
    time.sleep(0.05)
    return {"cost": np.array(cost), "pid": np.array(os.getpid()), "parent": np.array(os.getppid())}


def solve_in_two_processes(ledger, pool):
    """The results of as many maps as it takes."""
    results = []
    while len({int(result["pid"]) for result in results}) < 2:
        results += pool.map([Task("", solve_both_ways, (str(ledger),))] * 6)
    return results
