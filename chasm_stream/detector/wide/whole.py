"""Watch all channels' residuals together, for a shift and for a change of their size.

The shift's score is the new residual's component along the running mean of those before it. Without a shift
it has mean zero whatever the residuals' covariance, so one number's scale is all that has to be learned.
"""

import math

from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel
from chasm_stream.detector.wide.lanes import clamp, inner
from chasm_stream.detector.wide.residuals import RECENT_VARIANCE, Residuals

SHIFT, LOUDER, CALMER = range(SUMS := 3)
_DIRECTION, _SIZE, _BREADTH, _ECHO = range(_SCORES := 4)

_LARGEST = 2.5  # of one row's score, so that a few strange rows are no change
_SHIFT_ALLOWANCE, _SIZE_ALLOWANCE = 0.75, 1.5
_LEAST_SIZE_VARIANCE = 0.01  # of the log mean square
_PRIOR_ROWS, _UNCLIPPED_ROWS = 4, 10
_BROAD = 1.25  # times the usual mean square of the running mean
_CHANCE_ECHO, _MOST_FOR_STREAKS = 0.12, 1.25
_STIRRED = 1.5
_ONE_CHANNEL = 3.5 * math.sqrt(RECENT_VARIANCE)  # the most that it adds to the breadth


class Whole(Block):
    limit: float = setting()
    leniency: float = setting()  # widens the shift's scale by this much of the misfit

    rows: float = state()  # that the usual scores were learned from
    means: Array = state(_SCORES)
    variances: Array = state(_SCORES)
    last_direction: float = state()  # standardised
    sums: Array = state(SUMS)  # CUSUMs
    rising_rows: Array = count(SUMS)  # since each was zero
    is_broad: int = count(most=1, dtype="i1")  # many channels have moved, by more than the model's own error

    scores: Array = scratch(_SCORES)
    loudness: float = scratch()  # the mean of the channels' own
    bounded: Array = scratch("channels", dtype="f4")


@inlined
def reset_whole(whole: Whole) -> None:
    whole.rows = whole.last_direction = whole.is_broad = 0
    clear(whole.means)
    whole.means[_BREADTH] = whole.variances[_DIRECTION] = whole.variances[_ECHO] = 1.0
    whole.variances[_SIZE] = whole.variances[_BREADTH] = 0.1
    clear(whole.sums)
    clear(whole.rising_rows)


@kernel
def score_whole(whole: Whole, residuals: Residuals, uncertainty: float, lanes: Array) -> bool:
    """`uncertainty` is the variance that the model's error adds to the running mean. False if no scores."""
    scores, recent, bounded = residuals.scores, residuals.recent, whole.bounded
    channels = inner(residuals.scored, residuals.scored, lanes)
    if not channels:
        return False
    for j in range(len(recent)):
        bounded[j] = clamp(recent[j], _ONE_CHANNEL)
    whole.scores[_DIRECTION] = inner(scores, recent, lanes) / math.sqrt(inner(recent, recent, lanes) + 1e-12)
    direction = (whole.scores[_DIRECTION] - whole.means[_DIRECTION]) / math.sqrt(whole.variances[_DIRECTION])
    direction = clamp(direction, _LARGEST)
    whole.scores[_ECHO], whole.last_direction = direction * whole.last_direction, direction
    whole.loudness = inner(residuals.loudness, residuals.scored, lanes) / channels
    square = inner(scores, scores, lanes)
    whole.scores[_SIZE] = math.log((square + 1) / channels)
    # Constant channels have no residuals, and mustn't make the others' shift look narrow.
    moving = channels * min(math.exp(whole.means[_SIZE]), 1.0)
    whole.scores[_BREADTH] = inner(bounded, bounded, lanes) / (moving * (RECENT_VARIANCE + uncertainty))
    return True


@kernel
def accumulate(whole: Whole) -> None:
    scores, means, variances = whole.scores, whole.means, whole.variances
    usual = misfit(whole)
    shift = (scores[_DIRECTION] - usual) / math.sqrt(
        max(variances[_DIRECTION], 1.0) + (whole.leniency * usual) ** 2
    )
    size = (scores[_SIZE] - means[_SIZE]) / math.sqrt(variances[_SIZE] + _LEAST_SIZE_VARIANCE)
    # Factors beyond those that the key can learn make the score run in streaks.
    streaks = min(whole.leniency * max(means[_ECHO] - _CHANCE_ECHO, 0.0), _MOST_FOR_STREAKS)
    _add(whole, SHIFT, clamp(shift, _LARGEST) - _SHIFT_ALLOWANCE - streaks)
    # Where rows differ widely in size, as repeated frames do, a larger variance shows only over many rows.
    _add(whole, LOUDER, clamp(max(size, 2 * whole.loudness), _LARGEST) - _SIZE_ALLOWANCE)
    _add(whole, CALMER, clamp(-size, _LARGEST) - _SIZE_ALLOWANCE)
    whole.is_broad = scores[_BREADTH] > _BROAD * max(means[_BREADTH], 1.0)


@inlined
def misfit(whole: Whole) -> float:
    """The shift's usual score, which is above zero if the model leaves the residuals serially correlated."""
    return float(max(whole.means[_DIRECTION], 0.0))


@inlined
def _add(whole: Whole, which: int, evidence: float) -> None:
    whole.sums[which] = max(whole.sums[which] + evidence, 0.0)
    whole.rising_rows[which] = whole.rising_rows[which] + 1 if whole.sums[which] else 0


@inlined
def is_changing(whole: Whole) -> bool:
    """Learning almost stops in a broad change. Narrow shifts don't count, as model error looks like one."""
    sums = whole.sums
    return bool((whole.is_broad and sums[SHIFT] > _STIRRED) or max(sums[LOUDER], sums[CALMER]) > _STIRRED)


@kernel
def learn_whole(whole: Whole, trust: float, memory_rows: float) -> None:
    whole.rows = min(whole.rows + trust, memory_rows)
    rate = trust / (whole.rows + _PRIOR_ROWS)
    for i in range(len(whole.means)):
        distance = whole.scores[i] - whole.means[i]
        if whole.rows > _UNCLIPPED_ROWS:
            distance = clamp(distance, _LARGEST * math.sqrt(whole.variances[i] + 1e-4))
        whole.means[i] += rate * distance if i != _SIZE else trust / max(whole.rows, 1.0) * distance
        whole.variances[i] += rate * (distance * distance + 1e-12 - whole.variances[i])
