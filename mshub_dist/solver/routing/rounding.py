"""From a block's LP solution to an integral routing, by fixing one binary after another."""

import numpy as np

from mshub_dist.backends.program import Outcome, Session
from mshub_dist.problem.aliases import Floats
from mshub_dist.solver.routing.paths import PathModel

WHOLE = 1e-10
SMALL_LOSS = 2e-4  # a fixing that costs less than this share is kept without trying its opposite
PATIENCE = 25  # after so many fixings, non-stop shares are rounded up, which always fits


def dive(model: PathModel, session: Session, relaxed: Outcome) -> Floats | None:
    """Values for an integral solution, or None if the dive ends in a corner. Bounds are restored."""
    program, fixed = model.program, list[int]()
    first_setup = len(model.pair) + len(model.direct)

    def fix(column: int, value: float) -> Outcome:
        session.set_bounds(np.array([column]), np.array([value]), np.array([value]))
        return session.solve_relaxed()

    current = relaxed
    while (values := current.values) is not None:
        fractional = np.flatnonzero(program.integer & (values > WHOLE) & (values < 1 - WHOLE))
        fractional = fractional[~np.isin(fractional, fixed)]  # a solver may leave these off by its tolerance
        setups = fractional[fractional >= first_setup]
        if not len(fractional) or (not len(setups) and len(fixed) >= PATIENCE):
            values[fractional] = 1
            break
        choice = setups if len(setups) else fractional
        column = int(choice[values[choice].argmax()])
        fixed.append(column)
        nearest = 1.0 if len(setups) else float(values[column].round())
        trial = fix(column, nearest)
        if trial.objective - current.objective > SMALL_LOSS * current.objective:
            opposite = fix(column, 1 - nearest)
            if opposite.objective < trial.objective:
                trial = opposite
            else:
                session.set_bounds(np.array([column]), np.array([nearest]), np.array([nearest]))
        current = trial
    if fixed:
        session.set_bounds(np.array(fixed), np.zeros(len(fixed)), np.ones(len(fixed)))
    return values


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
