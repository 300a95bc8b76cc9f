"""Write the report on what the charts or the long memory have found."""

import math

from chasm_stream.detector import channel as measures
from chasm_stream.detector.memory.intake import JUMP_ROWS
from chasm_stream.detector.memory.rarity import rate_chart_alarm, rate_page
from chasm_stream.detector.memory.recollection import ANY_STATE, expected_by, usual_step
from chasm_stream.detector.numerics.vectors import clear, copy, largest_at
from chasm_stream.detector.robust.alarms.changed_rows import gather_changed, look_from_channels
from chasm_stream.detector.robust.alarms.figures import fill, has_rows_before
from chasm_stream.detector.robust.alarms.involvement import find_involvement
from chasm_stream.detector.robust.alarms.latest_rows import (
    AFTER,
    LEAST_STUCK,
    lay_out,
    rows_since_step,
    split,
    stuck_rows,
)
from chasm_stream.detector.robust.alarms.new_modes import find_new_modes
from chasm_stream.detector.robust.alarms.report import MEASURE, NONE, PARTNER, POSITION, SHARE
from chasm_stream.detector.robust.charts.lines import CHART_OF_KIND
from chasm_stream.detector.robust.charts.tolerance import fits
from chasm_stream.detector.robust.judgement import JUMPED, reading_of
from chasm_stream.detector.robust.preparation.history import TRACEABLE
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom

_OF_LEVEL, _OF_COVARIANCE = 1 << measures.LEVEL, 1 << measures.NOISE | 1 << measures.CORRELATION
_OF_DYNAMICS = _OF_COVARIANCE | 1 << measures.MEMORY
_MEASURES_OF_KIND = (_OF_DYNAMICS, _OF_COVARIANCE, _OF_LEVEL)
_MOST_EMPHASIS = 2.0
_FARTHEST_START = 60  # a start this far back is at the edge of the rows that were searched


@seldom
def explain_chart_alarm(key: RobustKey, kind: int, rows: int) -> None:
    report, sizes, emphasis = key.report, key.involvement.sizes, 1.0
    report.kind, report.gauge, report.follows = kind, NONE, NONE
    report.chart, report.statistic, report.threshold = reading_of(key, key.loudest)
    _report_modes(key)
    if key.loudest == JUMPED:
        for j in range(len(sizes)):
            sizes[j] = key.jumps.sizes[j] ** 2
        # A step far beyond the key's recent ones needs less backing from a memory that is still young.
        emphasis = min(math.sqrt(report.statistic / report.threshold), _MOST_EMPHASIS)
    else:
        gather_changed(key.changed, key.diagnosis, key.model, max(key.modes.order, 1), rows)
        look_from_channels(key.changed, key.diagnosis, key.model, kind)
        find_involvement(key.involvement, key.changed, kind)
        find_new_modes(key.correction, key.changed, key.diagnosis, key.model, kind, key.modes.spectrum)
        copy(report.eigenvalues[1], key.modes.spectrum.candidates)
        report.modes = min(report.modes, key.changed.lagged)

    may_be_older = rows > _FARTHEST_START
    lay_out(key.latest, key.history, key.progress.observations)
    split(key.latest, rows)
    _rank_channels(key)
    has_before = has_rows_before(key, may_be_older)
    for i in range(len(report.channels)):
        fill(key, report.channels[i], _MEASURES_OF_KIND[kind], has_before, math.nan)
    rows = _rows_stuck(key) or rows
    _place(key, rows, may_be_older and rows > _FARTHEST_START)
    report.is_page, report.rarity = rate_chart_alarm(key.memory, kind, fits(key.charts.tolerance), emphasis)
    if report.is_page:
        key.memory.pager.involved[int(report.channels[0, POSITION])] = True


@seldom
def explain_page(key: RobustKey) -> None:
    """For a page that the long memory has raised."""
    report, memory, causes, dim = key.report, key.memory, key.causes, len(key.jumps.sizes)
    cause = memory.pager.cause
    main, measure = causes.channel[cause], causes.measure[cause]
    report.kind, report.gauge = causes.kind[cause], causes.gauge[cause]
    report.chart = CHART_OF_KIND[report.kind]
    report.statistic, report.threshold = min(memory.scores[cause], 1e9), memory.pager.threshold
    _report_modes(key)

    lay_out(key.latest, key.history, key.progress.observations)
    reach = max(memory.rows - memory.pager.usual_at, 0) + causes.window[cause]
    rows = min(reach, TRACEABLE)
    if cause < dim:
        rows = JUMP_ROWS
    elif main < dim and measure in (measures.LEVEL, measures.NOISE):
        rows = rows_since_step(key.latest, main, measure == measures.LEVEL) or rows
    split(key.latest, rows)
    if main < dim:
        _involve_by_scores(key, cause)
    else:
        _involve_by_steps(key)
    _rank_channels(key)
    has_before = has_rows_before(key, rows == TRACEABLE)
    for i in range(len(report.channels)):
        channel = report.channels[i]
        j = int(channel[POSITION])
        if main in (j, dim):
            expected = expected_by(memory, key.history.logged, causes.baseline[cause], measure, j)
            fill(key, channel, 1 << measure, has_before, expected)
        if channel[MEASURE] == NONE:
            fill(key, channel, _OF_LEVEL | _OF_DYNAMICS, has_before, math.nan)
    stuck = _rows_stuck(key)
    _place(key, stuck or rows, stuck > TRACEABLE if stuck else rows == TRACEABLE)
    report.is_page = True
    report.rarity, since_alarm = rate_page(memory, min(reach, report.index))
    report.follows = report.index - since_alarm if since_alarm else NONE


@seldom
def _report_modes(key: RobustKey) -> None:
    """Those that the charts follow, on both sides."""
    eigenvalues = key.modes.spectrum.eigenvalues
    key.report.modes = len(eigenvalues) * key.has_model
    for side in range(2):
        copy(key.report.eigenvalues[side], eigenvalues)


@inlined
def _involve_by_scores(key: RobustKey, cause: int) -> None:
    """A fault in one channel also moves the gauges that compare the others with it, but less."""
    sizes, scores, own_channel = key.involvement.sizes, key.memory.scores, key.memory.pager.own_channel
    clear(sizes)
    for i in range(len(scores)):
        j = key.causes.channel[i]
        if j < len(sizes):
            sizes[j] += min(abs(scores[i]), 1e9) * (1.0 if own_channel[i] == j else 0.5)
    for j in range(len(sizes)):
        sizes[j] **= 2
    # Another channel may still be further out, from a fault that has paged.
    if own_channel[cause] < len(sizes):
        sizes[own_channel[cause]] = 1.01 * sizes[largest_at(sizes)]


@inlined
def _involve_by_steps(key: RobustKey) -> None:
    latest, sizes = key.latest, key.involvement.sizes
    for j in range(len(sizes)):
        largest, usual = 0.0, usual_step(key.memory, j, ANY_STATE)
        for t in range(latest.cuts[AFTER], latest.length):
            largest = max(largest, abs(latest.steps[j, t]))
        sizes[j] = math.log1p(min(largest / usual, 1e308)) if largest else 0.0


@seldom
def _rank_channels(key: RobustKey) -> None:
    """As `channel.rank_channels` does, but a channel that has just stuck comes first.

    It upsets its peers' residuals more than its own.
    """
    sizes, channels, total = key.involvement.sizes, key.report.channels, 0.0
    largest = sizes[largest_at(sizes)]
    for j in range(len(sizes)):
        sizes[j] += largest + 1e-9 if _has_just_stuck(key, j) else 0.0
        sizes[j] = sizes[j] if 0 < sizes[j] < 1e300 else 0.0
        total += sizes[j]
    for i in range(len(channels)):
        j = largest_at(sizes)
        channels[i, POSITION], channels[i, SHARE] = j, sizes[j] / total if total else 1 / len(sizes)
        channels[i, MEASURE] = channels[i, PARTNER] = NONE
        sizes[j] = -1.0


@inlined
def _has_just_stuck(key: RobustKey, j: int) -> bool:
    latest, repeats = key.latest, 0
    while repeats < latest.length and latest.steps[j, latest.length - 1 - repeats] == 0:
        repeats += 1
    longest = latest.length - latest.cuts[AFTER] + TRACEABLE // 2
    return bool(LEAST_STUCK <= repeats < latest.length and 0 < stuck_rows(latest, key.memory, j) <= longest)


@inlined
def _rows_stuck(key: RobustKey) -> int:
    main = key.report.channels[0]
    return stuck_rows(key.latest, key.memory, int(main[POSITION])) if main[MEASURE] == measures.STUCK else 0


@seldom
def _place(key: RobustKey, rows: int, may_be_older: bool) -> None:
    """Say where an alarm stands in its key's life, for a change that is `rows` rows old."""
    report, observations = key.report, key.progress.observations
    report.index, report.d2, report.may_be_older = observations - 1, key.progress.d2, may_be_older
    report.start_index = max(observations - min(rows, TRACEABLE), 0)
    report.start_time = key.history.times[report.start_index % TRACEABLE]
