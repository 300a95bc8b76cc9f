"""Which pages are ongoing, and when and how the others ended."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Literal, NamedTuple

from chasm_stream.console.index import Entry, newest_first


class Fault(NamedTuple):
    page: Entry
    status: Literal["ongoing", "ended", ""]  # empty for a page that nothing will ever end
    until: float  # event time: infinite while it is ongoing, and the page's own if that is not known
    end: Entry | None = None  # the alarm that ended it, if the topic has one


class Faults:
    """A page's status is worked out only when it is asked for, since few of them are ever shown."""

    def __init__(self, entries: Sequence[Entry], is_over: Callable[[Entry], bool], pages_end: bool) -> None:
        """`is_over` tells of ends that no alarm does: below `min_severity`, or of keys that are gone."""
        self._is_over, self._pages_end = is_over, pages_end
        self.pages = newest_first(entry for entry in entries if entry.is_page)
        self._ends = {entry.ends: entry for entry in entries if entry.ends}
        self.latest: dict[str, Entry] = {}  # by key
        self._following: dict[str, Entry] = {}  # by id, the key's next page
        for page in reversed(self.pages):
            if earlier := self.latest.get(page.key):
                self._following[earlier.id] = page
            self.latest[page.key] = page

    def of(self, page: Entry) -> Fault:
        last = page
        while (following := self._following.get(last.id)) and following.escalates == last.id:
            last = following
        if end := self._ends.get(last.id):
            return Fault(page, "ended", end.time, end)
        if not (page.is_page and page.can_end and self._pages_end):
            return Fault(page, "", page.time)
        if following or self._is_over(last):
            return Fault(page, "ended", last.time)
        return Fault(page, "ongoing", math.inf)

    def ongoing(self) -> list[Entry]:
        """Each key's latest page, the rarest first."""
        latest = self.latest.values() if self._pages_end else ()
        found = [p for p in latest if p.can_end and p.id not in self._ends and not self._is_over(p)]
        return sorted(found, key=attrgetter("rarity"), reverse=True)
