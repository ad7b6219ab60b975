"""From a block's LP solution to an integral routing, by fixing one binary after another."""

import math

import numpy as np

from mshub_dist.backends.program import Outcome, Session
from mshub_dist.problem.aliases import Floats
from mshub_dist.solver.routing.paths import PathModel

WHOLE = 1e-10
SMALL_LOSS = 1e-4  # a share of the cost that is not worth another LP
MOST_FIXINGS = 40  # after so many, any rounding that fits will do


def dive(model: PathModel, session: Session, relaxed: Outcome) -> Floats | None:
    """Values for an integral solution, or None if the dive ends in a corner. Bounds are restored.

    Rounding every binary up fits, unless an origins limit binds. The one that costs most there is fixed next.
    """
    program, fixed, current = model.program, list[int](), relaxed
    best, least = None, math.inf

    def fix(column: int, value: float) -> Outcome:
        session.set_bounds(np.array([column]), np.array([value]), np.array([value]))
        return session.solve_relaxed()

    while (values := current.values) is not None and (bound := model.in_money(current.objective)) < least:
        fractional = np.flatnonzero(program.integer & (values > WHOLE) & (values < 1 - WHOLE))
        fractional = fractional[~np.isin(fractional, fixed)]  # a solver may leave these off by its tolerance
        rounded, small = values.copy(), SMALL_LOSS * abs(bound)
        rounded[fractional] = 1
        cost = model.cost(clean := model.clean(rounded))
        if cost < least and (not len(fractional) or model.fits(clean)):
            best, least = rounded, cost
        if not len(fractional) or least <= bound + small or (len(fixed) >= MOST_FIXINGS and best is not None):
            break
        column = int(fractional[(program.cost[fractional] * (1 - values[fractional])).argmax()])
        fixed.append(column)
        nearest = float(values[column].round())
        current = fix(column, nearest)
        if model.in_money(current.objective) > bound + small:
            if (opposite := fix(column, 1 - nearest)).objective < current.objective:
                current = opposite
            else:
                session.set_bounds(np.array([column]), np.array([nearest]), np.array([nearest]))
    if fixed:
        session.set_bounds(np.array(fixed), np.zeros(len(fixed)), np.ones(len(fixed)))
    return best


def settle(model: PathModel, session: Session, values: Floats) -> Floats | None:
    """A clean solution that fits the capacities, or None. Cleaning can shift flow, so it may solve again."""
    clean = model.clean(values)
    if model.fits(clean):
        return clean
    columns = np.flatnonzero(model.program.integer)
    session.set_bounds(columns, clean[columns], clean[columns])
    exact = session.solve_relaxed().values
    session.set_bounds(columns, np.zeros(len(columns)), np.ones(len(columns)))
    return None if exact is None or not model.fits(clean := model.clean(exact)) else clean
