"""Whether a channel's fault still shows, and how far each of its symptoms has gone."""

import math

from chasm_stream.detector.channel import LEVEL, NOISE, STUCK
from chasm_stream.detector.episodes import faults as ways
from chasm_stream.detector.episodes.faults import CALM_ROWS, channel_in, first_spare, progress
from chasm_stream.detector.episodes.machine import HELD, PENDING, SOUND
from chasm_stream.detector.memory import baselines
from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS
from chasm_stream.detector.memory.features.table import BLOCK
from chasm_stream.detector.memory.halves import halve, whole
from chasm_stream.detector.memory.limits import MATTERS, judge_shift
from chasm_stream.detector.memory.usual import usual_range
from chasm_stream.detector.robust.alarms.latest_rows import LEAST_ROWS, latest_figure, latest_jitter
from chasm_stream.detector.robust.preparation.absences import is_reported
from chasm_stream.detector.robust.preparation.history import TRACEABLE, is_relative
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom

WORSE = 3.0
"""A symptom must go this many times as far to be another fault."""

INVOLVED = 0.25
"""A channel has a part in a fault if its own score is this share of the threshold."""

_SHOWING = 0.5  # of the threshold, or of the way to where the fault took its measure
_GROWTH = 1.05  # a symptom that goes this much further is still developing
NO_SYMPTOM = -1


@seldom
def score_of(key: RobustKey, slot: int) -> float:
    """The key's score, without the part that other channels' faults account for."""
    faults, parts, scorer, is_alone, rest = key.faults, key.parts, key.memory.scorer, True, 0.0
    for other in range(len(faults.phase)):
        is_apart = other == slot or faults.phase[other] in (SOUND, PENDING)
        is_alone &= is_apart
        rest += parts.whole[other] if is_apart and other < first_spare(faults) else 0.0
    if is_alone:
        return scorer.score
    # A fault that still scores also sets its peers apart, so then only the channel's own features count.
    own = parts.own[slot] if slot < first_spare(faults) else 0.0
    return float(min(scorer.score, (rest if key.episode.is_quiet else own) * scorer.threshold))


@seldom
def measure_now(key: RobustKey, slot: int) -> float:
    """The measure that a fault is followed by, over the latest rows."""
    faults, measure = key.faults, key.faults.measure[slot]
    if slot >= first_spare(faults):
        return float(faults.surveyed_now[slot - first_spare(faults)])
    rows, is_pending = min(faults.age[slot] + LEAST_ROWS, TRACEABLE), faults.phase[slot] == PENDING
    if measure == LEVEL and not is_slight(key, slot):
        rows = 1 if is_pending else MEDIAN_ROWS
    elif measure in (NOISE, STUCK):
        rows = BLOCK if is_pending else 2 * BLOCK
    partner = min(faults.partner[slot], first_spare(faults) - 1)
    now = latest_figure(key.history, key.progress.observations, measure, slot, partner, rows)
    return float(faults.before[slot] + faults.change[slot] * (now == 0)) if measure == STUCK else now


@inlined
def is_slight(key: RobustKey, slot: int) -> bool:
    """Whether a shift is within its channel's noise, and so shows only in the mean of many rows."""
    is_absolute = slot < first_spare(key.faults) and not is_relative(key.history, slot)
    return bool(is_absolute and abs(key.faults.change[slot]) < 2 * key.memory.intake.usual_step[slot])


@seldom
def shows(key: RobustKey, slot: int, has_company: bool) -> bool:
    """`has_company` says that a fault which other channels may have joined still shows."""
    faults, parts, measure = key.faults, key.parts, key.faults.measure[slot]
    if measure == ways.ABSENT:
        return is_reported(key.absences, channel_in(faults, slot))
    if measure >= ways.OFF_CURVE:
        relations, j = key.relations, channel_in(faults, slot)
        return bool(relations.are_set and (relations.breach[j] or relations.evidence[j]))
    # A figure other than a plain shift was first taken from few rows, and tends to overstate the change.
    is_plain = measure == LEVEL and not is_slight(key, slot)
    least = _SHOWING if is_plain or faults.phase[slot] == PENDING else _SHOWING * 2 / 3
    if measure == ways.LASTING or progress(faults, slot, measure_now(key, slot)) > least:
        return True
    if slot >= first_spare(faults):
        return False
    if measure == ways.BY_SCORE:
        return bool(parts.whole[slot] > _SHOWING)
    # Long windows hold on to a fault that is over, so they count only while the fault is seen elsewhere.
    is_seen = measure == ways.BY_COMPANY and has_company and parts.own[slot] > INVOLVED
    for symptom in range(ways.SYMPTOMS if faults.phase[slot] != PENDING else 0):
        is_seen |= symptom_size(key, symptom, slot) > 1
    return bool(is_seen)


@seldom
def measure_again(key: RobustKey, slot: int) -> None:
    """A fault's first figure is from few rows, which are enough only for a level."""
    gone = progress(key.faults, slot, measure_now(key, slot))
    if key.faults.measure[slot] not in (LEVEL, STUCK) and 0 < gone < WORSE:
        key.faults.change[slot] *= gone


@seldom
def symptom_size(key: RobustKey, symptom: int, j: int) -> float:
    """How far a channel is beyond what is usual for it, in one way. A size of 1 is plain to see."""
    memory, ranges = key.memory, key.memory.baselines
    if symptom == ways.STILL:
        # Coming to rest can be part of a fault's onset, but it is no part of a return to the former level.
        run, longest = memory.intake.repeats[j], 2 * math.expm1(usual_range(memory, table.RUN_LENGTH, j)[1])
        since_growth = memory.rows - key.episode.develops_until + CALM_ROWS - BLOCK
        is_apart = run < since_growth or (_has_returned(key, j) and not is_developing(key))
        return 2.0 if run > 2 * longest + LEAST_ROWS and is_apart else 0.0
    if symptom == ways.LOUD:
        jitter = latest_jitter(key.history, key.progress.observations, j)
        size = jitter / math.exp(usual_range(memory, table.VOLATILITY, j)[1]) - 1
    elif ranges.wanders[j]:
        size = math.expm1(baselines.excess(ranges, table.JUMP, j)[1]) * (symptom == ways.ABOVE)
    else:
        side, beyond = baselines.excess(ranges, table.LEVEL, j)
        size = 2 * beyond / baselines.width(ranges, table.LEVEL, j, memory.intake.unit) * (side == symptom)
    return size if size > 0 else 0.0


@inlined
def _has_returned(key: RobustKey, j: int) -> bool:
    """Whether a channel's shift was let pass, though `direction` and `min_change` would have let it page."""
    faults, limits = key.faults, key.memory.limits
    if faults.phase[j] != HELD or faults.measure[j] != LEVEL:
        return False
    has_no_limits = not limits.are_set or len(faults.surveyed) > 0
    return has_no_limits or judge_shift(limits, j, faults.change[j], faults.before[j]) == MATTERS


@inlined
def shift_size(key: RobustKey, j: int) -> float:
    """How far a channel's level is beyond its usual range, on either side."""
    return symptom_size(key, ways.ABOVE, j) + symptom_size(key, ways.BELOW, j)


@seldom
def new_symptom(key: RobustKey, slot: int) -> int:
    """One that goes much further than the channel's fault has gone so far, or NO_SYMPTOM."""
    faults = key.faults
    if slot >= first_spare(faults):
        is_worse = faults.measure[slot] != STUCK and progress(faults, slot, measure_now(key, slot)) > WORSE
        return ways.ABOVE if is_worse else NO_SYMPTOM
    for symptom in range(ways.SYMPTOMS if key.parts.own[slot] > 1 else 0):
        # A loud channel strays far by chance, and a step is loud at first.
        loudness = max(symptom_size(key, ways.LOUD, slot), 2 * whole(faults.reach[ways.LOUD, slot]))
        chance = loudness if symptom < ways.LOUD else 0.0
        is_far = symptom_size(key, symptom, slot) > WORSE * whole(faults.reach[symptom, slot]) + 1 + chance
        if is_far and (symptom != ways.LOUD or not is_developing(key)):
            return symptom
    return NO_SYMPTOM


@seldom
def note_reach(key: RobustKey, slot: int) -> bool:
    """Take a channel's present symptoms as part of its fault. Returns whether one has grown."""
    reach, has_grown = key.faults.reach, False
    for symptom in range(ways.SYMPTOMS if slot < first_spare(key.faults) else 0):
        size = symptom_size(key, symptom, slot)
        if size > _GROWTH * whole(reach[symptom, slot]):
            reach[symptom, slot] = halve(size)
            has_grown |= symptom < ways.LOUD
    return has_grown


@inlined
def was_held(key: RobustKey, slot: int) -> bool:
    """Whether a waiting channel had a change before, which was let pass."""
    return bool(key.faults.reach[ways.ABOVE, slot] or key.faults.reach[ways.BELOW, slot])


@inlined
def is_onset(key: RobustKey) -> bool:
    """Whether the last page is so recent that the features of blocks are only now seeing its fault."""
    return key.episode.page > 0 and key.memory.rows - key.episode.began_at <= 2 * BLOCK


@inlined
def is_developing(key: RobustKey) -> bool:
    return key.memory.rows <= key.episode.develops_until
