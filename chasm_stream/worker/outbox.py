"""What the next commit must hold before a partition's offset may move."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, starmap
from typing import NamedTuple

from confluent_kafka import TopicPartition

from chasm_stream.worker.dead_letters import DeadLetter, Headers

_RECORD_BYTES = 100


class PendingAlarm(NamedTuple):
    key: bytes
    record: bytes = b""  # empty if there is only a notice
    is_page: bool = False
    kind: str = ""
    id: str = ""
    summary: str = ""
    produced_at_ms: int = 0
    notice: bytes = b""
    headers: Headers | None = None


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int = -1  # chosen by its key
    headers: Headers | None = None


class Step(NamedTuple):
    """What the grouping or the regrouping has done. It is never split between commits."""

    outputs: Sequence[Record]
    state: Sequence[tuple[bytes, bytes | None]]
    dead_letters: Sequence[DeadLetter] = ()
    offsets: Sequence[TopicPartition] = ()  # in the input
    on_commit: Callable[[], None] = lambda: None

    @property
    def size(self) -> int:
        pairs = chain(((its.key, its.value) for its in self.outputs), self.state)
        return sum(starmap(record_size, pairs)) + sum(map(letter_size, self.dead_letters))


def record_size(*parts: bytes | None) -> int:
    return _RECORD_BYTES + sum(map(len, filter(None, parts)))


def letter_size(letter: DeadLetter) -> int:
    # Its headers weigh about as much again as a record's frame.
    return 2 * _RECORD_BYTES + len(letter.message) + len(letter.detail)


@dataclass
class Outbox:
    """Add to it only through its methods, which keep `size`."""

    alarms: list[PendingAlarm] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    # Each gets a snapshot if it is in memory at the commit, and a tombstone if it is not. With its size.
    keys: dict[bytes, int] = field(default_factory=dict)
    # Some of those keys have records of replaced state, to write or delete in the same commit.
    replaced: dict[bytes, dict[bytes, bytes | None]] = field(default_factory=dict)
    # The records of new keys. None is among `keys`, or it could be written over a later snapshot.
    births: dict[bytes, bytes] = field(default_factory=dict)
    paged: set[bytes] = field(default_factory=set)
    steps: list[Step] = field(default_factory=list)
    time_reached: int | None = None  # the time of the partition's last event, for the grouping
    size: int = 0  # about the bytes that all of it takes in a commit

    def __bool__(self) -> bool:
        return self.size > 0

    def post_alarm(self, alarm: PendingAlarm) -> None:
        self.alarms.append(alarm)
        self.size += record_size(alarm.record, alarm.notice, alarm.record and alarm.notice)
        if alarm.is_page:
            self.paged.add(alarm.key)

    def post_letter(self, letter: DeadLetter) -> None:
        self.dead_letters.append(letter)
        self.size += letter_size(letter)

    def post_key(self, key: bytes, snapshot_size: int = 0) -> None:
        self._take_birth(key)
        size = record_size(key) + snapshot_size
        self.size += size - self.keys.get(key, 0)
        self.keys[key] = size

    def post_birth(self, key: bytes, record: bytes) -> None:
        if key not in self.keys:
            self.births[key] = record
            self.size += _RECORD_BYTES + len(key) + len(record)

    def post_replaced(self, key: bytes, record_key: bytes, record: bytes | None) -> None:
        """The key must be posted too."""
        changes = self.replaced.setdefault(key, {})
        if record_key in changes:
            self.size -= record_size(changes[record_key])
        changes[record_key] = record
        self.size += record_size(record)

    def post_steps(self, *steps: Step) -> None:
        self.steps += steps
        self.size += sum(step.size for step in steps)

    def move_steps(self, other: "Outbox") -> None:
        other.post_steps(*self.steps)
        self.size, self.steps = self.size - sum(step.size for step in self.steps), []

    def move_letters(self, room: int, other: "Outbox") -> None:
        """Give the other outbox the first dead letters, whole offsets of them, until it fills the room."""
        before, count, letters = other.size, 0, self.dead_letters
        while count < len(letters) and (
            other.size < room or (count and letters[count - 1].offset == letters[count].offset)
        ):
            other.post_letter(self.dead_letters[count])
            count += 1
        del self.dead_letters[:count]
        self.size -= other.size - before

    def move_births(self, room: int, other: "Outbox") -> None:
        """A key that has alarmed stays, as it can only go ahead of the offset with a snapshot."""
        alarmed = {alarm.key for alarm in self.alarms}
        for key in [key for key in self.births if key not in alarmed]:
            if other.size >= room:
                break
            other.post_birth(key, self._take_birth(key))

    def move_keys(self, sized: Iterable[tuple[bytes, int]], room: int, other: "Outbox") -> None:
        """Have the other outbox save these keys, with all that must be committed together with them."""
        alarms: dict[bytes, list[PendingAlarm]] = {}
        for alarm in self.alarms:
            alarms.setdefault(alarm.key, []).append(alarm)
        for key, snapshot_size in sized:
            if other.size >= room:
                break
            self._take_birth(key)
            self.size -= self.keys.pop(key, 0)
            self.paged.discard(key)
            other.post_key(key, snapshot_size)
            before = other.size
            for alarm in alarms.pop(key, ()):
                other.post_alarm(alarm)
            for record_key, record in self.replaced.pop(key, {}).items():
                other.post_replaced(key, record_key, record)
            self.size -= other.size - before
        self.alarms = [alarm for alarm in self.alarms if alarm.key in alarms]

    def followed_by(self, later: "Outbox") -> "Outbox":
        joined = Outbox(time_reached=self.time_reached if later.time_reached is None else later.time_reached)
        joined.post_steps(*self.steps, *later.steps)
        for alarm in chain(self.alarms, later.alarms):
            joined.post_alarm(alarm)
        for letter in chain(self.dead_letters, later.dead_letters):
            joined.post_letter(letter)
        for key, size in chain(self.keys.items(), later.keys.items()):
            joined.post_key(key, size - record_size(key))
        for key, record in (self.births | later.births).items():
            joined.post_birth(key, record)
        for key, changes in chain(self.replaced.items(), later.replaced.items()):
            for record_key, change in changes.items():
                joined.post_replaced(key, record_key, change)
        return joined

    def _take_birth(self, key: bytes) -> bytes:
        if record := self.births.pop(key, b""):
            self.size -= _RECORD_BYTES + len(key) + len(record)
        return record
