"""Gives each row of a sibling the reference that its group's other rows of that interval make."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.runtime.jit import entry_point, kernel
from chasm_stream.feeds.events import Floats, Ints
from chasm_stream.feeds.groups import REFERENCE_SUFFIXES
from chasm_stream.together import levels, prices
from chasm_stream.together.consensus import FEWEST, Poll
from chasm_stream.together.levels import compare_levels
from chasm_stream.together.prices import compare_returns

# What is known of one channel, of a member and of a group. New ones are all zeros.
STANDING = np.dtype([*levels.FIELDS, *prices.FIELDS])
GROUP = np.dtype(prices.GROUP_FIELDS)
UNSTATED, LEVEL, PRICE = range(3)

_REFERENCE, _RETURN, _COUNT = range(len(REFERENCE_SUFFIXES))


class Rounds(NamedTuple):
    """Rows, sorted so that those of one group and interval, a round, are next to each other."""

    bounds: Ints
    groups: Ints  # of each row
    members: Ints
    values: Floats


class _Present(NamedTuple):
    """The rows of a round that have a reading of one channel."""

    rows: Ints
    standings: NDArray[Any]
    readings: Floats
    levels: Floats
    own_returns: Floats
    returns: Floats


def references_of(rounds: Rounds, standings: NDArray[Any], groups: NDArray[Any], kinds: Ints) -> Floats:
    """Return the three `reference_names` of each row and channel. `kinds` is by group and channel."""
    most = int(np.diff(rounds.bounds).max(initial=0))
    present = _Present(np.empty(most, np.int64), np.empty(most, STANDING), *np.empty((4, most)))
    references = np.full((*rounds.values.shape, len(REFERENCE_SUFFIXES)), np.nan)
    _compare(rounds, standings, groups, kinds, present, Poll.room_for(most), references)
    return references


@entry_point
def _compare(
    rounds: Rounds,
    standings: NDArray[Any],
    groups: NDArray[Any],
    kinds: Ints,
    present: _Present,
    poll: Poll,
    references: Floats,
) -> None:
    for number in range(len(rounds.bounds) - 1):
        first, end = rounds.bounds[number], rounds.bounds[number + 1]
        for c in range(rounds.values.shape[1]):
            count = 0
            for row in range(first, end):
                if math.isfinite(rounds.values[row, c]):
                    present.rows[count], present.readings[count] = row, rounds.values[row, c]
                    present.standings[count] = standings[rounds.members[row], c]
                    count += 1
            if count >= FEWEST:
                group = rounds.groups[first]
                _compare_channel(groups[group, c], kinds[group, c], present, count, poll, references[:, c])
                for i in range(count):
                    standings[rounds.members[present.rows[i]], c] = present.standings[i]


@kernel
def _compare_channel(
    group: Any, kind: int, present: _Present, count: int, poll: Poll, columns: Floats
) -> None:
    """Both references are kept up, so that either is ready if the channel's kind is judged anew."""
    standings, readings = present.standings[:count], present.readings[:count]
    compare_levels(standings, readings, poll, present.levels)
    compare_returns(group, standings, readings, poll, present.own_returns, present.returns)
    is_price = kind == PRICE or (kind == UNSTATED and group.is_price != 0)
    for i in range(count):
        row = present.rows[i]
        reference, own = (
            (present.returns[i], present.own_returns[i]) if is_price else (present.levels[i], 0.0)
        )
        if math.isfinite(reference) and math.isfinite(own):
            columns[row, _REFERENCE], columns[row, _COUNT] = reference, count - 1
            columns[row, _RETURN] = own if is_price else math.nan
