"""Reading partitions from one known offset to another."""

import time
from collections.abc import Generator, Iterator, Mapping
from typing import Any

from confluent_kafka import KafkaError, Message, TopicPartition

from chasm_stream.kafka.clients import new_consumer
from chasm_stream.kafka.waiting import CALL_TIMEOUT, Patience
from chasm_stream.settings.worker import ConnectionSettings

_BATCH = 2000


class LogReader:
    """Reads committed records only, yet on to the uncommitted end.

    A dead worker's open transaction hides all that was committed after it, and makes the partition
    seem to end early. Reading on to the true end waits until the broker has settled that transaction.
    """

    def __init__(
        self,
        connection: ConnectionSettings,
        group: str,
        topic: str,
        patience: Patience,
        tuning: Mapping[str, Any] | None = None,
    ) -> None:
        rules = {**(tuning or {}), "auto.offset.reset": "earliest", "error_cb": patience.on_client_error}
        self._consumer = new_consumer(connection, group, rules)
        self._topic, self._patience = topic, patience
        self._unread: dict[int, range] = {}

    @property
    def remaining(self) -> int:
        return sum(map(len, self._unread.values()))

    @property
    def positions(self) -> dict[int, int]:
        return {number: offsets.start for number, offsets in self._unread.items()}

    def start(self, bounds: dict[int, range]) -> None:
        # Without fresh metadata, partitions that were just added would go unread for a minute.
        self._consumer.list_topics(self._topic, timeout=CALL_TIMEOUT)
        self._consumer.incremental_assign(
            [TopicPartition(self._topic, n, b.start) for n, b in bounds.items()]
        )
        self._unread |= bounds

    def stop(self, number: int) -> None:
        if self._unread.pop(number, None) is not None:
            self._consumer.incremental_unassign([TopicPartition(self._topic, number)])

    def is_done(self, number: int) -> bool:
        return not self._unread[number]

    def read(self, timeout: float) -> Iterator[tuple[int, Message]]:
        """The records that have arrived, each with its partition."""
        for message in self._consumer.consume(_BATCH, timeout):
            error, number, offset = message.error(), message.partition(), message.offset()
            if error is not None and error.code() != KafkaError._PARTITION_EOF:
                self._patience.on_client_error(error)
            elif number in self._unread and offset is not None:
                # The end-of-partition event steps over control records and the gaps of compaction.
                self._unread[number] = range(offset + (error is None), self._unread[number].stop)
                if error is None:
                    yield number, message

    def read_all(self, bounds: dict[int, range]) -> Generator[tuple[int, Message]]:
        self._patience.insist("describe a topic", lambda: self.start(bounds))
        moved_at = time.monotonic()
        try:
            while before := self.remaining:
                yield from self.read(0.05)
                self._patience.beat()
                if self.remaining < before:
                    moved_at = time.monotonic()
                elif time.monotonic() - moved_at > CALL_TIMEOUT:
                    self._patience.setback("read a topic to its end")
        finally:
            for number in bounds:
                self.stop(number)

    def close(self) -> None:
        self._consumer.close()
