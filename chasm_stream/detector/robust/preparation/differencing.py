"""Decide which channels wander like prices or counters, and so are watched through their steps."""

import math

from chasm_stream.detector.numerics.regression import (
    Regression,
    learn_scatter,
    solve_operator,
    to_innovations,
    upper_row,
)
from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.robust.preparation.channels import SPIKE, Channels, summarise
from chasm_stream.detector.robust.preparation.history import History
from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, scratch_part, setting, state
from chasm_stream.detector.runtime.jit import kernel, seldom

MOST_REVIEWS = 8
"""The evidence is a mean over at most this many windows."""

_WANDERING = -1.55  # the mean Dickey-Fuller statistic of a random walk
_STEADY = -6.0
_DOUBT = 1.25  # how far below _WANDERING one window's statistic may lie, and the channel be differenced
_COMPANY = 1.2  # and how much further, if all the other channels are
_RELUCTANCE = 0.3  # to change a choice, which costs the model

_LEAST_ROWS = 12  # for a test with four coefficients
_HELPFUL = 9  # χ² with two degrees of freedom exceeds this once in a hundred

_ONE, _LEVEL, _LAST_STEP, _STEP_BEFORE, _NEXT_STEP = range(5)


class Differencing(Block):
    automatic: Array = setting("dim", dtype="i1")
    always: Array = setting("dim", dtype="i1")
    reviews: int = count(most=MOST_REVIEWS, dtype="i1")
    unit_root: Array = state("dim", dtype="f4")  # the mean Dickey-Fuller statistic
    test: Regression = scratch_part(Regression, columns=5, pivots=5, upper_cells=10)
    products: Array = scratch(5, 5)
    row: Array = scratch(5)
    coefficients: Array = scratch(3, 1)


@seldom
def review_differencing(choice: Differencing, channels: Channels, history: History, rows: int) -> bool:
    """Weigh the window's evidence. Returns whether the choice changed for any channel."""
    choice.reviews = min(choice.reviews + 1, MOST_REVIEWS)
    error = 1 / math.sqrt(choice.reviews)
    boundary, unit_root, wandering = _WANDERING - _DOUBT * error, choice.unit_root, 0
    for j in range(len(unit_root)):
        statistic = _STEADY
        if choice.automatic[j]:
            _, spread = summarise(channels, history, j, rows, False)
            statistic = _dickey_fuller(choice, channels.series[:rows], spread)
        unit_root[j] += (statistic - unit_root[j]) / choice.reviews
        wandering += unit_root[j] > boundary

    changed, reluctance = False, _RELUCTANCE if choice.reviews > 1 else 0.0
    for j in range(len(unit_root)):
        company = (wandering - (unit_root[j] > boundary)) / max(len(unit_root) - 1, 1)
        limit = (
            boundary - _COMPANY * error * company + (-reluctance if channels.differenced[j] else reluctance)
        )
        wanders = unit_root[j] > limit if choice.automatic[j] else choice.always[j] == 1
        changed |= wanders != channels.differenced[j]
        channels.differenced[j] = wanders
    return changed


@kernel
def _sum_products(products: Array, y: Array, spread: float) -> None:
    clear(products)
    for i in range(3, len(y)):
        if abs(y[i]) + abs(y[i - 1]) + abs(y[i - 2]) + abs(y[i - 3]) < 2 * SPIKE * spread:
            row = (1.0, y[i - 1], y[i - 1] - y[i - 2], y[i - 2] - y[i - 3], y[i] - y[i - 1])
            for j in range(len(row)):
                for k in range(j, len(row)):
                    products[j, k] += row[j] * row[k]


@seldom
def _dickey_fuller(choice: Differencing, y: Array, spread: float) -> float:
    """The t statistic of the level in a regression of the next step on it and on two earlier steps.

    The earlier steps are left out unless they help, since they cost the test power.
    """
    test, row, scatter = choice.test, choice.row, choice.test.pivots
    for k in range(len(row)):
        test.noise_floor[k] = 0.0 if k == _ONE else 1e-9 * spread * spread
    _sum_products(choice.products, y, spread)
    learn_scatter(test, choice.products)
    if scatter[_ONE] < _LEAST_ROWS or scatter[_LEVEL] == 0:
        return _STEADY

    noise = max(scatter[_NEXT_STEP], test.noise_floor[_NEXT_STEP]) / (scatter[_ONE] - 4)
    explained = 0.0
    for k in range(_LAST_STEP, _NEXT_STEP):
        explained += scatter[k] * upper_row(test, k)[-1] ** 2
    slope, variance = upper_row(test, _LEVEL)[-1], (noise + explained / scatter[_ONE]) / scatter[_LEVEL]
    if explained > _HELPFUL * noise:
        solve_operator(test, _LEVEL, 3, 1, choice.coefficients)
        clear(row)
        row[_LEVEL] = 1.0
        to_innovations(test, row[_LEVEL:_NEXT_STEP], _LEVEL)
        slope, variance = choice.coefficients[0, 0], 0.0
        for k in range(_LEVEL, _NEXT_STEP):
            variance += noise * row[k] * row[k] / scatter[k] if scatter[k] > 0 else 0.0
    statistic = slope / math.sqrt(variance)
    return min(float(statistic), 0.0) if statistic > _STEADY else _STEADY
