"""The control topic: requests from `state reset` and `expect`, which running workers carry out."""

import time
from collections.abc import Mapping
from contextlib import suppress

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from chasm_stream.kafka.clients import new_consumer
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.waiting import CALL_TIMEOUT
from chasm_stream.periods.added import Requests
from chasm_stream.telemetry import logs
from chasm_stream.worker.keys.resets import Resets
from chasm_stream.worker.partition import Partition

_LONGEST_CATCHING_UP = 10.0


class Control:
    def __init__(self, kafka: Connection, resets: Resets) -> None:
        names, patience = kafka.names, kafka.patience
        rules = {
            "auto.offset.reset": "earliest",
            "fetch.wait.max.ms": 500,
            "error_cb": patience.on_client_error,
        }
        self._consumer = new_consumer(kafka.settings.connection, names.group, rules)
        self._topic, self._resets, self._patience = names.control, resets, patience
        self._periods = Requests()
        self._throttle = logs.Throttle()
        self._next_offset = 0

    def listen(self) -> None:
        """Read what is waiting, so that a period added during a restart holds from the first event."""
        self._consumer.assign([place := TopicPartition(self._topic, 0, OFFSET_BEGINNING)])
        deadline = time.monotonic() + _LONGEST_CATCHING_UP
        # The topic is optional, and a worker may not be allowed to read it.
        with suppress(KafkaException):
            first, end = self._consumer.get_watermark_offsets(place, CALL_TIMEOUT) or (0, 0)
            while max(first, self._next_offset) < end and time.monotonic() < deadline and self._read(0.02):
                self._patience.beat()

    def carry_out(self, partitions: Mapping[int, Partition]) -> None:
        self._read(0)
        self._resets.carry_out(partitions)
        for partition in partitions.values():
            offset, expected = max(partition.position, partition.replay_until), partition.expected
            if partition.restored and (expected.saved or self._periods.wanted):
                before = expected.current.keys()
                expected.follow(self._periods, offset, partition.settled.replay_offset, time.time())
                if (ids := expected.current.keys()) != before:
                    text = "The expected periods have changed."
                    logs.info("periods_changed", text, partition=partition.number, offset=offset, ids=[*ids])

    def close(self) -> None:
        self._consumer.close()

    def _read(self, timeout: float) -> bool:
        """Returns whether the topic can be read."""
        is_readable = True
        for message in self._consumer.consume(1000, timeout):
            if (error := message.error()) is None:
                self._next_offset, value = (message.offset() or 0) + 1, message.value() or b""
                if not (self._resets.take(value) or self._periods.take(value)):
                    self._throttle.warning("control_unreadable", "Ignored a message.", topic=self._topic)
            elif error.code() != KafkaError._PARTITION_EOF:
                self._throttle.warning("control_unreadable", error.str(), topic=self._topic)
                is_readable = False
        return is_readable
