"""Tell the changes that `direction` and `min_change` keep from paging."""

import math

from chasm_stream.detector.channel import CORRELATION, LEVEL, NOISE, STUCK
from chasm_stream.detector.memory.baselines import excess
from chasm_stream.detector.memory.episode import CLOSED, progress_of
from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.limits import (
    MATTERS,
    OTHER_SIDE,
    RETURN,
    is_limited,
    judge_shift,
    least_change,
)
from chasm_stream.detector.memory.memory import own_share
from chasm_stream.detector.memory.paging import is_silent
from chasm_stream.detector.memory.usual import ANY_STATE, usual_step
from chasm_stream.detector.robust.alarms import report
from chasm_stream.detector.robust.alarms.attribution import explain_score
from chasm_stream.detector.robust.alarms.explanation import note_figure
from chasm_stream.detector.robust.alarms.figures import size_of
from chasm_stream.detector.robust.alarms.latest_rows import AFTER, BEFORE
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, seldom

_SIGNED = (table.LEVEL, table.HOUR_RESIDUAL, table.WEEK_RESIDUAL)
_OVERSHOOT = 0.25  # of an excused change, by which its return may pass the old level
_PLAIN = 2.0  # the size of a shift, or the ratio of noise, that stands out beside another change
_SIDE_SHARE = 0.1  # of the first channel's, for another to count


@inlined
def is_heeding(key: RobustKey) -> bool:
    """A wide key's components have no limits."""
    return bool(key.memory.limits.are_set and len(key.memory.limits.side) == len(key.latest.steps))


@seldom
def explain_what_matters(key: RobustKey) -> int:
    """As `explain_score`, for a channel that is rare by itself and has no excuse. Or zero."""
    memory, worsened, reach = key.memory, key.memory.worsened, 0
    for j in range(len(key.latest.steps)):
        has_paged = memory.episode.phase != CLOSED and not is_silent(memory) and j != worsened
        if not (reach or has_paged) and own_share(memory, j) > 1:
            memory.worsened = j
            reach = explain_score(key)
            reach *= key.reported_kinds[key.report.kind] and not excuse_of(key, key.report.channels[0])
    memory.worsened = worsened
    return reach


@seldom
def excuse_alarm(key: RobustKey) -> int:
    """For the charts' report. The channel that decides comes first in it."""
    channels = key.report.channels
    excuse, first = excuse_of(key, channels[0]), 0
    # A change in one channel also upsets what the model expects of the others.
    may_be_an_echo = not channels[0, report.CLEAR] or channels[0, report.MEASURE] == CORRELATION
    for i in range(1, len(channels)):
        has_part = channels[i, report.SHARE] >= _SIDE_SHARE * channels[0, report.SHARE]
        if has_part and channels[i, report.CLEAR] >= 1 and channels[i, report.MEASURE] != CORRELATION:
            its = excuse_of(key, channels[i])
            if (excuse and not its) or (its and not excuse and may_be_an_echo and not first):
                excuse, first = its, i
    for figure in range(channels.shape[1]):
        if figure != report.SHARE:
            channels[0, figure], channels[first, figure] = channels[first, figure], channels[0, figure]
    note_figure(key)
    return excuse


@seldom
def excuse_of(key: RobustKey, channel: Array) -> int:
    """Why a channel of the report doesn't page, if it doesn't. Its rows must have been split."""
    j, measure, limits = int(channel[report.POSITION]), channel[report.MEASURE], key.memory.limits
    if not is_limited(limits, j):
        return MATTERS
    # The signs of an excused change linger, so what follows it must be plain.
    is_wary, (before, after) = is_silent(key.memory), _levels(key, channel)
    step, unit = usual_step(key.memory, j, ANY_STATE), after if key.history.logged[j] else 1.0
    is_plain = size_of(key, LEVEL, before, after, j) > (_PLAIN if is_wary else measure != LEVEL)
    shift, away = after - before if is_plain else 0.0, _beyond_usual(key, j, after)
    if is_wary and away * limits.side[j] >= 0 and abs(away) < step * unit:
        away = 0.0
    # Small steps add up, and a partial recovery is still on the side that the change went to.
    moved = away if (is_wary if away * shift < 0 else abs(away) > abs(shift)) else shift
    excuse = judge_shift(limits, j, moved, before)
    if is_wary and not (excuse or away) and (not shift or _is_return(key, j, shift, after)):
        excuse = RETURN
    if measure == LEVEL:
        return excuse

    rows = key.latest.length - key.latest.cuts[AFTER]
    old = channel[report.BEFORE] if measure == NOISE and not is_wary else step
    old, new = old * unit, key.latest.noise[AFTER, j] * unit - abs(shift) / rows
    is_large = abs(new - old if measure == NOISE else new) >= least_change(limits, j, before)
    is_louder = is_large and new > _PLAIN * old
    if excuse == OTHER_SIDE:  # noise goes the way of the level, as that of a count does
        return MATTERS if is_louder and moved < 0 else excuse
    # A channel that has hardly ever moved is only at rest.
    is_stuck = measure == STUCK and key.memory.blocks.moving[j] > table.LONG
    return MATTERS if is_stuck or (is_louder if is_wary else is_large) else excuse


@seldom
def follow_level(key: RobustKey) -> None:
    """An excused episode follows the level of its channel, so that its return is known."""
    found, (before, after) = key.memory.found, _levels(key, key.report.channels[0])
    if size_of(key, LEVEL, before, after, found.channel) > 1:
        found.measure, found.partner, found.before, found.after = LEVEL, found.channel, before, after


@inlined
def _levels(key: RobustKey, channel: Array) -> tuple[float, float]:
    if channel[report.MEASURE] == LEVEL:
        return channel[report.BEFORE], channel[report.AFTER]
    j = int(channel[report.POSITION])
    return key.latest.level[BEFORE, j], key.latest.level[AFTER, j]


@inlined
def _is_return(key: RobustKey, j: int, moved: float, level: float) -> bool:
    figure = key.memory.episode.figure
    is_same = figure.channel == j and figure.measure == LEVEL
    return is_same and moved * (figure.after - figure.before) < 0 and progress_of(figure, level) > -_OVERSHOOT


@inlined
def _beyond_usual(key: RobustKey, j: int, level: float) -> float:
    """How far the channel is above its range, or else above what is usual at this time. Negative if below."""
    baselines = key.memory.baselines
    for feature in _SIGNED:
        side, beyond = excess(baselines, feature, j)
        if beyond > 0 and baselines.epochs[feature, j] > table.SHORT:
            distance = -beyond if side else beyond
            return level * -math.expm1(-distance) if key.history.logged[j] else distance
    return 0.0
