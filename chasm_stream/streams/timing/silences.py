"""Ticks for the keys that say nothing while their partition's time goes on.

A key that was behind that time at its last event is taken to stay as far behind.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.runtime.jit import entry_point, kernel
from chasm_stream.feeds.events import Events, Flags, Ints, Layout, width_of
from chasm_stream.feeds.times import NO_TIME, TIME_LIMIT
from chasm_stream.streams.timing.clock import span
from chasm_stream.streams.timing.resampling import Rules
from chasm_stream.streams.timing.watermark import Marks

# The time of the key's last event, the partition's time then, and the start of its open interval.
SILENCE = np.dtype([("sent", "<i8"), ("heard", "<i8"), ("open", "<i8")])
NEW_SILENCE = (NO_TIME, NO_TIME, NO_TIME)

_FAR_AHEAD = 100  # intervals
_TICKS_AT_ONCE = 4096


class Members(NamedTuple):
    """A partition's keys."""

    keys: list[bytes]
    slots: Ints
    since: Ints  # the first event of the batch that each key's state doesn't hold yet


class Steps(NamedTuple):
    """Events and ticks, in their order."""

    event: Ints  # for a tick, the one that moved the partition's time
    member: Ints  # negative for an event
    time: Ints
    is_moved: Flags  # the event's own time wasn't believed


def has_ticks(marks: Marks, rules: Rules) -> bool:
    now = np.append(marks.before, marks.now)
    return bool(np.diff((now[now != NO_TIME] - rules.lateness) // rules.interval).any())


def steps_of(
    silences: NDArray[Any], slots: Ints, events: Events, marks: Marks, members: Members, rules: Rules
) -> Iterator[Steps]:
    """An event with a negative slot only moves the time. Apply each piece before asking for the next.

    A piece ends where one key begins or ceases to send alone.
    """
    done, room = 0, len(events) + len(members.slots) + _TICKS_AT_ONCE
    while True:
        event, member, time = np.empty((3, room), np.int64)
        steps = Steps(event, member, time, np.empty(room, np.bool_))
        count, done = _interleave(
            silences, slots, events.times, marks, members.slots, members.since, rules, steps, done
        )
        if count:
            yield Steps._make(column[:count] for column in steps)
        if done == len(events):
            return


def as_events(
    steps: Steps, slots: Ints, events: Events, members: Members, layout_of: Callable[[int], Layout]
) -> tuple[Ints, Events]:
    """Return slots and events. A tick is a silent key's event, with no reading and no time of its own."""
    slots, events, ticks = slots[steps.event], events.take(steps.event), np.flatnonzero(steps.member >= 0)
    events.times, events.has_own_time = steps.time, events.has_own_time & ~steps.is_moved
    silent, places = np.unique(steps.member[ticks], return_inverse=True)
    numbers: dict[Layout, int] = {}
    own = [numbers.setdefault(layout_of(slot), len(numbers)) for slot in members.slots[silent].tolist()]
    slots[ticks] = members.slots[silent][places]
    events.layout_ids[ticks] = len(events.layouts) + np.array(own, np.int64)[places]
    events.layouts = [*events.layouts, *numbers]
    if (lacking := max(map(width_of, numbers), default=0) - events.values.shape[1]) > 0:
        events.values = np.pad(events.values, ((0, 0), (0, lacking)), constant_values=np.nan)
    events.values[ticks] = np.nan
    for tick, member in zip(ticks.tolist(), steps.member[ticks].tolist(), strict=True):
        events.keys[tick] = members.keys[member]
    return slots, events


@entry_point
def _interleave(
    silences: NDArray[Any],
    slots: Ints,
    times: Ints,
    marks: Marks,
    member_slots: Ints,
    since: Ints,
    rules: Rules,
    steps: Steps,
    first: int,
) -> tuple[int, int]:
    count = 0
    for i in range(first, len(slots)):
        before, now = marks.now[i - 1] if i else marks.before, marks.now[i]
        if count + len(member_slots) >= len(steps.event) or (
            count and marks.is_alone[i] != marks.is_alone[i - 1]
        ):
            return count, i
        if slots[i] >= 0:
            time = _hear(silences[slots[i]], times[i], now, marks.lead[i], rules)
            steps.event[count], steps.member[count] = i, -1
            steps.time[count], steps.is_moved[count] = time, time != times[i]
            count += 1
        if before == NO_TIME or _horizon(now, rules) <= _horizon(before, rules):
            continue
        for member in range(len(member_slots)):
            silence = silences[member_slots[member]]
            if since[member] <= i and _is_due(silence, now, rules):
                steps.event[count], steps.member[count] = i, member
                steps.time[count], steps.is_moved[count] = silence.open, True
                count += 1
    return count, len(slots)


@kernel
def _hear(silence: Any, time: int, now: int, lead: float, rules: Rules) -> int:
    """An event that leaps far ahead of its key and of all the others takes the partition's time."""
    far = _FAR_AHEAD * float(rules.interval)
    if lead > far and now != NO_TIME and NO_TIME < silence.sent < time and span(silence.sent, time) > far:
        time = max(_own_time(silence, now), silence.sent)
    silence.sent, silence.heard, silence.open = time, now, time - time % rules.interval
    return time


@kernel
def _is_due(silence: Any, now: int, rules: Rules) -> bool:
    """Moves the open interval on, if so."""
    if silence.sent == NO_TIME or span(min(silence.sent, silence.open), silence.open) > rules.longest_fill:
        return False
    horizon = _horizon(_own_time(silence, now), rules)
    is_due: bool = horizon > silence.open
    silence.open = max(horizon, silence.open)
    return is_due


@kernel
def _own_time(silence: Any, now: int) -> int:
    if silence.heard <= silence.sent:
        return now
    return int(silence.sent + (now - silence.heard) if now > silence.heard else min(silence.sent, now))


@kernel
def _horizon(now: int, rules: Rules) -> int:
    """The start of the first interval that must stay open."""
    time = max(now, rules.lateness - TIME_LIMIT) - rules.lateness
    return time - time % rules.interval
