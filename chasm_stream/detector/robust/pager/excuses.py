"""Tell the changes that don't page: returns, and those that `direction` and `min_change` let pass."""

import math

from chasm_stream.detector.channel import LEVEL, NOISE, STUCK
from chasm_stream.detector.episodes.faults import first_spare
from chasm_stream.detector.memory.features.table import LONG
from chasm_stream.detector.memory.limits import (
    MATTERS,
    RETURN,
    TOO_SMALL,
    is_limited,
    judge_shift,
    least_change,
)
from chasm_stream.detector.robust.alarms import report
from chasm_stream.detector.robust.alarms.figures import size_of
from chasm_stream.detector.robust.alarms.latest_rows import AFTER, BEFORE
from chasm_stream.detector.robust.pager.returns import is_return
from chasm_stream.detector.robust.preparation.history import is_relative
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, seldom


@seldom
def excuse_for(key: RobustKey, slot: int) -> int:
    """Why the change in the report's first channel doesn't page, or MATTERS."""
    faults, main, limits = key.faults, key.report.channels[0], key.memory.limits
    j, measure = int(main[report.POSITION]), main[report.MEASURE]
    before, after = sound(main), main[report.AFTER]
    is_watched = slot < first_spare(faults)
    if is_watched and measure != LEVEL and has_shifted(key, j):
        measure, before, after = LEVEL, key.latest.level[BEFORE, j], key.latest.level[AFTER, j]
    if is_return(key, slot, measure, before, after):
        return RETURN
    # A wide key's components have no limits.
    if not limits.are_set or (is_watched and len(faults.surveyed)) or not is_limited(limits, j):
        return MATTERS
    if measure == LEVEL:
        # Small steps add up, and a partial recovery is still on the side that the change went to.
        before = faults.before[slot] if faults.phase[slot] and faults.measure[slot] == LEVEL else before
        return judge_shift(limits, j, after - before, before)
    if not is_watched:
        return MATTERS
    if measure == STUCK:  # a channel that has hardly ever moved is only at rest
        return MATTERS if key.memory.blocks.moving[j] > LONG else TOO_SMALL
    level = key.latest.level[AFTER, j]
    size = abs(after - before) if measure == NOISE else key.latest.noise[AFTER, j]
    size *= level if is_relative(key.history, j) else 1.0
    return TOO_SMALL if size < least_change(limits, j, level) else MATTERS


@inlined
def sound(channel: Array) -> float:
    """What a channel of the report would measure without its change."""
    return float(channel[report.BEFORE if math.isnan(channel[report.EXPECTED]) else report.EXPECTED])


@seldom
def has_shifted(key: RobustKey, j: int) -> bool:
    """A plain shift decides over whatever came with it, since a count's noise goes the way of its level."""
    return size_of(key, LEVEL, key.latest.level[BEFORE, j], key.latest.level[AFTER, j], j) > 1
