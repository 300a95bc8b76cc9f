"""The fast commit: everything in the partitions' outboxes, with their offsets."""

import time
from collections.abc import Iterable, Iterator

import orjson
from confluent_kafka import TopicPartition

from chasm_stream.telemetry import logs
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker import records
from chasm_stream.worker.delivery import Commit, Delivery, GroupMovedOn, Record
from chasm_stream.worker.keys import Keys
from chasm_stream.worker.names import Names
from chasm_stream.worker.partition import Outbox, Partition

_FULL_OUTBOX = 1000
_FULL_OF_DEAD_LETTERS = 8 << 20


class Committer:
    def __init__(
        self, delivery: Delivery, keys: Keys, names: Names, metrics: Metrics, interval: float
    ) -> None:
        self._delivery, self._keys, self._names, self._metrics = delivery, keys, names, metrics
        self._interval = interval
        self._last_commit = 0.0
        self._throttle = logs.Throttle()
        self.dead_letter_limit = 0
        self.snapshot_bytes = 0

    def is_due(self, partitions: Iterable[Partition]) -> bool:
        outboxes = [partition.outbox for partition in partitions]
        return (
            time.monotonic() - self._last_commit >= self._interval
            or any(outbox.alarms for outbox in outboxes)
            or sum(map(len, outboxes)) >= _FULL_OUTBOX
            or sum(len(d.message) for outbox in outboxes for d in outbox.dead_letters)
            >= _FULL_OF_DEAD_LETTERS
        )

    def commit(self, partitions: Iterable[Partition]) -> bool:
        """False if a rebalance got in the way; the outboxes then stay as they are."""
        changed = [partition for partition in partitions if partition.has_news]
        began = time.monotonic()
        if changed:
            try:
                self._delivery.commit(self._gather(changed))
            except GroupMovedOn as cause:
                self._metrics.commit_failures.inc()
                self._throttle.warning("commit_deferred", "A rebalance got in the way.", cause=str(cause))
                return False
            self._metrics.commits.observe(time.monotonic() - began)
        for partition in changed:
            self._account_for(partition.outbox)
            partition.outbox, partition.last_commit = Outbox(), partition.progress
        self._last_commit = time.monotonic()
        return True

    def _gather(self, partitions: list[Partition]) -> Commit:
        topic = self._names.input
        progress = [
            Record(self._names.state, records.PROGRESS_KEY, records.write_progress(p.progress), p.number)
            for p in partitions
        ]
        offsets = [TopicPartition(topic, p.number, p.progress.committed_offset) for p in partitions]
        previous = [
            TopicPartition(
                topic, p.number, p.last_commit.committed_offset if p.last_commit else p.written_until
            )
            for p in partitions
        ]
        return Commit(self._outputs(partitions), self._snapshots(partitions), progress, offsets, previous)

    def _outputs(self, partitions: list[Partition]) -> Iterator[Record]:
        for partition in partitions:
            for alarm in partition.outbox.alarms:
                yield Record(self._names.alarms, alarm.key, orjson.dumps(alarm.record))
            for letter in partition.outbox.dead_letters:
                key, value, headers = letter.parts(self.dead_letter_limit)
                yield Record(self._names.dead_letters, key, value, headers=headers)

    def _snapshots(self, partitions: list[Partition]) -> Iterator[Record]:
        written = 0
        for partition in partitions:
            for key in partition.outbox.keys:
                snapshot = self._keys.snapshot(partition, key)
                written += len(key) + len(snapshot or b"")
                yield Record(self._names.state, records.SNAPSHOT_PREFIX + key, snapshot, partition.number)
        self.snapshot_bytes += written
        self._metrics.state_written.inc(written)

    def _account_for(self, outbox: Outbox) -> None:
        now = time.time()
        for _, record, produced_at_ms in outbox.alarms:
            self._metrics.alarms.labels(record["kind"]).inc()
            if produced_at_ms > 0:
                self._metrics.event_to_alarm.observe(max(now - produced_at_ms / 1000, 0))
            logs.info("alarm", record["summary"], id=record["id"], key=record["key"], kind=record["kind"])
        for letter in outbox.dead_letters:
            self._metrics.rejects.labels(letter.reason).inc()
