"""Take a channel's fault through the state machine, and report the pages and the end of the episode."""

from chasm_stream.detector.channel import LEVEL, STUCK
from chasm_stream.detector.episodes import faults as ways
from chasm_stream.detector.episodes import machine
from chasm_stream.detector.episodes.faults import (
    CALM_ROWS,
    NONE,
    channel_in,
    first_spare,
    is_paged,
    page_index,
)
from chasm_stream.detector.episodes.machine import HELD, SOUND, has_page, is_waiting, next_phase
from chasm_stream.detector.memory import memory as memories
from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS
from chasm_stream.detector.memory.features.table import BLOCK
from chasm_stream.detector.memory.score import page_every, rarity_of
from chasm_stream.detector.relations.step import accept
from chasm_stream.detector.robust.alarms import report as reports
from chasm_stream.detector.robust.alarms.explanation import explain_fault
from chasm_stream.detector.robust.alarms.figures import usual_noise, usual_reading
from chasm_stream.detector.robust.alarms.latest_rows import AFTER, BEFORE
from chasm_stream.detector.robust.pager.excuses import excuse_for, has_shifted, sound
from chasm_stream.detector.robust.pager.returns import note_former
from chasm_stream.detector.robust.pager.signs import (
    INVOLVED,
    measure_now,
    note_reach,
    shift_size,
)
from chasm_stream.detector.robust.preparation.history import TRACEABLE
from chasm_stream.detector.robust.replay import restart
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import DYNAMICS

_LARGEST = 1e37
_BAR_OF_SAME_CHANNEL = 1.5
_DAMPING = 2.0  # each escalation raises the bar for the next this many times, as in the flap damping of BGP


@seldom
def move(key: RobustKey, slot: int, event: int) -> None:
    faults, episode, memory = key.faults, key.episode, key.memory
    if not episode.is_active:
        episode.began_at, episode.began_time = memory.rows, memory.time
        memories.prolong_epoch(memory)
    if faults.phase[slot] == SOUND:
        faults.measure[slot], faults.age[slot], faults.unseen[slot] = ways.BY_COMPANY, 0, 0
        for symptom in range(ways.SYMPTOMS):
            faults.reach[symptom, slot] = 0
    faults.phase[slot] = next_phase(faults.phase[slot], event)
    if slot < first_spare(faults):
        memory.is_failing[slot] = faults.phase[slot] != SOUND
    take_stock(key)


@seldom
def take_stock(key: RobustKey) -> None:
    episode = key.episode
    episode.is_active = episode.is_waiting = False
    for phase in key.faults.phase:
        episode.is_active |= phase != SOUND
        episode.is_waiting |= is_waiting(phase)


@seldom
def raise_fault(key: RobustKey, slot: int, score: float, way: int) -> bool:
    """Act on the change in the report, which the known faults don't account for. Returns whether it is told.

    `way` is how the fault is followed if the report has no clear figure.
    """
    faults, episode, report, memory = key.faults, key.episode, key.report, key.memory
    is_direct, is_known = way >= ways.ABSENT, faults.phase[slot] != SOUND
    is_wanted = is_direct or (key.reported_kinds[report.kind] == 1 and not episode.is_expected)
    report.excuse = 0 if is_direct else excuse_for(key, slot)
    episode.peak = min(max(score, episode.peak * episode.is_waiting), _LARGEST)
    is_minor = way < ways.OFF_CURVE and score < _bar(key, slot) * memory.scorer.threshold
    if not has_page(faults.phase[slot]):
        move(key, slot, machine.NEW)
        _note_figure(key, slot, way, is_known)
    if report.excuse or not is_wanted:
        move(key, slot, machine.EXCUSED)
        _develop(key, slot)
        return bool(is_wanted and not is_known)
    if is_minor:
        move(key, slot, machine.JOINED)
        _develop(key, slot)
        return not is_known

    rows = MEDIAN_ROWS if report.may_be_older and not is_direct else report.index - report.start_index + 1
    withheld = memory.intake.withheld[slot] if slot < first_spare(faults) else 0
    faults.age[slot], faults.unseen[slot] = max(rows, withheld, MEDIAN_ROWS), 0
    if way == ways.IN_BREACH or has_lasted(key, slot):
        page(key, slot, way)
    else:
        move(key, slot, machine.NEW)
    return report.is_page == 1


@inlined
def _bar(key: RobustKey, slot: int) -> float:
    """How many times the threshold a fault must score, to page while the key has a page open.

    The more often a fault has paged again, the likelier it is to be the cause of what comes next.
    """
    first = _BAR_OF_SAME_CHANNEL if has_page(key.faults.phase[slot]) else 1.0
    return float(first * _DAMPING ** min(abs(key.episode.penalty), 20.0)) if is_paged(key.faults) else 0.0


@seldom
def has_lasted(key: RobustKey, slot: int) -> bool:
    episode, age, row_time = key.episode, key.faults.age[slot], key.memory.scorer.row_time
    if not episode.least_time:
        return bool(age >= episode.least_rows)
    known = max(min(age, TRACEABLE, key.progress.observations), 1)
    first = key.history.times[(key.progress.observations - known) % TRACEABLE]
    return bool(float(key.memory.time) - first + (age - known + 1) * row_time >= episode.least_time)


@seldom
def page(key: RobustKey, slot: int, way: int) -> None:
    """Make a page of the report. It follows the last `info` alarm, if that may be of the same change."""
    faults, episode, report, memory = key.faults, key.episode, key.report, key.memory
    report.is_page, report.escalates = True, page_index(episode)
    episode.penalty += episode.page > 0
    move(key, slot, machine.DUE)
    _note_figure(key, slot, way, True)
    since_alarm, scorer = memory.rows - episode.alarmed_at, memory.scorer
    reach = max(2 * TRACEABLE if report.may_be_older else 0, int(faults.age[slot])) + BLOCK
    if episode.alarmed_at and not episode.alarm_paged and 0 < since_alarm <= min(reach, report.index):
        report.follows = report.index - since_alarm
    report.rarity = max(rarity_of(scorer, episode.peak), page_every(scorer))
    if report.threshold == scorer.threshold:
        report.statistic = max(episode.peak, scorer.threshold)
    episode.page, episode.lead = report.index + 1, slot
    episode.began_at, episode.began_time = memory.rows, memory.time
    _develop(key, slot)
    # Channels that have waited about as long are part of the same fault.
    for other in range(first_spare(faults)):
        is_along = faults.phase[other] == machine.PENDING and 2 * faults.age[other] >= faults.age[slot]
        if is_along or (faults.phase[other] == SOUND and key.parts.own[other] > INVOLVED):
            move(key, other, machine.JOINED)
            note_reach(key, other)
    # A channel that the page names for a plain shift has a part in the fault until that shift is gone.
    # A channel that shares in a change of dynamics has a part in it for as long as that change is open.
    for i in range(1, 0 if report.is_surveyed else report.named):
        named = report.channels[i]
        j, shift = int(named[reports.POSITION]), named[reports.AFTER] - sound(named)
        is_plain = named[reports.MEASURE] == LEVEL and named[reports.CLEAR] >= 1 and abs(shift) < _LARGEST
        is_free = faults.phase[j] == SOUND or faults.measure[j] == ways.BY_COMPANY
        is_unusual = shift_size(key, j) > 0.5
        if is_plain and is_free and is_unusual and not memory.baselines.wanders[j]:
            move(key, j, machine.JOINED)
            note_reach(key, j)
            faults.measure[j], faults.before[j], faults.change[j] = LEVEL, sound(named), shift
        elif is_free and faults.measure[slot] == ways.LASTING and named[reports.SHARE] > INVOLVED:
            move(key, j, machine.JOINED)
            note_reach(key, j)
            faults.measure[j], faults.kind[j] = ways.LASTING, report.kind


@inlined
def _develop(key: RobustKey, slot: int) -> None:
    note_reach(key, slot)
    key.episode.develops_until, key.episode.is_quiet = key.memory.rows + CALM_ROWS, False


@seldom
def _note_figure(key: RobustKey, slot: int, way: int, is_known: bool) -> None:
    """Keep what the report says of its first channel, to follow the fault by."""
    faults, report, main = key.faults, key.report, key.report.channels[0]
    measure, before, after = int(main[reports.MEASURE]), sound(main), main[reports.AFTER]
    # A few rows can follow only a large change, and a change of dynamics is more than its one figure.
    is_plain = main[reports.CLEAR] >= 1 and report.kind != DYNAMICS
    if slot < first_spare(faults) and way < ways.ABSENT:
        if report.excuse and has_shifted(key, slot):
            is_plain, measure = True, LEVEL
            before, after = key.latest.level[BEFORE, slot], key.latest.level[AFTER, slot]
        elif not is_plain and way == ways.LASTING and measure == LEVEL and report.kind != DYNAMICS:
            # A slight shift is followed by the mean of many rows, and so needs as exact a level before it.
            is_plain, usual = True, usual_reading(key, slot)
            before = usual if abs(usual - before) < usual_noise(key, slot) else before
        # A price has no level to come back to, and what a routine expects moves on by the hour.
        is_moving = key.memory.baselines.wanders[slot] or report.feature >= table.FIRST_OF_HOUR
        if measure == LEVEL and is_moving:
            is_plain, way = False, ways.BY_SCORE
    if faults.measure[slot] >= ways.OFF_CURVE and way < ways.OFF_CURVE:
        return
    if measure == STUCK:
        is_plain, before, after = True, after, after + 1 + abs(after)
    elif is_known and faults.measure[slot] == measure:
        before = faults.before[slot]
    is_plain = is_plain and way < ways.ABSENT and abs(after - before) < _LARGEST
    if is_plain:
        faults.measure[slot], faults.before[slot], faults.change[slot] = measure, before, after - before
        faults.partner[slot] = main[reports.PARTNER if main[reports.PARTNER] >= 0 else reports.POSITION]
    elif way >= ways.ABSENT or faults.measure[slot] >= ways.LASTING:
        faults.measure[slot] = way
    faults.kind[slot] = report.kind


@seldom
def release(key: RobustKey, slot: int, event: int) -> None:
    """End a fault that has FADED or is BACK. Long windows are restarted, or they would report it again."""
    move(key, slot, event)
    sound_rows = key.memory.rows - key.episode.back_at
    if sound_rows < key.age <= key.faults.age[slot] + CALM_ROWS:  # its model was learned from the fault
        restart(key, sound_rows)
    if event == machine.BACK and slot < first_spare(key.faults):
        memories.settle_channel(key.memory, slot)
    if not key.episode.is_active:
        memories.restart_all(key.memory)
    elif key.faults.phase[slot] == SOUND and slot < first_spare(key.faults):
        memories.restart_channel(key.memory, slot)


@seldom
def accept_faults(key: RobustKey) -> None:
    """Take what the failing channels do now as usual. A breach of a limit is never accepted."""
    faults, episode = key.faults, key.episode
    for slot in range(len(faults.phase)):
        if faults.phase[slot] not in (SOUND, machine.PENDING) and faults.measure[slot] != ways.IN_BREACH:
            if faults.measure[slot] == ways.OFF_CURVE:
                accept(key.relations, channel_in(faults, slot))
            else:
                note_former(key, slot)
            episode.is_accepted |= faults.phase[slot] != HELD
            move(key, slot, machine.EXPIRED)
    if episode.is_expected:
        memories.forget_changed(key.memory)
    memories.accept_present(key.memory, not episode.is_quiet)
    episode.is_expected = False


@seldom
def end_if_over(key: RobustKey) -> bool:
    """Returns whether there is an end to report."""
    episode, report, scorer = key.episode, key.report, key.memory.scorer
    if not episode.page or is_paged(key.faults):
        return False
    slot, ends = episode.lead, page_index(episode)
    rows = TRACEABLE + 1 if episode.is_accepted else key.memory.rows - episode.back_at
    before, after = key.faults.before[slot], measure_now(key, slot)
    explain_fault(key, slot, rows, before if episode.is_accepted else before + key.faults.change[slot], after)
    report.event, report.ends = reports.ACCEPTED if episode.is_accepted else reports.RECOVERED, ends
    report.rarity = min(report.rarity, page_every(scorer) / 2)
    episode.page = episode.is_accepted = 0
    return ends != NONE
