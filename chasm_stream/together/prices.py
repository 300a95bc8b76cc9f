"""A reference for prices, whose levels drift apart for good while their returns move together.

A channel is a price if its members' distances from the group are random walks. That is told by a variance
ratio (Lo and MacKinlay, 1988): how far a member has moved away from the group over a long span, against how
far its steps would have taken it at random. The ratio is near 0.8 for a random walk, far above that for a
smooth signal, and near 0 for a level that keeps its place among the others.
"""

import math
from typing import Any

from numpy.typing import NDArray

from chasm_stream.detector.runtime.jit import kernel
from chasm_stream.feeds.events import Floats
from chasm_stream.together.consensus import FEWEST, Poll, learned_deviation, median_of_voters, take_poll

FIELDS = [
    ("log_price", "<f8"),  # the latest
    ("index", "<f8"),  # the group's, then
    ("row", "<i8"),  # the group's row then; 0 for none
    ("return_rows", "<f8"),
    ("return_deviation", "<f8"),
    ("place", "<f8"),  # its log price above the group's centre, as a mean over the span
    ("squares", "<f8"),  # the fading sum of the squares of its steps away from the median member's
    ("mean_distance", "<f8"),  # from its place
    ("mean_random_distance", "<f8"),
]
GROUP_FIELDS = [
    ("rows", "<i8"),
    ("index", "<f8"),  # the sum of the group's returns
    ("index_since", "<i8"),  # the last row for which the group had no return
    ("return_rows", "<i8"),
    ("centre", "<f8"),
    ("has_touched_zero", "u1"),
    ("is_price", "u1"),
]
_SPAN, _REMEMBERED_ROWS, _ROWS_BETWEEN_TESTS = 512, 4096, 32
# A group's ratio must be well inside these bounds to become a price, and outside them to stop being one.
_LEAST_RATIO, _MOST_RATIO, _MARGIN = 0.25, 3.0, 2.0
_RETURN_TO_ZERO = -20.0


@kernel
def compare_returns(
    group: Any, standings: NDArray[Any], readings: Floats, poll: Poll, own: Floats, references: Floats
) -> None:
    """Each member's log return since its last reading, and the others' over the same time, or NaN."""
    count, voters = len(readings), 0
    group.rows += 1
    for i in range(count):
        its = standings[i]
        own[i] = math.log(readings[i]) - its.log_price if readings[i] > 0 else _RETURN_TO_ZERO
        own[i] = own[i] if its.row > 0 and its.row >= group.index_since else math.nan
        poll.votes[i] = readings[i] > 0 and 0 < its.row == group.rows - 1
        poll.values[i], poll.deviations[i] = own[i] if poll.votes[i] else 0.0, its.return_deviation
        voters += poll.votes[i]
    index = group.index
    if voters < FEWEST:
        group.index_since = group.rows
    else:
        group.index += take_poll(poll, count)
        _learn(group, standings, poll)
    for i in range(count):
        its = standings[i]
        references[i] = poll.others[i] + (index - its.index) if voters >= FEWEST else math.nan
        group.has_touched_zero |= readings[i] <= 0 and voters >= FEWEST
        if readings[i] > 0:
            its.log_price, its.index, its.row = math.log(readings[i]), group.index, group.rows
    # Until the ratio can be trusted, a reading of 0 is the better sign.
    group.is_price &= group.return_rows >= _SPAN or not group.has_touched_zero


@kernel
def _learn(group: Any, standings: NDArray[Any], poll: Poll) -> None:
    count = len(standings)
    group.return_rows += 1
    step = median_of_voters(poll, poll.values, count)
    for i in range(count):
        its = standings[i]
        if poll.votes[i]:
            its.place = its.place if its.return_rows else its.log_price - group.centre
            its.return_rows += 1
            its.return_deviation = learned_deviation(poll, i, its.return_deviation, its.return_rows)
        poll.weights[i] = its.log_price + poll.values[i] - its.place
    group.centre = median_of_voters(poll, poll.weights, count)
    for i in range(count):
        its = standings[i]
        if poll.votes[i]:
            distance, rate = poll.weights[i] - group.centre, 1 / min(its.return_rows + 1, _SPAN)
            its.place += rate * distance
            its.squares = (1 - rate) ** 2 * its.squares + (poll.values[i] - step) ** 2
            rate = 1 / min(its.return_rows, _REMEMBERED_ROWS)
            its.mean_distance += rate * (abs(distance) - its.mean_distance)
            its.mean_random_distance += rate * (math.sqrt(its.squares) - its.mean_random_distance)
        poll.weights[i] = its.mean_distance / (its.mean_random_distance or math.inf)
    if group.return_rows % _ROWS_BETWEEN_TESTS == 0:
        ratio, margin = median_of_voters(poll, poll.weights, count), 1.0 if group.is_price else _MARGIN
        group.is_price = _LEAST_RATIO * margin < ratio < _MOST_RATIO / margin
