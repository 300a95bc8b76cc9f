"""What a channel should read at its drivers' readings, and how closely."""

import math

from chasm_stream.detector.relations.cells import (
    CELL_NUMBERS,
    FORMER,
    REMEMBERED_ROWS,
    TRUSTED_ROWS,
    UU,
    WEIGHT,
    U,
    V,
    Y,
    add_point,
    breadth,
    closest_pair,
    merge,
    nearest,
    predict,
    start_cell,
)
from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

_LARGEST = 1e17  # from the origin, so that squares fit in single precision
_REVIEW_ROWS = 250
_FARTHEST = 12.0  # leverage, beyond which the drivers are outside of what the cell has seen
_DOUBT = 8.0  # neighbouring rows are alike, so this many count as one when a fit's error is estimated
# Shares of the curve's usual spread. The larger is the least spread where the expected value is large.
# On a plateau readings hardly vary, but a slight change there is no graver than on the slope.
_LEAST_SPREAD, _PLATEAU = 0.2, 0.7
_CLIP = 2.5  # spreads
_UNEXPLAINED = 3.0  # usual spreads
_SPIKE = 20.0  # usual steps
_USUAL_ROWS, _STEP_ROWS = 512, 32


class Curves(Block):
    room: Array = setting("curves", dtype="i8")  # cells

    cells: Array = state("curves", "cells", CELL_NUMBERS, dtype="f4", may_be_missing=True)
    used: Array = count("curves", most="cells", dtype="i1")
    origin: Array = state("curves", 3)
    scales: Array = state("curves", 2, dtype="f4")
    merging_loss: Array = state("curves", dtype="f4")  # a point that is further from every cell gets its own
    until_review: Array = count("curves", most=_REVIEW_ROWS, dtype="u1")
    usual_rows: Array = count("curves", most=_USUAL_ROWS, dtype="i2")
    usual_spread: Array = state("curves", dtype="f4")
    usual_size: Array = state("curves", dtype="f4")  # of the expected value
    previous: Array = state("curves", dtype="f4")
    usual_step: Array = state("curves", dtype="f4")

    # These describe the present row.
    point: Array = scratch("curves", 3)  # from the origin, with the reading clipped for learning
    cell: Array = scratch("curves", dtype="i8")
    distance: Array = scratch("curves")
    expected: Array = scratch("curves")  # NaN where the curve is not known
    spread: Array = scratch("curves")
    own_spread: Array = scratch("curves")  # the cell's, before any floor
    is_flat: Array = scratch("curves", dtype="i1")  # readings don't vary here, as a solar panel's at night
    former: Array = scratch("curves")  # what was expected before the last fault was accepted


@kernel
def look_up(curves: Curves, c: int, u: float, v: float, y: float) -> None:
    point, origin = curves.point[c], curves.origin[c]
    if not curves.used[c]:
        origin[U], origin[V], origin[Y] = u, v, y
        curves.scales[c, U] = curves.scales[c, V] = 1.0
    point[U], point[V], point[Y] = _bounded(u - origin[U]), _bounded(v - origin[V]), _bounded(y - origin[Y])
    k, distance = nearest(curves.cells[c], curves.used[c], point[U], point[V], curves.scales[c])
    cell = curves.cells[c, k]
    curves.expected[c] = math.nan
    curves.cell[c], curves.distance[c] = k, distance
    expected, variance, leverage = predict(cell, point[U], point[V])
    if not (cell[WEIGHT] >= TRUSTED_ROWS and leverage <= _FARTHEST and variance >= 0):
        return
    own = math.sqrt(variance * (1 + _DOUBT * (2 + leverage) / cell[WEIGHT]))
    if _is_placeholder(curves, c, own):
        return
    least = _LEAST_SPREAD * abs(curves.usual_spread[c])
    curves.expected[c], curves.former[c] = origin[Y] + expected, origin[Y] + cell[FORMER] + expected - cell[Y]
    curves.is_flat[c] = own <= least
    size = abs(curves.expected[c])
    plateau = _PLATEAU * curves.usual_spread[c] * min(size / (abs(curves.usual_size[c]) + 1e-30), 1.0)
    curves.own_spread[c] = own
    curves.spread[c] = max(own, plateau, least, 1e-9 * size, 1e-30)


@kernel
def fit(curves: Curves, c: int) -> None:
    """Learn the row that was looked up."""
    point, expected = curves.point[c], curves.expected[c] - curves.origin[c, Y]
    y, is_spike, spread = point[Y], _is_spike(curves, c, point[Y]), curves.spread[c]
    if not math.isnan(expected):
        if not curves.is_flat[c]:
            _learn_usual(curves, c)
        if curves.usual_spread[c]:
            y = _bounded(min(max(y, expected - _CLIP * spread), expected + _CLIP * spread))
    elif is_spike:
        return
    k, is_full = curves.cell[c], curves.used[c] >= curves.room[c]
    if curves.distance[c] > (curves.merging_loss[c] if is_full else 0.0):
        k = _new_cell(curves, c)
        curves.until_review[c] = 0
    add_point(curves.cells[c, k], point[U], point[V], y, 1.0)
    if curves.until_review[c]:
        curves.until_review[c] -= 1
    else:
        _review(curves, c)


@seldom
def learn_anew(curves: Curves, c: int, keeps_former: bool) -> None:
    for k in range(curves.used[c]):
        cell = curves.cells[c, k]
        is_known = keeps_former and cell[WEIGHT] >= TRUSTED_ROWS
        start_cell(cell, cell[U], cell[V], cell[Y] if is_known else math.nan)
    curves.usual_spread[c] = curves.usual_rows[c] = 0
    curves.used[c] *= keeps_former


@inlined
def _bounded(value: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST)


@inlined
def _is_placeholder(curves: Curves, c: int, spread: float) -> bool:
    """A value such as -9999 has a cell to itself in a driver that has many values, and explains nothing.

    That takes many rows to show, since neighbouring readings are alike.
    """
    cell = curves.cells[c, curves.cell[c]]
    is_lone = curves.used[c] == curves.room[c] and cell[UU] < 1e-12 * cell[U] * cell[U]
    is_in_doubt = cell[WEIGHT] < REMEMBERED_ROWS or spread > _UNEXPLAINED * curves.usual_spread[c] > 0
    return bool(is_lone and is_in_doubt)


@inlined
def _learn_usual(curves: Curves, c: int) -> None:
    rows, usual = min(curves.usual_rows[c] + 1, _USUAL_ROWS), abs(curves.usual_spread[c])
    curves.usual_rows[c] = rows
    curves.usual_spread[c] = (
        usual + (_bounded(min(curves.own_spread[c], 4 * usual or math.inf)) - usual) / rows
    )
    curves.usual_size[c] += (_bounded(abs(curves.expected[c])) - curves.usual_size[c]) / rows


@inlined
def _is_spike(curves: Curves, c: int, y: float) -> bool:
    """A young cell has no spread to clip by, and one wild reading would blind it for long."""
    step, usual = abs(y - curves.previous[c]), abs(curves.usual_step[c])
    curves.previous[c] = y
    if step > 1e-6 * abs(y):
        curves.usual_step[c] = usual + (min(step, _SPIKE * usual) - usual) / _STEP_ROWS if usual else step
    return bool(step > _SPIKE * usual > 0)


@seldom
def _new_cell(curves: Curves, c: int) -> int:
    cells, k = curves.cells[c], int(curves.used[c])
    former = cells[curves.cell[c], FORMER] if k else math.nan
    if k < curves.room[c]:
        curves.used[c] += 1
    else:
        kept, k, _ = closest_pair(cells, k, curves.scales[c])
        merge(cells[kept], cells[k])
    start_cell(cells[k], curves.point[c, U], curves.point[c, V], former)
    return k


@seldom
def _review(curves: Curves, c: int) -> None:
    """Measure the cells again, and move the origin to the busiest, where precision matters most."""
    cells, used, busiest = curves.cells[c], int(curves.used[c]), 0
    for k in range(used):
        busiest = k if cells[k, WEIGHT] > cells[busiest, WEIGHT] else busiest
    for axis in range(Y + 1):
        move = float(cells[busiest, axis])
        if abs(move) > 100 * breadth(cells, used, axis) > 0:
            curves.origin[c, axis] += move
            for k in range(used):
                cells[k, axis] = _bounded(cells[k, axis] - move)
                cells[k, FORMER] -= move * (axis == Y)
    for driver in range(V + 1):
        size = breadth(cells, used, driver)
        curves.scales[c, driver] = 1 / size if size > 1e-30 else 1.0
    curves.merging_loss[c] = min(closest_pair(cells, used, curves.scales[c])[2], 1e30)
    curves.until_review[c] = _REVIEW_ROWS
