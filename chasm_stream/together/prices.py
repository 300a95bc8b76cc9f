"""A reference for prices, whose levels drift apart for good while their returns move together.

A channel is a price if its members' distances from the group are random walks. That is told by variance
ratios (Lo and MacKinlay, 1988): the square of a sum of steps, over the sum of their squares. It is near 1
for a random walk over any span, above 1 over a short span for a smooth signal, and near 0 over a long one
for a level that keeps its place among the others.
"""

import math
from typing import Any

from numpy.typing import NDArray

from chasm_stream.detector.numerics.order import quantile
from chasm_stream.detector.runtime.jit import kernel
from chasm_stream.feeds.events import Floats
from chasm_stream.together.consensus import FEWEST, REMEMBERED_ROWS, Poll, learned_deviation, take_poll

_SHORT, _LONG = range(2)
FIELDS = [
    ("log_price", "<f8"),  # the latest
    ("index", "<f8"),  # the group's, then
    ("row", "<i8"),  # the group's row then; 0 for none
    ("return_rows", "<f8"),
    ("return_deviation", "<f8"),
    ("sum", "<f4", (2,)),  # of its steps away from the group, fading over a short and a long span
    ("squares", "<f4", (2,)),
    ("mean_square_of_sum", "<f4", (2,)),
    ("mean_squares", "<f4", (2,)),
]
GROUP_FIELDS = [
    ("rows", "<i8"),
    ("index", "<f8"),  # the sum of the group's returns
    ("index_since", "<i8"),  # the last row for which the group had no return
    ("return_rows", "<i8"),
    ("is_price", "u1"),
]
_SPANS = (4.0, 512.0)
_LEAST_SHORT_RATIO, _MOST_SHORT_RATIO, _LEAST_LONG_RATIO = 0.6, 1.4, 0.3
_ROWS_BETWEEN_TESTS = 32
# After so many rows, the ratios must be well outside their bounds for a group to change its kind.
_ROWS_TO_SETTLE, _SHORT_MARGIN, _LONG_MARGIN = 256, 1.25, 3.0


@kernel
def compare_returns(
    group: Any, standings: NDArray[Any], readings: Floats, poll: Poll, own: Floats, references: Floats
) -> None:
    """Each member's log return since its last reading, and the others' over the same time, or NaN."""
    count, voters = len(readings), 0
    group.rows += 1
    for i in range(count):
        its = standings[i]
        is_known = readings[i] > 0 and its.row > 0 and its.row >= group.index_since
        own[i] = math.log(readings[i]) - its.log_price if is_known else math.nan
        poll.votes[i] = is_known and its.row == group.rows - 1
        poll.values[i], poll.deviations[i] = own[i] if poll.votes[i] else 0.0, its.return_deviation
        voters += poll.votes[i]
    index = group.index
    if voters < FEWEST:
        group.index_since = group.rows
    else:
        group.index += take_poll(poll, count)
        group.return_rows += 1
    for i in range(count):
        its = standings[i]
        references[i] = poll.others[i] + (index - its.index) if voters >= FEWEST else math.nan
        if poll.votes[i] and voters >= FEWEST:
            _learn(its, poll, i)
        if readings[i] > 0:
            its.log_price, its.index, its.row = math.log(readings[i]), group.index, group.rows
    if voters >= FEWEST and group.return_rows % _ROWS_BETWEEN_TESTS == 0:
        _test_kind(group, standings, poll.work)


@kernel
def _learn(its: Any, poll: Poll, i: int) -> None:
    its.return_rows += 1
    its.return_deviation = learned_deviation(poll, i, its.return_deviation, its.return_rows)
    reach, rate = 4 * its.return_deviation, 1 / min(its.return_rows, REMEMBERED_ROWS)
    step = min(max(poll.values[i] - poll.others[i], -reach), reach)
    for span in range(len(_SPANS)):
        kept = 1 - 1 / min(its.return_rows, _SPANS[span])
        its.sum[span] = kept * its.sum[span] + step
        its.squares[span] = kept * kept * its.squares[span] + step * step
        its.mean_square_of_sum[span] += rate * (its.sum[span] ** 2 - its.mean_square_of_sum[span])
        its.mean_squares[span] += rate * (its.squares[span] - its.mean_squares[span])


@kernel
def _test_kind(group: Any, standings: NDArray[Any], work: Floats) -> None:
    short, long = _median_ratio(standings, _SHORT, work), _median_ratio(standings, _LONG, work)
    least_short, most_short, least_long = _LEAST_SHORT_RATIO, _MOST_SHORT_RATIO, _LEAST_LONG_RATIO
    if group.return_rows > _ROWS_TO_SETTLE:
        if group.is_price:
            least_short, most_short = least_short / _SHORT_MARGIN, most_short * _SHORT_MARGIN
            least_long /= _LONG_MARGIN
        else:
            least_long *= 1.5
    group.is_price = least_short < short < most_short and long > least_long


@kernel
def _median_ratio(standings: NDArray[Any], span: int, work: Floats) -> float:
    for i in range(len(standings)):
        squares = standings[i].mean_squares[span]
        work[0, i] = standings[i].mean_square_of_sum[span] / squares if squares > 0 else 0.0
    return quantile(work[0, : len(standings)], 0.5, False, work)
