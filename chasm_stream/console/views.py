"""The pages of one incident, alarm or key, which read its readings back from Kafka."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Semaphore
from urllib.parse import urlencode

import orjson
from flask import abort, redirect, request
from werkzeug.wrappers import Response

from chasm_stream.console import pages
from chasm_stream.console.alarm import Alarm
from chasm_stream.console.evidence import Evidence
from chasm_stream.console.fleet.lists import ROWS, one_page
from chasm_stream.console.fleet.views import frame
from chasm_stream.console.index import Entry
from chasm_stream.console.lookup import ID_OR_ITS_START, NoSuchAlarm, find_alarm
from chasm_stream.console.picture import Picture
from chasm_stream.console.scanning import Budget
from chasm_stream.console.watch import Watch
from chasm_stream.errors import ChasmError

MOST_READERS = 4
_LONGEST_WAIT = 15.0
_NEIGHBOURS, _SIDE_BY_SIDE = 10, 6
# A worker notes a page's time before it writes the alarm, and a commit can take a while.
_LINK_TOLERANCE = 600.0


class Views:
    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._evidence = Evidence(watch.inspection, Budget())
        self._quick_evidence = Evidence(watch.inspection, Budget(1.5, Budget().bytes // 2))
        self._readers, self._turn = Semaphore(MOST_READERS), Semaphore(1)

    def incident(self, incident_id: str) -> str:
        """The keys that are still at fault come first. A large incident's listed pages may all have ended."""
        watch, faults = self._watch, self._watch.faults()
        incident = watch.incidents.find(incident_id) if ID_OR_ITS_START.fullmatch(incident_id) else None
        if not incident:
            abort(404, "The console holds no incident with that id.")
        at_fault = incident.ongoing_keys if watch.status_of(incident) == "open" else []
        ongoing = list(filter(None, map(faults.latest.get, at_fault)))
        listed = list(filter(None, map(watch.alarms.get, incident.alarms)))
        rarest: dict[str, Entry] = {}
        for entry in (*ongoing, *listed):
            rarest.setdefault(entry.key, entry)
        chosen, turns = one_page(list(rarest.values()), _SIDE_BY_SIDE, ("Previous keys", "More keys"))
        try:
            with self.reading():
                around = self._quick_evidence.around
                pictures = [around(entry.alarm(), (), self._curves_of(entry.key)) for entry in chosen]
        except ChasmError as error:
            pictures = [Picture(notes=[str(error)]) for _ in chosen]
        return pages.page(
            "incident.html",
            {"pictures": [picture.content for picture in pictures]},
            incident=incident,
            record=orjson.loads(incident.text),
            ongoing=ongoing,
            others=[entry for entry in listed if entry not in ongoing],
            unlisted_keys=[key for key in dict.fromkeys((*at_fault, *incident.keys)) if key not in rarest],
            escalations=[its for its in watch.incidents.latest_first() if its.escalates == incident.id],
            drawn=list(zip(chosen, pictures, strict=True)),
            turns=turns,
            **frame(watch),
        )

    def alarm(self, alarm_id: str) -> str:
        alarm = self._find(alarm_id)
        others = [
            entry for entry in self._watch.alarms.of_key(alarm.record.key) if entry.id != alarm.record.id
        ]
        time = alarm.time.timestamp()
        others = sorted(sorted(others, key=lambda entry: abs(entry.time - time))[:_NEIGHBOURS], reverse=True)
        try:
            with self.reading():
                neighbours = [entry.alarm() for entry in others]
                picture = self._evidence.around(alarm, neighbours, self._curves_of(alarm.record.key))
        except ChasmError as error:
            picture = Picture(notes=[str(error)])
        incident = self._watch.incidents.of_alarm(alarm.record.ends or alarm.record.id)
        values = {"others": others, "incident": incident, "fault": self._watch.faults().of(Entry.of(alarm))}
        spans = self._spans_of(others)
        return pages.page_with_picture("alarm.html", picture, alarm, spans, **values, **frame(self._watch))

    def key(self) -> str:
        name = request.args.get("name", "")
        entries, place = self._watch.alarms.of_key(name), self._watch.keys.get(name)
        alarms = [entry.alarm() for entry in entries[:ROWS]]
        if not place and not alarms:
            abort(404, f"The console knows of no checkpoint and no alarm of the key {name}.")
        partition, status = place.partition if place else alarms[0].place.partition, None
        try:
            with self.reading():
                snapshot = self._evidence.snapshot(name, *place) if place else b""
                status = self._evidence.status(name, place, snapshot) if place and snapshot else None
                offset = status.get("next_offset") if status else None
                picture = self._evidence.recent(name, partition, offset, alarms, snapshot)
        except ChasmError as error:
            picture = Picture(notes=[str(error)])
        shown, paging = one_page(entries)
        values = {"key": name, "status": status, "entries": shown, "paging": paging, **frame(self._watch)}
        return pages.page_with_picture("key.html", picture, None, self._spans_of(entries), **values)

    def page(self) -> Response:
        """The key's page that was written nearest to a time, or its latest."""
        key, at = request.args.get("key", ""), request.args.get("at", math.nan, type=float)
        found = [entry for entry in self._watch.alarms.of_key(key) if entry.is_page]
        if math.isfinite(at):
            found = [entry for entry in found if abs(entry.written - at) < _LINK_TOLERANCE]
            found.sort(key=lambda entry: abs(entry.written - at))
        if found:
            return redirect(f"alarms/{found[0].id}")
        return redirect(f"key?{urlencode({'name': key})}" if key else "./")

    def _curves_of(self, key: str) -> bytes:
        """The key's checkpoint, if it may hold curves."""
        place = self._watch.keys.get(key)
        return self._evidence.snapshot(key, *place) if place and self._evidence.has_curves else b""

    def _spans_of(self, entries: list[Entry]) -> list[tuple[float, float]]:
        """The times of these alarms' faults, whose readings are not usual."""
        faults = map(self._watch.faults().of, (entry for entry in entries if entry.is_page))
        return [(fault.page.began, min(fault.until, 1e12)) for fault in faults]

    def _find(self, alarm_id: str) -> Alarm:
        if entry := self._watch.alarms.get(alarm_id):
            return entry.alarm()
        if not ID_OR_ITS_START.fullmatch(alarm_id):
            abort(404, "An alarm's id is 32 hexadecimal digits.")
        try:
            with self.reading():
                return find_alarm(alarm_id, self._evidence.alarm_messages(self._watch.alarm_partitions))
        except ChasmError as error:
            abort(404 if isinstance(error, NoSuchAlarm) else 503, str(error))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """One request reads from Kafka at a time and few wait, so lists stay quick and memory bounded."""
        busy = ChasmError("The console is busy reading for other requests. Load this page again in a moment.")
        if not self._readers.acquire(blocking=False):
            raise busy
        try:
            if not self._turn.acquire(timeout=_LONGEST_WAIT):
                raise busy
            try:
                yield
            finally:
                self._turn.release()
        finally:
            self._readers.release()
