"""What the pager calls for each row of a key that has `given` or `limits`.

A row has the detector's columns first, and then the drivers.
"""

import math

from chasm_stream.detector.numerics.readings import usable
from chasm_stream.detector.relations.bounds import Bounds, check
from chasm_stream.detector.relations.comparisons import (
    LONGEST_WITHOUT_DRIVER,
    READING,
    Comparisons,
    compare,
    learn_from,
    start_anew,
)
from chasm_stream.detector.relations.departures import margin_of
from chasm_stream.detector.runtime.fields import Array, Block, part, scratch, setting
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

_USUAL_PAGE_ROWS = 12_000


class Relations(Block):
    are_set: int = setting(dtype="i8")
    curve_of: Array = setting("inputs", dtype="i8")  # -1 where a column has none
    is_unwatched: Array = setting("inputs", dtype="i1")  # only a curve or a limit judges it

    comparisons: Comparisons = part(Comparisons)
    bounds: Bounds = part(Bounds)

    page_rows: float = scratch()  # `page_every` for this key, if the caller has written it
    # These go to the long memory and the charts. A column that they don't judge is constant or missing.
    readings: Array = scratch("inputs")
    switched: Array = scratch("inputs", dtype="i1")  # the column's readings have changed their meaning
    evidence: Array = scratch("inputs")  # 0 on the curve, and at least 1 in size from a page until its end
    breach: Array = scratch("inputs", dtype="i1")  # -1 under the lower limit, and 1 over the upper
    onset_rows: Array = scratch("inputs", dtype="i8")  # rows ago, of the breach or else the departure
    onset_time: Array = scratch("inputs", dtype="i8")


@kernel
def relate(relations: Relations, x: Array, time: int, gap: bool, trace: Array, position: int) -> bool:
    """Returns whether any column has `switched`. The last lines of a trace get each curve's band."""
    comparisons, bounds, has_switched = relations.comparisons, relations.bounds, False
    for j in range(len(relations.readings)):
        relations.readings[j] = _blank(x[j]) if relations.is_unwatched[j] else x[j]
        relations.evidence[j] = relations.breach[j] = relations.switched[j] = 0
    # A key's curves share its pages.
    page_rows = (relations.page_rows or _USUAL_PAGE_ROWS) * max(len(comparisons.evidence), 1)
    rarer = math.log(page_rows / _USUAL_PAGE_ROWS)
    comparisons.departures.strictness = math.sqrt(max(1 + rarer / 5, 0.3))
    for c in range(len(comparisons.evidence)):
        j, was_alone = comparisons.columns[c, READING], _is_alone(comparisons, c)
        compare(comparisons, c, x, time)
        if not _is_alone(comparisons, c):
            relations.readings[j] = _blank(x[j])
        relations.switched[j] = was_alone != _is_alone(comparisons, c)
        has_switched |= relations.switched[j] == 1
        relations.evidence[j] = comparisons.evidence[c]
        relations.onset_rows[j], relations.onset_time[j] = (
            comparisons.onset_rows[c],
            comparisons.onset_time[c],
        )
        if len(trace) and not comparisons.is_price[c]:
            band = trace[position, trace.shape[1] - len(comparisons.evidence) + c]
            band[0] = comparisons.curves.expected[c]
            band[1] = comparisons.curves.spread[c] * margin_of(comparisons.departures, c)
    for b in range(len(bounds.column)):
        j = bounds.column[b]
        check(bounds, b, usable(x[j]), time)
        if bounds.side[b]:
            relations.breach[j] = bounds.side[b]
            relations.onset_rows[j] = max(bounds.outside_rows[b] - 1, 0)
            relations.onset_time[j] = bounds.outside_since[b]
    return has_switched


@inlined
def learn(relations: Relations, j: int, is_open: bool) -> None:
    """Call it for each column after `relate`. `is_open` says that the column has an open fault."""
    if relations.curve_of[j] >= 0 and not is_open:
        learn_from(relations.comparisons, relations.curve_of[j])


@seldom
def accept(relations: Relations, j: int) -> None:
    """The column's curve is learned anew. Its limits stand."""
    if relations.curve_of[j] >= 0:
        start_anew(relations.comparisons, relations.curve_of[j], True)
        relations.evidence[j] = 0.0


@inlined
def _blank(value: float) -> float:
    return math.nan if math.isnan(usable(value)) else 1.0


@inlined
def _is_alone(comparisons: Comparisons, c: int) -> bool:
    return bool(comparisons.without_driver[c] == LONGEST_WITHOUT_DRIVER)
