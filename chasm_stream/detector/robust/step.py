"""The robust profile, one observation at a time."""

import math

from chasm_stream.detector.memory.memory import forget_channel, is_after_gap, remember
from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.robust.judgement import LOST, judge, trace_charts
from chasm_stream.detector.robust.observe import LIVE, observe
from chasm_stream.detector.robust.pager.conclusion import conclude, needs_attention
from chasm_stream.detector.robust.pager.rules import judge_relations
from chasm_stream.detector.robust.preparation.absences import track_absences
from chasm_stream.detector.robust.preparation.counters import to_rates
from chasm_stream.detector.robust.preparation.first_fit import EARLIEST_SHARE, is_chosen_row
from chasm_stream.detector.robust.preparation.history import HISTORY, record
from chasm_stream.detector.robust.preparation.prices import REVIEW_ROWS, review_prices, screen_prices
from chasm_stream.detector.robust.replay import review
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.handles import opener
from chasm_stream.detector.runtime.jit import entry_point, inlined, seldom
from chasm_stream.detector.runtime.progress import current_d2, report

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
        key = _open(addresses[i], shared, table)
        if take(key, values[i], times[i], is_after_gap(key.memory, times[i], gaps[i]), trace, i, d2):
            return i
    return len(addresses)


@inlined
def take(key: RobustKey, x: Array, time: int, gap: bool, trace: Array, position: int, d2: Array) -> bool:
    """Returns whether there is a report to read."""
    counters, has_switched, key.is_unrelated = key.counters, False, False
    if key.relations.are_set:
        has_switched, x = judge_relations(key, x, time, gap, trace, position), key.relations.readings
    has_changed = to_rates(counters, x, gap)
    if key.memory.rows % REVIEW_ROWS == 0:
        rows = key.progress.observations
        has_changed |= review_prices(key.prices, key.history, key.memory, key.differencing, counters, rows)
    has_changed |= screen_prices(key.prices, key.history, key.memory, key.absences, counters)
    if has_changed or has_switched:
        _change_units(key)
    is_absent = track_absences(key.absences, counters.values)
    has_cause = advance(key, counters.values, time, gap, trace, position)
    d2[position] = current_d2(key.progress)
    return (has_cause or is_absent) and conclude(key, is_absent)


@inlined
def advance(key: RobustKey, x: Array, time: int, gap: bool, trace: Array, position: int) -> bool:
    """Take one observation through the charts and the long memory. True if there is cause to `conclude`."""
    judged = _step(key, x, time, gap)
    if judged and len(trace):
        trace_charts(key, trace[position])
    progress, episode, memory = key.progress, key.episode, key.memory
    # Beyond a threshold D² becomes evidence as an alarm.
    d2 = progress.d2 / progress.d2_threshold if judged and progress.nearness <= 1 else math.nan
    row_time = memory.scorer.row_time or memory.pace.interval or episode.least_time / 2
    least_rows = episode.least_rows or episode.least_time / row_time
    memory.is_sound = episode.is_quiet or not episode.is_active
    remember(memory, key.history.current, time, gap, least_rows, key.model.surprise, d2)
    may_alarm = key.age > key.grace and progress.observations >= key.next_verdict
    key.is_crossed = judged and may_alarm and progress.nearness > 1
    return needs_attention(key) or key.is_crossed == 1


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
    if charted and key.age < key.grace and key.outliers > LOST:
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
        if key.counters.has_changed[j] or (key.relations.are_set and key.relations.switched[j]):
            forget_channel(key.memory, j)
            key.history.base[j] = key.faults.change[j] = 0
            key.faults.former_measure[j] = key.faults.former_noise[j] = 0
            for t in range(HISTORY):
                key.history.steps[t, j] = math.nan
            key.history.latest[j] = 0.0 if math.isnan(key.counters.values[j]) else key.counters.values[j]


@seldom
def _start_again(key: RobustKey) -> None:
    key.age = key.has_model = key.progress.armed = key.differencing.reviews = 0
    clear(key.differencing.unit_root)
    clear(key.channels.dither)
