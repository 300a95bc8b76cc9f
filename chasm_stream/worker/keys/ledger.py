"""The keys in memory: their state, and a ledger of what the worker knows about each."""

import time
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.settings import KINDS
from chasm_stream.feeds.events import Floats, Layout
from chasm_stream.kafka import records
from chasm_stream.kafka.records import KeyFacts
from chasm_stream.settings.worker import WorkerSettings
from chasm_stream.streams.rows import with_row
from chasm_stream.streams.table import Streams
from chasm_stream.worker.partition import Partition

Slots = NDArray[np.int64]

NOWHERE = -1
_LEDGER = np.dtype(
    [
        ("epoch", "u4"),
        ("holds_until", "i8"),
        ("born_at", "f8"),
        ("seen_at", "f8"),
        ("seen_at_stream_time", "f8"),
        ("alarmed_at", "f8"),
        ("alarm_kind", "u1"),
        ("paged_at", "f8"),
        ("page_kind", "u1"),
        ("page_channel", "i4"),
        ("longest_pause", "f8"),
        ("rejected_at", "f8"),
        ("rejected_as", "S24"),
        ("page_is_open", "?"),
        ("partition", "i4"),
        ("unsaved", "?"),
        ("size", "i4"),  # of its snapshot, as last known
    ]
)
_FREE = (*KeyFacts(0, 0, 0.0, 0.0, 0.0, 0.0, 0), NOWHERE, False, 0)
# A snapshot must fit in a Kafka message.
_LARGEST_KEY_BYTES = 1 << 20
# What a snapshot has beyond the key's state: its facts, frames and label.
_SNAPSHOT_OVERHEAD = 200
# The ledger's row, the key's bytes object and its entries in a dict and a list.
_BOOKKEEPING_BYTES = 320
# A pause is forgotten once this many times its length has gone by, so a weekend outlasts a week.
_PAUSE_MEMORY = 20


def unseen_in_stream(rows: NDArray[np.void], partitions: Iterable[Partition]) -> Floats:
    """The stream time since each key's last event; minus infinity if it is in none of these partitions."""
    stream_times = np.full(rows["partition"].max(initial=0) + 1, -np.inf)
    for partition in partitions:
        stream_times[partition.number : partition.number + 1] = partition.stream_time
    unseen: Floats = stream_times[rows["partition"]] - rows["seen_at_stream_time"]
    return unseen


class Keys:
    def __init__(self, streams: Streams, settings: WorkerSettings) -> None:
        self.streams = streams
        self._settings = settings
        self._ledger = np.zeros(0, _LEDGER)
        self._name_bytes = 0
        self.names: list[bytes] = []
        self.count = 0
        self.alarms_changed = False

    @property
    def ledger(self) -> NDArray[np.void]:
        """One row a slot. A free slot has partition NOWHERE."""
        return self._ledger[: len(self.names)]

    @property
    def state_bytes(self) -> int:
        return self.streams.state_bytes + self._name_bytes + self.count * _BOOKKEEPING_BYTES

    @property
    def fullness(self) -> float:
        return max(self.count / self._settings.max_keys, self.state_bytes / self._settings.max_state_bytes)

    @property
    def room(self) -> int:
        """How many keys can be admitted before the limits need another look."""
        if self.fullness >= 1:
            return 0
        by_bytes = (self._settings.max_state_bytes - self.state_bytes) // _LARGEST_KEY_BYTES
        return min(self._settings.max_keys - self.count, max(by_bytes, 1))

    def admit(self, partition: Partition, rule_number: int, layout: Layout, firsts: dict[bytes, int]) -> None:
        """Let in new keys, given the offsets of their first events. Raises Refused.

        The next commit records each as it was before that event, so a replay need not decide again who
        was let in, and teaches the key all that it has learned.
        """
        slots, now = self.streams.open_many(rule_number, layout, len(firsts)), time.time()
        facts = KeyFacts(partition.epoch, 0, now, now, partition.stream_time, 0.0, 0)
        size = _SNAPSHOT_OVERHEAD + len(next(iter(firsts))) + self.streams.size_of(slots[0])
        self._enter(partition, list(firsts), slots)
        self._ledger[slots] = (*facts, partition.number, False, size)
        births = records.write_births(firsts, facts, self.streams.dump_as_new(slots[0]))
        for key, record in zip(firsts, births, strict=True):
            partition.outbox.post_birth(key, record)

    def load(self, partition: Partition, saved: Mapping[bytes, bytes]) -> None:
        """Load all of these keys or none. Limits don't apply, because what was learned is never dropped."""
        keys = list(saved)
        facts, states = zip(*map(records.read_snapshot, keys, saved.values()), strict=True)
        slots = self.streams.load_many(list(states), keys)
        self._enter(partition, keys, slots)
        self._ledger[slots] = [
            (*own, partition.number, False, _SNAPSHOT_OVERHEAD + len(key) + self.streams.size_of(slot))
            for key, own, slot in zip(keys, facts, slots, strict=True)
        ]

    def size_of(self, partition: Partition, key: bytes) -> int:
        """Estimate the bytes of the key's record. A tombstone has none."""
        slot = partition.slots.get(key)
        return 0 if slot is None else int(self._ledger["size"][slot])

    def post(self, partition: Partition, key: bytes) -> None:
        """Have the next commit save the key."""
        partition.outbox.post_key(key, self.size_of(partition, key))

    def post_replaced(
        self, partition: Partition, key: bytes, record_key: bytes, record: bytes | None
    ) -> None:
        self.post(partition, key)
        partition.outbox.post_replaced(key, record_key, record)

    def unsaved_slots(self, partition: Partition) -> Slots:
        slots = self.slots_of(partition)
        return np.compress(self._ledger["unsaved"][slots], slots)

    def unsaved_bytes(self, partition: Partition) -> int:
        """What a round would write."""
        return int(self._ledger["size"][self.unsaved_slots(partition)].sum(dtype=np.int64))

    def snapshot(self, partition: Partition, key: bytes) -> bytes | None:
        """The key's record for the state topic: a tombstone if it has been forgotten."""
        slot = partition.slots.get(key)
        if slot is None:
            return None
        _, holds_until, *facts, _, _, _ = self._ledger[slot].item()
        self._ledger["unsaved"][slot] = False
        # In a replay, a restored key can be ahead of its partition.
        current = KeyFacts(partition.epoch, max(holds_until, partition.position), *facts)
        record = records.write_snapshot(key, current, self.streams.dump(slot))
        self._ledger["size"][slot] = len(key) + len(record)
        return record

    def touch(self, partition: Partition, slots: Slots) -> None:
        ledger = self._ledger
        seen_at_stream_time, longest_pause = ledger["seen_at_stream_time"], ledger["longest_pause"]
        # Stream time stands still in a replay, so all the time since a key's snapshot would seem a pause.
        if not partition.replaying:
            pauses = partition.stream_time - seen_at_stream_time[slots]
            longest_pause[slots] = np.maximum(pauses, longest_pause[slots] - pauses / _PAUSE_MEMORY)
        seen_at_stream_time[slots] = partition.stream_time
        ledger["seen_at"][slots] = time.time()
        ledger["unsaved"][slots] = True

    def note_alarm(self, slot: int, kind: str, moment: float | None = None) -> None:
        self._ledger["alarmed_at"][slot] = moment or time.time()
        self._ledger["alarm_kind"][slot] = KINDS.index(kind)
        self.alarms_changed = True

    def note_end(self, slot: int) -> None:
        self._ledger["page_is_open"][slot] = False
        self.alarms_changed = True

    def note_page(self, slot: int, channel: int, will_end: bool = False) -> None:
        """The alarm just noted was a page."""
        row = self._ledger[slot]
        row["page_is_open"] = will_end
        row["paged_at"], row["page_kind"], row["page_channel"] = row["alarmed_at"], row["alarm_kind"], channel

    def note_reject(self, slot: int, reason: str) -> None:
        row = self._ledger[slot]
        row["rejected_at"], row["rejected_as"], row["unsaved"] = time.time(), reason.encode(), True

    def forget(self, partition: Partition, key: bytes) -> None:
        """Remove a key for good: the next commit writes its tombstone."""
        if key in partition.slots and self._ledger["paged_at"][partition.slots[key]]:
            partition.post_notice(key, "end")
        self.unload(partition, key)
        self.post(partition, key)

    def end_faults_after_import(self, partition: Partition) -> None:
        """Once imported keys have caught up, no alarm will end a page that they don't hold open."""
        if partition.is_imported and not partition.replaying:
            slots = self.slots_of(partition)
            rows = self._ledger[slots]
            for slot in slots[(rows["paged_at"] > 0) & ~rows["page_is_open"]].tolist():
                partition.post_notice(self.names[slot], "end")
            partition.is_imported = False

    def unload(self, partition: Partition, key: bytes) -> None:
        slot = partition.slots.pop(key, None)
        if slot is None:
            return
        self.streams.close(slot)
        self.alarms_changed |= bool(self._ledger["alarmed_at"][slot])
        self._ledger[slot] = _FREE
        self.names[slot] = b""
        self.count -= 1
        self._name_bytes -= len(key)

    def slots_of(self, partition: Partition) -> Slots:
        return np.fromiter(partition.slots.values(), np.int64, len(partition.slots))

    def _enter(self, partition: Partition, keys: list[bytes], slots: list[int]) -> None:
        if (last := max(slots)) >= (known := len(self.names)):
            self._ledger = with_row(self._ledger, last)
            self._ledger["partition"][known:last] = NOWHERE
            self.names += [b""] * (last + 1 - known)
        for slot, key in zip(slots, keys, strict=True):
            self.names[slot], partition.slots[key] = key, slot
        self.count += len(keys)
        self._name_bytes += sum(map(len, keys))
