"""Decide, from the diagnosis of an alarm, the kind of the change and when it began."""

import math

from chasm_stream.detector.numerics.vectors import copy, largest_at
from chasm_stream.detector.robust.alarms.alternatives import weigh_alternatives
from chasm_stream.detector.robust.alarms.changed_rows import gather_changed, look_from_channels
from chasm_stream.detector.robust.alarms.involvement import odds_of_local_dynamics
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import COVARIANCE, DYNAMICS, LEVEL

Verdict = tuple[int, int, int, bool]
"""The kind; the rows since the change began, the alarm's included; a cautious count of them, to learn the
next model from; and whether a few more rows would show the kind."""

_SILENCING = 3.0  # log odds by which a kind that is switched off must win, to silence the alarm
_ENOUGH_ROWS, _HANDFUL = 22, 11  # with more than the first, waiting doesn't make the kind clearer
_CAUTIOUS = 0.2  # the chance that is taken of learning rows from before the change
_AWAKE_ROWS = 3  # fewer are a spike
_CLEAR = 4.0  # log odds over the next kind


@seldom
def reach_verdict(key: RobustKey) -> Verdict:
    kind, since = _awakening(key)
    if since:
        return kind, since, since, False
    dim, order, length = len(key.model.residual), max(key.modes.order, 1), key.diagnosis.length
    weigh_alternatives(key.alternatives, key.diagnosis, order)
    belief, odds = key.alternatives.evidence, key.odds
    likeliest = 1 + largest_at(belief[COVARIANCE, :length])
    for kind in range(len(odds)):
        odds[kind] = _accumulate(belief[kind, :length])
    if largest_at(odds) == COVARIANCE and dim > 2:
        gather_changed(key.changed, key.diagnosis, key.model, order, likeliest)
        look_from_channels(key.changed, key.diagnosis, key.model, DYNAMICS)
        local = odds[COVARIANCE] + odds_of_local_dynamics(
            key.involvement, key.changed, key.diagnosis, key.model
        )
        if local > odds[DYNAMICS]:
            odds[DYNAMICS] = local
            copy(belief[DYNAMICS], belief[COVARIANCE])
    for kind in range(len(odds)):
        odds[kind] -= 0.0 if key.reported_kinds[kind] else _SILENCING

    best = largest_at(odds)
    certain_rows = _rows_holding(belief[best, :length], _CAUTIOUS)
    rows = _rows_holding(belief[best, :length], 0.5)
    is_close = odds[best] - max(odds[best - 1], odds[best - 2]) < _CLEAR and rows < _ENOUGH_ROWS
    # In several dimensions, a handful of large residuals always look like a new covariance.
    is_hasty = best == COVARIANCE and dim > 2 and rows < _HANDFUL
    return best, rows, certain_rows, is_close or is_hasty


@inlined
def _accumulate(evidence: Array) -> float:
    """Turn log odds into a running sum of relative odds, and return the log odds of them all."""
    largest, total = evidence[largest_at(evidence)], 0.0
    for age in range(len(evidence)):
        evidence[age] = total = total + math.exp(evidence[age] - largest)
    return float(largest + math.log(total))


@seldom
def _rows_holding(belief: Array, share: float) -> int:
    rows = 1
    while belief[rows - 1] < share * belief[-1]:
        rows += 1
    return rows


@inlined
def _awakening(key: RobustKey) -> tuple[int, int]:
    """The kind and rows, if a channel that the model knows as constant has moved in every row for a while."""
    diagnosis, first, longest, channel = key.diagnosis, 1 + len(key.model.regressors), 0, 0
    for j in range(len(key.model.residual)):
        run = 0
        while not key.model.live[first + j] and run < diagnosis.count and diagnosis.rows[run, first + j]:
            run += 1
        if run > longest:
            longest, channel = run, j
    if longest < _AWAKE_ROWS:
        return LEVEL, 0
    last = key.history.window[diagnosis.length - 3 :, channel]
    return LEVEL if last[0] == last[1] == last[2] else COVARIANCE, 1 + diagnosis.ages[longest - 1]
