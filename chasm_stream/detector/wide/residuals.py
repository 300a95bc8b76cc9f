"""What neither the factors nor a channel's own last error predict, in standard deviations."""

import math

import numpy as np

from chasm_stream.detector.runtime.fields import Array, Block, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel
from chasm_stream.detector.wide.lanes import clamp
from chasm_stream.detector.wide.readings import ACQUAINTED, HUGE, REACH, TINY, Readings, reach_of, varies

RECENT = 0.08
"""The rate of the running mean of residuals."""

RECENT_VARIANCE = RECENT / (2 - RECENT)
SCORED = ACQUAINTED + 12
"""Values after which a channel has residuals."""

LOUDNESS_RATE = 0.03
JUDGED = 100
"""Values after which a channel can have a fault."""

_LARGEST = 3.0
_WARY = 0.1  # slows the learning of a channel that is astray, or it would learn its fault


class Residuals(Block):
    error_variance: Array = state("channels")
    error_product: Array = state("channels")  # the mean, of each error and the last
    variance: Array = state("channels")
    last_error: Array = state("channels", dtype="f4")
    persistence: Array = state("channels", dtype="f4")  # their ratio, as of a few rows ago

    recent: Array = state("channels", dtype="f4")
    loudness: Array = state("channels", dtype="f4")  # the running mean square, less 1

    errors: Array = scratch("channels", dtype="f4")  # with spikes cut
    surprises: Array = scratch("channels", dtype="f4")  # errors, less what persists of the last
    scores: Array = scratch("channels", dtype="f4")
    scored: Array = scratch("channels", dtype="f4")  # 1 or 0
    rates: Array = scratch("channels", dtype="f4")
    deviation: Array = scratch("channels", dtype="f4")


@kernel
def find_residuals(residuals: Residuals, readings: Readings, fitted: Array, leverage: float) -> None:
    errors, surprises, usual = residuals.errors, residuals.surprises, residuals.deviation
    scores, scored = residuals.scores, residuals.scored
    deviations, present, seen = readings.deviations, readings.present, readings.seen
    persistence, last, spread = residuals.persistence, residuals.last_error, math.sqrt(1 + leverage)
    for j in range(len(errors)):
        scored[j] = present[j] if seen[j] >= SCORED else 0.0
    variance, shrink = residuals.variance, 1 / spread
    for j in range(len(errors)):
        usual[j] = math.sqrt(variance[j] + TINY)
    for j in range(len(errors)):
        surprise = (deviations[j] - fitted[j] - persistence[j] * last[j]) * shrink
        reach = REACH * usual[j] if (scored[j] > 0) & varies(variance[j]) else HUGE
        surprises[j] = clamp(surprise, reach) * present[j]
    for j in range(len(errors)):
        errors[j] = clamp(surprises[j] * spread + persistence[j] * last[j], HUGE) * present[j]
    for j in range(len(errors)):
        scores[j] = clamp(surprises[j] / usual[j], _LARGEST) if scored[j] > 0 else 0.0


@kernel
def follow_residuals(residuals: Residuals) -> None:
    recent, loudness = residuals.recent, residuals.loudness
    scores, scored = residuals.scores, residuals.scored
    for j in range(len(recent)):
        mean = recent[j] + RECENT * (scores[j] - recent[j])
        recent[j] = mean if abs(mean) > 1e-9 else 0.0  # subnormal numbers are slow
    for j in range(len(recent)):
        loudness[j] += LOUDNESS_RATE * scored[j] * (scores[j] * scores[j] - 1 - loudness[j])


@kernel
def learn_residuals(residuals: Residuals, readings: Readings, leverage: float, trust: float) -> None:
    errors, surprises, last = residuals.errors, residuals.surprises, residuals.last_error
    error_variance, product, variance = residuals.error_variance, residuals.error_product, residuals.variance
    rates, seen, present, shrink = residuals.rates, readings.seen, readings.present, 1 / (1 + leverage)
    for j in range(len(errors)):
        # The first errors are those of factors not yet found, and must be forgotten outright.
        rate = np.float32(2 * trust) * present[j] / np.float32(max(seen[j] - ACQUAINTED, 0.0) + 8)
        rates[j] = rate * _WARY if is_astray(residuals, j) & (seen[j] >= JUDGED) else rate
    for j in range(len(errors)):
        error = np.float64(errors[j])
        error_variance[j] += rates[j] * (error * error * shrink + TINY - error_variance[j])
        product[j] += rates[j] * (error * last[j] + TINY * TINY - product[j])
    for j in range(len(errors)):
        surprise = np.float64(surprises[j])
        variance[j] += rates[j] * (surprise * surprise + TINY - variance[j])
    left = 1 / (1 + trust * leverage)  # of an error, once the loadings have learned from it
    for j in range(len(errors)):
        last[j] = errors[j] * left if present[j] > 0 else last[j] * residuals.persistence[j]


@kernel
def refresh_scales(residuals: Residuals, readings: Readings) -> None:
    for j in range(len(readings.seen)):
        readings.reach[j] = reach_of(readings.seen[j], readings.variance[j])
        if not is_astray(residuals, j) or readings.seen[j] < JUDGED:
            persistence = residuals.error_product[j] / (residuals.error_variance[j] + TINY)
            residuals.persistence[j] = clamp(persistence, 1.0) if abs(persistence) > 1e-9 else 0.0


@inlined
def is_astray(residuals: Residuals, j: int) -> bool:
    return bool((abs(residuals.recent[j]) > 0.6) | (residuals.loudness[j] > 0.7))
