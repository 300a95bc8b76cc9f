"""Which channels account for the changed rows."""

import math

from chasm_stream.detector.channel import MOST_CHANNELS
from chasm_stream.detector.numerics.regression import upper_row
from chasm_stream.detector.numerics.vectors import add_multiple, clear, copy, dot, largest_at, scale
from chasm_stream.detector.robust.alarms.changed_rows import ChangedRows, inverse_length
from chasm_stream.detector.robust.alarms.diagnosis import Diagnosis
from chasm_stream.detector.robust.model.autoregression import Model
from chasm_stream.detector.robust.preparation.history import TRACEABLE
from chasm_stream.detector.runtime.fields import Array, Block, scratch
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom
from chasm_stream.detector.settings import DYNAMICS, LEVEL

_LEAST_ROWS = 6  # for a regression of two series on two
_SPENT = 1e-7  # what is left of a direction that lies among those taken out


class Involvement(Block):
    sizes: Array = scratch("dim")  # the result
    squares: Array = scratch("dim")  # the mean square along each direction
    divergence: Array = scratch("dim")
    causes: Array = scratch(2, TRACEABLE)
    effects: Array = scratch(2, TRACEABLE)


@kernel
def find_involvement(involvement: Involvement, changed: ChangedRows, kind: int) -> None:
    """How much of the change each channel accounts for, after those that account for more."""
    directions, divergence, samples = changed.directions, involvement.divergence, changed.samples
    clear(involvement.sizes)
    for turn in range(min(len(directions), MOST_CHANNELS)):
        _diverge(involvement, changed, kind)
        chosen = largest_at(divergence)
        if turn == 0 and len(directions) > 2:
            # With correlated noise, a third channel can mimic two that changed better than either does.
            first, second = _best_pair(involvement, changed, kind)
            chosen = second if divergence[second] > divergence[first] else first
        if not divergence[chosen] > 0:
            return
        involvement.sizes[chosen] = divergence[chosen]
        for j in range(len(directions)):
            if j != chosen:
                overlap = dot(directions[j], directions[chosen])
                add_multiple(directions[j], -overlap, directions[chosen])
                add_multiple(changed.alone[j, :samples], -overlap, changed.alone[chosen])
                factor = inverse_length(directions[j], _SPENT)
                scale(directions[j], factor)
                scale(changed.alone[j, :samples], factor)
        clear(directions[chosen])
        clear(changed.alone[chosen])


@seldom
def odds_of_local_dynamics(
    involvement: Involvement, changed: ChangedRows, diagnosis: Diagnosis, model: Model
) -> float:
    """Log odds that the residuals of the two main channels follow from those channels' last values.

    On a wide key, a change in a few channels' dynamics is otherwise taken for one of covariance.
    """
    rows, causes, effects = changed.count, involvement.causes, involvement.effects
    if rows < _LEAST_ROWS:
        return -math.inf
    _diverge(involvement, changed, DYNAMICS)
    for place, j in enumerate(_best_pair(involvement, changed, DYNAMICS)):
        copy(effects[place], changed.alone[j])
        clear(causes[place])
        for i in range(1, 2 + j):
            colour = (upper_row(model.regression, i)[j - i] if i <= j else 1.0) / model.precision[i]
            for t in range(rows):
                causes[place, t] += colour * diagnosis.rows[t, i]
    _orthonormalise(causes[0, :rows], causes[1, :rows])
    _orthonormalise(effects[0, :rows], effects[1, :rows])
    a, b = dot(causes[0, :rows], effects[0]), dot(causes[0, :rows], effects[1])
    c, d = dot(causes[1, :rows], effects[0]), dot(causes[1, :rows], effects[1])
    # The canonical correlations are the singular values of that matrix.
    even, odd = math.hypot(a + d, c - b) / 2, math.hypot(a - d, c + b) / 2
    unexplained = max(1 - (even + odd) ** 2, 1e-4) * max(1 - (even - odd) ** 2, 1e-4)
    return -(rows - 3) / 2 * math.log(unexplained) - 2 * math.log(rows) - 3


@seldom
def _orthonormalise(first: Array, second: Array) -> None:
    for series in (first, second):
        total = 0.0
        for t in range(len(series)):
            total += series[t]
        for t in range(len(series)):
            series[t] -= total / len(series)
        scale(series, inverse_length(series, 0.0))
    add_multiple(second, -dot(first, second), first)
    scale(second, inverse_length(second, _SPENT))


@kernel
def _diverge(involvement: Involvement, changed: ChangedRows, kind: int) -> None:
    for j in range(len(changed.alone)):
        involvement.squares[j] = _mean_product(changed, j, j)
        involvement.divergence[j] = _divergence(involvement.squares[j], kind)


@kernel
def _best_pair(involvement: Involvement, changed: ChangedRows, kind: int) -> tuple[int, int]:
    squares, best, pair = involvement.squares, -math.inf, (0, 0)
    for i in range(len(squares)):
        for j in range(i + 1):
            overlap = dot(changed.directions[i, i:], changed.directions[j, i:])
            product, rest = _mean_product(changed, i, j), 1 - overlap * overlap
            for first, second in ((j, i), (i, j)):
                given_first = squares[second] - 2 * overlap * product + overlap * overlap * squares[first]
                together = involvement.divergence[first]
                together += _divergence(max(given_first / rest, 0.0), kind) if rest > 1e-12 else 0.0
                if together > best:
                    best, pair = together, (first, second)
    return pair


@inlined
def _mean_product(changed: ChangedRows, i: int, j: int) -> float:
    return float(dot(changed.alone[i, : changed.samples], changed.alone[j]) / max(changed.samples, 1))


@inlined
def _divergence(mean_square: float, kind: int) -> float:
    """How far a series of residuals is from standard normal, in the way that the kind suggests."""
    if kind == LEVEL:
        return mean_square
    if kind == DYNAMICS:
        return max(mean_square - 1, 0.0) + 1e-3 * mean_square
    return mean_square - 1 - math.log(mean_square + 1e-12) if mean_square > 0 else 0.0
