"""Weigh when a change began and of what kind it is.

Each alternative to the learned model is a Bayesian regression on the whitened history, with a prior that lets
the mean, the operator or the covariance differ. Run from the newest row backwards, its predictions give
the evidence for every possible start in one pass.

These are the rotations of `numerics.regression`, but a column at a time over all rows. Loops are then long,
and columns that an alternative leaves alone cost nothing. Alternatives that differ only in their noise share
the rest of the work.
"""

import math

from chasm_stream.detector.numerics.vectors import copy, dot
from chasm_stream.detector.robust.alarms.diagnosis import Diagnosis
from chasm_stream.detector.robust.preparation.history import TRACEABLE
from chasm_stream.detector.runtime.fields import Array, Block, scratch
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom
from chasm_stream.detector.runtime.lanes import LANES, load, store
from chasm_stream.detector.settings import COVARIANCE, DYNAMICS, KINDS, LEVEL

IMPOSSIBLE = -1e300

_CERTAIN = math.inf
_TAIL = 8.0  # predictions are Student's t with these degrees of freedom, so that no one row decides
_TWO_CHANGES = 3.0  # log odds against an alternative that lets the covariance differ as well
_RECENT_ROWS = 8
_FACTORS = 8  # variances whose product can't overflow
_NEGLIGIBLE = 36.0  # log odds, beyond which a sum rounds to its larger term


class Alternatives(Block):
    """Each array has a number for every transition. Series are those of the columns that vary, last first."""

    evidence: Array = scratch(len(KINDS), TRACEABLE)  # log odds against no change, by the age of its start
    channels: int = scratch(dtype="i8")  # that vary
    # What the alternative's mean leaves of the residuals comes first.
    series: Array = scratch(TRACEABLE, "padded_columns")
    narrowing: Array = scratch(TRACEABLE)  # 1 / (1 + leverage), under the alternative's mean
    noise: Array = scratch(TRACEABLE, "padded_dim")
    weights: Array = scratch(TRACEABLE)
    swept: Array = scratch(TRACEABLE)  # the series last swept
    pivots: Array = scratch(TRACEABLE + 1)  # and its scatter before each row
    gains: Array = scratch(TRACEABLE)
    shares: Array = scratch(TRACEABLE)
    misfit: Array = scratch(TRACEABLE)
    volume: Array = scratch(TRACEABLE)
    log_volume: Array = scratch(TRACEABLE)
    by_model: Array = scratch(TRACEABLE)  # log density
    as_outlier: Array = scratch(TRACEABLE)  # log odds of the row as an outlier of just its size


def alternative_sizes(dim: int, columns: int) -> dict[str, int]:
    return {"padded_dim": dim + -dim % LANES, "padded_columns": columns + -columns % LANES}


@seldom
def weigh_alternatives(fits: Alternatives, diagnosis: Diagnosis, order: int) -> None:
    dim = diagnosis.errors.shape[1]
    width = len(diagnosis.varies) - dim - 1
    _weigh_model(fits, diagnosis)
    noise, excitation = _recent_sizes(diagnosis, dim)
    mean = max(noise - 1, 0.3)
    operator, loose = mean / excitation, dim + 2.0
    # Kind; prior variance of the mean or operator; columns that may matter; firmness and size of Σ.
    priors = (
        (DYNAMICS, 0.15 * operator, dim * order, _CERTAIN, 1.0),
        (DYNAMICS, operator, width, _CERTAIN, 1.0),
        (DYNAMICS, operator, dim * order, _CERTAIN, 1.0),
        (DYNAMICS, operator, dim * order, loose, 1.0),
        (DYNAMICS, 4 * operator, dim * order, loose, 1.0),
        (LEVEL, 0.3 * mean, 1, _CERTAIN, 1.0),
        (LEVEL, 2 * mean, 1, _CERTAIN, 1.0),
        (LEVEL, 2 * mean, 1, loose, 1.0),
        (COVARIANCE, 1.0, 0, loose, 1.0),
        (COVARIANCE, 1.0, 0, loose, noise),
        (COVARIANCE, 1.0, 0, 6 * loose, noise),
    )
    fitted = (-1, 0.0, 0)
    for kind, variance, columns, firmness, size in priors:
        if (kind, variance, columns) != fitted:
            fitted = (kind, variance, columns)
            _fit_mean(fits, diagnosis, int(kind == DYNAMICS), columns, columns / variance)
        _fit_noise(fits, diagnosis.count, firmness, size)
        doubt = _TWO_CHANGES if kind != COVARIANCE and firmness < _CERTAIN else 0.0
        _add_evidence(fits, diagnosis, kind, doubt)


@inlined
def _weigh_model(fits: Alternatives, diagnosis: Diagnosis) -> None:
    dim, channels = diagnosis.errors.shape[1], 0
    for j in range(len(diagnosis.varies) - dim, len(diagnosis.varies)):
        channels += diagnosis.varies[j]
    fits.channels = channels
    for t in range(diagnosis.count):
        misfit = dot(diagnosis.rows[t, -dim:], diagnosis.rows[t, -dim:])
        own = max(misfit / max(channels, 1), 1.0)
        fits.by_model[t] = by_model = _log_density(misfit, 0.0, channels)
        fits.as_outlier[t] = _log_density(misfit / own, channels * math.log(own), channels) - by_model
    for kind in range(len(fits.evidence)):
        for age in range(TRACEABLE):
            fits.evidence[kind, age] = IMPOSSIBLE


@inlined
def _recent_sizes(diagnosis: Diagnosis, dim: int) -> tuple[float, float]:
    """The mean squares of ẽ and of x̃ in the last few rows, which set the scale of the priors."""
    noise, excitation, used = 0.0, 0.0, min(diagnosis.count, _RECENT_ROWS)
    for t in range(used):
        row = diagnosis.rows[t]
        noise += dot(row[-dim:], row[-dim:])
        excitation += dot(row[1 : 1 + dim], row[1:])
    return max(noise / (max(used, 1) * dim), 1e-6), max(excitation / (max(used, 1) * dim), 0.5)


@kernel
def _fit_mean(fits: Alternatives, diagnosis: Diagnosis, first: int, columns: int, prior: float) -> None:
    """A prior is the scatter of imagined earlier rows, in which nothing differed from the model."""
    count, varies, used = diagnosis.count, diagnosis.varies, 0
    for j in range(len(varies) - 1, -1, -1):
        if varies[j] and (used < fits.channels or first <= j < first + columns):
            for t in range(count):
                fits.series[t, used] = diagnosis.rows[t, j]
            used += 1
    for t in range(count):
        fits.narrowing[t] = 1.0
    for j in range(used - 1, fits.channels - 1, -1):
        copy(fits.swept[:count], fits.series[:, j])
        _sweep(fits, fits.series, j, fits.narrowing[:count], prior)


@kernel
def _fit_noise(fits: Alternatives, count: int, firmness: float, size: float) -> None:
    """Leave each row's misfit, and the log of the product of its variances."""
    misfit, volume, pivots, noise = (fits.misfit, fits.volume, fits.pivots, fits.noise)
    for t in range(count):
        misfit[t], volume[t], pivots[t], fits.log_volume[t] = 0.0, 1.0, 1.0, 0.0
    copy(fits.weights[:count], fits.narrowing)
    for t in range(count):
        copy(noise[t, : fits.channels], fits.series[t])
    for j in range(fits.channels - 1, -1, -1):
        copy(fits.swept[:count], noise[:, j])
        if firmness < _CERTAIN:
            _sweep(fits, noise, j, fits.weights[:count], firmness * size)
            for t in range(count):
                pivots[t] /= firmness + t
        _add_channel(misfit[:count], volume, fits.swept, pivots, fits.narrowing)
        if j % _FACTORS == 0:
            for t in range(count):
                fits.log_volume[t] += math.log(volume[t])
                volume[t] = 1.0


@inlined
def _add_channel(misfit: Array, volume: Array, noise: Array, spread: Array, narrowing: Array) -> None:
    for t in range(len(misfit)):
        variance = spread[t] / narrowing[t]
        misfit[t] += noise[t] * noise[t] / variance
        volume[t] *= variance


@kernel
def _sweep(fits: Alternatives, series: Array, j: int, weights: Array, prior: float) -> None:
    """Take from each series before j what `swept` predicts of it, by a regression on the newer rows.

    Series from j on are spoilt.
    """
    own, pivots, gains, shares = (fits.swept, fits.pivots, fits.gains, fits.shares)
    pivots[0] = pivot = prior
    for t in range(len(weights)):
        gains[t] = gain = weights[t] * own[t]
        pivots[t + 1] = pivot = pivot + gain * own[t]
    for t in range(len(weights)):
        shares[t] = own[t] / pivots[t]
        weights[t] *= pivots[t] / pivots[t + 1]
    for first in range(0, j if len(weights) else 0, LANES):
        products = gains[0] * load(series[0], first)
        for t in range(1, len(weights)):
            values = load(series[t], first)
            store(series[t], first, values - shares[t] * products)
            products = products + gains[t] * values


@inlined
def _add_evidence(fits: Alternatives, diagnosis: Diagnosis, kind: int, doubt: float) -> None:
    odds, with_transient, t = -doubt, -doubt, 0
    for age in range(diagnosis.length):
        if t < diagnosis.count and diagnosis.ages[t] == age:
            # The lags take a row or two to follow a new level, and until then residuals are larger.
            with_transient = max(odds, with_transient - 3) + fits.as_outlier[t] - 2
            odds += _log_density(fits.misfit[t], fits.log_volume[t], fits.channels) - fits.by_model[t]
            t += 1
        best = max(odds, with_transient) if kind == LEVEL else odds
        if math.isfinite(best):
            fits.evidence[kind, age] = _log_sum(fits.evidence[kind, age], best)


@inlined
def _log_density(misfit: float, log_volume: float, channels: int) -> float:
    return -((_TAIL + channels) * math.log(_TAIL + misfit) + log_volume) / 2


@inlined
def _log_sum(a: float, b: float) -> float:
    gap = abs(a - b)
    return max(a, b) + (math.log(1 + math.exp(-gap)) if gap < _NEGLIGIBLE else 0.0)
