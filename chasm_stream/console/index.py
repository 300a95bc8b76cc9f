"""The newest alarms, in memory of a fixed size."""

import heapq
import zlib
from collections.abc import Iterable
from operator import attrgetter
from threading import Lock
from typing import NamedTuple

from chasm_stream.console.alarm import Alarm, Place, Record

# Each severity has room of its own, so that routine alarms never push a page out.
_BYTES_OF_A_SEVERITY = 96 << 20
_BYTES_OF_AN_ENTRY = 700


class Entry(NamedTuple):
    """Entries sort by when they were written, which no device's clock can upset."""

    written: float
    time: float
    id: str
    key: str
    is_page: bool
    began: float
    packed: bytes
    rarity: float
    partition: int
    parcel: Place | None
    escalates: str
    ends: str
    can_end: bool  # its release tells when a fault ends

    @staticmethod
    def of(alarm: Alarm) -> "Entry":
        record, time = alarm.record, alarm.time.timestamp()
        began = record.start.time.timestamp() if record.start.time else time
        is_page = record.severity == "critical"
        return Entry(
            *(alarm.written, time, record.id, record.key, is_page, began, zlib.compress(alarm.text, 1)),
            rarity=min(record.rarity, 1e18) if record.rarity and record.rarity > 0 else 0.0,
            partition=alarm.place.partition,
            parcel=alarm.parcel,
            escalates=record.escalates or "",
            ends=record.ends or "",
            can_end="ends" in record.model_fields_set,
        )

    @property
    def size(self) -> int:
        return _BYTES_OF_AN_ENTRY + len(self.packed) + len(self.key.encode())

    def alarm(self) -> Alarm:
        text = zlib.decompress(self.packed)
        return Alarm(Record.model_validate_json(text), text, self.written, self.parcel)


def newest_first(entries: Iterable[Entry]) -> list[Entry]:
    """Two sorts by a number are several times quicker than one by whole entries."""
    return sorted(sorted(entries, key=attrgetter("time")), key=attrgetter("written"))[::-1]


class AlarmIndex:
    def __init__(self, room: int = _BYTES_OF_A_SEVERITY) -> None:
        self._room = room
        self._lock = Lock()
        self._by_id: dict[str, Entry] = {}
        self._oldest_first: dict[bool, list[Entry]] = {True: [], False: []}
        self._sizes = {True: 0, False: 0}
        self.dropped = self.added = 0

    def add(self, alarm: Alarm) -> None:
        """At-least-once delivery can repeat an alarm; the first stands."""
        if alarm.record.id in self._by_id:
            return
        entry = Entry.of(alarm)
        with self._lock:
            heap = self._oldest_first[entry.is_page]
            heapq.heappush(heap, entry)
            self._by_id[entry.id] = entry
            self._sizes[entry.is_page] += entry.size
            self.added += 1
            while self._sizes[entry.is_page] > self._room:
                oldest = heapq.heappop(heap)
                del self._by_id[oldest.id]
                self._sizes[entry.is_page] -= oldest.size
                self.dropped += 1

    def get(self, alarm_id: str) -> Entry | None:
        return self._by_id.get(alarm_id)

    def entries(self) -> list[Entry]:
        """In no order."""
        with self._lock:
            return list(self._by_id.values())

    def of_key(self, key: str) -> list[Entry]:
        """The newest first."""
        return newest_first(entry for entry in self.entries() if entry.key == key)
