"""State that other settings learned. It is set aside for a while, so that going back to them gets it back."""

import time

from chasm_stream.detector.errors import CorruptSnapshot, ShapeChanged
from chasm_stream.kafka import records
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.partition import Partition, SetAside


class ReplacedState:
    """What one partition's restore has found set aside."""

    def __init__(self, partition: Partition, keys: Keys, ttl: float) -> None:
        self._partition, self._keys, self._ttl = partition, keys, ttl
        self._found: dict[bytes, SetAside] = {}
        self._fitting: dict[bytes, bytes] = {}  # the snapshots that these settings can use

    def take(self, record_key: bytes, record: bytes | None) -> None:
        self._found.pop(record_key, None)
        self._fitting.pop(record_key, None)
        if record is None:
            return
        key = records.key_of_replaced(record_key)
        try:
            replaced_at, snapshot = records.read_replaced(record_key, record)
            self._found[record_key] = SetAside(replaced_at, record_key, key)
            self._keys.streams.close(self._keys.streams.load(records.read_snapshot(key, snapshot)[1], key))
        except ShapeChanged:
            pass
        except CorruptSnapshot:
            self._found[record_key] = SetAside(0.0, record_key, key)
        else:
            if time.time() - replaced_at < self._ttl:
                self._fitting[record_key] = snapshot

    def bring_back(self) -> set[bytes]:
        """Load the keys that have no other state to go on from, and return them."""
        partition, revived = self._partition, set()
        for _, record_key, key in sorted(map(self._found.pop, self._fitting), reverse=True):
            if key not in partition.slots:
                self._keys.load(partition, {key: self._fitting[record_key]})
                revived.add(key)
            self._keys.post_replaced(partition, key, record_key, None)
        partition.set_aside = sorted(self._found.values(), reverse=True)
        return revived

    def set_aside(self, snapshots: dict[bytes, bytes]) -> None:
        """Each is written in the commit that overwrites or deletes its key's snapshot."""
        partition, now, added = self._partition, time.time(), []
        for key, snapshot in snapshots.items():
            record_key = records.replaced_key(key, records.read_snapshot(key, snapshot)[0])
            self._keys.post_replaced(
                partition, key, record_key, records.write_replaced(record_key, now, snapshot)
            )
            added.append(SetAside(now, record_key, key))
        partition.set_aside[:0] = added
