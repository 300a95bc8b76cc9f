"""Notices from partitions that are not quite in step, put in order of event time."""

import math
import time
from collections import deque
from collections.abc import Iterator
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


class WaitingNotices:
    """A notice waits until every partition has passed its time, but no longer than LONGEST_WAIT."""

    def __init__(self, lateness: float) -> None:
        """`lateness` is the seconds by which an alarm's time can be behind that of its event."""
        self._lateness = lateness
        self._reached: dict[int, float] = {}
        self._heard_at: dict[int, float] = {}
        self._backlog = Backlog()
        self._kept: Tracked[Notice] = Tracked()
        self._deadlines: deque[tuple[float, int]] = deque()
        self._overdue = -math.inf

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
        return int(min(*busy, self._backlog.earliest_second) * SECOND) if busy else None

    @property
    def fills_a_commit(self) -> bool:
        return self._kept.changes >= MOST_AT_ONCE

    def due(self) -> Iterator[list[Notice]]:
        """As many moments as one commit should hold."""
        deadlines, now, taken = self._deadlines, time.monotonic(), 0
        while deadlines and deadlines[0][0] <= now:
            self._overdue = max(self._overdue, deadlines.popleft()[1])
        for moment in self._backlog.moments(
            max(min(self._reached.values(), default=-math.inf) - 1, self._overdue + 1)
        ):
            for _, name in moment:
                self._kept.pop(name)
            yield [notice for notice, _ in moment]
            if (taken := taken + len(moment)) >= MOST_AT_ONCE:
                return
        self._overdue = -math.inf

    def changed_parts(self) -> Iterator[Part]:
        return ((name, notice and tuple(notice)) for name, notice in self._kept.take_changes())

    def _wait(self, notice: Notice, name: str) -> Notice:
        notice = self._backlog.add(notice, name)
        self._deadlines.append((time.monotonic() + LONGEST_WAIT, notice.second))
        return notice
