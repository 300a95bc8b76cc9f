"""Write the report of a change: which channels have a part in it, since when, and by how much."""

import math

from chasm_stream.detector import channel as measures
from chasm_stream.detector.episodes import faults as ways
from chasm_stream.detector.episodes.faults import NONE, channel_in, first_spare
from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS, OUTLYING
from chasm_stream.detector.memory.score import involvement, rarity_of
from chasm_stream.detector.memory.usual import expected_level
from chasm_stream.detector.numerics.vectors import copy, largest_at
from chasm_stream.detector.robust.alarms import report as reports
from chasm_stream.detector.robust.alarms.changed_rows import gather_changed, look_from_channels
from chasm_stream.detector.robust.alarms.figures import fill, has_rows_before
from chasm_stream.detector.robust.alarms.involvement import find_involvement
from chasm_stream.detector.robust.alarms.latest_rows import (
    LEAST_STUCK,
    is_one_step,
    lay_out,
    rows_since_jump,
    rows_since_step,
    split,
    stuck_rows,
)
from chasm_stream.detector.robust.alarms.new_modes import find_new_modes
from chasm_stream.detector.robust.alarms.report import CLEAR, MEASURE, POSITION, name_channel
from chasm_stream.detector.robust.charts.lines import CHART_OF_KIND
from chasm_stream.detector.robust.judgement import JUMPED, reading_of
from chasm_stream.detector.robust.preparation.absences import is_overdue
from chasm_stream.detector.robust.preparation.history import TRACEABLE, is_relative, to_reading, to_step
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import COVARIANCE, DYNAMICS, LEVEL

_OF_LEVEL, _OF_COVARIANCE = 1 << measures.LEVEL, 1 << measures.NOISE | 1 << measures.CORRELATION
_OF_DYNAMICS = _OF_COVARIANCE | 1 << measures.MEMORY
_MEASURES_OF_KIND, _ANY_MEASURE = (_OF_DYNAMICS, _OF_COVARIANCE, _OF_LEVEL), _OF_LEVEL | _OF_DYNAMICS
_KIND_OF_MEASURE = (LEVEL, COVARIANCE, COVARIANCE, COVARIANCE, DYNAMICS)
_MEASURE_OF_FEATURE = tuple(feature.measure for feature in table.FEATURES)
_REFERENCE_OF_FEATURE = tuple(feature.reference for feature in table.FEATURES)
_FARTHEST_START = 60  # a start this far back is at the edge of the rows that were searched


@seldom
def begin_report(key: RobustKey, kind: int, rows: int) -> None:
    """Start the report of a change that is `rows` rows old, and whose evidence is the score."""
    report, scorer, eigenvalues = key.report, key.memory.scorer, key.modes.spectrum.eigenvalues
    report.follows = report.escalates = report.ends = report.feature = NONE
    report.is_page = report.is_surveyed = report.excuse = False
    report.event, report.named = reports.CHANGE, len(report.channels)
    report.rarity = rarity_of(scorer, scorer.recent)
    report.kind, report.chart = kind, CHART_OF_KIND[kind]
    report.statistic, report.threshold = scorer.score, scorer.threshold
    report.modes = len(eigenvalues) * key.has_model
    for side in range(2):
        copy(report.eigenvalues[side], eigenvalues)
    _place(key, rows)


@inlined
def _place(key: RobustKey, rows: int) -> None:
    report, observations = key.report, key.progress.observations
    report.index, report.d2, report.may_be_older = observations - 1, key.progress.d2, rows > _FARTHEST_START
    report.start_index = max(observations - min(max(rows, 1), TRACEABLE), 0)
    report.start_time = key.history.times[report.start_index % TRACEABLE]


@seldom
def explain_chart_alarm(key: RobustKey, kind: int, rows: int) -> None:
    """The verdict has given the kind and the start."""
    report, sizes = key.report, key.involvement.sizes
    begin_report(key, kind, rows)
    report.chart, report.statistic, report.threshold = reading_of(key, key.loudest)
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
    lay_out(key.latest, key.history, key.progress.observations)
    # A model that has learned a stuck channel takes that channel's jump for noise.
    if kind != LEVEL and key.reported_kinds[LEVEL] and _has_jumped(key, largest_at(sizes)):
        kind, rows = LEVEL, rows_since_jump(key.latest, largest_at(sizes))
        report.kind = kind
        _place(key, rows)
    _describe(key, rows, True, _MEASURES_OF_KIND[kind], _MEASURES_OF_KIND[kind], math.nan)


@seldom
def _has_jumped(key: RobustKey, j: int) -> bool:
    return is_one_step(key.latest, j, OUTLYING * to_step(key.history, j, key.memory.intake.unit[j]))


@seldom
def explain_score(key: RobustKey, chosen: int, measure: int) -> None:
    """The features give the kind and the start. A channel or measure that isn't chosen is negative."""
    main, latest = _weigh_channels(key, chosen), key.latest
    feature = key.parts.feature[main]
    if measure >= 0 and measure != _MEASURE_OF_FEATURE[feature]:
        feature = table.JUMP if measure == measures.LEVEL else table.LONG_VOLATILITY
    elif _MEASURE_OF_FEATURE[feature] == measures.NOISE and measure < 0:
        feature = table.JUMP if _has_jumped(key, main) else feature
    measure, rows = _MEASURE_OF_FEATURE[feature], TRACEABLE
    if feature < table.STATE_LEVEL:
        rows = min(int(key.memory.baselines.window[feature]) * table.BLOCK, TRACEABLE)
    if table.LEVEL < feature < table.FIRST_OF_BLOCK:
        rows = rows_since_jump(latest, main)
    elif measure in (measures.LEVEL, measures.NOISE):
        rows = MEDIAN_ROWS if feature == table.LEVEL else rows
        rows = rows_since_step(latest, main, measure == measures.LEVEL) or rows
    if key.memory.intake.withheld[main] > MEDIAN_ROWS:
        rows = min(key.memory.intake.withheld[main], TRACEABLE)
    begin_report(key, _KIND_OF_MEASURE[measure], rows)
    expected = to_reading(key.history, main, expected_level(key.memory, _REFERENCE_OF_FEATURE[feature], main))
    # A few rows are often correlated by chance.
    others = _ANY_MEASURE if rows > 2 * table.BLOCK else _OF_LEVEL | 1 << measures.NOISE
    _describe(key, rows, chosen < 0, 1 << measure, others, expected)
    report, told = key.report, int(key.report.channels[0, MEASURE])
    is_alone = key.memory.baselines.scope[feature] == table.PEERS and len(key.parts.own) == 1
    if report.channels[0, POSITION] == main and told in (measure, NONE) and not is_alone:
        report.feature = feature
    elif told != NONE:
        report.kind, report.chart = _KIND_OF_MEASURE[told], CHART_OF_KIND[_KIND_OF_MEASURE[told]]


@seldom
def explain_waiting(key: RobustKey, j: int, measure: int) -> None:
    """Report a change that has now lasted `min_duration`."""
    faults, rows = key.faults, min(key.faults.age[j], TRACEABLE)
    kind = _KIND_OF_MEASURE[measure] if measure < ways.LASTING else faults.kind[j]
    _weigh_channels(key, j)
    begin_report(key, kind, rows)
    expected = faults.before[j] if faults.measure[j] == measures.LEVEL else math.nan
    first = 1 << measure if measure < ways.LASTING else _MEASURES_OF_KIND[kind]
    _describe(key, rows, False, first, _ANY_MEASURE, expected)


@seldom
def explain_fault(key: RobustKey, slot: int, rows: int, before: float, after: float) -> None:
    """Report a known fault, in the measure that it is followed by."""
    faults, report, main = key.faults, key.report, key.report.channels[0]
    begin_report(key, faults.kind[slot], rows)
    j, measure = channel_in(faults, slot), faults.measure[slot]
    report.named, report.is_surveyed = 1, slot >= first_spare(faults)
    name_channel(main, j, 1.0)
    main[reports.WAY] = measure
    if measure == measures.STUCK:
        before = after = faults.before[slot]
    if measure < ways.LASTING and math.isfinite(before + after):
        main[MEASURE], main[CLEAR], main[reports.BEFORE], main[reports.AFTER] = measure, True, before, after
        main[reports.PARTNER] = faults.partner[slot] if faults.partner[slot] != j else NONE
        main[reports.IS_PRICE] = not report.is_surveyed and is_relative(key.history, j)


@seldom
def explain_relation(key: RobustKey, slot: int, way: int) -> None:
    """The relation's own account gives the figures, when the report is read."""
    j = channel_in(key.faults, slot)
    begin_report(key, LEVEL, key.relations.onset_rows[j] + 1)
    name_channel(key.report.channels[0], j, 1.0)
    key.report.named, key.report.is_surveyed, key.report.channels[0, reports.WAY] = 1, True, way


@seldom
def explain_absences(key: RobustKey) -> None:
    report, absences, overdue = key.report, key.absences, 0
    for j in range(len(absences.rows)):
        overdue += is_overdue(absences, j)
    named = 0
    for j in range(len(absences.rows)):
        if is_overdue(absences, j) and named < len(report.channels):
            if not named:
                begin_report(key, LEVEL, absences.rows[j])
                report.statistic = absences.rows[j]
                report.threshold = min(absences.limit[j], absences.rows[j])
            name_channel(report.channels[named], j, 1 / overdue)
            report.channels[named, reports.WAY] = ways.ABSENT
            report.channels[named, reports.IS_PRICE] = absences.is_placeholder[j]
            named += 1
    report.named, report.is_surveyed = named, True


@seldom
def _weigh_channels(key: RobustKey, chosen: int) -> int:
    """Lay out the latest rows, and return the channel that leads."""
    sizes = key.involvement.sizes
    lay_out(key.latest, key.history, key.progress.observations)
    for j in range(len(sizes)):
        # The channel of a known fault may be further out than that of the change.
        sizes[j] = min(involvement(key.parts, j), 1e100) ** 2 * (j == chosen or not key.faults.phase[j])
    if chosen >= 0:
        sizes[chosen] = 1.01 * sizes[largest_at(sizes)] + 1e-9
    return largest_at(sizes)


@seldom
def _describe(key: RobustKey, rows: int, stuck_first: bool, first: int, others: int, expected: float) -> None:
    """Name the channels and give each a figure, by the measures whose bits are set in `first` or `others`."""
    report, main = key.report, largest_at(key.involvement.sizes)
    split(key.latest, rows)
    rank(key, stuck_first)
    has_before = has_rows_before(key, rows > _FARTHEST_START)
    for i in range(len(report.channels)):
        channel = report.channels[i]
        if channel[POSITION] == main:
            fill(key, channel, first, has_before, expected)
        # The rows since a shift may be too few to make it clear.
        stands = channel[MEASURE] == measures.LEVEL and rows <= 2 * MEDIAN_ROWS
        if channel[MEASURE] == NONE or not (channel[CLEAR] or stands):
            fill(key, channel, others, has_before, math.nan)
    if report.channels[0, MEASURE] == measures.STUCK:
        _place(key, stuck_rows(key.latest, key.memory, int(report.channels[0, POSITION])))


@seldom
def rank(key: RobustKey, stuck_first: bool) -> None:
    """Rank as `channel.rank_channels` does, but put a channel that has just stuck first.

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
