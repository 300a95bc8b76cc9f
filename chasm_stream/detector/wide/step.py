"""The wide profile, one observation at a time."""

from chasm_stream.detector.channel import LEVEL, STUCK
from chasm_stream.detector.memory.episode import CLOSED, OPEN
from chasm_stream.detector.memory.memory import is_after_gap
from chasm_stream.detector.numerics.vectors import copy
from chasm_stream.detector.progress import current_d2, report
from chasm_stream.detector.robust.alarms.conclusion import conclude
from chasm_stream.detector.robust.alarms.episodes import report_absences
from chasm_stream.detector.robust.charts.lines import CHARTS
from chasm_stream.detector.robust.preparation.absences import track_absences
from chasm_stream.detector.robust.step import advance
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.handles import opener
from chasm_stream.detector.runtime.jit import entry_point, inlined
from chasm_stream.detector.wide.state import CHANNEL, COMPONENTS, LENS, NOTHING, WHOLE, WideKey
from chasm_stream.detector.wide.survey import survey_row
from chasm_stream.detector.wide.whole import CALMER, LOUDER, SHIFT, is_changing

_LEVEL, _COVARIANCE = CHARTS.index("level"), CHARTS.index("covariance")
_LENS_ROWS = 2048  # the most between reviews of the lens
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
        gap = gaps[i] or is_after_gap(robust.memory, times[i])
        has_values, has_fault = survey_row(survey, values[i], not gap)
        largest = max(sums[SHIFT], sums[LOUDER], sums[CALMER])
        # The components feel a change of the whole vector first, but the survey explains and rates it better.
        if has_values and largest > _STIRRING:
            robust.next_verdict = max(robust.next_verdict, robust.progress.observations + 2)
        copy(robust.thresholds, key.thresholds[survey.lens.live])
        is_settling = survey.age < _SETTLING * survey.grace
        _follow_episode(key, is_settling)
        advance(robust, survey.lens.components, times[i], gap, trace, i)
        robust.needs_attention &= not is_settling or robust.memory.episode.phase != CLOSED
        is_overdue = track_absences(robust.absences, values[i])

        is_armed = survey.age >= survey.grace
        _note_progress(key, is_armed, largest)
        d2[i] = current_d2(key.progress)
        if is_armed and len(trace):
            _show(trace[i, _LEVEL], sums[SHIFT], survey.whole.limit)
            _show(trace[i, _COVARIANCE], max(sums[LOUDER], sums[CALMER]), survey.whole.limit)

        key.stopped_for = NOTHING
        if (robust.needs_attention or robust.is_crossed) and conclude(robust):
            key.stopped_for = COMPONENTS
        elif is_overdue:
            report_absences(robust)
            key.stopped_for = COMPONENTS
        elif is_armed and has_values:
            if largest > survey.whole.limit:
                key.stopped_for = WHOLE
            elif has_fault and not is_changing(survey.whole):
                key.stopped_for = CHANNEL
            elif survey.age >= survey.lens.next_review and not is_changing(survey.whole):
                survey.lens.next_review = min(8 * survey.age, survey.age + _LENS_ROWS)
                key.stopped_for = LENS
        if key.stopped_for != NOTHING:
            return i
    return len(addresses)


@entry_point
def read_status(addresses: Array, shared: Array, table: Array, status: Array) -> None:
    for i in range(len(addresses)):
        report(_open(addresses[i], shared, table).progress, status[i])


@inlined
def _follow_episode(key: WideKey, is_settling: bool) -> None:
    memory, readings = key.robust.memory, key.survey.readings
    its, figure, j = memory.episode, memory.episode.figure, memory.episode.figure.channel
    if its.phase == OPEN and is_settling and key.survey.age > key.survey.grace:
        its.began_at = its.rare_at = memory.rows  # the components are only now seeing the shift
    if its.phase != CLOSED and figure.is_surveyed:
        if figure.measure == STUCK:
            key.robust.surveyed_figure = figure.after if readings.repeats[j] else figure.before
        else:
            key.robust.surveyed_figure = (
                readings.values[j] if figure.measure == LEVEL else readings.recent_step[j]
            )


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
