"""Follow a key's known faults, and find the part of a rare score that they don't account for."""

from chasm_stream.detector.channel import LEVEL, NOISE, STUCK
from chasm_stream.detector.episodes import faults as ways
from chasm_stream.detector.episodes import machine
from chasm_stream.detector.episodes.faults import CALM_ROWS, first_spare, is_paged, progress
from chasm_stream.detector.episodes.machine import HELD, OPEN, SOUND, WORSENING, is_waiting
from chasm_stream.detector.memory.features.routine import HOUR
from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS
from chasm_stream.detector.memory.features.table import BLOCK, LONG
from chasm_stream.detector.memory.limits import MATTERS, is_limited, judge_shift
from chasm_stream.detector.memory.score import involvement
from chasm_stream.detector.robust.alarms.explanation import explain_fault, explain_score, explain_waiting
from chasm_stream.detector.robust.pager import signs
from chasm_stream.detector.robust.pager.signs import (
    INVOLVED,
    NO_SYMPTOM,
    is_developing,
    is_onset,
    measure_now,
)
from chasm_stream.detector.robust.pager.transitions import (
    accept_faults,
    end_if_over,
    has_lasted,
    move,
    page,
    raise_fault,
    release,
    take_stock,
)
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom

_MEASURE_OF_SYMPTOM = (LEVEL, LEVEL, NOISE, STUCK)
_ANY_MEASURE = -1
_SWINGING_ROWS = 4 * CALM_ROWS
_RELAPSE = 1.5  # times the threshold, for a channel whose fault lasts but had stopped adding to the score


@seldom
def follow_faults(key: RobustKey) -> bool:
    """Returns whether there is a page or an end to report."""
    faults, episode, rows = key.faults, key.episode, key.memory.rows
    # The features with the longest windows may still come to see a fault that a chart has paged for.
    is_seen = (
        not episode.page or episode.rare_at >= episode.began_at or rows - episode.began_at > LONG * BLOCK
    )
    episode.is_quiet |= is_seen and rows - episode.rare_at > CALM_ROWS and not is_developing(key)
    has_company, lasts = faults.unseen[episode.lead] < 2 * BLOCK and faults.phase[episode.lead] > 0, False
    for slot in range(len(faults.phase)):
        phase = faults.phase[slot]
        if phase == SOUND:
            continue
        is_worse = phase == WORSENING and signs.new_symptom(key, slot) != NO_SYMPTOM
        if is_worse or (phase != WORSENING and signs.shows(key, slot, has_company)):
            faults.unseen[slot], lasts = 0, lasts or not is_waiting(phase)
            if CALM_ROWS <= faults.age[slot] < CALM_ROWS + BLOCK:
                signs.measure_again(key, slot)
            if is_waiting(phase):
                episode.peak = max(episode.peak, min(signs.score_of(key, slot), 1e37))
            if is_waiting(phase) and has_lasted(key, slot):
                _page_after_waiting(key, slot)
                return True
        elif is_waiting(phase) and 3 * faults.unseen[slot] > faults.age[slot]:
            faults.unseen[slot] = 0
            episode.back_at = rows
            release(key, slot, machine.EXCUSED if signs.was_held(key, slot) else machine.FADED)
        elif not is_waiting(phase):
            episode.back_at = max(episode.back_at, rows - faults.unseen[slot])
            # Curves and limits have waited for calm themselves.
            if faults.unseen[slot] >= CALM_ROWS or faults.measure[slot] >= ways.OFF_CURVE:
                release(key, slot, machine.BACK)
    if lasts and _has_expired(key):
        accept_faults(key)
    take_stock(key)
    return end_if_over(key)


@inlined
def _page_after_waiting(key: RobustKey, slot: int) -> None:
    faults, measure = key.faults, key.faults.measure[slot]
    if slot >= first_spare(faults) or measure >= ways.ABSENT:
        before = faults.before[slot] + faults.change[slot] * (faults.phase[slot] == WORSENING)
        explain_fault(key, slot, faults.age[slot], before, measure_now(key, slot))
    elif faults.phase[slot] == WORSENING:
        explain_waiting(key, slot, _MEASURE_OF_SYMPTOM[signs.new_symptom(key, slot)])
    else:
        explain_waiting(key, slot, measure)
    page(key, slot, measure if measure >= ways.LASTING else ways.BY_SCORE)


@inlined
def _has_expired(key: RobustKey) -> bool:
    episode, memory = key.episode, key.memory
    if episode.is_expected:
        return not is_developing(key)
    if episode.began_time < HOUR:
        episode.began_time = memory.time
    is_old = memory.time < HOUR or float(memory.time) - episode.began_time >= episode.most_time
    return is_old and memory.rows - episode.began_at >= episode.most_rows


@seldom
def find_news(key: RobustKey) -> bool:
    """Returns whether there is a report to read."""
    faults, episode, scorer = key.faults, key.episode, key.memory.scorer
    is_rare = scorer.score > scorer.threshold and not key.is_settling
    if is_rare and (episode.is_quiet or not episode.is_active):
        lead = 0
        for j in range(first_spare(faults)):
            lead = j if involvement(key.parts, j) > involvement(key.parts, lead) else lead
        if faults.phase[lead] == SOUND:
            is_new = signs.score_of(key, lead) > scorer.threshold
        else:
            is_new = scorer.score > _RELAPSE * scorer.threshold and episode.page != ways.UNKNOWN_PAGE
            is_new &= not faults.unseen[lead] and not is_waiting(faults.phase[lead])
            # A paged fault that has gone no further is no news to the slower features that see it now.
            is_followed = faults.phase[lead] == OPEN and faults.measure[lead] <= ways.LASTING
            far = _RELAPSE if faults.measure[lead] in (LEVEL, STUCK) else signs.WORSE
            is_new &= not is_followed or abs(progress(faults, lead, measure_now(key, lead))) >= far
        if is_new:
            return _raise_score(key, lead if episode.is_active else -1, _ANY_MEASURE)
    for slot in range(len(faults.phase) if episode.is_active else 0):
        phase = faults.phase[slot]
        if phase == SOUND:
            own = key.parts.abrupt if is_onset(key) else key.parts.own
            if is_rare and slot < first_spare(faults) and own[slot] > 1:
                return _raise_score(key, slot, _ANY_MEASURE)
        elif phase in (OPEN, HELD) and key.memory.rows - episode.began_at > MEDIAN_ROWS:
            symptom = signs.new_symptom(key, slot)
            if slot >= first_spare(faults):
                if symptom != NO_SYMPTOM and not is_developing(key):
                    faults.age[slot] = 1
                    move(key, slot, machine.NEW)
            elif is_rare and symptom != NO_SYMPTOM:
                return _raise_score(key, slot, _MEASURE_OF_SYMPTOM[symptom])
            elif phase == HELD and _has_come_to_matter(key, slot):
                return _raise_score(key, slot, LEVEL)
            elif _is_showing_its_swings(key, slot):
                signs.note_reach(key, slot)
    if episode.is_active and (is_developing(key) or key.is_settling):
        _take_in_development(key)
    return False


@inlined
def _is_showing_its_swings(key: RobustKey, slot: int) -> bool:
    """A change of dynamics has no one size, and takes longer than other faults to show how far it goes."""
    is_young = key.faults.measure[slot] == ways.LASTING and key.faults.age[slot] < _SWINGING_ROWS
    return bool(is_young and not is_developing(key))


@inlined
def _has_come_to_matter(key: RobustKey, j: int) -> bool:
    """Whether a shift that was below `min_change` has grown to it."""
    faults, limits = key.faults, key.memory.limits
    if not limits.are_set or len(faults.surveyed) or not is_limited(limits, j) or faults.measure[j] != LEVEL:
        return False
    before, now = faults.before[j], measure_now(key, j)
    was_excused = judge_shift(limits, j, faults.change[j], before) != MATTERS
    return (
        was_excused
        and progress(faults, j, now) > 1
        and judge_shift(limits, j, now - before, before) == MATTERS
    )


@seldom
def _raise_score(key: RobustKey, slot: int, measure: int) -> bool:
    explain_score(key, slot, measure)
    slot = int(key.report.channels[0, 0])
    return raise_fault(key, slot, signs.score_of(key, slot), ways.BY_SCORE)


@seldom
def _take_in_development(key: RobustKey) -> None:
    """What comes on gradually while a fault develops is part of it."""
    faults, episode = key.faults, key.episode
    event = machine.JOINED if is_paged(faults) else machine.EXCUSED
    may_join = key.is_settling or episode.is_expected or event == machine.JOINED
    for j in range(first_spare(faults)):
        if faults.phase[j] == SOUND and may_join and key.parts.own[j] > INVOLVED:
            move(key, j, event)
        if faults.phase[j] in (OPEN, HELD) and signs.note_reach(key, j):
            episode.develops_until = key.memory.rows + CALM_ROWS
