"""Raise the faults that are whole by themselves: a channel's absence, its curve and its limits."""

import math

from chasm_stream.detector.alarm import BREACH_RARITY
from chasm_stream.detector.episodes import faults as ways
from chasm_stream.detector.episodes.faults import has_room_for, slot_of
from chasm_stream.detector.episodes.machine import JOINED, PENDING, SOUND, has_page
from chasm_stream.detector.memory.memory import forget_peers
from chasm_stream.detector.memory.score import ALARM_WEIGHT, page_every, rarity_of
from chasm_stream.detector.relations.step import learn, relate
from chasm_stream.detector.robust.alarms import report as reports
from chasm_stream.detector.robust.alarms.explanation import explain_absences, explain_relation
from chasm_stream.detector.robust.pager.signs import is_onset
from chasm_stream.detector.robust.pager.transitions import move, raise_fault
from chasm_stream.detector.robust.preparation.absences import is_overdue, is_reported
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

_MUCH_FURTHER = 2.0  # the growth of a departure's evidence, which is a logarithm, at which it pages again


@kernel
def judge_relations(key: RobustKey, x: Array, time: int, gap: bool, trace: Array, position: int) -> bool:
    """Returns whether a column's readings have changed their meaning, and leaves `is_unrelated`."""
    relations = key.relations
    relations.page_rows = page_every(key.memory.scorer)
    has_switched, key.is_unrelated = relate(relations, x, time, gap, trace, position), False
    for j in range(len(relations.evidence)):
        key.is_unrelated |= relations.evidence[j] != 0 or relations.breach[j] != 0
        learn(relations, j, False)
    return has_switched


@seldom
def report_relations(key: RobustKey) -> bool:
    """Returns whether there is a page to read."""
    relations, faults = key.relations, key.faults
    for j in range(len(relations.evidence)):
        size = relations.breach[j] or relations.evidence[j]
        if size and has_room_for(faults, j) and not is_reported(key.absences, j):
            slot, way = slot_of(faults, j), ways.IN_BREACH if relations.breach[j] else ways.OFF_CURVE
            if _is_new(key, slot, way, size) and _raise_relation(key, slot, way, size):
                return True
    return False


@inlined
def _is_new(key: RobustKey, slot: int, way: int, size: float) -> bool:
    faults = key.faults
    if faults.phase[slot] == PENDING and faults.measure[slot] == way:
        return False
    if not has_page(faults.phase[slot]) or faults.measure[slot] < way:
        return True
    if faults.measure[slot] != way:  # it is within its limits again, but still off its curve
        faults.measure[slot], faults.change[slot] = way, size
    return bool(size * faults.change[slot] < 0 or abs(size) > abs(faults.change[slot]) + _MUCH_FURTHER)


@inlined
def _raise_relation(key: RobustKey, slot: int, way: int, size: float) -> bool:
    faults, is_told = key.faults, False
    if way == ways.OFF_CURVE and faults.phase[slot] == SOUND and is_onset(key):
        move(key, slot, JOINED)
    else:
        explain_relation(key, slot, way)
        is_told = raise_fault(key, slot, key.memory.scorer.threshold * math.exp(abs(size) - 1), way)
    faults.measure[slot], faults.change[slot] = way, size
    if way == ways.IN_BREACH:
        key.report.rarity = BREACH_RARITY
    return is_told


@seldom
def report_absences(key: RobustKey) -> None:
    absences, faults, scorer = key.absences, key.faults, key.memory.scorer
    explain_absences(key)
    if not len(faults.surveyed):
        forget_peers(key.memory)
    key.report.rarity = rarity_of(scorer, ALARM_WEIGHT)
    if scorer.threshold < ALARM_WEIGHT:
        slot = slot_of(faults, int(key.report.channels[0, reports.POSITION]))
        raise_fault(key, slot, ALARM_WEIGHT, ways.ABSENT)
    for j in range(len(absences.rows)):
        if is_overdue(absences, j):
            absences.limit[j] = -absences.limit[j]
            if key.report.is_page and not len(faults.surveyed) and faults.measure[j] < ways.OFF_CURVE:
                move(key, j, JOINED)
                faults.measure[j] = ways.ABSENT
