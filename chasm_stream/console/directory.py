"""What the state topic tells: where each key's checkpoint is, and how far the workers have come."""

from collections.abc import Callable
from contextlib import suppress
from threading import Lock

from confluent_kafka import Message

from chasm_stream.console.alarm import Place
from chasm_stream.detector.errors import SnapshotError
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka.records import (
    GROUPING_PREFIX,
    PROGRESS_KEY,
    SNAPSHOT_PREFIX,
    Progress,
    has_open_page,
    read_progress,
)

_ROOM = 48 << 20
_BYTES_OF_A_KEY = 220
_INCIDENT_PREFIX = GROUPING_PREFIX + b"incident/"


class KeyDirectory:
    """Once full, it admits no more keys."""

    def __init__(self, room: int = _ROOM) -> None:
        self._room = room
        self._lock = Lock()
        self._places: dict[str, Place] = {}
        self._at_fault: dict[str, int] = {}  # keys whose page is open, with their partition
        self._committed_at: dict[int, float] = {}  # by partition
        self._progress: dict[int, Progress] = {}
        self._open_incidents: set[bytes] = set()
        self.overflowed = False

    def __len__(self) -> int:
        return len(self._places)

    def add(self, message: Message) -> None:
        record_key = message.key() or b""
        if record_key == PROGRESS_KEY:
            self._committed_at[message.partition() or 0] = message.timestamp()[1] / 1000
            with suppress(SnapshotError):
                self._progress[message.partition() or 0] = read_progress(message.value() or b"")
        elif record_key.startswith(_INCIDENT_PREFIX):
            (self._open_incidents.add if len(message) else self._open_incidents.discard)(record_key)
        if not record_key.startswith(SNAPSHOT_PREFIX):
            return
        name = key_text(record_key.removeprefix(SNAPSHOT_PREFIX))
        place, size = (
            Place(message.partition() or 0, message.offset() or 0),
            _BYTES_OF_A_KEY + len(record_key),
        )
        if has_open_page(message.value() or b""):
            self._at_fault[name] = place.partition
        elif self._at_fault.get(name) == place.partition:
            del self._at_fault[name]
        with self._lock:
            known = self._places.get(name)
            if not len(message):
                # A key that has moved expires in its old partition, and lives on in the new.
                if known and known.partition == place.partition:
                    del self._places[name]
                    self._room += size
            elif known or size <= self._room:
                self._places[name] = place
                self._room -= 0 if known else size
            else:
                self.overflowed = True

    def get(self, name: str) -> Place | None:
        return self._places.get(name)

    def is_calm_since(self, name: str, partition: int, written: float) -> bool:
        """Whether a commit after this time left the key without an open page, or without any state."""
        return self._committed_at.get(partition, 0) > written and name not in self._at_fault

    def has_lost_incident(self, incident_id: str, written: float) -> bool:
        """Whether the worker that groups pages has committed since this time, and without the incident."""
        is_known = _INCIDENT_PREFIX + incident_id.encode() in self._open_incidents
        return not is_known and self._committed_at.get(0, 0) > written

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

    def matching(self, matches: Callable[[str], bool]) -> list[str]:
        with self._lock:
            names = list(self._places)
        return list(filter(matches, names))
