"""What the state topic tells: where each key's checkpoint is, and how far the workers have come."""

from contextlib import suppress

from confluent_kafka import Message

from chasm_stream.console.alarm import Alarm, Place
from chasm_stream.console.fleet.incident import Incident
from chasm_stream.detector.errors import SnapshotError
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka import records

_INCIDENT_PREFIX = records.GROUPING_PREFIX + b"incident/"


class KeyDirectory:
    def __init__(self, most_keys: int = 200_000) -> None:
        self._most_keys = most_keys
        self.clear()

    def clear(self) -> None:
        self.places: dict[str, Place] = {}
        self.overflowed = False
        self._at_fault: dict[str, int] = {}  # The partition of each key whose page is open.
        self._committed_at: dict[int, float] = {}
        self._progress: dict[int, records.Progress] = {}
        self._open_incidents: set[bytes] = set()

    def add(self, message: Message) -> None:
        record_key, value, partition = message.key() or b"", message.value() or b"", message.partition() or 0
        if record_key == records.PROGRESS_KEY:
            self._committed_at[partition] = message.timestamp()[1] / 1000
            with suppress(SnapshotError):
                self._progress[partition] = records.read_progress(value)
        elif record_key.startswith(_INCIDENT_PREFIX):
            (self._open_incidents.add if value else self._open_incidents.discard)(record_key)
        elif (key := records.key_of_snapshot(record_key)) is not None:
            self._add_key(key_text(key), Place(partition, message.offset() or 0), value)

    def _add_key(self, name: str, place: Place, snapshot: bytes) -> None:
        """A key that has moved expires in its old partition, and lives on in the new one."""
        if records.has_open_page(snapshot):
            self._at_fault[name] = place.partition
        elif self._at_fault.get(name) == place.partition:
            del self._at_fault[name]
        known = self.places.get(name)
        if snapshot and (known or len(self.places) < self._most_keys):
            self.places[name] = place
        elif snapshot:
            self.overflowed = True
        elif known and known.partition == place.partition:
            del self.places[name]

    def is_over(self, page: Alarm) -> bool:
        """Whether a later commit left the page's key without an open page, or without any state."""
        is_saved = self._committed_at.get(page.place.partition, 0) > page.written
        return is_saved and page.key not in self._at_fault

    def status_of(self, incident: Incident) -> str:
        """Workers that start on a new state topic know nothing of the incidents that were open."""
        is_known = _INCIDENT_PREFIX + incident.id.encode() in self._open_incidents
        is_lost = not is_known and self._committed_at.get(0, 0) > incident.written
        return "abandoned" if is_lost and not incident.closed else incident.status

    def saved_offset(self, partition: int) -> int:
        return self._progress[partition].committed_offset if partition in self._progress else 0

    @property
    def last_input(self) -> float:
        """The Kafka timestamp of the newest message that a worker has read, or 0."""
        return max((its.last_timestamp for its in self._progress.copy().values()), default=0.0)

    @property
    def is_input_rejected(self) -> bool:
        shares = [its.usable_share for its in self._progress.copy().values() if its.last_timestamp]
        return sum(shares) < len(shares) / 2
