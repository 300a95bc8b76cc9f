"""Forgetting keys that have gone idle, and replaced state that nobody has gone back to."""

import time
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from chasm_stream.settings.worker import WorkerSettings
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.keys.ledger import Keys, Slots, unseen_in_stream
from chasm_stream.worker.partition import Partition

_NEARLY_FULL = 0.9
_MOST_AT_ONCE = 100


class Expiry:
    def __init__(self, keys: Keys, settings: WorkerSettings, metrics: Metrics, grace: int) -> None:
        self._keys, self._settings, self._metrics, self._grace = keys, settings, metrics, grace

    def sweep(self, slots: Slots, observations: NDArray[np.int64], partitions: Collection[Partition]) -> None:
        settings, rows = self._settings, self._keys.ledger[slots]
        by_number = {p.number: p for p in partitions if p.restored and not p.replaying}
        # Both clocks must agree: the wall's alone expires keys after an outage, the stream's in a backfill.
        idle_for = np.minimum(time.time() - rows["seen_at"], unseen_in_stream(rows, by_number.values()))
        for partition in by_number.values():
            self._sweep_replaced(partition)
        idle = idle_for > settings.key_ttl
        stray = (
            (self._keys.fullness >= _NEARLY_FULL)
            & (idle_for > settings.stray_key_ttl)
            & (rows["seen_at"] - rows["born_at"] < settings.stray_key_ttl)
            & (observations < self._grace)
        )
        for reason, chosen in (("idle", idle), ("stray", stray & ~idle)):
            for slot, number in zip(slots[chosen].tolist(), rows["partition"][chosen].tolist(), strict=True):
                self._keys.forget(by_number[number], self._keys.names[slot])
            self._metrics.keys_dropped.labels(reason).inc(int(chosen.sum()))

    def _sweep_replaced(self, partition: Partition) -> None:
        oldest_kept = time.time() - self._settings.replaced_state_ttl
        for _ in range(min(len(partition.set_aside), _MOST_AT_ONCE)):
            if partition.set_aside[-1].replaced_at >= oldest_kept:
                break
            _, record_key, key = partition.set_aside.pop()
            self._keys.post_replaced(partition, key, record_key, None)
