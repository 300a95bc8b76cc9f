"""A reference for members whose levels move together, though they may differ in size."""

import math
from typing import Any

from numpy.typing import NDArray

from chasm_stream.detector.runtime.jit import inlined, kernel
from chasm_stream.feeds.events import Floats
from chasm_stream.together.consensus import FEWEST, REMEMBERED_ROWS, Poll, learned_deviation, take_poll

FIELDS = [
    ("level_rows", "<f8"),  # compared rows, without those in which the whole group was at 0
    ("own_size", "<f8"),  # mean absolute reading
    ("common_size", "<f8"),  # mean absolute consensus, over the same rows
    ("unit", "<f8"),  # their ratio in the member's youth, which turns the consensus into its own units
    ("level_deviation", "<f8"),
]
_ROWS_TO_VOTE = 8
_ROWS_OF_YOUTH = 64


@kernel
def compare_levels(standings: NDArray[Any], readings: Floats, poll: Poll, references: Floats) -> None:
    """There are at least FEWEST members, and each has a reading."""
    count, proven, working = len(readings), 0, 0
    for i in range(count):
        its = standings[i]
        poll.values[i], poll.deviations[i] = readings[i] / _size_of(its), its.level_deviation
        poll.votes[i] = its.level_rows >= _ROWS_TO_VOTE and its.own_size > 0
        proven += poll.votes[i]
        working += poll.votes[i] and readings[i] != 0
    for i in range(count):
        poll.votes[i] |= proven < FEWEST
        # Members that have dropped out all agree, and must not outvote a good part that still works.
        poll.votes[i] &= readings[i] != 0 or working < max(FEWEST, proven / 4)
    common = take_poll(poll, count)
    for i in range(count):
        its = standings[i]
        if common != 0 and math.isfinite(common) and math.isfinite(poll.values[i]):
            _learn(its, readings[i], common, poll, i)
        references[i] = poll.others[i] * (its.unit or 1.0)


@kernel
def _learn(its: Any, reading: float, common: float, poll: Poll, i: int) -> None:
    its.level_rows += 1
    rate = 1 / min(its.level_rows, REMEMBERED_ROWS)
    size = abs(reading)
    if its.level_rows > _ROWS_OF_YOUTH and its.own_size > 0:
        # A drop-out or a spike says little about a member's size.
        reach = 2 * poll.deviations[i]
        size = abs(min(max(poll.values[i], common - reach), common + reach)) * _size_of(its)
    if its.level_rows > 1:
        its.level_deviation = learned_deviation(poll, i, its.level_deviation, its.level_rows - 1)
    its.own_size += rate * (size - its.own_size)
    its.common_size += rate * (abs(common) - its.common_size)
    # The unit is then fixed, or a lasting fault would fade from the comparison.
    if its.level_rows <= _ROWS_OF_YOUTH or its.unit == 0:
        its.unit = its.own_size / its.common_size


@inlined
def _size_of(its: Any) -> float:
    return float(its.own_size / its.common_size) if its.own_size > 0 else 1.0
