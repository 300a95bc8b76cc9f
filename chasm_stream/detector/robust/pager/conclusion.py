"""Act on a row that needs it. The evidence of the charts enters the score here."""

from chasm_stream.detector.channel import STUCK
from chasm_stream.detector.episodes import faults as ways
from chasm_stream.detector.episodes import machine
from chasm_stream.detector.episodes.faults import CALM_ROWS, first_spare, pass_time, progress
from chasm_stream.detector.episodes.machine import SOUND, is_waiting
from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.table import BLOCK
from chasm_stream.detector.memory.halves import whole
from chasm_stream.detector.memory.pace import is_off_pace
from chasm_stream.detector.memory.score import ALARM_WEIGHT, alarm_evidence, rarity_of, share_out
from chasm_stream.detector.relations.step import accept
from chasm_stream.detector.robust.alarms import report as reports
from chasm_stream.detector.robust.alarms.explanation import explain_chart_alarm
from chasm_stream.detector.robust.alarms.verdict import reach_verdict
from chasm_stream.detector.robust.charts.jumps import JUMP_ROWS
from chasm_stream.detector.robust.charts.tolerance import goodness_of_fit
from chasm_stream.detector.robust.judgement import JUMPED
from chasm_stream.detector.robust.pager.excuses import sound
from chasm_stream.detector.robust.pager.news import find_news, follow_faults
from chasm_stream.detector.robust.pager.rules import report_absences, report_relations
from chasm_stream.detector.robust.pager.signs import (
    WORSE,
    is_developing,
    measure_now,
    score_of,
    shift_size,
    symptom_size,
)
from chasm_stream.detector.robust.pager.transitions import move, raise_fault
from chasm_stream.detector.robust.replay import diagnose, restart
from chasm_stream.detector.robust.state import MOST_POSTPONEMENTS, RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import LEVEL

_POSTPONEMENT = 3  # rows
_DOUBT_OF_WANDERING = 0.7
_NEAR = 0.8  # of the threshold


@inlined
def needs_attention(key: RobustKey) -> bool:
    episode, scorer = key.episode, key.memory.scorer
    if scorer.score > _NEAR * scorer.threshold:
        episode.rare_at = key.memory.rows
    is_due = episode.is_active and (episode.is_waiting or not key.memory.intake.rows)
    return bool(is_due or key.is_unrelated or scorer.score > scorer.threshold)


@seldom
def conclude(key: RobustKey, is_absent: bool) -> bool:
    """Returns whether there is a report to read. What it leaves unsaid is found again at the next row."""
    prepare(key)
    is_told = key.is_unrelated == 1 and report_relations(key)
    if is_absent and not is_told:
        report_absences(key)
        is_told = True
    if not is_told and needs_attention(key):
        is_told = (key.episode.is_active == 1 and follow_faults(key)) or find_news(key)
    if not is_told and key.is_crossed:
        is_told = _conclude_charts(key)
    if is_told:
        note_alarm(key)
    return bool(is_told)


@seldom
def prepare(key: RobustKey) -> None:
    memory = key.memory
    pass_time(key.faults, key.episode, memory.rows)
    share_out(memory.scorer, memory.baselines, memory.intake, key.parts)


@inlined
def note_alarm(key: RobustKey) -> None:
    """A later page can follow only an `info` alarm of a change, and only the key's last one."""
    key.episode.alarmed_at = key.memory.rows
    key.episode.alarm_paged = key.report.is_page or key.report.event != reports.CHANGE


@inlined
def has_paged_within(key: RobustKey, rows: int) -> bool:
    return key.episode.page > 0 and key.memory.rows - key.episode.began_at < rows


@inlined
def _conclude_charts(key: RobustKey) -> bool:
    kind, rows, certain_rows, is_premature = LEVEL, JUMP_ROWS, JUMP_ROWS - 1, False
    if key.loudest != JUMPED:
        diagnose(key)
        kind, rows, certain_rows, is_premature = reach_verdict(key)
    if is_premature and key.postponements < MOST_POSTPONEMENTS:
        key.postponements += 1
        key.next_verdict = key.progress.observations + _POSTPONEMENT
        return False
    is_told = key.reported_kinds[kind] == 1 and not has_paged_within(key, rows)
    if is_told:
        explain_chart_alarm(key, kind, rows)
        slot = int(key.report.channels[0, reports.POSITION])
        evidence = alarm_evidence(key.memory.scorer, key.progress.nearness)
        if kind == LEVEL and key.memory.baselines.epochs[table.LEVEL, slot] > table.SHORT:
            evidence = max(evidence, _novelty(key, slot))
        weigh_alarm(key, slot, ALARM_WEIGHT * _trust(key, kind) * evidence)
    elif not key.reported_kinds[kind] and key.episode.is_active:
        # The score will come to see this change too, and must not take it for a fault of another kind.
        key.episode.is_quiet, key.episode.rare_at = False, key.memory.rows + table.LONG * BLOCK
    restart(key, certain_rows)
    return bool(is_told)


@inlined
def _novelty(key: RobustKey, j: int) -> float:
    """Return 0 to 1. However often a key alarms, a step to a level far beyond its range is unusual.

    A channel that creeps is always beyond its range, so no more counts than the alarm's own step.
    """
    main, beyond = key.report.channels[0], shift_size(key, j)
    step = abs(main[reports.AFTER] - sound(main)) / (main[reports.HIGHEST] - main[reports.LOWEST])
    return float(min(step if step < beyond else beyond, 2.0) / 2)


@inlined
def _trust(key: RobustKey, kind: int) -> float:
    """How far the charts' thresholds hold. They were set for channels that don't wander, at a steady pace."""
    wandering = 0.0
    for is_differenced in key.channels.differenced:
        wandering += is_differenced * (kind != LEVEL) / len(key.channels.differenced)
    fit = goodness_of_fit(key.charts.tolerance, kind == LEVEL)
    return 0.0 if is_off_pace(key.memory.pace) else fit * (1 - _DOUBT_OF_WANDERING * wandering)


@seldom
def weigh_alarm(key: RobustKey, slot: int, evidence: float) -> None:
    """Add the evidence of the alarm in the report to the score, and raise a fault if that is rare."""
    report, scorer = key.report, key.memory.scorer
    # The score of a channel that is at fault tells of that fault.
    score = evidence + (score_of(key, slot) if key.faults.phase[slot] == SOUND else 0.0)
    report.rarity = max(report.rarity, rarity_of(scorer, score))
    if score > scorer.threshold and _is_another_fault(key, slot):
        raise_fault(key, slot, score, ways.LASTING)


@inlined
def _is_another_fault(key: RobustKey, slot: int) -> bool:
    """Whether an alarm is for more than a known fault, or the end of one."""
    faults, episode, report, main = key.faults, key.episode, key.report, key.report.channels[0]
    began_at, phase = key.memory.rows - (report.index - report.start_index), faults.phase[slot]
    is_surveyed = slot >= first_spare(faults)
    if phase == SOUND or faults.measure[slot] == ways.BY_COMPANY:
        # The charts may name another channel than the one whose fault has begun or ended.
        is_echo = episode.back_at > max(began_at - BLOCK, 0) or episode.is_waiting or is_developing(key)
        return is_surveyed or not (is_echo or _is_any_back(key))
    if is_waiting(phase) or began_at <= episode.develops_until - CALM_ROWS + BLOCK:
        return False
    is_further = is_surveyed or main[reports.MEASURE] == STUCK
    for symptom in range(0 if is_surveyed else ways.SYMPTOMS):
        is_further |= symptom_size(key, symptom, slot) > whole(faults.reach[symptom, slot])
    if faults.measure[slot] >= ways.LASTING:
        return bool(is_further and main[reports.CLEAR] >= 1 and report.kind != faults.kind[slot])
    gone, measure = progress(faults, slot, measure_now(key, slot)), main[reports.MEASURE]
    is_other = measure != faults.measure[slot] and (
        measure == STUCK or (report.kind == LEVEL and not is_surveyed)
    )
    return bool(gone > WORSE or gone < -1 or (is_other and is_further and gone > 0.5))


@inlined
def _is_any_back(key: RobustKey) -> bool:
    is_back = False
    for slot in range(len(key.faults.phase)):
        if key.faults.phase[slot] != SOUND:
            is_back |= progress(key.faults, slot, measure_now(key, slot)) < 0.5
    return is_back


@seldom
def expect_change(key: RobustKey) -> None:
    """Take whatever the key does in the next rows as its new usual."""
    episode, memory = key.episode, key.memory
    restart(key, 0)
    for j in range(len(key.relations.evidence) * key.relations.are_set):
        accept(key.relations, j)
    for slot in range(len(key.faults.phase)):
        if key.faults.phase[slot] == SOUND:
            move(key, slot, machine.EXCUSED)
            key.faults.measure[slot] = ways.LASTING
    episode.is_expected, episode.is_quiet, episode.develops_until = True, False, memory.rows + CALM_ROWS
