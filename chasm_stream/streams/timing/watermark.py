"""A partition's event time, taken from its latest events so that no single clock can carry it off.

It is the lower median, over the keys among those events, of each key's newest time. A key that sends alone
moves it only by steps like its recent ones. It depends on nothing but the events, so a replay repeats it.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.runtime.jit import entry_point, kernel
from chasm_stream.feeds.events import Events, Flags, Ints
from chasm_stream.feeds.times import NO_TIME
from chasm_stream.streams.timing.clock import span

_LATEST = 16
_STATE = np.dtype(
    [
        ("now", "<i8"),
        ("events", "<i8"),
        ("doubts", "<i8"),  # events since the last advance that were outvoted or too far ahead
        ("times", "<i8", (_LATEST,)),  # rings
        ("keys", "<u4", (_LATEST,)),  # by checksum
    ]
)
_MOST_DOUBTS = 1000
_FAR_BEHIND, _LONGEST_LONE_STEP = 10, 1000  # intervals
_FAR_AHEAD = 10  # times the span of the latest events


class Marks(NamedTuple):
    """How a partition's time passed during a batch. It is NO_TIME until two keys have sent."""

    before: int
    now: Ints  # after each event
    lead: NDArray[np.float64]  # how much further ahead of all other keys each is than their pace explains
    is_alone: Flags  # the latest events are all of this key, as when its history comes whole


class Watermark:
    def __init__(self, saved: bytes = b"") -> None:
        self._state = np.zeros(1, _STATE)
        self._state["now"] = NO_TIME
        if len(saved) == _STATE.itemsize:
            self._state[:] = np.frombuffer(saved, _STATE)

    def to_bytes(self) -> bytes:
        """The result is empty until the watermark has seen an event."""
        return self._state.tobytes() if self._state["events"][0] else b""

    def advance(self, events: Events, interval: int) -> Marks:
        """`interval` is the shortest that is filled."""
        count = len(events)
        keys = np.fromiter(map(zlib.crc32, events.keys), np.uint32, count)
        before = int(self._state["now"][0])
        marks = Marks(before, np.empty(count, np.int64), np.zeros(count), np.ones(count, np.bool_))
        _advance(self._state, keys, events.times, float(interval), np.empty(_LATEST, np.int64), marks)
        return marks


@entry_point
def _advance(
    states: NDArray[Any], keys: NDArray[np.uint32], times: Ints, interval: float, work: Ints, marks: Marks
) -> None:
    state = states[0]
    for i in range(len(keys)):
        time = times[i]
        if time != NO_TIME:
            state.keys[state.events % _LATEST], state.times[state.events % _LATEST] = keys[i], time
            state.events += 1
            if time > state.now:
                marks.lead[i] = _lead(state, keys[i], time)
            if time > state.now or span(time, state.now) > _FAR_BEHIND * interval:
                _take_vote(state, time, interval, work)
        marks.now[i] = state.now
        for place in range(min(state.events, _LATEST)):
            marks.is_alone[i] &= state.keys[place] == keys[i]


@kernel
def _take_vote(state: Any, time: int, interval: float, newest: Ints) -> None:
    voters = _newest_of_each_key(state, newest)
    if voters == 1:
        if NO_TIME < state.now < time:
            state.doubts += 1
            if state.doubts >= _MOST_DOUBTS or span(state.now, time) <= _lone_reach(state, interval):
                state.now, state.doubts = time, 0
        return
    median = newest[(voters - 1) // 2]
    state.doubts += median < state.now and span(median, state.now) > _FAR_BEHIND * interval
    # Several wrong clocks may have agreed for a moment.
    if median > state.now or state.doubts >= _MOST_DOUBTS:
        state.now, state.doubts = median, 0


@kernel
def _newest_of_each_key(state: Any, newest: Ints) -> int:
    """Leave their times in ascending order, and return how many keys there are."""
    keys, last, count = state.keys, state.events - 1, 0
    for age in range(min(state.events, _LATEST)):
        place, is_newest = (last - age) % _LATEST, True
        for later in range(age):
            is_newest &= keys[(last - later) % _LATEST] != keys[place]
        if is_newest:
            at, count = count, count + 1
            while at and newest[at - 1] > state.times[place]:
                newest[at], at = newest[at - 1], at - 1
            newest[at] = state.times[place]
    return count


@kernel
def _lone_reach(state: Any, interval: float) -> float:
    """Return twice the time that the latest events cover, without their longest step."""
    total = longest = 0.0
    for age in range(1, _LATEST):
        later, earlier = (
            state.times[(state.events - age) % _LATEST],
            state.times[(state.events - age - 1) % _LATEST],
        )
        step = float(later) - float(earlier)
        total, longest = total + step, max(longest, step)
    return min(max(2 * (total - longest), interval), _LONGEST_LONE_STEP * interval)


@kernel
def _lead(state: Any, key: int, time: int) -> float:
    oldest, newest = time, NO_TIME
    for place in range(min(state.events, _LATEST)):
        if state.keys[place] != key:
            oldest, newest = min(oldest, state.times[place]), max(newest, state.times[place])
    return span(newest, time) - _FAR_AHEAD * span(oldest, newest) if NO_TIME < newest < time else 0.0
