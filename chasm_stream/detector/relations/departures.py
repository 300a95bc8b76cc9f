"""Whether a channel has left its curve, and whether it is back.

Each test holds a moving mean of the residuals against a multiple of that mean's usual size. The size is
learned from clipped values, and never during a departure. So it allows for residuals that are correlated in
time, but a fault that is frequent doesn't become usual.
"""

import math
from typing import NamedTuple

from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

OFFSET, STEP, JUMP, SCATTER, DISCORD = range(5)
"""What a test averages. The first three have a side.

OFFSET is the residual in spreads, and SCATTER how much larger than usual it is. STEP is its distance from the
residuals of late, which still shows a sudden fault where the relation drifts with the seasons. JUMP and
DISCORD are for a price: its residual, and its loss of agreement with its siblings.
"""


class Test(NamedTuple):
    signal: int
    rows: int  # of the moving mean
    clip: float  # thresholds; one row counts for no more
    multiple: float  # of the mean's usual size, which is the threshold
    least: float  # threshold


TESTS = (
    Test(OFFSET, 5, 2.0, 6.0, 4.0),
    Test(OFFSET, 32, 2.0, 4.6, 1.5),
    Test(OFFSET, 96, 2.5, 4.0, 0.8),
    Test(SCATTER, 64, 1.7, 6.0, 1.8),
    Test(STEP, 40, 2.0, 4.1, 0.9),
    Test(JUMP, 3, 4.0, 20.0, 10.0),
    Test(DISCORD, 64, 8.0, 5.0, 0.55),
)
QUICK, MEDIUM, SLOW = range(3)
SIGNAL, ROWS, CLIP, MULTIPLE, LEAST = range(len(Test._fields))

RECENT_ROWS = 6
_MEAN_SIZE = 0.8  # of a standard normal variable
_PRIOR_ROWS, _DRIFT_ROWS, _USUAL_ROWS = 32, 384, 4096
_PROOF_OF_RETURN = 6.0
_LEAST_OFFSET = 0.4  # of a step
# Each departure raises the slower tests' thresholds for a while, so that a loose relation seldom pages.
_WEAR = 0.06
# Where wild readings are common, as on a machine that often stops for a moment, the quick test takes longer.
_WILD, _COMMON_SHARE, _WILD_MEMORY, _LONGEST_QUICK_ROWS = 6.0, 0.003, 8192, 11


class Departures(Block):
    tests: Array = setting(len(TESTS), len(Test._fields))

    means: Array = state("curves", len(TESTS), dtype="f4")
    sizes: Array = state("curves", len(TESTS), dtype="f4")
    rows: Array = count("curves", most=_USUAL_ROWS, dtype="i2")
    wild_share: Array = state("curves", dtype="f4")
    recent: Array = state("curves", dtype="f4")  # the residual, in spreads
    drift: Array = state("curves", dtype="f4")  # the same, over a longer time and without departures
    # The expected value, in spreads. During a departure, the least at which the fault would show.
    clarity: Array = state("curves", dtype="f4")
    test: Array = count("curves", most=len(TESTS) - 1, dtype="i1")  # that opened the latest departure
    nearness: Array = state("curves", dtype="f4")  # the largest of the means over their thresholds
    side: Array = state("curves", dtype="i1")  # of the open departure
    proof: Array = state("curves", dtype="f4")  # that it is over

    strictness: float = scratch()  # scales every threshold
    is_price: int = scratch(dtype="i8")  # of the present row
    discord: float = scratch()


@inlined
def threshold_of(departures: Departures, c: int, t: int) -> float:
    test = departures.tests[t]
    return float(departures.strictness * max(test[MULTIPLE] * _size(departures, c, t), test[LEAST]))


@inlined
def margin_of(departures: Departures, c: int) -> float:
    """The half-width of the band about the curve, in spreads."""
    return max(threshold_of(departures, c, MEDIUM), 2.0)


@inlined
def signal_of(departures: Departures, c: int, t: int, z: float) -> float:
    signal = departures.tests[t, SIGNAL]
    if signal == STEP:
        return z - float(departures.drift[c])
    if signal <= JUMP:
        return z if signal == OFFSET or departures.is_price else 0.0
    return abs(z) - _MEAN_SIZE if signal == SCATTER else departures.discord


@kernel
def weigh(departures: Departures, c: int, z: float, clarity: float) -> None:
    """Take a residual and the size of its expected value, both in spreads."""
    departures.recent[c] += (min(max(z, -100.0), 100.0) - departures.recent[c]) / RECENT_ROWS
    if departures.side[c]:
        _look_for_return(departures, c, z, clarity)
        return
    departures.clarity[c] += (min(clarity, 1e6) - departures.clarity[c]) / RECENT_ROWS
    departures.wild_share[c] += ((abs(z) > _WILD) - departures.wild_share[c]) / _WILD_MEMORY
    nearness, nearest = 0.0, 0
    least_rows = _LONGEST_QUICK_ROWS * min(departures.wild_share[c] / _COMMON_SHARE, 1.0)
    for t in range(len(departures.tests)):
        test, threshold = departures.tests[t], threshold_of(departures, c, t)
        signal = min(max(signal_of(departures, c, t, z), -test[CLIP] * threshold), test[CLIP] * threshold)
        rows = max(test[ROWS], least_rows * (t == QUICK))
        departures.means[c, t] += (signal - departures.means[c, t]) / rows
        ratio = departures.means[c, t] / threshold
        # A step back to the curve, as after a repair, is no fault.
        is_back = (
            test[SIGNAL] == STEP and departures.means[c, MEDIUM] / departures.means[c, t] < _LEAST_OFFSET
        )
        if abs(ratio) > abs(nearness) and (ratio > 0 or test[SIGNAL] <= JUMP) and not is_back:
            nearness, nearest = ratio, t
    departures.nearness[c] = nearness
    if abs(nearness) >= 1:
        departures.test[c] = nearest
        departures.side[c], departures.proof[c] = math.copysign(1.0, nearness), 0.0
        departures.clarity[c] /= max(abs(departures.recent[c]) / threshold_of(departures, c, MEDIUM), 1.0)
        for t in range(MEDIUM, len(departures.tests)):
            departures.sizes[c, t] += _WEAR * abs(departures.means[c, t])


@kernel
def learn_sizes(departures: Departures, c: int) -> None:
    for t in range(len(departures.tests)):
        size, rows = _size(departures, c, t), departures.rows[c] / 2 + _PRIOR_ROWS + departures.tests[t, ROWS]
        departures.sizes[c, t] = size + (min(abs(departures.means[c, t]), 3 * size + 1e-3) - size) / rows
    departures.drift[c] += (departures.means[c, MEDIUM] - departures.drift[c]) / _DRIFT_ROWS
    departures.rows[c] = min(departures.rows[c] + 1, _USUAL_ROWS)


@seldom
def close(departures: Departures, c: int) -> None:
    departures.side[c], departures.nearness[c] = 0, 0.0
    for t in range(len(departures.tests)):
        departures.means[c, t] = 0.0


@inlined
def _size(departures: Departures, c: int, t: int) -> float:
    """Until a size has been learned, assume residuals that never average out."""
    return float(abs(departures.sizes[c, t])) if departures.rows[c] else _MEAN_SIZE


@inlined
def _look_for_return(departures: Departures, c: int, z: float, clarity: float) -> None:
    """Page's test, of no fault against the least one that would page.

    A loss doesn't show while little is expected, as at night or in a calm, so such rows prove little.
    """
    t = departures.test[c]
    signal = departures.side[c] * signal_of(departures, c, t, z) / threshold_of(departures, c, max(t, MEDIUM))
    if departures.tests[t, SIGNAL] <= STEP and abs(z) > margin_of(departures, c):
        signal = abs(signal)  # a swing to the other side is no return
    fault = min((clarity + 1e-9) / (abs(departures.clarity[c]) + 1e-9), 1.0)
    proof = departures.proof[c] + fault * (fault / 2 - min(max(signal, -0.5), 2.0))
    departures.proof[c] = max(proof, 0.0)
    if proof >= _PROOF_OF_RETURN:
        close(departures, c)
