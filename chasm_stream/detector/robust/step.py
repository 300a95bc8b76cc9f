"""The robust profile, one observation at a time."""

import math

from chasm_stream.detector.memory.memory import forget_channel, is_after_gap, remember
from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.progress import current_d2, report
from chasm_stream.detector.robust.alarms.conclusion import conclude
from chasm_stream.detector.robust.alarms.episodes import report_absences
from chasm_stream.detector.robust.judgement import judge, trace_charts
from chasm_stream.detector.robust.observe import LIVE, observe
from chasm_stream.detector.robust.preparation.absences import track_absences
from chasm_stream.detector.robust.preparation.counters import to_rates
from chasm_stream.detector.robust.preparation.first_fit import EARLIEST_SHARE, is_chosen_row
from chasm_stream.detector.robust.preparation.history import HISTORY, record
from chasm_stream.detector.robust.replay import review
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.handles import opener
from chasm_stream.detector.runtime.jit import entry_point, inlined, seldom
from chasm_stream.detector.runtime.prefetch import prefetch_next

_BUILDING_UP = 0.7  # nearness

_open = opener(RobustKey)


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
    """Apply observations from `start` on, and stop at the first that alarms. Returns where it stopped."""
    for i in range(start, len(addresses)):
        prefetch_next(addresses, i, table)
        key = _open(addresses[i], shared, table)
        if take(key, values[i], times[i], gaps[i], trace, i, d2):
            return i
    return len(addresses)


@inlined
def take(key: RobustKey, x: Array, time: int, gap: bool, trace: Array, position: int, d2: Array) -> bool:
    """Returns whether there is a report to read."""
    gap |= is_after_gap(key.memory, time)
    is_overdue = track_absences(key.absences, x)
    if to_rates(key.counters, x, gap):
        _change_units(key)
    has_cause = advance(key, key.counters.values, time, gap, trace, position)
    d2[position] = current_d2(key.progress)
    if has_cause and conclude(key):
        return True
    if is_overdue:
        report_absences(key)
    return is_overdue


@inlined
def advance(key: RobustKey, x: Array, time: int, gap: bool, trace: Array, position: int) -> bool:
    """Take one observation through the charts and the long memory. True if there is cause to `conclude`."""
    judged = _step(key, x, time, gap)
    if judged and len(trace):
        trace_charts(key, trace[position])
    progress = key.progress
    # Beyond a threshold the charts speak for themselves, and the episode says whether that is news.
    d2 = progress.d2 / progress.d2_threshold if judged and progress.nearness <= 1 else math.nan
    key.needs_attention = remember(key.memory, key.history.current, time, gap, key.model.surprise, d2)
    may_alarm = key.age > key.grace and progress.observations >= key.next_verdict
    key.is_crossed = judged and may_alarm and progress.nearness > 1
    return key.needs_attention == 1 or key.is_crossed == 1


@entry_point
def read_status(addresses: Array, shared: Array, table: Array, status: Array) -> None:
    for i in range(len(addresses)):
        report(_open(addresses[i], shared, table).progress, status[i])


@inlined
def _step(key: RobustKey, x: Array, time: int, gap: bool) -> bool:
    """Returns whether the observation was held against the thresholds."""
    progress = key.progress
    # A change that is building up would look like wandering, and learning again would swallow it.
    if (
        key.has_model
        and key.age >= key.next_review
        and not (progress.armed and progress.nearness > _BUILDING_UP)
    ):
        review(key)
    key.age += record(key.history, progress.observations, x, time, gap)
    progress.observations += 1

    if key.has_model:
        charted = observe(key, key.history.current, gap, progress.observations, LIVE)
    elif _is_fit_due(key):
        review(key)
        charted = key.has_model * key.charts.steps > 0
    else:
        return False
    if charted and key.age < key.grace and key.outliers > key.lost:
        _start_again(key)
    if not charted or key.age < key.grace:
        return False
    if judge(key):
        return True
    _start_again(key)
    return False


@inlined
def _is_fit_due(key: RobustKey) -> bool:
    rows = min(key.grace, HISTORY)
    if key.age >= rows:
        return True
    may_be_early = not key.differencing.reviews and key.age > EARLIEST_SHARE * rows
    return bool(may_be_early and is_chosen_row(key.history, key.progress.observations, rows - key.age))


@seldom
def _change_units(key: RobustKey) -> None:
    _start_again(key)
    for j in range(len(key.counters.has_changed)):
        if key.counters.has_changed[j]:
            forget_channel(key.memory, j)
            for t in range(HISTORY):
                key.history.steps[t, j] = math.nan
            key.history.latest[j] = 0.0 if math.isnan(key.counters.values[j]) else key.counters.values[j]


@seldom
def _start_again(key: RobustKey) -> None:
    key.age = key.has_model = key.progress.armed = key.differencing.reviews = 0
    clear(key.differencing.unit_root)
    clear(key.channels.dither)
