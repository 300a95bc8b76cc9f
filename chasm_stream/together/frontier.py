"""When an interval is closed for all members.

It is closed at once when every member has sent something later. Otherwise it is closed when the members'
time, which is a vote, is `lateness` past its end. The frontier is the start of the oldest interval that is
still open.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.runtime.jit import entry_point, inlined, kernel
from chasm_stream.feeds.events import Ints
from chasm_stream.feeds.times import NO_TIME, TIME_LIMIT
from chasm_stream.streams.timing.landmarks import SHORTEST_RUN

FRONTIER = np.dtype(
    [
        ("time", "<i8"),
        ("began", "<i8"),  # the time of the first event; until it is passed, the members are not all known
        ("waiting", "<i8"),  # members that have yet to pass the frontier's interval
    ]
)
NEW_FRONTIER = (NO_TIME, NO_TIME, 0)
PROGRESS = np.dtype(
    [
        ("open", "<i8"),  # the start of the interval of the member's newest event
        ("lag", "<i8"),  # how far behind the frontier it is taken to stay, if that event was late
        ("ticked", "<i8"),
        ("position", "<i8"),  # of its latest event
        ("stragglers", "<i4"),  # events in a row that were older than `open`
        ("is_awaited", "u1"),
        ("is_filled", "u1"),
    ]
)
NEW_PROGRESS = (NO_TIME, 0, NO_TIME, 0, 0, 0, 0)

FAR = 16  # intervals beyond the lateness, at which a clock is taken to be wrong or a member to be gone
_TICKS_AT_ONCE = 4096


class Timing(NamedTuple):
    """Durations are in nanoseconds."""

    interval: int
    lateness: int

    @property
    def reach(self) -> int:
        return self.lateness + FAR * self.interval


class Steps(NamedTuple):
    """Events, and the ticks that close members' intervals, in their order."""

    event: Ints  # for a tick, the one that moved the frontier
    member: Ints
    time: Ints
    is_tick: NDArray[np.bool_]
    position: Ints  # of the member's event before this step

    @staticmethod
    def room_for(events: int, members: int) -> "Steps":
        count = 2 * events + members + _TICKS_AT_ONCE
        event, member, time, position = np.empty((4, count), np.int64)
        return Steps(event, member, time, np.empty(count, np.bool_), position)


class Arrivals(NamedTuple):
    member: Ints
    time: Ints
    position: Ints
    now: Ints  # the members' time after each event


@entry_point
def advance(
    frontiers: NDArray[Any],
    members: NDArray[Any],
    arrivals: Arrivals,
    timing: Timing,
    first: int,
    steps: Steps,
    reached: Ints,
) -> tuple[int, int]:
    """Take events from `first` on, and note in `reached` where each leaves the frontier.

    Returns the number of steps and the next event. It stops when `steps` is full or the frontier goes back.
    """
    frontier, count = frontiers[0], 0
    for i in range(first, len(arrivals.time)):
        if count + len(members) >= len(steps.event):
            return count, i
        number, now = arrivals.member[i], arrivals.now[i]
        horizon = _start_of(max(now, timing.lateness - TIME_LIMIT) - timing.lateness, timing)
        if frontier.time == NO_TIME:
            frontier.time, frontier.began = horizon, now
        count = _step(steps, count, i, number, members[number], arrivals.time[i], False)
        members[number].position = arrivals.position[i]
        was_last = _hear(frontier, members[number], _start_of(arrivals.time[i], timing), now, timing)
        reached[i] = frontier.time
        if float(frontier.time) - float(now) > timing.lateness + FAR * float(timing.interval):
            # Wrong clocks had carried the vote.
            frontier.time, frontier.began = horizon, now
            return count, i + 1
        if (was_last or horizon > frontier.time) and max(horizon, frontier.time) > frontier.began:
            horizon = max(
                horizon, _slowest(frontier, members, _start_of(now + timing.lateness, timing), timing)
            )
        if horizon > frontier.time:
            frontier.time = reached[i] = horizon
            count = _tick(frontier, members, timing, steps, count, i)
    return count, len(arrivals.time)


@kernel
def _hear(frontier: Any, member: Any, start: int, now: int, timing: Timing) -> bool:
    """Note a member's event, and return whether the frontier was waiting only for this one."""
    member.stragglers = member.stragglers + 1 if start < member.open else 0
    if 0 < member.stragglers < SHORTEST_RUN and member.open <= now + timing.lateness:
        return False
    member.open, member.ticked, member.stragglers = start, start, 0
    behind = min(float(frontier.time) - float(start), float(TIME_LIMIT // 4))
    member.lag = int(behind) + timing.lateness if behind > 0 else 0
    was_awaited, member.is_awaited = member.is_awaited != 0, start == frontier.time
    frontier.waiting += int(start == frontier.time) - int(was_awaited)
    return bool(was_awaited and frontier.waiting == 0)


@kernel
def _slowest(frontier: Any, members: NDArray[Any], slowest: int, timing: Timing) -> int:
    for number in range(len(members)):
        if _keeps_up(members[number], frontier, timing):
            slowest = min(slowest, members[number].open)
    return slowest


@kernel
def _tick(frontier: Any, members: NDArray[Any], timing: Timing, steps: Steps, count: int, i: int) -> int:
    """Close what the frontier has passed, and count the members that it now waits for."""
    frontier.waiting = 0
    for number in range(len(members)):
        member = members[number]
        member.is_awaited = _keeps_up(member, frontier, timing) and member.open <= frontier.time
        frontier.waiting += member.is_awaited
        time = _start_of(frontier.time - member.lag, timing)
        if time > member.ticked != NO_TIME and (member.is_filled or member.ticked == member.open):
            member.ticked = time
            count = _step(steps, count, i, number, member, time, True)
    return count


@inlined
def _keeps_up(member: Any, frontier: Any, timing: Timing) -> bool:
    return bool(member.lag == 0 and float(frontier.time) - float(member.open) <= FAR * float(timing.interval))


@inlined
def _step(steps: Steps, count: int, i: int, number: int, member: Any, time: int, is_tick: bool) -> int:
    steps.event[count], steps.member[count], steps.time[count] = i, number, time
    steps.is_tick[count], steps.position[count] = is_tick, member.position
    return count + 1


@inlined
def _start_of(time: int, timing: Timing) -> int:
    return time - time % timing.interval
