"""Which pages are ongoing, and when and how the others ended."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Literal, NamedTuple

from chasm_stream.console.alarm import Alarm


class Fault(NamedTuple):
    page: Alarm
    status: Literal["ongoing", "ended", ""]  # empty for a page that nothing will ever end
    until: float  # event time: infinite while it is ongoing, and the page's own if that is not known
    end: Alarm | None = None  # the alarm that ended it, if the topic has one


class Faults:
    """A page's status is worked out only when it is asked for, since few of them are ever shown."""

    def __init__(self, alarms: Sequence[Alarm], is_over: Callable[[Alarm], bool], pages_end: bool) -> None:
        """The newest alarm comes first. `is_over` finds the ends that no alarm reports."""
        self.alarms, self._is_over, self._pages_end = alarms, is_over, pages_end
        self.pages = [alarm for alarm in alarms if alarm.is_page]
        self._ends = {alarm.ends: alarm for alarm in alarms if alarm.ends}
        self.latest: dict[str, Alarm] = {}  # by key
        self._following: dict[str, Alarm] = {}  # by id, the key's next page
        for page in reversed(self.pages):
            if earlier := self.latest.get(page.key):
                self._following[earlier.id] = page
            self.latest[page.key] = page

    def of(self, page: Alarm) -> Fault:
        last = page
        while (following := self._following.get(last.id)) and following.escalates == last.id:
            last = following
        if end := self._ends.get(last.id):
            return Fault(page, "ended", end.time, end)
        if not (page.is_page and self._pages_end):
            return Fault(page, "", page.time)
        if following or self._is_over(last):
            return Fault(page, "ended", last.time)
        return Fault(page, "ongoing", math.inf)

    def of_key(self, key: str) -> list[Alarm]:
        return [alarm for alarm in self.alarms if alarm.key == key]

    def ongoing(self) -> list[Alarm]:
        """Each key's latest page, the rarest first."""
        latest = self.latest.values() if self._pages_end else ()
        found = [p for p in latest if p.id not in self._ends and not self._is_over(p)]
        return sorted(found, key=attrgetter("rarity"), reverse=True)
