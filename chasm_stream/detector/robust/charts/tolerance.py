"""Widen a chart's limits by as much as it has overshot on this key's own past.

Real streams are not autoregressions: they have seasons, bursts and drift, which raise a chart's running
level with no change to report. The level is learned late, so that a change can't hide itself.
"""

import math

from chasm_stream.detector.runtime.fields import Array, Block, count, setting, state
from chasm_stream.detector.runtime.jit import inlined, seldom

BLOCK = 32
"""Scores are taken in a block of this many at a time, and a block late."""

_MOST_BLOCKS = 64
_BLOCKS_KEPT = 8  # what the old level counts for after a restart
_STEEPEST = 3.5  # times the level that one block may count for, so that a missed change teaches little
_CHANCE = 1.25  # standard errors by which a level may exceed 1 and be put down to chance
_SLIGHT_MISFIT = 0.18  # the mean excess that a Gaussian key reaches by chance
_DOUBT = 8.0  # widening for each unit of misfit beyond that, after one block
_FIT_FOR_LEVEL, _FIT_FOR_OTHERS = (0.5, 0.9), (0.8, 0.95)  # the mean allowances of no fit and of a full one
_PROVING_BLOCKS = 9


class Tolerance(Block):
    """The mean square of each of several scores, which is 1 when the model fits."""

    memory: Array = setting("scores")  # steps over which each score is correlated with itself
    blocks: int = count(most=_MOST_BLOCKS, dtype="i1")
    has_waiting: int = count(most=1, dtype="i1")
    gathering: Array = state("scores", dtype="f4")
    waiting: Array = state("scores", dtype="f4")
    level: Array = state("scores", dtype="f4")
    allowance: Array = state("scores", dtype="f4")  # what a score is multiplied by: 1 or less


@inlined
def goodness_of_fit(tolerance: Tolerance, of_level: bool) -> float:
    """1 if the charts have run about as they do on a true autoregression, falling to 0 with their misfit.

    A shift of level is plain even on a rough model. Variances and correlations differ from hour to hour on
    most real feeds, so a change in them counts only when the model has fitted closely for some time.
    """
    mean, (unfitting, fitting) = 0.0, _FIT_FOR_LEVEL if of_level else _FIT_FOR_OTHERS
    for allowance in tolerance.allowance:
        mean += allowance / len(tolerance.allowance)
    seen = 1.0 if of_level else min(tolerance.blocks / _PROVING_BLOCKS, 1.0)
    return seen * min(max((mean - unfitting) / (fitting - unfitting), 0.0), 1.0)


@seldom
def restart_tolerance(tolerance: Tolerance) -> None:
    """How badly a stream fits tends to outlast a change, so the level is kept as a first guess."""
    tolerance.blocks = min(tolerance.blocks, _BLOCKS_KEPT)
    tolerance.has_waiting = False
    for i in range(len(tolerance.level)):
        tolerance.gathering[i] = 0.0
        tolerance.level[i] = tolerance.level[i] if tolerance.level[i] > 1 else 1.0
    _set_allowances(tolerance)


@seldom
def close_block(tolerance: Tolerance) -> None:
    take_in_waiting(tolerance)
    for i in range(len(tolerance.level)):
        tolerance.waiting[i], tolerance.gathering[i] = tolerance.gathering[i] / BLOCK, 0.0
    tolerance.has_waiting = True


@seldom
def take_in_waiting(tolerance: Tolerance) -> None:
    if tolerance.has_waiting:
        tolerance.has_waiting = False
        tolerance.blocks = min(tolerance.blocks + 1, _MOST_BLOCKS)
        level = tolerance.level
        for i in range(len(level)):
            level[i] += (
                min(tolerance.waiting[i], _STEEPEST * max(level[i], 1.0)) - level[i]
            ) / tolerance.blocks
        _set_allowances(tolerance)


@seldom
def _set_allowances(tolerance: Tolerance) -> None:
    """Where some scores overshoot, all are doubted, and the more so the less has been seen of them."""
    blocks, allowance, misfit = max(tolerance.blocks, 1), tolerance.allowance, 0.0
    for i in range(len(allowance)):
        misfit += min(_excess(tolerance, i, blocks), 2.0) / len(allowance)
    doubt = _DOUBT * max(misfit - _SLIGHT_MISFIT, 0.0) / math.sqrt(blocks)
    for i in range(len(allowance)):
        allowance[i] = 1 / math.sqrt(1 + _excess(tolerance, i, blocks) + doubt)


@seldom
def _excess(tolerance: Tolerance, i: int, blocks: int) -> float:
    chance = _CHANCE * math.sqrt(tolerance.memory[i] / (blocks * BLOCK))
    return max(float(tolerance.level[i] - 1 - chance), 0.0)
