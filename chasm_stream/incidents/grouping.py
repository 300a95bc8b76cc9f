"""Notices in, incidents out. The result depends only on the notices and their order."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from chasm_stream.incidents.budget import Budget
from chasm_stream.incidents.coincidence import Coincidence
from chasm_stream.incidents.incident import Incident
from chasm_stream.incidents.notice import Notice
from chasm_stream.incidents.tracked import Tracked

# In rows. Keys take their time to page, but a crowd that never stops growing would hide every later fault.
_CROWD_REACH, _LONGEST_CROWD = 16, 256
_GROWTH = 1.25  # an incident is written again at once when its rarity has grown by this

Record = dict[str, Any]


class Fault(NamedTuple):
    incident_id: str
    rarity: float
    alarm_id: str  # of its latest page


class Grouping:
    def __init__(self, pages_a_second: float) -> None:
        self.budget, self.coincidence = Budget(pages_a_second), Coincidence()
        self.incidents: Tracked[Incident] = Tracked()  # those that are open
        self.faults: Tracked[Fault] = Tracked()  # by key
        self.clock = 0.0  # the event time for which pages have come
        self.last_time: int | None = None
        self.unwritten: dict[str, float] = {}  # incidents that have changed, with the rarity last written
        self._crowds: dict[str, Incident] = {}
        self._due: dict[str, Incident] = {}

    def restored(self) -> None:
        """Call it once the saved parts are in place."""
        self.budget.restored()
        incidents = self.incidents.items
        self._crowds = {name: incident for name, incident in incidents.items() if incident.is_crowd}
        # Without transactions, or with a damaged record, the parts may not agree.
        self.unwritten = {name: rarity for name, rarity in self.unwritten.items() if name in incidents}
        for incident in incidents.values():
            incident.ongoing = 0
        for key, fault in list(self.faults.items.items()):
            if fault.incident_id in incidents:
                incidents[fault.incident_id].ongoing += 1
            else:
                self.faults.pop(key)
        for incident in [incident for incident in incidents.values() if not incident.ongoing]:
            self._close(incident)

    def take(self, notices: Sequence[Notice]) -> list[Record]:
        """Group the notices of one moment, and give the records that shouldn't wait."""
        if pages := [notice for notice in notices if self._is_new_fault(notice)]:
            self.coincidence.observe(pages, self._advance(pages[0].time))
        grown: dict[str, Incident] = {}
        for notice in notices:
            if incident := self._apply(notice):
                grown[incident.id] = incident
        # The rarest first, so that lesser ones of the same moment meet the bar that it sets.
        for incident in sorted(grown.values(), key=lambda incident: (-incident.rarity, incident.id)):
            self._judge(incident)
        return self._write(self._due.values())

    def flush(self) -> list[Record]:
        """The records of all that has changed, however little."""
        return self._write((self._due | {n: self.incidents.items[n] for n in self.unwritten}).values())

    def _is_new_fault(self, notice: Notice) -> bool:
        fault = self.faults.items.get(notice.key)
        if fault is None:
            return notice.what in ("page", "escalation")
        return notice.what == "page" and notice.alarm_id != fault.alarm_id

    def _advance(self, time: int) -> float:
        """Steps are bounded both ways, so that a key with a wrong clock can't wipe out the history."""
        longest = self.budget.window / 4
        step = 0.0 if self.last_time is None else min(max(time - self.last_time, -longest), longest)
        self.clock, self.last_time = self.clock + step, time
        return step

    def _apply(self, notice: Notice) -> Incident | None:
        """Returns the incident, if it has grown."""
        is_new, fault = self._is_new_fault(notice), self.faults.items.get(notice.key)
        if fault and (is_new or notice.what == "end"):
            self._end(notice)
        if is_new:
            incident = self._incident_for(notice)
            incident.add_fault(notice)
            fault = Fault(incident.id, 0.0, "")
        elif fault and notice.what != "end":
            incident = self.incidents.items[fault.incident_id]
        else:
            return None
        if is_page := notice.alarm_id not in ("", fault.alarm_id):
            incident.add_page(notice)
        elif notice.rarity <= fault.rarity:
            return None
        rarity = max(fault.rarity, notice.rarity)
        incident.raise_rarity(notice.key, fault.rarity, rarity)
        incident.latest = max(incident.latest, notice.time)
        self.faults.put(
            notice.key, Fault(incident.id, rarity, notice.alarm_id if is_page else fault.alarm_id)
        )
        self.incidents.put(incident.id, incident)
        self.unwritten.setdefault(incident.id, incident.rarity - (rarity - fault.rarity))
        return incident

    def _incident_for(self, page: Notice) -> Incident:
        chance, row, found = self.coincidence, self.coincidence.row(page), None
        reach, leeway = chance.pair_distance(page), chance.leeway(page)
        if is_crowded := chance.is_in_a_crowd(page):
            found = _nearest(self._crowds.values(), page, max(_CROWD_REACH * row, leeway), row)
        if not found and reach >= 0:
            # Where starts are vague, the times of the pages tell more.
            recent = (its for its in self.incidents.items.values() if abs(page.time - its.joined) <= reach)
            found = _nearest(self.incidents.items.values(), page, min(reach, leeway), row)
            found = found or _nearest(recent, page, leeway, row)
        if not found and is_crowded:
            # The first of a crowd came alone. But one that has paged may be another fault, and would hide it.
            quiet = (incident for incident in self.incidents.items.values() if not incident.paged)
            found = _nearest(quiet, page, row // 2, row)
        incident = found or Incident.opened_by(page)
        if is_crowded:
            incident.is_crowd, self._crowds[incident.id] = True, incident
        return incident

    def _end(self, notice: Notice) -> None:
        incident = self.incidents.items[self.faults.pop(notice.key).incident_id]
        incident.ongoing -= 1
        incident.latest = max(incident.latest, notice.time)
        self.incidents.put(incident.id, incident)
        if not incident.ongoing:
            self._close(incident)

    def _close(self, incident: Incident) -> None:
        incident.closed, self._due[incident.id] = incident.latest, incident
        self.incidents.pop(incident.id)
        self._crowds.pop(incident.id, None)
        self.unwritten.pop(incident.id, None)

    def _judge(self, incident: Incident) -> None:
        is_admitted = self.budget.admits(incident.id, incident.rarity, self.clock)
        has_grown = incident.rarity > _GROWTH * self.unwritten.get(incident.id, 0.0)
        if has_grown or (is_admitted and not incident.paged):
            self._due[incident.id] = incident
        incident.paged |= is_admitted

    def _write(self, incidents: Iterable[Incident]) -> list[Record]:
        records = [incident.record() for incident in incidents]
        for record in records:
            self.unwritten.pop(record["id"], None)
        self._due = {}
        return records


def _nearest(incidents: Iterable[Incident], page: Notice, reach: float, row: int) -> Incident | None:
    near = (
        incident
        for incident in incidents
        if incident.distance_to(page.began) <= reach
        and page.began - incident.first_began < _LONGEST_CROWD * row
    )
    return min(near, key=lambda its: (its.distance_to(page.began), -its.key_count, its.id), default=None)
