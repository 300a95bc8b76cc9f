"""Hold the charts' scores against their thresholds."""

import math

from chasm_stream.detector.robust.charts.jumps import has_jumped
from chasm_stream.detector.robust.charts.lines import CHART_OF_KIND, LEVEL, SPECTRUM
from chasm_stream.detector.robust.charts.normal_score import chi_squared_at
from chasm_stream.detector.robust.observe import SUSPICIOUS
from chasm_stream.detector.robust.preparation.history import HISTORY, recall
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

LOST = 0.85
"""With this share of outliers the model is lost, whatever the charts have come to tolerate."""

GOT_LOST, JUMPED = -1, -2
"""Reasons for an alarm that are not lines."""

_, _COVARIANCE_CHART, _LEVEL_CHART = CHART_OF_KIND


@kernel
def judge(key: RobustKey) -> bool:
    """Find the line nearest to its threshold. False if the scores have overflowed."""
    charts, progress, scores = key.charts, key.progress, key.charts.scores
    nearness, loudest, checksum = key.outliers / LOST, GOT_LOST, charts.d2
    for line in range(len(scores)):
        checksum += scores[line]
        threshold = key.thresholds[line]
        if key.switched_on[line] and scores[line] > nearness * threshold:
            nearness, loudest = scores[line] / threshold, line
    key.loudest = loudest
    if key.age == key.jump_due and key.switched_on[LEVEL] and nearness <= 1 and _has_jumped(key):
        nearness, key.loudest = key.jumps.size / key.jumps.limit, JUMPED

    threshold = key.thresholds[SPECTRUM] / charts.tolerance.allowance[SPECTRUM]
    d2_threshold = chi_squared_at(threshold, charts.d2_freedom)
    if not math.isfinite(checksum + d2_threshold + nearness):
        return False
    progress.armed, progress.nearness = True, nearness
    progress.d2, progress.d2_threshold = charts.d2, d2_threshold
    if nearness < SUSPICIOUS:
        key.postponements = 0
    return True


@inlined
def reading_of(key: RobustKey, line: int) -> tuple[int, float, float]:
    """The line's chart, its statistic and its threshold."""
    if line == JUMPED:
        return _LEVEL_CHART, key.jumps.size, key.jumps.limit
    if line == GOT_LOST:
        return _COVARIANCE_CHART, key.outliers, LOST
    return key.chart_of_line[line], key.charts.scores[line], key.thresholds[line]


@seldom
def trace_charts(key: RobustKey, trace: Array) -> None:
    """Record, for each chart, the score and threshold of the line that is nearest to an alarm."""
    for line in range(len(key.thresholds)):
        chart, score, threshold = reading_of(key, line)
        if key.switched_on[line] and not score / threshold <= trace[chart, 0] / trace[chart, 1]:
            trace[chart, 0], trace[chart, 1] = score, threshold
    if key.loudest == JUMPED:
        shown = trace[key.chart_of_line[LEVEL]]
        shown[0], shown[1] = key.jumps.size, key.jumps.limit


@inlined
def _has_jumped(key: RobustKey) -> bool:
    rows = min(key.age, HISTORY)
    recall(key.history, key.progress.observations, rows)
    return has_jumped(key.jumps, key.channels, key.history, rows)
