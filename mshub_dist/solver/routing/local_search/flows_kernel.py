"""Routes a block whose set-ups are fixed, by a dual simplex method.

Each pair chooses among its ways, and only the hubs' capacities join the pairs. So the basis has just one
column for each hub, whose entries are 0, 1 and -1, and it is inverted afresh at each pivot.
"""

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.solver.compiling import inlined, kernel
from mshub_dist.solver.routing.local_search.data import (
    GONE,
    SLACK,
    Scratch,
    SearchData,
    SearchState,
)
from mshub_dist.solver.routing.local_search.keys_kernel import (
    add_way,
    apply_prices,
    choose_key,
    outside_way,
    set_key,
)
from mshub_dist.solver.routing.local_search.line_kernel import search_line


@kernel
def restart(data: SearchData, state: SearchState) -> None:
    """Make a basis for any prices and set-ups. That also clears the rounding errors of earlier pivots."""
    hubs = len(data.capacity)
    apply_prices(data, state)
    state.travelled[0] = 0.0
    for k in range(hubs):
        state.load[k] = 0.0
        state.column_pair[k] = GONE if state.prices[k] > 0 else SLACK
        state.column_to[k] = k * (hubs + 1) + k
        state.column_from[k] = outside_way(data)
    for p in range(len(data.demand)):
        state.key[p] = outside_way(data)
        choose_key(data, state, p)


@kernel
def solve_flows(data: SearchData, state: SearchState, scratch: Scratch, cutoff: float) -> float:
    """Pivot until the flows fit. Gives the rise of the dual value, or infinity once that reaches `cutoff`."""
    rise = 0.0
    for _ in range(data.most_pivots):
        _find_flows(data, state, scratch.inverse)
        if _replace_negative_key(data, state):
            continue
        leaving = _leaving_column(data, state, scratch.inverse)
        if leaving < 0:
            return rise
        slope = _find_direction(data, state, scratch, leaving)
        state.column_pair[leaving] = GONE
        rise += search_line(data, state, scratch, leaving, slope, cutoff - rise)
        if rise >= cutoff:
            break
    return np.inf


@inlined
def _find_flows(data: SearchData, state: SearchState, inverse: Floats) -> None:
    """Invert the basis, and fill `column_flow`. Row c of the right half is column c of the inverse."""
    hubs = len(data.capacity)
    for c in range(hubs):
        for k in range(2 * hubs):
            inverse[c, k] = 0.0
        add_way(inverse[c], hubs, state.column_to[c], 1.0)
        add_way(inverse[c], hubs, state.column_from[c], -1.0)
        inverse[c, hubs + c] = 1.0
    _eliminate(inverse)
    for c in range(hubs):
        flow = 0.0
        for k in range(hubs):
            flow += inverse[k, hubs + c] * (data.capacity[k] - state.load[k])
        state.column_flow[c] = flow


@inlined
def _eliminate(matrix: Floats) -> None:
    """Gauss-Jordan elimination, which turns the left half into the identity."""
    rows, columns = matrix.shape
    for k in range(rows):
        largest = k
        for row in range(k + 1, rows):
            if abs(matrix[row, k]) > abs(matrix[largest, k]):
                largest = row
        factor = 1 / matrix[largest, k]
        for column in range(k, columns):
            scaled = matrix[largest, column] * factor
            matrix[largest, column] = matrix[k, column]
            matrix[k, column] = scaled
        for row in range(rows):
            factor = matrix[row, k]
            if row != k and factor != 0:
                for column in range(k, columns):
                    matrix[row, column] -= factor * matrix[k, column]


@inlined
def _replace_negative_key(data: SearchData, state: SearchState) -> bool:
    """If columns move more than a pair's demand, the way of the largest becomes its key."""
    for c in range(len(data.capacity)):
        p = state.column_pair[c]
        if p < 0:
            continue
        left = data.demand[p]
        is_largest = True
        for other in range(len(data.capacity)):
            if state.column_pair[other] == p:
                left -= state.column_flow[other]
                is_largest &= state.column_flow[other] <= state.column_flow[c]
        if left < -data.flow_tolerance and is_largest:
            way = state.column_to[c]
            state.column_to[c] = state.key[p]
            set_key(data, state, p, way)
            for other in range(len(data.capacity)):
                if state.column_pair[other] == p:
                    state.column_from[other] = way
            return True
    return False


@inlined
def _leaving_column(data: SearchData, state: SearchState, inverse: Floats) -> int:
    """Among those with a flow that they may not have, the one of the steepest edge. Else -1."""
    hubs = len(data.capacity)
    leaving = -1
    steepest = 0.0
    for c in range(hubs):
        flow = state.column_flow[c]
        excess = abs(flow) if state.column_pair[c] == GONE else -flow
        if excess > data.flow_tolerance:
            squares = 0.0
            for k in range(hubs):
                squares += inverse[k, hubs + c] ** 2
            if excess / np.sqrt(squares) > steepest:
                steepest = excess / np.sqrt(squares)
                leaving = c
    return leaving


@inlined
def _find_direction(data: SearchData, state: SearchState, scratch: Scratch, leaving: int) -> float:
    """Fill `direction` and `rate`, so that no two rates differ by more than 1. Gives the dual's slope."""
    hubs = len(data.capacity)
    direction = scratch.direction
    sign = 1.0 if state.column_flow[leaving] < 0 else -1.0
    for k in range(hubs):
        direction[k] = sign * scratch.inverse[k, hubs + leaving]
    highest = 0.0
    lowest = 0.0
    for k in range(hubs):
        for l in range(k + 1):
            rate = direction[k] if l == k else direction[k] + direction[l]
            highest = max(highest, rate)
            lowest = min(lowest, rate)
    scale = 1 / (highest - lowest)
    for k in range(hubs):
        direction[k] *= scale
    for k in range(hubs):
        for l in range(hubs):
            scratch.rate[k * (hubs + 1) + l] = direction[k] + direction[l]
        scratch.rate[k * (hubs + 1) + k] = direction[k]
    return abs(state.column_flow[leaving]) * scale
