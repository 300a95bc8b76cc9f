"""An embedded broker with a real worker on it."""

import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, Self

import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from chasm_stream.demo.feeds import KeyAndValue
from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import new_consumer, plain_producer
from chasm_stream.kafka.names import Names
from chasm_stream.settings.loading import load_settings
from chasm_stream.telemetry import logs
from chasm_stream.worker.service import Service

_LONGEST_WAIT = 120.0  # seconds


class Stage:
    """The broker is librdkafka's mock cluster. It speaks Kafka's protocol but has no admin requests."""

    def __init__(self, metrics_port: int = 0, **feed: object) -> None:
        self._broker = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (address,) = self._broker.list_topics(timeout=10).brokers.values()
        self.bootstrap_servers = f"{address.host}:{address.port}"
        flags = {
            "bootstrap_servers": self.bootstrap_servers,
            "input_topic": "events",
            "topic_setup": "skip",
            "commit_interval": 0.1,
            "checkpoint_interval": 1,
            "metrics_host": "127.0.0.1",
            "metrics_port": metrics_port,
            "pages": "5/day",
            "log_level": "error",
        }
        self.settings = settings = load_settings(flags | feed, environment={})
        logs.configure_logs(settings.telemetry)
        self._names = names = Names.of(settings)
        # The mock cluster creates a topic when a producer asks about it.
        for topic in {names.input, names.control, *names.outputs}:
            self._broker.list_topics(topic, timeout=10)
        self._producer = plain_producer(settings.connection)
        self.alarms, self.incidents = self._reader_of(names.alarms), self._reader_of(names.incidents)
        self.service = Service(settings)
        self._executor = ThreadPoolExecutor(1)
        self._sent = self._alarms_seen = 0

    def __enter__(self) -> Self:
        self._worker = self._executor.submit(self.service.run)
        try:
            while self.service.health.not_ready:
                self.rest()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.service.stop()
        self._executor.shutdown()
        self.alarms.close()
        self.incidents.close()

    def rest(self) -> None:
        time.sleep(0.05)
        if self._worker.done():
            self._worker.result()
            raise ChasmError("The demo's worker stopped early.")

    def send(self, events: Iterable[KeyAndValue]) -> None:
        for key, value in events:
            self._producer.produce(self._names.input, value, key)
            self._sent += 1
        self._producer.flush()

    def play(self, events: Iterable[KeyAndValue], at_once: int = 1200) -> Iterator[dict[str, Any]]:
        """Send the events, and give the alarms that they raise as they arrive."""
        events = iter(events)
        while burst := list(islice(events, at_once)):
            self.send(burst)
            while not self._all_out():
                for alarm in self._next_records(self.alarms):
                    self._alarms_seen += 1
                    yield alarm

    def records(self, consumer: Consumer) -> Iterator[dict[str, Any]]:
        """Every record so far, and those to come. The caller stops at the one that it waits for."""
        deadline = time.monotonic() + _LONGEST_WAIT
        while time.monotonic() < deadline:
            yield from self._next_records(consumer)
        raise ChasmError("The demo's fault did not end.")

    def _next_records(self, consumer: Consumer) -> list[dict[str, Any]]:
        self.rest()
        return [orjson.loads(its.value() or b"") for its in consumer.consume(100, 0) if its.error() is None]

    def _reader_of(self, topic: str) -> Consumer:
        partitions = self._broker.list_topics(topic, timeout=10).topics[topic].partitions
        consumer = new_consumer(self.settings.connection, "demo", {"enable.partition.eof": False})
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in partitions])
        return consumer

    def _all_out(self) -> bool:
        # Offsets first: by the time that they show a commit, its alarms have been counted.
        committed = self._total("chasm_committed_offset")
        return committed >= self._sent and self._alarms_seen >= self._total("chasm_alarms_total")

    def _total(self, name: str) -> float:
        samples = (sample for family in self.service.metrics.registry.collect() for sample in family.samples)
        return sum(sample.value for sample in samples if sample.name == name)
