"""Write the report on a rare score: which channels have a part in it, since when, and by how much."""

import math

from chasm_stream.detector import channel as measures
from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS, OUTLYING
from chasm_stream.detector.memory.paging import NONE
from chasm_stream.detector.memory.score import evidence
from chasm_stream.detector.memory.usual import expected_by
from chasm_stream.detector.numerics.vectors import largest_at
from chasm_stream.detector.robust.alarms.explanation import (
    ANY_MEASURE,
    note_figure,
    place,
    rank,
    report_modes,
    rows_stuck,
)
from chasm_stream.detector.robust.alarms.figures import fill, has_rows_before
from chasm_stream.detector.robust.alarms.latest_rows import lay_out, rows_since_step, split
from chasm_stream.detector.robust.alarms.report import CLEAR, MEASURE, POSITION
from chasm_stream.detector.robust.preparation.history import TRACEABLE
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import COVARIANCE, DYNAMICS, LEVEL

_KIND_OF_MEASURE = (LEVEL, COVARIANCE, COVARIANCE, COVARIANCE, DYNAMICS)
_MEASURES = tuple(feature.measure for feature in table.FEATURES)
_REFERENCES = tuple(feature.reference for feature in table.FEATURES)
_APART = 0.25  # a fault in one channel also sets the others apart from it


@seldom
def explain_score(key: RobustKey) -> int:
    """Returns the rows for which the features may have seen the change."""
    report, memory, sizes = key.report, key.memory, key.involvement.sizes
    for j in range(len(sizes)):
        sizes[j] = _lead(key, j)[1] ** 2
    if memory.worsened >= 0:  # another channel may be further out, from the fault that has paged
        sizes[memory.worsened] = 1.01 * sizes[largest_at(sizes)]
    main = largest_at(sizes)
    feature = _lead(key, main)[0]

    lay_out(key.latest, key.history, key.progress.observations)
    if _MEASURES[feature] == measures.NOISE and _is_one_step(key, main):
        feature = table.JUMP
    measure, reach = _MEASURES[feature], int(memory.baselines.window[feature]) * table.BLOCK
    reach = reach if feature < table.STATE_LEVEL else 2 * TRACEABLE
    rows = min(reach, TRACEABLE)
    if table.LEVEL < feature < table.FIRST_OF_BLOCK:
        rows = _rows_since_jump(key, main)
    elif measure == measures.LEVEL or measure == measures.NOISE:
        rows = MEDIAN_ROWS if feature == table.LEVEL else rows
        rows = rows_since_step(key.latest, main, measure == measures.LEVEL) or rows
    split(key.latest, rows)
    rank(key, memory.worsened < 0)
    has_before = has_rows_before(key, rows == TRACEABLE)
    # A level that isn't clear stands if the rows are too few to tell, or if it was expected to be elsewhere.
    stands = not 2 * MEDIAN_ROWS < rows < TRACEABLE or _REFERENCES[feature] != table.EARLIER_ROWS
    for i in range(len(report.channels)):
        channel = report.channels[i]
        if channel[POSITION] == main:
            expected = expected_by(memory, key.history.logged, _REFERENCES[feature], measure, main)
            fill(key, channel, 1 << measure, has_before, expected)
        if channel[MEASURE] == NONE or not (
            channel[CLEAR] or (channel[MEASURE] == measures.LEVEL and stands)
        ):
            fill(key, channel, ANY_MEASURE, has_before, math.nan)
    stuck, told = rows_stuck(key), int(report.channels[0, MEASURE])
    place(key, stuck or rows, stuck > TRACEABLE if stuck else rows == TRACEABLE)
    report_modes(key)
    report.feature = feature if told in (measure, NONE) else NONE
    report.kind = _KIND_OF_MEASURE[measure if told == NONE else told]
    note_figure(key)
    # What the routine expects moves on by the hour, so only the score can say that the key is back to it.
    if memory.found.measure == len(_KIND_OF_MEASURE) or (feature >= table.FIRST_OF_HOUR and not stuck):
        memory.found.measure, memory.found.before = measure, math.nan
    return max(reach, rows)


@seldom
def _lead(key: RobustKey, j: int) -> tuple[int, float]:
    """The feature that tells most of a channel's change, and the channel's part of the score.

    A step also makes a block volatile, so the features of rows come first if they have a real part.
    """
    memory, intake, total, of_rows = key.memory, key.memory.intake, 0.0, 0.0
    best, largest = table.LEVEL, 0.0
    for f in range(table.COUNT):
        scope = memory.scope[f]
        side, size = evidence(memory.baselines, f, 0 if scope == table.KEY else j, intake.unit)
        size *= memory.scorer.weight[side, f] * (1.0 if scope == table.OWN else _APART)
        if scope == table.KEY:  # shared out by each channel's forecast error
            error = abs(intake.error[0, j])
            size *= error / (OUTLYING * intake.jump_unit[j] + error + 1e-300) / len(intake.unit)
        total += size
        of_rows += size * (f < table.FIRST_OF_BLOCK)
        if size > largest and (f < table.FIRST_OF_BLOCK or size > 2 * of_rows):
            best, largest = f, size
    return best, total


@inlined
def _is_one_step(key: RobustKey, j: int) -> bool:
    """Whether most of the last block's movement was in one step, which is a jump and not noise."""
    steps, largest, total = key.latest.steps[j, : key.latest.length][-table.BLOCK :], 0.0, 0.0
    for t in range(len(steps)):
        largest, total = max(largest, abs(steps[t])), total + abs(steps[t])
    is_borne_out = len(steps) > 0 and abs(steps[-1]) < largest
    return is_borne_out and largest > max(0.6 * total, OUTLYING * key.memory.intake.unit[j])


@inlined
def _rows_since_jump(key: RobustKey, j: int) -> int:
    """Since the first of the last block's steps that is half as large as the largest."""
    steps, largest, rows = key.latest.steps[j, : key.latest.length][::-1][: table.BLOCK], 0.0, 1
    for t in range(len(steps)):
        largest = max(largest, abs(steps[t]))
    for t in range(len(steps)):
        rows = t + 1 if abs(steps[t]) > largest / 2 else rows
    return rows
