"""Notices in, incidents out. The result depends only on the notices and their order."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from chasm_stream.incidents.budget import WEEK, Budget
from chasm_stream.incidents.coincidence import Coincidence
from chasm_stream.incidents.damping import Damping, Ended, Flaps
from chasm_stream.incidents.incident import MOST_LISTED, Incident
from chasm_stream.incidents.notice import Notice
from chasm_stream.incidents.tracked import Tracked

# Both are in rows. Keys take their time to page, but a crowd that never closed would hide every later fault.
_CROWD_REACH, _LONGEST_CROWD = 16, 256
# For so many rows after its page a fault is still unfolding, and whoever was woken will see the rest.
_UNFOLDING_ROWS = 8
_MUCH_WORSE = 10  # times as rare
_GROWTH = 1.25  # An incident is written again at once when its rarity has grown by this.

Record = dict[str, Any]


class Fault(NamedTuple):
    """A key's open episode."""

    incident_ids: tuple[str, ...]  # Each escalates the one before. A key that is silent has none.
    rarity: float
    page: Notice  # the latest
    flaps: Flaps = Flaps()


class Grouping:
    def __init__(self, pages_a_second: float) -> None:
        self.budget, self.coincidence, self.damping = Budget(pages_a_second), Coincidence(), Damping()
        self.incidents: Tracked[Incident] = Tracked()  # those that are open
        self.faults: Tracked[Fault] = Tracked()  # by key
        self.first_time: int | None = None  # of a page
        self.last_time: int | None = None
        self.unwritten: dict[str, float] = {}  # incidents that have changed, with the rarity last written
        self._ongoing: defaultdict[str, set[str]] = defaultdict(set)  # each incident's keys at fault
        self._crowds: dict[str, Incident] = {}
        self._held: dict[str, Incident] = {}  # those with no key at fault
        self._due: dict[str, Incident] = {}

    def restored(self) -> None:
        """Call it once the saved parts are in place."""
        self.budget.restored()
        self.damping.restored()
        incidents = self.incidents.items
        self._crowds = {name: incident for name, incident in incidents.items() if incident.is_crowd}
        # Without transactions, or with a damaged record, the parts may not agree.
        self.unwritten = {name: rarity for name, rarity in self.unwritten.items() if name in incidents}
        for key, fault in list(self.faults.items.items()):
            if not incidents.keys() >= set(fault.incident_ids):
                self.faults.pop(key)
                continue
            for name in fault.incident_ids:
                self._ongoing[name].add(key)
        self._held = {name: incident for name, incident in incidents.items() if name not in self._ongoing}
        self._close_all(incident for incident in self._held.values() if not incident.held_until)

    def take(self, notices: Sequence[Notice]) -> list[Record]:
        """Group the notices of one moment, and give the records that shouldn't wait."""
        now = notices[0].time
        self._close_all(its for its in self._held.values() if its.held_until <= now)
        if pages := [its for its in notices if self._is_new_fault(its) and not self._rejoined_by(its)]:
            self._observe(pages)
        grown: dict[str, Incident] = {}
        for notice in notices:
            if incident := self._apply(notice):
                grown[incident.id] = incident
        # The rarest first, so that lesser ones of the same moment meet the bar that it sets.
        for incident in sorted(grown.values(), key=lambda incident: (-incident.rarity, incident.id)):
            self._judge(incident, now)
        return self._write(self._due.values())

    def advance(self, time: int) -> list[Record]:
        """Event time has come so far with no further notice. A hold for years came from a wrong clock."""
        self._close_all(its for its in self._held.values() if not time < its.held_until < time + 52 * WEEK)
        return self._write(self._due.values())

    def flush(self) -> list[Record]:
        """The records of all that has changed, however little."""
        return self._write((self._due | {n: self.incidents.items[n] for n in self.unwritten}).values())

    def bar(self, time: int) -> float:
        return self.budget.bar(time - (self.first_time or 0))

    def _is_new_fault(self, notice: Notice) -> bool:
        fault = self.faults.items.get(notice.key)
        if fault is None or not fault.incident_ids:
            return notice.what in ("page", "escalation")
        return notice.what == "page" and notice.alarm_id != fault.page.alarm_id

    def _observe(self, pages: list[Notice]) -> None:
        """Steps are bounded both ways, so that a key with a wrong clock can't wipe out the usual rate."""
        time = pages[0].time
        self.coincidence.observe(
            pages, 0 if self.last_time is None else min(max(time - self.last_time, -WEEK), WEEK)
        )
        self.first_time, self.last_time = time if self.first_time is None else self.first_time, time

    def _apply(self, notice: Notice) -> Incident | None:
        """Returns the incident, if it has grown."""
        fault, is_new = self.faults.items.get(notice.key), self._is_new_fault(notice)
        if fault and not notice.is_history and notice.what != "silent" and not is_new:
            self._make_current(fault.incident_ids)
        if fault and (is_new or notice.what in ("end", "silent")):
            self._end(notice, fault)
        if is_new:
            return self._begin(notice)
        if not fault or notice.what in ("end", "silent"):
            return None
        if not fault.incident_ids:
            # The key is back from its silence, and still at fault.
            time, is_history = max(notice.time, fault.page.time + 1), notice.is_history
            return self._begin(fault.page._replace(time=time, began=time, is_history=is_history))
        incident = self.incidents.items[fault.incident_ids[-1]]
        is_page = notice.alarm_id not in ("", fault.page.alarm_id)
        if is_page and incident.is_admitted and self._is_much_worse(notice, fault.page):
            return self._join(self._escalation_of(incident, notice), notice, fault)
        if not is_page and notice.rarity <= fault.rarity:
            return None
        if is_page:
            incident.add_page(notice)
        rarity = max(fault.rarity, notice.rarity)
        self.faults.put(notice.key, fault._replace(rarity=rarity, page=notice if is_page else fault.page))
        return self._grow(incident, notice, fault.rarity, rarity)

    def _is_much_worse(self, page: Notice, before: Notice) -> bool:
        is_unfolding = page.row - before.row <= _UNFOLDING_ROWS
        return not is_unfolding and (page.symptom != before.symptom or page.rarity > 2 * before.rarity)

    def _rejoined_by(self, page: Notice) -> Incident | None:
        """The incident in which the key had this fault before, if that is still open."""
        last = self.damping.returning(page)
        return last and self.incidents.items.get(last.incident_id)

    def _begin(self, page: Notice) -> Incident:
        last, incident = self.damping.returning(page), self._rejoined_by(page)
        if last and incident and incident.is_admitted and page.rarity > _MUCH_WORSE * last.rarity:
            incident = self._escalation_of(incident, page)
        incident = incident or self._incident_for(page)
        before = last.rarity if last and last.incident_id == incident.id else 0.0
        self._join(incident, page, Fault((), 0.0, page, last.flaps_with(page) if last else Flaps()), before)
        if not page.lasts:
            # No alarm will end it, so its incident stays open only for the others of a crowd.
            incident.held_until = max(
                incident.held_until, page.time + _CROWD_REACH * self.coincidence.row(page)
            )
            self._end(page, self.faults.items[page.key])
        return incident

    def _join(self, incident: Incident, page: Notice, fault: Fault, before: float = 0.0) -> Incident:
        """`before` is the rarity with which a key that returns already counts in the incident."""
        incident.add_fault(page, is_return=before > 0)
        incident.add_page(page)
        self._ongoing[incident.id].add(page.key)
        self._held.pop(incident.id, None)
        rarity = max(before, page.rarity)
        self.faults.put(page.key, Fault((*fault.incident_ids, incident.id), rarity, page, fault.flaps))
        self._grow(incident, page, before, rarity)
        if not page.is_history:
            self._make_current([incident.id])
        return incident

    def _grow(self, incident: Incident, notice: Notice, before: float, now: float) -> Incident:
        self._touch(incident, notice.time)
        incident.raise_rarity(notice.key, before, now)
        return incident

    def _touch(self, incident: Incident, time: int) -> None:
        incident.latest = max(incident.latest, time)
        self.incidents.put(incident.id, incident)
        self.unwritten.setdefault(incident.id, incident.rarity)

    def _make_current(self, incident_ids: Iterable[str]) -> None:
        """An incident that outlasts the topic's history may wake someone."""
        for incident in map(self.incidents.items.__getitem__, incident_ids):
            if incident.is_history:
                incident.is_history = False
                self.incidents.put(incident.id, incident)
                if incident.is_admitted:  # or else its record is as it was
                    self._touch(incident, incident.latest)
                    self._due[incident.id] = incident

    def _escalation_of(self, incident: Incident, page: Notice) -> Incident:
        """Keys that become worse together share one."""
        row = self.coincidence.row(page)
        others = (its for its in self.incidents.items.values() if its.escalates == incident.id)
        return _nearest(others, page, _CROWD_REACH * row, row) or Incident.opened_by(page, incident.id)

    def _incident_for(self, page: Notice) -> Incident:
        chance, row, found = self.coincidence, self.coincidence.row(page), None
        reach, leeway = chance.pair_distance(page), chance.leeway(page)
        if is_crowded := chance.is_in_a_crowd(page):
            found = _nearest(self._crowds.values(), page, max(_CROWD_REACH * row, leeway), row)
        elif chance.is_overtaken(page):
            found = _nearest(self._crowds.values(), page, leeway, row)
        if not found and reach >= 0:
            # Where starts are vague, the times of the pages tell more.
            recent = (its for its in self.incidents.items.values() if abs(page.time - its.joined) <= reach)
            found = _nearest(self.incidents.items.values(), page, min(reach, leeway), row)
            found = found or _nearest(recent, page, leeway, row)
        if not found and is_crowded:
            # The first of a crowd came alone. One that paged earlier may be another fault, and hide it.
            firsts = (
                i for i in self.incidents.items.values() if not i.is_admitted or page.time - i.opened < row
            )
            found = _nearest(firsts, page, row // 2, row)
        incident = found or Incident.opened_by(page)
        if is_crowded:
            incident.is_crowd, self._crowds[incident.id] = True, incident
        return incident

    def _end(self, notice: Notice, fault: Fault) -> None:
        key, is_silent = notice.key, notice.what == "silent"
        if is_silent:
            self.faults.put(key, fault._replace(incident_ids=()))
        else:
            self.faults.pop(key)
        for incident in map(self.incidents.items.__getitem__, fault.incident_ids):
            self._ongoing[incident.id].discard(key)
            self._touch(incident, notice.time)
            incident.add_outcome("silent" if is_silent else notice.outcome)
            ended = Ended(incident.latest, fault.page.channel, incident.id, fault.rarity, *fault.flaps)
            self.damping.remember(key, ended)
            if fault.flaps.returns:
                incident.held_until = max(incident.held_until, notice.time + fault.flaps.hold)
            if not self._ongoing[incident.id]:
                self._held[incident.id] = incident
                self._close_all([incident] if incident.held_until <= notice.time else [])

    def _close_all(self, incidents: Iterable[Incident]) -> None:
        for incident in sorted(incidents, key=lambda incident: (incident.held_until, incident.id)):
            incident.closed, self._due[incident.id] = incident.latest, incident
            self.incidents.pop(incident.id)
            for index in (self._ongoing, self._crowds, self._held, self.unwritten):
                index.pop(incident.id, None)

    def _judge(self, incident: Incident, now: int) -> None:
        is_admitted = self.budget.admits(incident.id, incident.rarity, now - (self.first_time or 0))
        has_grown = incident.rarity > _GROWTH * self.unwritten.get(incident.id, 0.0)
        if has_grown or (is_admitted and not incident.is_admitted):
            self._due[incident.id] = incident
        incident.is_admitted |= is_admitted

    def _write(self, incidents: Iterable[Incident]) -> list[Record]:
        records = list(map(self._record, incidents))
        for record in records:
            self.unwritten.pop(record["id"], None)
        self._due = {}
        return records

    def _record(self, incident: Incident) -> Record:
        faults, keys = self.faults.items, self._ongoing.get(incident.id, ())
        rarest = heapq.nsmallest(MOST_LISTED, keys, key=lambda key: (-faults[key].rarity, key))
        return incident.record(len(keys), [faults[key].page for key in rarest])


def _nearest(incidents: Iterable[Incident], page: Notice, reach: float, row: int) -> Incident | None:
    near = (
        incident
        for incident in incidents
        if incident.distance_to(page.began) <= reach
        and page.began - incident.first_began < _LONGEST_CROWD * row
    )
    return min(near, key=lambda its: (its.distance_to(page.began), -its.key_count, its.id), default=None)
