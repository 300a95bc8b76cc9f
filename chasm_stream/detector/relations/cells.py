"""A curve in one or two drivers, as a local linear regression in cells that cover the drivers seen so far.

The cells are found by online k-means, so the drivers' range need not be known, and a placeholder such as
-9999 costs one cell. Each holds a weight, means and covariances, which merge exactly.
"""

import math

from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

U, V, Y, UU, UV, VV, UY, VY, YY, WEIGHT, FORMER = range(11)
"""A cell's means of the drivers and the reading, their covariances, and the mean reading that it had before
the last fault was accepted. Means count from the curve's origin."""

CELL_NUMBERS = FORMER + 1
CELLS_A_DRIVER = 18
REMEMBERED_ROWS = 256
"""Each cell remembers about this many rows."""

TRUSTED_ROWS = 8
_FORGOTTEN = 1e-6  # a weight that only keeps a cell's place
_RIDGE = 1e-4


@inlined
def _distance(cell: Array, u: float, v: float, scales: Array) -> float:
    across, along = (cell[U] - u) * scales[0], (cell[V] - v) * scales[1]
    return float(across * across + along * along)


@kernel
def nearest(cells: Array, used: int, u: float, v: float, scales: Array) -> tuple[int, float]:
    """The cell, and its squared distance. `scales` make the drivers comparable."""
    best, least = 0, math.inf
    for k in range(used):
        distance = _distance(cells[k], u, v, scales)
        if distance < least:
            best, least = k, distance
    return best, least


@kernel
def predict(cell: Array, u: float, v: float) -> tuple[float, float, float]:
    """The reading, the variance about the fit, and the drivers' squared Mahalanobis distance in the cell."""
    du, dv, uv = u - cell[U], v - cell[V], float(cell[UV])
    uu = abs(cell[UU]) * (1 + _RIDGE) + 1e-12 * u * u + 1e-60
    vv = abs(cell[VV]) * (1 + _RIDGE) + 1e-12 * v * v + 1e-60
    determinant = max(uu * vv - uv * uv, _RIDGE * uu * vv)
    by_u, by_v = (vv * cell[UY] - uv * cell[VY]) / determinant, (uu * cell[VY] - uv * cell[UY]) / determinant
    variance = max(cell[YY] - by_u * cell[UY] - by_v * cell[VY], 1e-5 * abs(cell[YY]))
    leverage = (vv * du * du - 2 * uv * du * dv + uu * dv * dv) / determinant
    return cell[Y] + by_u * du + by_v * dv, variance, abs(leverage)


@kernel
def add_point(cell: Array, u: float, v: float, y: float, weight: float) -> float:
    """Returns the point's share of the cell."""
    share = weight / (abs(cell[WEIGHT]) + weight)
    du, dv, dy, kept = u - cell[U], v - cell[V], y - cell[Y], 1 - share
    cell[U], cell[V], cell[Y] = cell[U] + share * du, cell[V] + share * dv, cell[Y] + share * dy
    cell[UU] = kept * (cell[UU] + share * du * du)
    cell[UV] = kept * (cell[UV] + share * du * dv)
    cell[VV] = kept * (cell[VV] + share * dv * dv)
    cell[UY] = kept * (cell[UY] + share * du * dy)
    cell[VY] = kept * (cell[VY] + share * dv * dy)
    cell[YY] = kept * (cell[YY] + share * dy * dy)
    cell[WEIGHT] = min(abs(cell[WEIGHT]) + weight, REMEMBERED_ROWS)
    return float(share)


@seldom
def start_cell(cell: Array, u: float, v: float, former: float) -> None:
    for number in range(CELL_NUMBERS):
        cell[number] = 0.0
    cell[U], cell[V], cell[WEIGHT], cell[FORMER] = u, v, _FORGOTTEN, former


@seldom
def closest_pair(cells: Array, used: int, scales: Array) -> tuple[int, int, float]:
    """Return the two cells that lose least by merging, and that loss. Busy cells are kept narrower."""
    first, second, least = 0, 0, math.inf
    for k in range(used):
        for other in range(k):
            distance = _distance(cells[k], cells[other, U], cells[other, V], scales)
            loss = distance * math.sqrt(max(min(cells[k, WEIGHT], cells[other, WEIGHT]), 1.0))
            if loss < least:
                first, second, least = other, k, loss
    return first, second, least


@seldom
def merge(cell: Array, other: Array) -> None:
    share = add_point(cell, other[U], other[V], other[Y], abs(other[WEIGHT]) + _FORGOTTEN)
    for number in range(UU, WEIGHT):
        cell[number] += share * other[number]


@seldom
def breadth(cells: Array, used: int, driver: int) -> float:
    """The interquartile range of the cells' centres in one driver or, if that is 0, their range."""
    low, high, lowest, highest = math.inf, -math.inf, math.inf, -math.inf
    for k in range(used):
        centre, below, above = float(cells[k, driver]), 0, 0
        for other in range(used):
            below += cells[other, driver] <= centre
            above += cells[other, driver] >= centre
        low, lowest = min(low, centre) if 4 * below > used else low, min(lowest, centre)
        high, highest = max(high, centre) if 4 * above > used else high, max(highest, centre)
    return high - low if high > low else highest - lowest
