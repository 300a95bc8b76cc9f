"""What the console's addresses for incidents show."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import orjson
from flask import abort, request

from chasm_stream.console import pages
from chasm_stream.console.evidence import Evidence
from chasm_stream.console.fleet.lists import one_page
from chasm_stream.console.index import Entry
from chasm_stream.console.lookup import ID_OR_ITS_START
from chasm_stream.console.picture import Picture
from chasm_stream.console.scanning import Budget
from chasm_stream.console.watch import Watch
from chasm_stream.errors import ChasmError

_SIDE_BY_SIDE = 6


class IncidentViews:
    def __init__(
        self,
        watch: Watch,
        frame: Callable[[], dict[str, Any]],
        reading: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._watch, self._frame, self._reading = watch, frame, reading
        self._evidence = Evidence(watch.inspection, Budget(1.5, Budget().bytes // 2))

    def incidents(self) -> str:
        index, only_open = self._watch.incidents, "open" in request.args
        found = [incident for incident in index.latest_first() if not (only_open and incident.closed)]
        shown, paging = one_page(found)
        values = {"count": len(found), "only_open": only_open, "dropped": index.dropped}
        return pages.page("incidents.html", incidents=shown, paging=paging, **values, **self._frame())

    def incident(self, incident_id: str) -> str:
        incident = self._watch.incidents.find(incident_id) if ID_OR_ITS_START.fullmatch(incident_id) else None
        if not incident:
            abort(404, "The console holds no incident with that id.")
        entries = list(filter(None, map(self._watch.alarms.get, incident.alarms)))
        rarest: dict[str, Entry] = {}
        for entry in entries:
            rarest.setdefault(entry.key, entry)
        first = min(max(request.args.get("from", 0, type=int), 0), max(len(rarest) - 1, 0))
        chosen = list(rarest.values())[first : first + _SIDE_BY_SIDE]
        try:
            with self._reading():
                pictures = [self._evidence.around(entry.alarm()) for entry in chosen]
        except ChasmError as error:
            pictures = [Picture(notes=[str(error)]) for _ in chosen]
        turns = {"Rarer keys": f"?from={max(first - _SIDE_BY_SIDE, 0)}"} if first else {}
        if first + _SIDE_BY_SIDE < len(rarest):
            turns["More keys"] = f"?from={first + _SIDE_BY_SIDE}"
        return pages.page_with_pictures(
            "incident.html",
            pictures,
            incident=incident,
            record=orjson.loads(incident.text),
            entries=entries,
            missing=len(incident.alarms) - len(entries),
            drawn=list(zip(chosen, pictures, strict=True)),
            turns=turns,
            **self._frame(),
        )
