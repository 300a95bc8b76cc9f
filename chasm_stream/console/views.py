"""What each of the console's addresses shows."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Semaphore
from typing import Any
from urllib.parse import urlencode

from flask import abort, redirect, request
from werkzeug.wrappers import Response

from chasm_stream.console import pages
from chasm_stream.console.alarm import Alarm
from chasm_stream.console.episodes import episodes
from chasm_stream.console.evidence import Evidence
from chasm_stream.console.fleet.lists import ROWS, one_page
from chasm_stream.console.fleet.overview import SPANS, overview
from chasm_stream.console.index import Entry, newest_first
from chasm_stream.console.lookup import ID_OR_ITS_START, NoSuchAlarm, find_alarm
from chasm_stream.console.picture import Picture
from chasm_stream.console.scanning import Budget
from chasm_stream.console.watch import Watch
from chasm_stream.errors import ChasmError

MOST_READERS = 4
_LONGEST_WAIT = 15.0
_NEIGHBOURS, _KEYS, _NOW = 10, 30, 8
# A worker notes a page's time before it writes the alarm, and a commit can take a while.
_LINK_TOLERANCE = 600.0


class Views:
    def __init__(self, watch: Watch) -> None:
        self._watch, self._alarms = watch, watch.alarms
        self._evidence = Evidence(watch.inspection, Budget())
        self._readers, self._turn = Semaphore(MOST_READERS), Semaphore(1)
        self._episodes: tuple[int, list[list[Entry]]] = 0, []

    def recent(self) -> str:
        text, everything = request.args.get("q", "").strip(), "all" in request.args
        entries, keys = self._alarms.entries(), []
        if wanted := text.casefold():
            entries = [entry for entry in entries if wanted in entry.key.casefold() or entry.id == wanted]
            named = {*self._watch.keys.matching(text), *(entry.key for entry in entries)}
            keys = sorted(named, key=lambda name: (name != text, name))
        paged = [entry for entry in entries if entry.is_page]
        if everything:
            alarms, paging = one_page(newest_first(entries))
            shown = [[entry] for entry in alarms]
        elif "ongoing" in request.args:
            alarms, paging = one_page(self._watch.faults().ongoing())
            shown = [[entry] for entry in alarms]
        else:
            shown, paging = one_page(episodes(paged) if wanted else self._all_episodes())
        return pages.page(
            "recent.html",
            now=None if request.args.keys() - {"span"} else self._now(),
            episodes=shown,
            paging=paging,
            q=text,
            everything=everything,
            page_count=len(paged),
            alarm_count=len(entries),
            key_count=len(keys if text else self._watch.keys),
            keys=keys[:_KEYS],
            dropped=self._alarms.dropped,
            keys_overflowed=self._watch.keys.overflowed,
            **self.frame(),
        )

    def event(self, alarm_id: str) -> str:
        episode = self._episode_of(alarm_id) or abort(404, "The console holds no page with that id.")
        shown, paging = one_page(episode)
        return pages.page("event.html", episode=episode, entries=shown, paging=paging, **self.frame())

    def alarm(self, alarm_id: str) -> str:
        alarm = self._find(alarm_id)
        others = [entry for entry in self._alarms.of_key(alarm.record.key) if entry.id != alarm.record.id]
        time = alarm.time.timestamp()
        others = sorted(sorted(others, key=lambda entry: abs(entry.time - time))[:_NEIGHBOURS], reverse=True)
        try:
            with self.reading():
                picture = self._evidence.around(alarm, [entry.alarm() for entry in others])
        except ChasmError as error:
            picture = Picture(notes=[str(error)])
        together = len({entry.key for entry in self._episode_of(alarm.record.id)} - {alarm.record.key})
        values: dict[str, Any] = {
            "others": others,
            "together": together,
            "incident": self._watch.incidents.of_alarm(alarm.record.id),
        }
        spans = self._spans_of(others)
        values["fault_status"] = self._watch.faults().of(Entry.of(alarm)).status
        return pages.page_with_picture("alarm.html", picture, alarm, spans, **values, **self.frame())

    def key(self) -> str:
        name = request.args.get("name", "")
        entries, place = self._alarms.of_key(name), self._watch.keys.get(name)
        alarms = [entry.alarm() for entry in entries[:ROWS]]
        if not place and not alarms:
            abort(404, f"The console knows of no checkpoint and no alarm of the key {name}.")
        partition, status = place.partition if place else alarms[0].record.source.partition, None
        try:
            with self.reading():
                status = self._evidence.checkpoint(name, place) if place else None
                offset = status.get("next_offset") if status else None
                picture = self._evidence.recent(name, partition, offset, alarms)
        except ChasmError as error:
            picture = Picture(notes=[str(error)])
        shown, paging = one_page(entries)
        values = {"key": name, "status": status, "entries": shown, "paging": paging, **self.frame()}
        return pages.page_with_picture("key.html", picture, None, self._spans_of(entries), **values)

    def page(self) -> Response:
        """A notification knows its key and its time, but no alarm's id."""
        key, at = request.args.get("key", ""), request.args.get("at", math.nan, type=float)
        found = [entry for entry in self._alarms.of_key(key) if entry.is_page]
        if math.isfinite(at):
            found = [entry for entry in found if abs(entry.written - at) < _LINK_TOLERANCE]
            found.sort(key=lambda entry: abs(entry.written - at))
        if found:
            return redirect(f"alarms/{found[0].id}")
        return redirect(f"key?{urlencode({'name': key})}" if key else "./")

    def frame(self) -> dict[str, Any]:
        """Links are relative, so that a proxy may serve the console under any path."""
        root = "../" * (request.path.count("/") - 1) or "./"
        watch = self._watch
        return {
            "root": root,
            "topic": watch.inspection.names.input,
            "warnings": watch.warnings(),
            "budget": watch.inspection.settings.incidents.pages,
            "faults": watch.faults(),
        }

    def _now(self) -> dict[str, Any]:
        faults, settings = self._watch.faults(), self._watch.inspection.settings
        incidents = [incident for incident in self._watch.incidents.latest_first() if not incident.closed]
        return {
            "incidents": sorted(incidents, key=lambda incident: (not incident.paged, -incident.rarity)),
            "ongoing": [] if incidents else faults.ongoing(),
            "can_tell": settings.pages_end,
            "is_current": self._watch.is_current,
            "most": _NOW,
            "overview": overview(faults, request.args.get("span")),
            "spans": SPANS,
        }

    def _spans_of(self, entries: list[Entry]) -> list[tuple[float, float]]:
        """The times of these alarms' faults, whose readings are not usual."""
        faults = map(self._watch.faults().of, (entry for entry in entries if entry.is_page))
        return [(fault.page.began, min(fault.until, 1e12)) for fault in faults]

    def _find(self, alarm_id: str) -> Alarm:
        if entry := self._alarms.get(alarm_id):
            return entry.alarm()
        if not ID_OR_ITS_START.fullmatch(alarm_id):
            abort(404, "An alarm's id is 32 hexadecimal digits.")
        try:
            with self.reading():
                return find_alarm(alarm_id, self._evidence.alarm_messages(self._watch.alarm_partitions))
        except ChasmError as error:
            abort(404 if isinstance(error, NoSuchAlarm) else 503, str(error))

    def _all_episodes(self) -> list[list[Entry]]:
        """Kept until the next page, since most requests need them."""
        (as_of, found), now = self._episodes, self._alarms.pages_added
        if as_of != now:
            found = episodes(entry for entry in self._alarms.entries() if entry.is_page)
            self._episodes = now, found
        return found

    def _episode_of(self, alarm_id: str) -> list[Entry]:
        found = self._all_episodes()
        return next((episode for episode in found for entry in episode if entry.id == alarm_id), [])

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
