"""The wide profile, one observation at a time."""

from chasm_stream.detector.channel import LEVEL, STUCK
from chasm_stream.detector.episodes.faults import first_spare
from chasm_stream.detector.memory.memory import is_after_gap
from chasm_stream.detector.numerics.vectors import copy
from chasm_stream.detector.robust.charts.lines import CHARTS
from chasm_stream.detector.robust.pager.conclusion import conclude
from chasm_stream.detector.robust.pager.rules import judge_relations
from chasm_stream.detector.robust.preparation.absences import track_absences
from chasm_stream.detector.robust.step import advance
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.handles import opener
from chasm_stream.detector.runtime.jit import entry_point, inlined
from chasm_stream.detector.runtime.progress import current_d2, report
from chasm_stream.detector.wide.state import BASIS, CHANNEL, COMPONENTS, NOTHING, WHOLE, WideKey
from chasm_stream.detector.wide.survey import start_afresh, survey_row
from chasm_stream.detector.wide.whole import CALMER, LOUDER, SHIFT, is_changing

_LEVEL, _COVARIANCE = CHARTS.index("level"), CHARTS.index("covariance")
_BASIS_ROWS = 2048  # the most between reviews of the basis
_STIRRING = 1.0
_SETTLING = 3  # grace periods after a shift, in which the long memory would only report it again

_open = opener(WideKey)


@entry_point
def run(
    addresses: Array,
    shared: Array,
    table: Array,
    values: Array,
    times: Array,
    gaps: Array,
    d2: Array,
    trace: Array,
    start: int,
) -> int:
    """Apply observations from `start` on, until one needs Python. Returns where it stopped."""
    for i in range(start, len(addresses)):
        key = _open(addresses[i], shared, table)
        survey, robust, sums = key.survey, key.robust, key.survey.whole.sums
        gap = is_after_gap(robust.memory, times[i], gaps[i])
        x, robust.is_unrelated = values[i], False
        if robust.relations.are_set:
            if judge_relations(robust, x, times[i], gap, trace, i):
                _start_switched_afresh(key)
            x = robust.relations.readings
        has_values, has_fault = survey_row(survey, x, not gap)
        largest = max(sums[SHIFT], sums[LOUDER], sums[CALMER])
        # The components feel a change of the whole vector first, but the survey explains and rates it better.
        if has_values and largest > _STIRRING:
            robust.next_verdict = max(robust.next_verdict, robust.progress.observations + 2)
        copy(robust.thresholds, key.thresholds[survey.basis.live])
        robust.is_settling = survey.age < _SETTLING * survey.grace
        _measure_faults(key)
        has_cause = advance(robust, survey.basis.components, times[i], gap, trace, i)
        is_absent = track_absences(robust.absences, x)

        is_armed = survey.age >= survey.grace
        _note_progress(key, is_armed, largest)
        d2[i] = current_d2(key.progress)
        if is_armed and len(trace):
            _show(trace[i, _LEVEL], sums[SHIFT], survey.whole.limit)
            _show(trace[i, _COVARIANCE], max(sums[LOUDER], sums[CALMER]), survey.whole.limit)

        key.stopped_for = NOTHING
        if (has_cause or is_absent) and conclude(robust, is_absent):
            key.stopped_for = COMPONENTS
        elif is_armed and has_values:
            if largest > survey.whole.limit:
                key.stopped_for = WHOLE
            elif has_fault and not is_changing(survey.whole):
                key.stopped_for = CHANNEL
            elif survey.age >= survey.basis.next_review and not is_changing(survey.whole):
                survey.basis.next_review = min(8 * survey.age, survey.age + _BASIS_ROWS)
                key.stopped_for = BASIS
        if key.stopped_for != NOTHING:
            return i
    return len(addresses)


@entry_point
def read_status(addresses: Array, shared: Array, table: Array, status: Array) -> None:
    for i in range(len(addresses)):
        report(_open(addresses[i], shared, table).progress, status[i])


@inlined
def _start_switched_afresh(key: WideKey) -> None:
    for j in range(len(key.robust.relations.switched)):
        if key.robust.relations.switched[j]:
            start_afresh(key.survey, j)


@inlined
def _measure_faults(key: WideKey) -> None:
    """Leave the present measure of each channel that is at fault."""
    faults, readings = key.robust.faults, key.survey.readings
    for spare in range(len(faults.surveyed)):
        slot, j = first_spare(faults) + spare, faults.surveyed[spare]
        now = readings.values[j] if faults.measure[slot] == LEVEL else readings.recent_step[j]
        if faults.measure[slot] == STUCK:
            now = faults.before[slot] + faults.change[slot] * (readings.repeats[j] > 0)
        faults.surveyed_now[spare] = now


@inlined
def _note_progress(key: WideKey, is_armed: bool, largest: float) -> None:
    """While only the survey is armed, D² is zero."""
    progress, inner, limit = key.progress, key.robust.progress, key.survey.whole.limit
    progress.observations, progress.armed = inner.observations, is_armed
    progress.d2 = inner.d2 if inner.armed else 0.0
    progress.d2_threshold = inner.d2_threshold if inner.d2_threshold else limit
    progress.nearness = max(largest / limit, inner.nearness if inner.armed else 0.0)


@inlined
def _show(shown: Array, statistic: float, threshold: float) -> None:
    if not statistic / threshold <= shown[0] / shown[1]:
        shown[0], shown[1] = statistic, threshold
