"""Notices from partitions that are not quite in step, put in order of event time."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice, takewhile
from typing import Any

from chasm_stream.feeds.times import SECOND
from chasm_stream.incidents.notice import Notice
from chasm_stream.incidents.ordering import MOST_AT_ONCE, Backlog
from chasm_stream.incidents.saving import Part
from chasm_stream.incidents.tracked import Tracked

# With the commits before and after it, this keeps an incident within 5 s of its page.
LONGEST_WAIT = 3.0
# A partition that has said nothing for so many seconds has no input, and doesn't hold event time back.
_IDLE_AFTER = 30.0
# A partition that is stalled must not keep every incident open for good.
LONGEST_WAIT_OF_AN_END = 900.0

_Named = tuple[Notice, str]


class WaitingNotices:
    """A notice waits until every partition has passed its time, but no longer than LONGEST_WAIT.

    The end of a fault wakes nobody, so it also waits for the partitions that have a backlog. Their pages
    then find its incident still open.
    """

    def __init__(self, lateness: float) -> None:
        """`lateness` is the seconds by which an alarm's time can be behind that of its event."""
        self._lateness = lateness
        self._reached: dict[int, float] = {}
        self._heard_at: dict[int, float] = {}
        self._backlog = Backlog()
        self._kept: Tracked[Notice] = Tracked()
        self._deadlines: deque[tuple[float, int]] = deque()
        self._overdue = -math.inf
        self._ends_came_at: dict[str, float] = {}  # by name
        self._held_ends: dict[str, _Named] = {}  # by key

    def restore(self, parts: dict[str, Any]) -> None:
        kept = {name: Notice(*value) for name, value in parts.items() if name.startswith("waiting/")}
        self._kept.items.update(kept)
        for name in sorted(kept, key=kept.__getitem__):
            self._wait(kept[name], name)

    def add(self, partition: int, offset: int, message: Notice | int) -> None:
        if isinstance(message, int):
            self._reached[partition] = message / SECOND - self._lateness
            self._heard_at[partition] = time.monotonic()
        # Without transactions, a notice can be saved and then read again.
        elif (name := f"waiting/{partition}/{offset}/{message.time}") not in self._kept.items:
            self._kept.put(name, self._wait(message, name))

    def expect(self, partitions: int) -> None:
        for number in range(len(self._reached), partitions):
            self._reached[number] = -math.inf

    def time_reached(self) -> int | None:
        """The event time before which every busy partition's notices have been given."""
        since = max(self._heard_at.values(), default=0.0) - _IDLE_AFTER
        busy = [self._reached[number] for number, moment in self._heard_at.items() if moment >= since]
        held = (notice.second for notice, _ in self._held_ends.values())
        return int(min(*busy, *held, self._backlog.earliest_second) * SECOND) if busy else None

    @property
    def has_ends(self) -> bool:
        return bool(self._ends_came_at)

    @property
    def fills_a_commit(self) -> bool:
        return self._kept.changes >= MOST_AT_ONCE

    def due(self, cleared_at: Mapping[int, float]) -> Iterator[list[Notice]]:
        """Yield as many moments as one commit should hold. `Backlogs` describes `cleared_at`."""
        for moment in filter(None, self._moments(cleared_at)):
            for _, name in moment:
                self._kept.pop(name)
                self._ends_came_at.pop(name, None)
            yield [notice for notice, _ in moment]

    def changed_parts(self) -> Iterator[Part]:
        return ((name, notice and tuple(notice)) for name, notice in self._kept.take_changes())

    def _moments(self, cleared_at: Mapping[int, float]) -> Iterator[list[_Named]]:
        deadlines, held, now = self._deadlines, self._held_ends, time.monotonic()
        while deadlines and deadlines[0][0] <= now:
            self._overdue = max(self._overdue, deadlines.popleft()[1])
        # They go in their order of arrival, so that a storm costs nothing while the first must wait.
        released = takewhile(lambda key: not self._must_wait(*held[key], cleared_at), held)
        for key in list(islice(released, MOST_AT_ONCE)):
            if held[key][0].second < self._backlog.earliest_second:
                yield [held.pop(key)]
        passed, taken = min(self._reached.values(), default=-math.inf) - 1, 0
        for moment in self._backlog.moments(max(passed, self._overdue + 1)):
            earlier: list[_Named] = []
            ready: list[_Named] = []
            for notice, name in moment:
                # Each key's notices keep their order.
                if end := held.pop(notice.key, None):
                    (ready if end[0].second == notice.second else earlier).append(end)
                if self._must_wait(notice, name, cleared_at):
                    held[notice.key] = notice, name
                else:
                    ready.append((notice, name))
            yield sorted(earlier)
            yield ready
            if (taken := taken + len(moment)) >= MOST_AT_ONCE:
                return
        self._overdue = -math.inf

    def _must_wait(self, notice: Notice, name: str, cleared_at: Mapping[int, float]) -> bool:
        came_at = self._ends_came_at.get(name, -math.inf)
        return time.monotonic() < came_at + LONGEST_WAIT_OF_AN_END and any(
            reached <= notice.second and cleared_at.get(number, -math.inf) < came_at
            for number, reached in self._reached.items()
        )

    def _wait(self, notice: Notice, name: str) -> Notice:
        notice = self._backlog.add(notice, name)
        if notice.what in ("end", "silent"):
            self._ends_came_at[name] = time.monotonic()
        self._deadlines.append((time.monotonic() + LONGEST_WAIT, notice.second))
        return notice
