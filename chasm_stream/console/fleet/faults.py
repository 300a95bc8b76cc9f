"""Which pages are ongoing, and when the others ended."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Literal, NamedTuple

from chasm_stream.console.index import Entry


class Fault(NamedTuple):
    page: Entry
    status: Literal["ongoing", "ended", ""]  # empty for a page that nothing will ever end
    until: float  # event time: infinite while it is ongoing, and the page's own if that is not known


class Faults:
    def __init__(self, entries: Iterable[Entry], is_over: Callable[[Entry], bool], pages_end: bool) -> None:
        """`is_over` tells of ends that no alarm does: below `min_severity`, or of keys that are gone."""
        entries = list(entries)
        ends = {entry.ends: entry.time for entry in entries if entry.ends}
        self.by_id: dict[str, Fault] = {}
        later: dict[str, Fault] = {}
        for page in sorted(
            (e for e in entries if e.is_page), key=attrgetter("written", "time"), reverse=True
        ):
            following = later.get(page.key)
            if page.id in ends:
                fault = Fault(page, "ended", ends[page.id])
            elif not (pages_end and page.can_end):
                fault = Fault(page, "", page.time)
            elif following and following.page.escalates == page.id:
                fault = following._replace(page=page)
            elif following or is_over(page):
                fault = Fault(page, "ended", page.time)
            else:
                fault = Fault(page, "ongoing", float("inf"))
            self.by_id[page.id] = later[page.key] = fault

    def status(self, alarm_id: str) -> str:
        return fault.status if (fault := self.by_id.get(alarm_id)) else ""

    def ongoing(self) -> list[Entry]:
        """Each key's latest page, the rarest first."""
        latest: dict[str, Entry] = {}
        for fault in self.by_id.values():
            if fault.status == "ongoing":
                latest.setdefault(fault.page.key, fault.page)
        return sorted(latest.values(), key=attrgetter("rarity"), reverse=True)
