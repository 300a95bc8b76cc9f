"""What a group's other members say, for each member, in time that is linear in their number.

It is a two-step M-estimate of location: a weighted mean about the median. A member's weight falls with its
usual deviation, so that one which is only loosely alike says little, and with its present distance from the
median, so that one which is at fault says nothing. Each member's own term is then taken out of the sums.
"""

from typing import NamedTuple

import numpy as np

from chasm_stream.detector.numerics.order import quantile
from chasm_stream.detector.runtime.jit import inlined, kernel
from chasm_stream.feeds.events import Flags, Floats

FEWEST = 3
REMEMBERED_ROWS = 1024

_OUTLYING = 4.0  # deviations from the median, at which a member keeps a quarter of its weight
_LEAST_DEVIATION = 0.5  # of the median member's, or two members that copy each other would outvote the rest
_NEAR_SHARE, _NEAR_TO_USUAL = 0.34, 1.4  # the distances' scale is taken from the nearest third
_TINY = 1e-100


class Poll(NamedTuple):
    """One channel of one interval, with an entry for each member."""

    values: Floats
    deviations: Floats  # usual distance from the others, or 0 if unknown
    votes: Flags
    others: Floats  # the result
    weights: Floats
    work: Floats  # two rows

    @staticmethod
    def room_for(count: int) -> "Poll":
        values, deviations, others, weights = np.empty((4, count))
        return Poll(values, deviations, np.empty(count, np.bool_), others, weights, np.empty((2, count)))


@kernel
def take_poll(poll: Poll, count: int) -> float:
    """Fill in `others` and return the consensus of all. At least FEWEST of the `count` members must vote.

    `deviations` becomes the distance from the others that is usual for a row like this one.
    """
    centre = median_of_voters(poll, poll.values, count)
    typical = max(median_of_voters(poll, poll.deviations, count), 1e-12 * abs(centre), _TINY)
    for i in range(count):
        poll.deviations[i] = max(poll.deviations[i], _LEAST_DEVIATION * typical)
    # When many are at fault, the median is at the edge of the rest. The first step finds their middle.
    _, total, pull = _weigh(poll, count, centre, typical)
    centre += pull / total if total > 0 else 0.0
    unrest, total, pull = _weigh(poll, count, centre, typical)
    for i in range(count):
        weight = poll.weights[i]
        poll.deviations[i] *= unrest
        rest = pull - weight * (poll.values[i] - centre) if weight > 0 else pull
        poll.others[i] = centre + rest / (total - weight) if total - weight > 1e-9 * total else centre
    return centre + pull / total if total > 0 else centre


@kernel
def _weigh(poll: Poll, count: int, centre: float, typical: float) -> tuple[float, float, float]:
    """How much further apart than usual the members are, their total weight, and their pull on the centre."""
    for i in range(count):
        poll.weights[i] = abs(poll.values[i] - centre) / poll.deviations[i]
    # Members part more at noon than at night, and more in a crash than on a calm day.
    unrest = max(_NEAR_TO_USUAL * _quantile_of_voters(poll, poll.weights, count, _NEAR_SHARE), 1.0)
    total = pull = 0.0
    for i in range(count):
        distance = poll.weights[i] / (_OUTLYING * unrest)
        root = typical / poll.deviations[i] / (1 + distance * distance)
        poll.weights[i] = root * root if poll.votes[i] else 0.0
        if poll.weights[i] > 0:
            total += poll.weights[i]
            pull += poll.weights[i] * (poll.values[i] - centre)
    return unrest, total, pull


@kernel
def learned_deviation(poll: Poll, i: int, deviation: float, rows: float) -> float:
    """A member's usual distance from the others, after this poll, which is its `rows`th."""
    distance = min(abs(poll.values[i] - poll.others[i]), _OUTLYING * poll.deviations[i])
    return float(deviation + (distance - deviation) / min(rows, REMEMBERED_ROWS))


@inlined
def median_of_voters(poll: Poll, values: Floats, count: int) -> float:
    return _quantile_of_voters(poll, values, count, 0.5)


@kernel
def _quantile_of_voters(poll: Poll, values: Floats, count: int, share: float) -> float:
    voters = 0
    for i in range(count):
        poll.work[0, voters] = values[i]
        voters += poll.votes[i]
    return quantile(poll.work[0, :voters], share, False, poll.work)
