"""Each key's sense of time: which events are late or repeated, and which follow a gap."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.numerics.gaps import AUTOMATIC, longest_pause, take_step
from chasm_stream.detector.runtime.jit import entry_point, kernel
from chasm_stream.feeds.events import Flags, Floats, Ints
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import NO_TIME, SECOND
from chasm_stream.streams.timing import landmarks
from chasm_stream.streams.timing.landmarks import SHORTEST_RUN, forget_after, note_on_time, proves_clock_wrong

_FORMAT_1 = [
    ("latest", "<i8"),
    ("before_gap", "<i8"),  # the times on either side of the most recent gap
    ("after_gap", "<i8"),
    ("usual_step", "<f8"),  # nanoseconds; 0 until the time has moved once
    ("fingerprint", "<u8"),  # of the latest event's values
    ("interval_follows_gap", "<i8"),  # with resampling, `latest` is the start of the open interval
]
# These fields lie in bytes that format 2 left zero.
_FORMAT_3 = [
    ("is_withholding", "u1"),  # the latest observation was in an expected period
    ("added_channels", "u1"),
    ("withheld", "<u4"),  # observations in such periods
]
_FORMAT_4 = [
    ("last_step", "<f8"),
    ("usual_pause", "<f8"),  # with `fill`, about the longest of the key's recent pauses
    *landmarks.PACE_FIELDS,
    ("accepted", "<i8"),  # the end of the latest period with `accept` that the key has applied
    ("is_alone", "u1"),  # with `fill`, no other key has lately sent to its partition
    ("interval_state", "u1"),  # with resampling, one of the three below
]
WHOLE, PARTIAL, GIVEN_OUT = range(3)
CLOCK = np.dtype([*_FORMAT_1, *landmarks.FIELDS, *_FORMAT_3, *_FORMAT_4])
NEW_CLOCK = np.zeros((), CLOCK)
NEW_CLOCK[["latest", "before_gap", "after_gap", "landmark_times", "accepted"]] = NO_TIME
FOLLOWS, AFTER_GAP, AFTER_RESET, LATE, REPEATED = range(5)

_UNCOUNTED = 1 << 32


def clock_bytes(version: int) -> int:
    """The size of a clock in a snapshot of that format."""
    if version == 1:
        return np.dtype(_FORMAT_1).itemsize
    return CLOCK.itemsize - (np.dtype(_FORMAT_4).itemsize if version < 4 else 0)


def upgraded(old: bytes) -> bytes:
    """A clock of any format, with the fields that it lacks. A key that has had no event has no clock."""
    if len(old) in (0, CLOCK.itemsize):
        return old
    clock = np.frombuffer(bytearray(old + NEW_CLOCK.tobytes()[len(old) :]), CLOCK)
    if len(old) == clock_bytes(1) and clock["usual_step"][0]:
        # Format 1 has no landmarks, so any amount of history may be sent again.
        clock["on_time"] = _UNCOUNTED
    return clock.tobytes()


def max_gap_of(settings: FeedSettings) -> float:
    if isinstance(settings.max_gap, str):
        return AUTOMATIC if settings.max_gap == "auto" else math.inf
    return float(round(settings.max_gap * SECOND))


@entry_point
def screen(
    clocks: NDArray[Any],
    slots: Ints,
    times: Ints,
    has_own_time: Flags,
    sent: Ints,
    values: Floats,
    skip_late: bool,
    max_gap: float,
    verdicts: NDArray[np.int8],
    first: int,
) -> int:
    """Give verdicts to the events from `first` on, and return the next event.

    It stops at an event that is behind its key's clock if `sent`, the Kafka timestamps, is empty.
    """
    for i in range(first, len(slots)):
        clock, time = clocks[slots[i]], times[i]
        if has_own_time[i]:
            if time < clock.latest and not len(sent):
                return i
            stamp = sent[i] if len(sent) else NO_TIME
            verdicts[i] = _verdict(clock, time, stamp, fingerprint_of(values[i]), skip_late, max_gap)
        elif max_gap != AUTOMATIC and time > clock.latest:
            # A Kafka timestamp tells when an event was sent, so only a stated max_gap applies to it.
            verdicts[i] = AFTER_GAP if move_to(clock, time, max_gap) else FOLLOWS
        else:
            verdicts[i] = FOLLOWS
    return len(slots)


@kernel
def move_to(clock: Any, time: int, max_gap: float) -> bool:
    """Set the clock, and return whether that crossed a gap."""
    previous, clock.latest = clock.latest, time
    if previous == NO_TIME:
        return False
    if time < previous:
        clock.before_gap = clock.after_gap = NO_TIME
        forget_after(clock, time)
        return True
    step = span(previous, time)
    is_unusual = step > longest_pause(clock, AUTOMATIC)
    is_gap = take_step(clock, step, max_gap)
    if is_gap or is_unusual:
        clock.before_gap, clock.after_gap = previous, time
    return is_gap


@kernel
def reset(clock: Any, time: int) -> None:
    """Begin again at `time`. The usual step goes too, as a wrong time may have taught it."""
    clock.latest, clock.usual_step, clock.on_time = time, 0.0, 0
    clock.before_gap = clock.after_gap = NO_TIME
    forget_after(clock, NO_TIME)


@kernel
def undoes_jump(clock: Any, time: int) -> bool:
    """Whether an early time carries on from before the last gap, which was then a wrong clock.

    Without this, one event dated next year would make all that follow it late.
    """
    if not clock.before_gap < time < clock.after_gap:
        return False
    return bool(span(clock.before_gap, time) < span(time, clock.after_gap))


@kernel
def span(earlier: int, later: int) -> float:
    # Unsigned, because two valid times can be more than 2⁶³ nanoseconds apart.
    return float(np.uint64(later) - np.uint64(earlier))


@kernel
def _verdict(
    clock: Any, time: int, sent: int, fingerprint: np.uint64, skip_late: bool, max_gap: float
) -> int:
    if time > clock.latest or undoes_jump(clock, time):
        verdict = AFTER_GAP if move_to(clock, time, max_gap) else FOLLOWS
    elif skip_late and time < clock.latest:
        if not proves_clock_wrong(clock, time, sent, fingerprint, SHORTEST_RUN):
            return LATE
        reset(clock, time)
        verdict = AFTER_RESET
    elif skip_late and fingerprint == clock.fingerprint:
        return REPEATED
    else:
        verdict = FOLLOWS
    clock.fingerprint = fingerprint
    note_on_time(clock, time, fingerprint)
    return verdict


@kernel
def fingerprint_of(values: Floats) -> np.uint64:
    """A 64-bit hash, which stands in for keeping the values."""
    mixed = np.uint64(0)
    for value in values:
        bits = np.float64(value).view(np.uint64) if math.isfinite(value) else np.uint64(1)
        mixed = (mixed ^ bits) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return mixed
