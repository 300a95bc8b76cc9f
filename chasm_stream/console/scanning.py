"""Reading stretches of one partition, within a budget of time and bytes."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import error_of, new_consumer
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.offsets import offset_of
from chasm_stream.kafka.waiting import refusal
from chasm_stream.settings.loading import Settings

_CONNECT_SECONDS = 5.0
# A batch this small is freed before it sets off Python's garbage collector.
_MOST_MESSAGES, _BYTES_OF_A_BATCH = 500, 8 << 20


@dataclass(frozen=True)
class Budget:
    seconds: float = 3.0
    bytes: int = 512 << 20

    def shared_by(self, count: int) -> "Budget":
        return Budget(self.seconds / max(count, 1), self.bytes // max(count, 1))


class OverBudget(Exception):
    pass


class Scanner:
    """It joins no group and commits nothing, so the workers never notice it."""

    def __init__(self, settings: Settings, topic: str, partition: int, budget: Budget) -> None:
        self._topic, self._partition, self._budget = topic, partition, budget
        self._errors: list[KafkaError] = []
        rules = {
            "auto.offset.reset": "earliest",
            "queued.min.messages": 20_000,
            "error_cb": self._errors.append,
        }
        self._consumer = new_consumer(settings.connection, Names.of(settings).group, rules)
        self._bytes, self._batch = 0, 16
        try:
            place = TopicPartition(topic, partition)
            first, end = self._consumer.get_watermark_offsets(place, _CONNECT_SECONDS)
        except KafkaException as exception:
            self._consumer.poll(0)
            self._consumer.close()
            raise self._failure(error_of(exception)) from None
        self.offsets = range(first, end)
        self._began = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    @property
    def spent(self) -> float:
        """The share of the budget that is gone."""
        return max((time.monotonic() - self._began) / self._budget.seconds, self._bytes / self._budget.bytes)

    def offsets_between(self, first_ms: int, last_ms: int) -> range:
        """The times are Kafka timestamps."""
        places = [TopicPartition(self._topic, self._partition, ms) for ms in (first_ms, last_ms + 1)]
        try:
            found = [self._consumer.offsets_for_times([place], _CONNECT_SECONDS) for place in places]
        except KafkaException as exception:
            raise self._failure(error_of(exception)) from None
        return range(*(place.offset if place.offset >= 0 else self.offsets.stop for (place,) in found))

    def read(self, offsets: range) -> Iterator[list[Message]]:
        """The committed messages at these offsets. Raises OverBudget."""
        self._consumer.assign([TopicPartition(self._topic, self._partition, offsets.start)])
        done, position = not offsets, offsets.start
        while not done:
            if self.spent >= 1:
                raise OverBudget
            messages = self._consumer.consume(min(self._batch, offsets.stop - position), 0.02)
            for error in filter(None, map(Message.error, messages)):
                if error.code() != KafkaError._PARTITION_EOF:
                    raise self._failure(error)
                done, messages = True, [m for m in messages if m.error() is None]
            if not messages:
                continue
            size = sum(map(len, messages))
            self._bytes += size
            self._batch = max(min(_BYTES_OF_A_BATCH * len(messages) // (size + 1), _MOST_MESSAGES), 1)
            if (position := offset_of(messages[-1]) + 1) >= offsets.stop:
                done, messages = True, [m for m in messages if offset_of(m) < offsets.stop]
            yield messages

    def _failure(self, error: KafkaError) -> ChasmError:
        refused = next(filter(None, map(refusal, [error, *self._errors])), None)
        return refused or ChasmError(
            f"Can't read partition {self._partition} of {self._topic}: {error.str()}."
        )
