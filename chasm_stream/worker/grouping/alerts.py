"""The incidents that have paged, as metrics show them. They are saved, so they follow the grouping."""

import time
from collections.abc import Iterator
from typing import Any

from chasm_stream.incidents.grouping import Record
from chasm_stream.incidents.saving import Part
from chasm_stream.incidents.tracked import Tracked
from chasm_stream.telemetry.collectors import PagedIncident

# A closed incident stays visible, so that Prometheus sees one that opened and closed between two scrapes.
_SHOWN_AFTER_CLOSING = 900.0
_LONGEST_LABEL = 300


class IncidentAlerts:
    def __init__(self, parts: dict[str, Any]) -> None:
        self._alerts: Tracked[PagedIncident] = Tracked()
        for name, value in parts.items():
            if name.startswith("alert/"):
                self._alerts.items[name.removeprefix("alert/")] = PagedIncident(*value)
        self._closed_at = {name: time.monotonic() for name, its in self.current().items() if its.is_closed}

    def current(self) -> dict[str, PagedIncident]:
        return dict(self._alerts.items)

    def note(self, record: Record) -> bool:
        """Returns whether this is the record with which the incident pages."""
        if not record["paged"]:
            return False
        name, is_closed = record["id"], record["status"] == "closed"
        known = self._alerts.items.get(name)
        # Its label stays as it was, or Prometheus would take it for another alert.
        summary = known.summary if known else record["summary"][:_LONGEST_LABEL]
        self._alerts.put(name, PagedIncident(summary, record["key_count"], is_closed))
        self._closed_at.pop(name, None)
        if is_closed:
            self._closed_at[name] = time.monotonic()
        return known is None

    def changed_parts(self) -> Iterator[Part]:
        oldest = time.monotonic() - _SHOWN_AFTER_CLOSING
        for name in [name for name, closed_at in self._closed_at.items() if closed_at < oldest]:
            self._alerts.pop(name)
            del self._closed_at[name]
        return ((f"alert/{name}", alert and tuple(alert)) for name, alert in self._alerts.take_changes())
