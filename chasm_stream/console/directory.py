"""Every key that has a checkpoint, and where its latest one is."""

from threading import Lock
from typing import NamedTuple

from confluent_kafka import Message

from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka.records import PROGRESS_KEY, SNAPSHOT_PREFIX, has_open_page

_ROOM = 48 << 20
_BYTES_OF_A_KEY = 220


class Place(NamedTuple):
    partition: int
    offset: int


class KeyDirectory:
    """Once full, it admits no more keys."""

    def __init__(self, room: int = _ROOM) -> None:
        self._room = room
        self._lock = Lock()
        self._places: dict[str, Place] = {}
        self._at_fault: dict[str, int] = {}  # keys whose page is open, with their partition
        self._committed_at: dict[int, float] = {}  # by partition
        self.overflowed = False

    def __len__(self) -> int:
        return len(self._places)

    def add(self, message: Message) -> None:
        record_key = message.key() or b""
        if record_key == PROGRESS_KEY:
            self._committed_at[message.partition() or 0] = message.timestamp()[1] / 1000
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

    def matching(self, text: str) -> list[str]:
        with self._lock:
            names = list(self._places)
        text = text.casefold()
        return [name for name in names if text in name.casefold()]
