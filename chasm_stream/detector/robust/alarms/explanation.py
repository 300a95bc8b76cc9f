"""Write the report on what the charts have found, with the parts that other reports share."""

import math

from chasm_stream.detector import channel as measures
from chasm_stream.detector.memory.episode import UNMEASURED
from chasm_stream.detector.memory.paging import NONE
from chasm_stream.detector.numerics.vectors import copy, largest_at
from chasm_stream.detector.robust.alarms.changed_rows import gather_changed, look_from_channels
from chasm_stream.detector.robust.alarms.figures import fill, has_rows_before
from chasm_stream.detector.robust.alarms.involvement import find_involvement
from chasm_stream.detector.robust.alarms.latest_rows import LEAST_STUCK, lay_out, split, stuck_rows
from chasm_stream.detector.robust.alarms.new_modes import find_new_modes
from chasm_stream.detector.robust.alarms.report import (
    AFTER,
    BEFORE,
    CLEAR,
    MEASURE,
    PARTNER,
    POSITION,
    begin_report,
    name_channel,
)
from chasm_stream.detector.robust.judgement import JUMPED, reading_of
from chasm_stream.detector.robust.preparation.history import TRACEABLE
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import DYNAMICS

_OF_LEVEL, _OF_COVARIANCE = 1 << measures.LEVEL, 1 << measures.NOISE | 1 << measures.CORRELATION
_OF_DYNAMICS = _OF_COVARIANCE | 1 << measures.MEMORY
_MEASURES_OF_KIND = (_OF_DYNAMICS, _OF_COVARIANCE, _OF_LEVEL)
ANY_MEASURE = _OF_LEVEL | _OF_DYNAMICS
_FARTHEST_START = 60  # a start this far back is at the edge of the rows that were searched


@seldom
def explain_chart_alarm(key: RobustKey, kind: int, rows: int) -> int:
    """Returns the rows since the change began."""
    report, sizes = key.report, key.involvement.sizes
    begin_report(report)
    report.kind = kind
    report.chart, report.statistic, report.threshold = reading_of(key, key.loudest)
    report_modes(key)
    if key.loudest == JUMPED:
        for j in range(len(sizes)):
            sizes[j] = key.jumps.sizes[j] ** 2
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
    rank(key, True)
    has_before = has_rows_before(key, may_be_older)
    for i in range(len(report.channels)):
        fill(key, report.channels[i], _MEASURES_OF_KIND[kind], has_before, math.nan)
    rows = rows_stuck(key) or rows
    place(key, rows, may_be_older and rows > _FARTHEST_START)
    note_figure(key)
    return rows


@seldom
def note_figure(key: RobustKey) -> None:
    """Leave what the report says of its first channel, for an episode to follow."""
    found, main = key.memory.found, key.report.channels[0]
    found.kind, found.channel, found.is_surveyed = key.report.kind, main[POSITION], False
    # A few rows can follow only a large change, and a change of dynamics is more than its one figure.
    is_plain = (main[CLEAR] >= 1 and found.kind != DYNAMICS) or main[MEASURE] == measures.STUCK
    found.measure = main[MEASURE] if is_plain else UNMEASURED
    found.partner = main[POSITION] if main[PARTNER] == NONE else main[PARTNER]
    found.before, found.after = (main[BEFORE], main[AFTER]) if is_plain else (0.0, 0.0)


@seldom
def report_modes(key: RobustKey) -> None:
    """Those that the charts follow, on both sides."""
    eigenvalues = key.modes.spectrum.eigenvalues
    key.report.modes = len(eigenvalues) * key.has_model
    for side in range(2):
        copy(key.report.eigenvalues[side], eigenvalues)


@seldom
def rank(key: RobustKey, stuck_first: bool) -> None:
    """As `channel.rank_channels` does, but a channel that has just stuck comes first.

    It upsets its peers' residuals more than its own.
    """
    sizes, channels, total = key.involvement.sizes, key.report.channels, 0.0
    largest = sizes[largest_at(sizes)]
    for j in range(len(sizes)):
        sizes[j] += largest + 1e-9 if stuck_first and _has_just_stuck(key, j) else 0.0
        sizes[j] = sizes[j] if 0 < sizes[j] < 1e300 else 0.0
        total += sizes[j]
    for i in range(len(channels)):
        j = largest_at(sizes)
        name_channel(channels[i], j, sizes[j] / total if total else 1 / len(sizes))
        sizes[j] = -1.0


@inlined
def _has_just_stuck(key: RobustKey, j: int) -> bool:
    latest, repeats = key.latest, 0
    while repeats < latest.length and latest.steps[j, latest.length - 1 - repeats] == 0:
        repeats += 1
    longest = latest.length - latest.cuts[1] + TRACEABLE // 2
    return bool(LEAST_STUCK <= repeats < latest.length and 0 < stuck_rows(latest, key.memory, j) <= longest)


@inlined
def rows_stuck(key: RobustKey) -> int:
    main = key.report.channels[0]
    return stuck_rows(key.latest, key.memory, int(main[POSITION])) if main[MEASURE] == measures.STUCK else 0


@seldom
def place(key: RobustKey, rows: int, may_be_older: bool) -> None:
    """Say where an alarm stands in its key's life, for a change that is `rows` rows old."""
    report, observations = key.report, key.progress.observations
    report.index, report.d2, report.may_be_older = observations - 1, key.progress.d2, may_be_older
    report.start_index = max(observations - min(rows, TRACEABLE), 0)
    report.start_time = key.history.times[report.start_index % TRACEABLE]
