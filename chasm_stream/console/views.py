"""The pages of one incident, alarm or key, which read its readings back from Kafka."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Semaphore
from urllib.parse import urlencode

import orjson
from confluent_kafka import KafkaException
from flask import abort, redirect, request
from werkzeug.wrappers import Response

from chasm_stream.console.alarm import ID_OR_ITS_START, Alarm, NoSuchAlarm, find_alarm
from chasm_stream.console.evidence import Evidence
from chasm_stream.console.fleet.views import ROWS, one_page, render
from chasm_stream.console.picture import Picture
from chasm_stream.console.scanning import Budget
from chasm_stream.console.watch import Watch
from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import error_of

MOST_READERS = 4
_LONGEST_WAIT = 15.0
_NEIGHBOURS, _SIDE_BY_SIDE = 10, 6
# A worker notes a page's time before it writes the alarm, and a commit can take a while.
_LINK_TOLERANCE = 600.0


class Views:
    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._evidence = Evidence(watch.inspection, Budget(), watch.keys)
        self._quick_evidence = Evidence(watch.inspection, Budget().shared_by(2), watch.keys)
        self._queue, self._turn = Semaphore(MOST_READERS), Semaphore(1)

    def incident(self, incident_id: str) -> str:
        """The keys that are still at fault come first. A large incident's listed pages may all have ended."""
        watch, held = self._watch, self._watch.incidents.newest_first()
        found = [its for its in held if its.id.startswith(incident_id)]
        if len(found) != 1 or not ID_OR_ITS_START.fullmatch(incident_id):
            abort(404, "The console holds no incident with that id.")
        (incident,) = found
        at_fault = incident.ongoing_keys if watch.keys.status_of(incident) == "open" else []
        ongoing = list(filter(None, map(watch.faults().latest.get, at_fault)))
        listed = list(filter(None, map(watch.alarms.get, incident.alarms)))
        rarest: dict[str, Alarm] = {}
        for page in (*ongoing, *listed):
            rarest.setdefault(page.key, page)
        chosen, turns = one_page(list(rarest.values()), _SIDE_BY_SIDE, ("Previous keys", "More keys"))
        try:
            with self._reading():
                pictures = list(map(self._quick_evidence.around, chosen))
        except ChasmError as error:
            pictures = [Picture(notes=[str(error)]) for _ in chosen]
        return render(
            watch,
            "incident.html",
            {"pictures": [picture.content for picture in pictures]},
            incident=incident,
            record=orjson.loads(incident.text),
            ongoing=ongoing,
            others=[page for page in listed if page not in ongoing],
            unlisted_keys=[key for key in dict.fromkeys((*at_fault, *incident.keys)) if key not in rarest],
            escalations=[its for its in held if its.escalates == incident.id],
            drawn=list(zip(chosen, pictures, strict=True)),
            turns=turns,
        )

    def alarm(self, alarm_id: str) -> str:
        watch, alarm = self._watch, self._watch.alarms.get(alarm_id) or self._find(alarm_id)
        others = [its for its in watch.faults().of_key(alarm.key) if its.id != alarm.id]
        nearest = set(sorted(others, key=lambda its: abs(its.time - alarm.time))[:_NEIGHBOURS])
        others = [its for its in others if its in nearest]
        try:
            with self._reading():
                picture = self._evidence.around(alarm, others)
        except ChasmError as error:
            picture = Picture(notes=[str(error)])
        incidents = (its for its in watch.incidents.newest_first() if (alarm.ends or alarm.id) in its.alarms)
        fault = watch.faults().of(alarm)
        until = fault.end.began if fault.end else fault.until
        content = {"alarm": alarm.whole(), "until": min(until, 1e12), "faults": self._spans_of(others)}
        values = {"others": others, "incident": next(incidents, None), "fault": fault}
        return render(watch, "alarm.html", content, alarm=alarm, picture=picture, **values)

    def key(self) -> str:
        name = request.args.get("name", "")
        alarms, place = self._watch.faults().of_key(name), self._watch.keys.places.get(name)
        if not place and not alarms:
            abort(404, f"The console knows of no checkpoint and no alarm of the key {name}.")
        partition, status = (place or alarms[0].place).partition, None
        try:
            with self._reading():
                status = self._evidence.status(name, partition)
                offset = status.get("next_offset") if status else None
                picture = self._evidence.recent(name, partition, offset, alarms[:ROWS])
        except ChasmError as error:
            picture = Picture(notes=[str(error)])
        shown, paging = one_page(alarms)
        values = {"key": name, "status": status, "shown": shown, "paging": paging}
        return render(self._watch, "key.html", {"faults": self._spans_of(alarms)}, picture=picture, **values)

    def page(self) -> Response:
        """Lead to the key's page that was written nearest to a time, or to its latest."""
        key, at = request.args.get("key", ""), request.args.get("at", math.nan, type=float)
        found = [alarm for alarm in self._watch.faults().of_key(key) if alarm.is_page]
        if math.isfinite(at):
            found = [alarm for alarm in found if abs(alarm.written - at) < _LINK_TOLERANCE]
            found.sort(key=lambda alarm: abs(alarm.written - at))
        if found:
            return redirect(f"alarms/{found[0].id}")
        return redirect(f"key?{urlencode({'name': key})}" if key else "./")

    def _spans_of(self, alarms: list[Alarm]) -> list[tuple[float, float]]:
        """The times of these alarms' faults, whose readings are not usual."""
        faults = map(self._watch.faults().of, (alarm for alarm in alarms if alarm.is_page))
        return [(fault.page.began, min(fault.until, 1e12)) for fault in faults]

    def _find(self, alarm_id: str) -> Alarm:
        if not ID_OR_ITS_START.fullmatch(alarm_id):
            abort(404, "An alarm's id is 32 hexadecimal digits.")
        try:
            with self._reading():
                return find_alarm(alarm_id, self._evidence.alarm_messages())
        except ChasmError as error:
            abort(404 if isinstance(error, NoSuchAlarm) else 503, str(error))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """One request reads from Kafka at a time and few wait, so lists stay quick and memory bounded."""
        with ExitStack() as held:
            for gate, longest_wait in (self._queue, 0), (self._turn, _LONGEST_WAIT):
                if not gate.acquire(timeout=longest_wait):
                    raise ChasmError("The console is busy with other requests. Reload in a moment.")
                held.callback(gate.release)
            try:
                yield
            except KafkaException as exception:
                raise ChasmError(f"Kafka did not answer: {error_of(exception).str()}.") from None
