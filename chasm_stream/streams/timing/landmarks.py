"""Telling a clock that is wrong from history that is sent again. Both give a run of late events.

A key remembers the time and fingerprint of its first event, and of others that lie further apart the older
they are. History that is sent again must repeat the next of these landmarks within a known number of events.
A run of late events that goes on for longer is new data, so the key's clock is what is wrong.

Landmarks far back can be months apart. So a long run is also taken for a wrong clock if it comes at the pace
of that clock, by its Kafka timestamps. History comes faster.
"""

from typing import Any

import numpy as np

from chasm_stream.detector.runtime.jit import kernel
from chasm_stream.feeds.times import NO_TIME

# Each ring has the latest multiples of its stride: 16, 64, 256 and 1024 events.
_RINGS, _RING_SIZE, _FINEST_STRIDE, _COARSENING = 4, 8, 16, 4
_FIRST = _RINGS * _RING_SIZE
FIELDS = [
    ("on_time", "<u8"),  # events since the clock began
    ("late_run", "<u4"),  # late events in a row, since the last that repeated a landmark
    ("history", "<u4"),  # whether this run is known to be history
    ("landmark_times", "<i8", (_FIRST + 1,)),
    ("landmark_prints", "<u2", (_FIRST + 1,)),
]
# The event time and Kafka timestamp from which the pace of the present run is measured.
PACE_FIELDS = [("run_time", "<i8"), ("run_sent", "<i8")]
UNKNOWN, REPEATING, EXPECTED = range(3)
SHORTEST_RUN = 10
LONGEST_DOUBT = 1000  # late events over which their pace is measured
_LEAST_SPEED_OF_HISTORY = 2.0
_MILLISECOND = 1_000_000


@kernel
def note_on_time(clock: Any, time: int, fingerprint: np.uint64) -> None:
    index, stride = np.int64(clock.on_time), _FINEST_STRIDE
    clock.on_time += 1
    clock.late_run, clock.history = 0, UNKNOWN
    clock.run_time = clock.run_sent = 0
    for ring in range(_RINGS):
        if index % stride:
            return
        place = ring * _RING_SIZE + index // stride % _RING_SIZE if index else _FIRST
        clock.landmark_times[place], clock.landmark_prints[place] = time, np.uint16(fingerprint)
        stride *= _COARSENING


@kernel
def proves_clock_wrong(clock: Any, time: int, sent: int, fingerprint: np.uint64, shortest_run: int) -> bool:
    """Count one more late event, and say whether the run is now too long to be history."""
    before, after = 0, int(np.int64(clock.on_time))
    for place in range(_FIRST + 1):
        mark = clock.landmark_times[place]
        if mark == time and clock.landmark_prints[place] == np.uint16(fingerprint):
            clock.late_run, clock.history = 0, REPEATING
            return False
        if mark != NO_TIME and mark <= time:
            before = max(before, _index_of(clock, place))
        elif mark != NO_TIME:
            after = min(after, _index_of(clock, place))
    # Half as many again, for the repeats and stragglers that were skipped the first time.
    allowed = 3 * (after - before) // 2
    if clock.late_run % LONGEST_DOUBT == 0:
        clock.run_time, clock.run_sent = time, sent
    clock.late_run += 1
    if clock.late_run >= max(allowed, shortest_run):
        return True
    is_due = clock.history == UNKNOWN and clock.late_run % LONGEST_DOUBT == 0
    return bool(is_due and not _comes_like_history(clock, time, sent))


@kernel
def _comes_like_history(clock: Any, time: int, sent: int) -> bool:
    if sent == NO_TIME or clock.run_sent == NO_TIME:
        return False
    if sent // _MILLISECOND == time // _MILLISECOND:
        # Connectors and stream processors stamp a message with its event's time, also when they repeat it.
        return True
    covered, taken = float(time) - float(clock.run_time), float(sent) - float(clock.run_sent)
    return covered > _LEAST_SPEED_OF_HISTORY * max(taken, 0.0)


@kernel
def forget_after(clock: Any, time: int) -> None:
    for place in range(_FIRST + 1):
        if clock.landmark_times[place] > time:
            clock.landmark_times[place] = NO_TIME


@kernel
def _index_of(clock: Any, place: int) -> int:
    if place == _FIRST:
        return 0
    stride: int = _FINEST_STRIDE * _COARSENING ** (place // _RING_SIZE)
    newest = (int(np.int64(clock.on_time)) - 1) // stride
    return (newest - (newest - place) % _RING_SIZE) * stride
