"""Sends messages to a topic, and makes sure that every one arrived."""

import time
from collections.abc import Iterable

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from chasm_stream.errors import ChasmError

_CONNECT_SECONDS = 10.0


class Sender:
    def __init__(self, producer: Producer, brokers: str, topic: str, rate: float | None) -> None:
        self.delivered = 0
        self._producer, self._brokers, self._topic = producer, brokers, topic
        self._pause = 1 / rate if rate else 0.0
        self._due: float | None = None
        self._failure: KafkaError | None = None

    def send(self, messages: Iterable[tuple[bytes, bytes]]) -> None:
        if self._due is None:
            self._wait_for_topic()
            self._due = time.monotonic()
        for key, value in messages:
            while self._pause and (early := self._due - time.monotonic()) > 0:
                self._producer.poll(min(early, 0.5))
            self._due += self._pause
            self._produce(key, value)
        self._producer.poll(0)
        self._check()

    def finish(self) -> None:
        # The waits are short, so that Ctrl-C is seen. A message that can't be sent times out by itself.
        while self._producer.flush(0.5):
            self._check()
        self._check()

    def _wait_for_topic(self) -> None:
        """A broker that creates topics on demand may first answer that there is none."""
        deadline = time.monotonic() + _CONNECT_SECONDS
        while True:
            try:
                error = self._producer.list_topics(self._topic, _CONNECT_SECONDS).topics[self._topic].error
            except KafkaException as exception:
                cause = f"{exception.args[0].str()}. Check --bootstrap-servers and any --kafka credentials"
                raise ChasmError(f"Can't reach Kafka at {self._brokers}: {cause}.") from None
            if error is None:
                return
            if time.monotonic() > deadline:
                raise ChasmError(f"Can't send to topic {self._topic}: {error.str()}. Has it been created?")
            time.sleep(0.2)

    def _produce(self, key: bytes, value: bytes) -> None:
        while True:
            try:
                return self._producer.produce(self._topic, value, key, on_delivery=self._count)
            except BufferError:
                self._producer.poll(0.1)
            except KafkaException as exception:
                self._failure = exception.args[0]
            self._check()

    def _count(self, error: KafkaError | None, _message: Message) -> None:
        self._failure = self._failure or error
        self.delivered += error is None

    def _check(self) -> None:
        if self._failure:
            sent = f"after {self.delivered:,} messages"
            raise ChasmError(f"Sending to topic {self._topic} failed {sent}: {self._failure.str()}")
