"""Notice that a key which reported at a regular pace has left it.

Steps change with the pace while the behaviour stays the same, so only levels are evidence at another pace.
If the new pace lasts, what was learned of the steps is learned again.
"""

from chasm_stream.detector.runtime.fields import Block, count, state
from chasm_stream.detector.runtime.jit import inlined

_TOLERANCE = 1.5  # times longer or shorter that an interval may be
_MOST_CREDIT, _LEAST_CREDIT = 2048, 128
_COST = 8  # of a row at another pace, so that a pace is given up after 256 rows at most


class Pace(Block):
    interval: float = state(dtype="f4")  # nanoseconds
    credit: int = count(most=_MOST_CREDIT, dtype="i2")  # each row at that pace adds one
    is_regular: int = count(most=1, dtype="i1")
    odd_rows: int = count(most=_COST, dtype="i1")  # the latest rows in a row at another pace
    usual_step: float = state(dtype="f4")  # these two are for `gaps.take_step`
    last_step: float = state(dtype="f4")


@inlined
def follow_pace(pace: Pace, interval: float, rows: int) -> bool:
    """Returns whether a regular pace has been given up."""
    if pace.interval < _TOLERANCE * interval < _TOLERANCE**2 * pace.interval:
        pace.credit, pace.odd_rows = min(pace.credit + 1, _MOST_CREDIT), 0
        pace.is_regular |= pace.credit >= min(max(rows // 2, _LEAST_CREDIT), _MOST_CREDIT)
        return False
    pace.credit, pace.odd_rows = max(pace.credit - _COST, 0), min(pace.odd_rows + 1, _COST) * pace.is_regular
    if pace.credit:
        return False
    was_regular = pace.is_regular == 1
    pace.interval, pace.is_regular, pace.odd_rows = interval, False, 0
    return was_regular


@inlined
def is_off_pace(pace: Pace) -> bool:
    return pace.odd_rows > 0
