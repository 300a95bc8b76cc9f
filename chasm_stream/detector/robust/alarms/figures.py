"""Put figures on a change, in each channel's own units, from the key's latest rows and its long memory."""

import math

from chasm_stream.detector.channel import CORRELATION, LEVEL, MEASURES, MEMORY, NOISE, STUCK
from chasm_stream.detector.memory import usual
from chasm_stream.detector.memory.features.blocks import STILL
from chasm_stream.detector.memory.features.table import AUTOCORRELATION, MEAN_LEVEL, SHORT
from chasm_stream.detector.memory.usual import (
    ANY_STATE,
    usual_correlation,
    usual_level,
    usual_range,
    usual_step,
)
from chasm_stream.detector.robust.alarms import report
from chasm_stream.detector.robust.alarms.latest_rows import (
    AFTER,
    BEFORE,
    LEAST_ROWS,
    correlation,
    stuck_rows,
)
from chasm_stream.detector.robust.preparation.history import is_relative, to_reading, to_step
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom
from chasm_stream.detector.settings import DYNAMICS

_MEASURES = len(MEASURES)
_CLEAR, _LEAST_SIZE = 2.0, 0.3  # standard errors of the rows since the change, and of one row
_STRONGEST = 0.99  # correlation


@seldom
def has_rows_before(key: RobustKey, may_be_older: bool) -> bool:
    """Whether the rows before the change can say how things were. If not, the long memory must."""
    remembers = False
    for epochs in key.memory.baselines.epochs[MEAN_LEVEL]:
        remembers |= epochs > SHORT
    return bool(key.latest.cuts[AFTER] >= LEAST_ROWS and not (may_be_older and remembers))


@seldom
def fill(key: RobustKey, channel: Array, measures: int, has_before: bool, expected: float) -> None:
    """Give a channel of the report whichever measure has changed most, of those whose bits are set.

    A level's figures are always readings from before and after the start. If those don't show the change,
    it is judged against what was `expected`, or else against the usual level.
    """
    j, best, latest = int(channel[report.POSITION]), -1.0, key.latest
    wanders, channel[report.IS_PRICE] = key.memory.baselines.wanders[j], is_relative(key.history, j)
    if not wanders:
        lowest, highest = usual.level_range(key.memory, j)
        channel[report.LOWEST] = to_reading(key.history, j, lowest)
        channel[report.HIGHEST] = to_reading(key.history, j, highest)
        expected = usual_reading(key, j) if math.isnan(expected) and not has_before else expected
    if stuck_rows(latest, key.memory, j):
        measures = 1 << STUCK
    for measure in range(_MEASURES):
        if measures >> measure & 1:
            partner = _partner(key, j, has_before) if measure == CORRELATION else -1
            old, new = _before(key, measure, j, partner, has_before), _after(key, measure, j, partner)
            is_hidden = measure == LEVEL and abs(new - expected) > 2 * abs(new - old) and not wanders
            size = size_of(key, measure, expected if is_hidden else old, new, j)
            if math.isfinite(old) and math.isfinite(new) and size > best:
                best, channel[report.MEASURE], channel[report.PARTNER] = size, measure, partner
                channel[report.BEFORE], channel[report.AFTER] = old, new
                channel[report.EXPECTED] = expected if is_hidden else math.nan
                channel[report.CLEAR] = _is_clear(key, measure, size) * size
    if channel[report.MEASURE] == NOISE and has_before and not key.channels.differenced[j]:
        steps = math.log(channel[report.AFTER] / channel[report.BEFORE])
        spread = math.log(latest.spread[AFTER, j] / latest.spread[BEFORE, j])
        # More noise widens the spread as much as the steps. A faster cycle leaves it as it was.
        channel[report.KEEPS_SPREAD] = spread / steps < (3 / 4 if key.report.kind == DYNAMICS else 1 / 3)


@inlined
def usual_reading(key: RobustKey, j: int) -> float:
    return to_reading(key.history, j, usual_level(key.memory, j, ANY_STATE))


@inlined
def usual_noise(key: RobustKey, j: int) -> float:
    return to_step(key.history, j, usual_step(key.memory, j, ANY_STATE))


@inlined
def _is_clear(key: RobustKey, measure: int, size: float) -> bool:
    rows = key.latest.length - key.latest.cuts[AFTER]
    return measure == STUCK or size > max(_CLEAR / math.sqrt(rows), _LEAST_SIZE)


@kernel
def _before(key: RobustKey, measure: int, j: int, partner: int, has_before: bool) -> float:
    if has_before or measure == LEVEL:
        return from_rows(key, BEFORE, measure, j, partner)
    if measure == MEMORY:
        least, most = usual_range(key.memory, AUTOCORRELATION, j)
        return (least + most) / 2
    if measure == CORRELATION:
        return usual_correlation(key.memory, j, partner)
    return usual_noise(key, j)


@inlined
def _after(key: RobustKey, measure: int, j: int, partner: int) -> float:
    if measure == STUCK:
        return float(key.latest.values[j, key.latest.length - 1])
    return math.nan if partner == j else from_rows(key, AFTER, measure, j, partner)


@kernel
def from_rows(key: RobustKey, side: int, measure: int, j: int, partner: int) -> float:
    if measure == MEMORY:
        return correlation(key.latest, side, j, j, 1)
    if measure == CORRELATION:
        return correlation(key.latest, side, j, partner, 0)
    return float(key.latest.level[side, j] if measure == LEVEL else key.latest.noise[side, j])


@inlined
def _partner(key: RobustKey, j: int, has_before: bool) -> int:
    """The channel whose correlation with channel j has changed most."""
    partner, largest = 0, 1.0
    for k in range(len(key.latest.steps)):
        if k != j:
            ratio = _odds_ratio(_before(key, CORRELATION, j, k, has_before), _after(key, CORRELATION, j, k))
            if ratio > largest:
                partner, largest = k, ratio
    return partner


@kernel
def size_of(key: RobustKey, measure: int, old: float, new: float, j: int) -> float:
    """Return a change's size in about standard errors of one row, so that measures can be compared."""
    if measure == LEVEL:
        # A shift's own step is no part of its noise.
        rows = key.latest.length - key.latest.cuts[AFTER]
        shift = abs(math.log(new / old) if is_relative(key.history, j) else new - old)
        noise = key.latest.noise[AFTER, j] - shift / rows
        return float(shift / (2 * max(noise, usual_noise(key, j)) + 1e-300))
    if measure == NOISE:
        still = STILL * usual_noise(key, j) + 1e-300
        return 1.2 * abs(math.log(abs(new) + still) - math.log(abs(old) + still))
    return 1.0 if measure == STUCK else math.log(_odds_ratio(old, new)) / 2


@kernel
def _odds_ratio(old: float, new: float) -> float:
    """Half its log is the distance between two correlations on Fisher's scale."""
    if math.isnan(old + new):
        return math.nan
    low, high = max(min(old, new, _STRONGEST), -_STRONGEST), min(max(old, new, -_STRONGEST), _STRONGEST)
    return (1 + high) * (1 - low) / ((1 - high) * (1 + low))
