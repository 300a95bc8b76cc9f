"""Judge a channel against its curve, and keep what an alarm would say of it."""

import math

from chasm_stream.detector.numerics.readings import usable
from chasm_stream.detector.relations import curves, departures
from chasm_stream.detector.relations.agreement import Agreement, discord_of
from chasm_stream.detector.relations.curves import Curves
from chasm_stream.detector.relations.departures import (
    MEDIUM,
    RECENT_ROWS,
    SCATTER,
    SIGNAL,
    SLOW,
    STEP,
    Departures,
    signal_of,
    threshold_of,
)
from chasm_stream.detector.runtime.fields import (
    LARGEST_COUNT,
    Array,
    Block,
    count,
    part,
    scratch,
    setting,
    state,
)
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

READING, FIRST_DRIVER, SECOND_DRIVER, RETURN, SIBLINGS = range(5)
"""The columns that a comparison reads. A price among siblings comes with its return, and their number."""

EXPECTED = RETURN
"""The expected value has this place among the figures that are kept for an alarm."""

NO_COLUMN = -1
LONGEST_WITHOUT_DRIVER = 4096
"""Readings, after which a channel is judged by its own past. A sensor is usually mended before then."""

_HASTE = 16  # how much sooner that is for siblings, or for a driver that has never been seen
_SUSPICIOUS = 0.8  # this near to a threshold, the curve stops learning
_LONGEST_EXCUSED = 1024  # rows of a departure that `direction` or `min_change` lets pass
_LARGEST = 1e37


class Comparisons(Block):
    columns: Array = setting("curves", SIBLINGS + 1, dtype="i8")
    side: Array = setting("curves")  # `direction`
    least: Array = setting("curves")  # `min_change`, in units and as a share
    share: Array = setting("curves")

    curves: Curves = part(Curves)
    departures: Departures = part(Departures)
    agreement: Agreement = part(Agreement)
    without_driver: Array = count("curves", most=LONGEST_WITHOUT_DRIVER, dtype="i2")
    is_price: Array = count("curves", most=1, dtype="i1")
    shift: Array = state("curves", dtype="f4")  # the recent residual, in the channel's units
    like_former: Array = state("curves", dtype="f4")  # the share of recent rows that fit the former curve
    evidence: Array = state("curves", dtype="f4")
    onset_rows: Array = count("curves")
    onset_time: Array = state("curves", dtype="i8")
    figures: Array = state("curves", SIBLINGS + 1)  # of the latest row that showed the departure

    row: Array = scratch("curves", SIBLINGS + 1)
    is_complete: Array = scratch("curves", dtype="i1")
    is_judged: Array = scratch("curves", dtype="i1")


@kernel
def compare(comparisons: Comparisons, c: int, x: Array, time: int) -> None:
    its, row = comparisons.curves, comparisons.row[c]
    for place in range(len(row)):
        column = comparisons.columns[c, place]
        row[place] = math.nan if place == RETURN else 0.0
        if column != NO_COLUMN:
            row[place] = usable(x[column])
    is_price = not math.isnan(row[RETURN])
    y = row[RETURN] if is_price else row[READING]
    its.expected[c], comparisons.is_judged[c] = math.nan, False
    comparisons.is_complete[c] = not math.isnan(y + row[FIRST_DRIVER] + row[SECOND_DRIVER])
    comparisons.onset_rows[c] = min(comparisons.onset_rows[c] + 1, LARGEST_COUNT)
    if not comparisons.is_complete[c]:
        can_wait = its.used[c] > 0 and comparisons.columns[c, SIBLINGS] == NO_COLUMN
        without = comparisons.without_driver[c] + (0 if math.isnan(y) else 1 if can_wait else _HASTE)
        comparisons.without_driver[c] = min(without, LONGEST_WITHOUT_DRIVER)
        return
    comparisons.without_driver[c] = 0
    if is_price != comparisons.is_price[c]:
        comparisons.is_price[c] = is_price
        start_anew(comparisons, c, False)
    curves.look_up(its, c, row[FIRST_DRIVER], row[SECOND_DRIVER], y)
    if is_price and math.isnan(its.expected[c]) and its.usual_spread[c] > 0:
        # One price often breaks away on a day when all move further than the curve has seen.
        common, usual = row[FIRST_DRIVER], its.usual_spread[c]
        its.expected[c], its.former[c], its.is_flat[c] = common, math.nan, False
        its.own_spread[c], its.spread[c] = usual, math.hypot(usual, common / 4)
    residual = y - its.expected[c]
    is_silent = its.is_flat[c] and abs(residual) < its.spread[c]
    if not math.isnan(residual) and its.usual_spread[c] > 0 and not is_silent:
        comparisons.is_judged[c] = True
        _judge(comparisons, c, y, time)


@kernel
def learn_from(comparisons: Comparisons, c: int) -> None:
    """The row that was compared, unless the channel is off its curve."""
    if comparisons.is_complete[c] and not comparisons.departures.side[c]:
        if comparisons.is_judged[c]:
            departures.learn_sizes(comparisons.departures, c)
        if abs(comparisons.departures.nearness[c]) < _SUSPICIOUS or not comparisons.is_judged[c]:
            curves.fit(comparisons.curves, c)


@seldom
def start_anew(comparisons: Comparisons, c: int, keeps_former: bool) -> None:
    curves.learn_anew(comparisons.curves, c, keeps_former)
    departures.close(comparisons.departures, c)
    comparisons.departures.rows[c] = comparisons.agreement.rows[c] = comparisons.onset_rows[c] = 0
    comparisons.evidence[c] = comparisons.like_former[c] = comparisons.is_complete[c] = 0
    comparisons.departures.drift[c] = 0.0


@inlined
def _judge(comparisons: Comparisons, c: int, y: float, time: int) -> None:
    its, tests = comparisons.curves, comparisons.departures
    expected, spread, was_open = its.expected[c], its.spread[c], tests.side[c] != 0
    residual = min(max(y - expected, -_LARGEST), _LARGEST)
    tests.is_price, tests.discord = comparisons.is_price[c], 0.0
    if tests.is_price:
        tests.discord = discord_of(
            comparisons.agreement, c, y, comparisons.row[c, FIRST_DRIVER], not was_open
        )
    # A stuck reading proves nothing when the curve passes through it.
    is_stuck = was_open and y == comparisons.figures[c, READING]
    departures.weigh(tests, c, residual / spread, 0.0 if is_stuck else abs(expected) / spread)
    comparisons.shift[c] += (residual - comparisons.shift[c]) / RECENT_ROWS
    is_like_former = abs(y - its.former[c]) < abs(residual) / 2
    comparisons.like_former[c] += (is_like_former - comparisons.like_former[c]) / RECENT_ROWS
    if not tests.side[c]:
        comparisons.evidence[c] = 0.0
        is_calm = abs(tests.recent[c]) < threshold_of(tests, c, SLOW) / 2 and abs(tests.nearness[c]) < 0.6
        if is_calm or was_open:
            comparisons.onset_rows[c] = -1
    if comparisons.onset_rows[c] <= 0:
        comparisons.onset_time[c] = time
    if not tests.side[c]:
        comparisons.onset_rows[c] = max(comparisons.onset_rows[c], 0)
    elif not was_open and comparisons.like_former[c] > 0.4:
        start_anew(comparisons, c, False)
    elif _shows_fault(comparisons, c, residual):
        offset = abs(tests.recent[c]) if tests.tests[tests.test[c], SIGNAL] != SCATTER else 0.0
        size = 1 + math.log(max(offset / threshold_of(tests, c, MEDIUM), 1.0))
        comparisons.evidence[c] = tests.side[c] * max(size, abs(comparisons.evidence[c]))
        for place in range(SIBLINGS + 1):
            value = comparisons.row[c, place]
            comparisons.figures[c, place] = 0.0 if math.isnan(value) else value
        comparisons.figures[c, READING] = y
        comparisons.figures[c, EXPECTED] = min(max(expected, -_LARGEST), _LARGEST)
    elif not comparisons.evidence[c] and comparisons.onset_rows[c] >= _LONGEST_EXCUSED:
        start_anew(comparisons, c, True)


@inlined
def _shows_fault(comparisons: Comparisons, c: int, residual: float) -> bool:
    """Whether this row bears the departure out, and `direction` and `min_change` let it page."""
    tests, expected = comparisons.departures, comparisons.curves.expected[c]
    t, side, size = tests.test[c], tests.side[c], abs(residual)
    signal = signal_of(tests, c, t, residual / comparisons.curves.spread[c])
    if side * signal < threshold_of(tests, c, max(t, MEDIUM)):
        return False
    if tests.tests[t, SIGNAL] <= STEP:
        size = min(size, abs(comparisons.shift[c]))
    least = comparisons.least[c] + comparisons.share[c] * (1.0 if comparisons.is_price[c] else abs(expected))
    return bool(residual * comparisons.side[c] >= 0 and size >= least)
