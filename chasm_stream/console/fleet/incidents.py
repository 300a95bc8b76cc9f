"""Each incident's last record, in memory of a fixed size."""

from threading import Lock

from chasm_stream.console.fleet.incident import Incident

_ROOM = 48 << 20
_BYTES_OF_AN_INCIDENT = 1500


class IncidentIndex:
    """When it is full, closed incidents go first, those that didn't page before those that did."""

    def __init__(self, room: int = _ROOM) -> None:
        self._room, self._lock = room, Lock()
        self._by_id: dict[str, Incident] = {}
        self._size = 0
        self.dropped = 0

    def add(self, incident: Incident) -> None:
        with self._lock:
            self._remove(incident.id)
            self._by_id[incident.id] = incident
            self._size += _size_of(incident)
            if self._size > self._room:
                for its in sorted(self._by_id.values(), key=lambda its: (not its.closed, its.paged)):
                    if self._size < 0.9 * self._room:
                        break
                    self._remove(its.id)
                    self.dropped += 1

    def find(self, id_or_its_start: str) -> Incident | None:
        if incident := self._by_id.get(id_or_its_start):
            return incident
        found = [its for its in self.latest_first() if its.id.startswith(id_or_its_start)]
        return found[0] if len(found) == 1 else None

    def of_alarm(self, alarm_id: str) -> Incident | None:
        return next((its for its in self.latest_first() if alarm_id in its.alarms), None)

    def latest_first(self) -> list[Incident]:
        with self._lock:
            incidents = list(self._by_id.values())
        return sorted(incidents, key=lambda incident: incident.opened, reverse=True)

    def _remove(self, incident_id: str) -> None:
        if incident := self._by_id.pop(incident_id, None):
            self._size -= _size_of(incident)


def _size_of(incident: Incident) -> int:
    return _BYTES_OF_AN_INCIDENT + 4 * len(incident.text)
