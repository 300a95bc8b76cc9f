"""Learn the few factors that channels share, by online EM for a factor model.

Every row, each channel is regressed on the factors by recursive least squares. Such a regression's errors are
uncorrelated from row to row however slowly the factors wander, and however young the key is. Every few rows,
the factors are defined afresh from the regression's loadings, which is a step of subspace iteration.
"""

import math

from chasm_stream.detector.numerics.vectors import clear, copy
from chasm_stream.detector.robust.preparation.noise import normal
from chasm_stream.detector.runtime.fields import Array, Block, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom
from chasm_stream.detector.wide.lanes import LANES, add_scaled, clamp, inner
from chasm_stream.detector.wide.readings import Readings, varies

LEAST_UNEXPLAINED = 0.05  # of a channel's variance
_RIDGE = 1e-9
_LARGEST_SCORE = 1e6


class Factors(Block):
    """The regressors are the factors, and last a constant 1."""

    loadings: Array = state("regressors", "channels", dtype="f4")
    weights: Array = state("dim", "channels", dtype="f4")  # that make factors of deviations
    gram: Array = state("regressors", "regressors")
    scores: Array = state("regressors")  # the latest row's regressors
    recent_scores: Array = state("regressors")

    root: Array = scratch("regressors", "regressors")  # Cholesky's, of the Gram matrix
    gain: Array = scratch("regressors")
    change: Array = scratch("regressors", "regressors")
    fitted: Array = scratch("channels", dtype="f4")
    precision: Array = scratch("channels")
    lanes: Array = scratch(LANES, dtype="f4")


@seldom
def seed_factors(factors: Factors, readings: Readings, rows: int) -> None:
    """Start from arbitrary directions, which the first rows outweigh."""
    count, width = factors.weights.shape
    for k in range(count):
        factors.gram[k, k] = 1 / width
        for j in range(width):
            variance = readings.variance[j]
            factors.loadings[k, j] = normal(k * width + j) * math.sqrt(variance) if varies(variance) else 0.0
    factors.gram[count, count], factors.scores[count] = rows, 1.0
    copy(factors.loadings[count], readings.mean)


@kernel
def fit(factors: Factors, readings: Readings, any_missing: bool) -> None:
    """Find the row's factors and what they say of each channel, which also stands in for missing values."""
    deviations, fitted, present = readings.deviations, factors.fitted, readings.present
    if any_missing:
        _predict(factors)
    for _ in range(2 if any_missing else 1):
        for j in range(len(fitted) if any_missing else 0):
            deviations[j] = deviations[j] if present[j] else fitted[j]
        for k in range(len(factors.weights)):
            factors.scores[k] = clamp(inner(factors.weights[k], deviations, factors.lanes), _LARGEST_SCORE)
        _predict(factors)
    _factorise(factors.gram, factors.root)


@kernel
def _predict(factors: Factors) -> None:
    copy(factors.fitted, factors.loadings[len(factors.weights)])
    for k in range(len(factors.weights)):
        add_scaled(factors.fitted, factors.scores[k], factors.loadings[k])


@kernel
def _factorise(gram: Array, root: Array) -> None:
    for i in range(len(gram)):
        for k in range(i + 1):
            rest = gram[i, k]
            for m in range(k):
                rest -= root[i, m] * root[k, m]
            root[i, k] = rest / root[k, k] if k < i else math.sqrt(max(rest, _RIDGE * (gram[i, i] + 1)))


@kernel
def leverage(factors: Factors, scores: Array) -> float:
    """The variance of a prediction at these scores, over the noise's. Leaves Gram⁻¹ scores in `gain`."""
    root, gain, total = factors.root, factors.gain, 0.0
    for i in range(len(gain)):
        rest = scores[i]
        for k in range(i):
            rest -= root[i, k] * gain[k]
        gain[i] = rest / root[i, i]
        total += gain[i] * gain[i]
    for i in range(len(gain) - 1, -1, -1):
        for k in range(i + 1, len(gain)):
            gain[i] -= root[k, i] * gain[k]
        gain[i] /= root[i, i]
    return total


@kernel
def learn_loadings(factors: Factors, errors: Array, trust: float, kept: float) -> None:
    scores, step = factors.scores, trust / (1 + trust * leverage(factors, factors.scores))
    for i in range(len(scores)):
        add_scaled(factors.loadings[i], step * factors.gain[i], errors)
        for k in range(len(scores)):
            factors.gram[i, k] = kept * (factors.gram[i, k] + trust * scores[i] * scores[k])


@kernel
def redefine(factors: Factors, readings: Readings, unexplained: Array) -> bool:
    """Make the loadings orthonormal, with each channel weighed by its precision, and project on them.

    Returns False if the numbers overflowed, which takes readings that leap by many orders of magnitude.
    """
    loadings, weights = factors.loadings, factors.weights
    change, precision = factors.change, factors.precision
    count = len(weights)
    own = factors.fitted  # each channel's part in its own fit, which would flatter it
    clear(own)
    for k in range(count):
        for j in range(len(own)):
            own[j] += weights[k, j] * loadings[k, j]
    for j in range(len(precision)):
        variance = unexplained[j] / max(1 - own[j], 0.1) ** 3 + LEAST_UNEXPLAINED * readings.variance[j]
        precision[j] = 1 / variance if varies(readings.variance[j]) and readings.seen[j] > 4 else 0.0
    clear(change)
    change[count, count] = 1.0
    for k in range(count + 1):
        column = loadings[k]
        for i in range(k):
            change[i, k] = inner(weights[i], column, factors.lanes)
            add_scaled(column, -change[i, k], loadings[i])
        if k < count:
            change[k, k] = _normalise(column, weights[k], precision, factors.lanes)
    _multiply(change, factors.scores)
    _multiply(change, factors.recent_scores)
    for _ in range(2):  # change · Gram · changeᵀ
        for i in range(count + 1):
            _multiply(change, factors.gram[i])
        _transpose(factors.gram)
    total = 0.0
    for k in range(count + 1):
        total += abs(factors.gram[k, k]) + abs(factors.scores[k]) + abs(factors.recent_scores[k])
    return total < 1e60


@seldom
def clear_factors(factors: Factors) -> None:
    clear(factors.loadings)
    clear(factors.weights)
    clear(factors.gram)
    clear(factors.scores)
    clear(factors.recent_scores)


@kernel
def _normalise(column: Array, weights: Array, precision: Array, lanes: Array) -> float:
    for j in range(len(column)):
        weights[j] = column[j] * precision[j]
    size = math.sqrt(inner(weights, column, lanes))
    # With fewer moving channels than factors, all that is left of a column is rounding error.
    shrink = 1 / size if size > 1e-3 else 0.0
    for j in range(len(column)):
        column[j] *= shrink
        weights[j] *= shrink
    return size


@kernel
def _multiply(upper: Array, vector: Array) -> None:
    for i in range(len(vector)):
        total = 0.0
        for k in range(i, len(vector)):
            total += upper[i, k] * vector[k]
        vector[i] = total


@inlined
def _transpose(square: Array) -> None:
    for i in range(len(square)):
        for k in range(i):
            square[i, k], square[k, i] = square[k, i], square[i, k]
