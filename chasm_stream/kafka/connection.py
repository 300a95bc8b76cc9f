"""One deployment's topics and group, as workers and commands reach them."""

import copy
import math
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from typing import Any

from confluent_kafka import Message, TopicPartition
from confluent_kafka.admin import ConsumerGroupDescription

from chasm_stream.kafka.clients import new_admin
from chasm_stream.kafka.log_reader import LogReader
from chasm_stream.kafka.log_writer import Entry, write_all
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.offsets import group_offsets, log_bounds
from chasm_stream.kafka.topics import Topics
from chasm_stream.kafka.waiting import CALL_TIMEOUT, Patience
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry.health import Health


class Connection:
    """Its methods raise KafkaException when it is worth trying again."""

    def __init__(self, settings: Settings, patience: Patience, names: Names | None = None) -> None:
        self.settings, self.names, self.patience = settings, names or Names.of(settings), patience
        self.admin = new_admin(settings.connection, patience.on_client_error)
        self.topics = Topics(self.admin, self.names, settings.worker)

    def in_a_hurry(self, timeout: float) -> "Connection":
        """A copy whose reads raise GaveUp after this time. Its failures don't stop the worker."""
        other = copy.copy(self)
        other.patience = Patience(Health(math.inf), timeout)
        return other

    def log_bounds(self, topic: str, settled: bool = False) -> dict[int, range]:
        """The offsets in each partition. A topic that does not exist has none."""
        numbers = range(self.topics.partition_count(topic))
        return log_bounds(self.admin, topic, numbers, settled) if numbers else {}

    def group_offsets(self, topic: str) -> list[TopicPartition]:
        numbers = range(self.topics.partition_count(topic))
        return group_offsets(self.settings.connection, self.names.group, topic, numbers)

    def describe_group(self) -> ConsumerGroupDescription:
        found = self.admin.describe_consumer_groups([self.names.group], request_timeout=5 * CALL_TIMEOUT)
        description: ConsumerGroupDescription = found[self.names.group].result()
        return description

    def reader(self, topic: str, tuning: Mapping[str, Any] | None = None) -> LogReader:
        return LogReader(self.settings.connection, self.names.group, topic, self.patience, tuning)

    def read(self, topic: str, bounds: dict[int, range]) -> Generator[tuple[int, Message]]:
        """The committed records within these bounds, and maybe a few later ones, with their partitions."""
        if any(bounds.values()):
            with closing(self.reader(topic)) as reader:
                yield from reader.read_all(bounds)

    def write(self, topic: str, entries: Iterable[Entry], is_idempotent: bool = False) -> None:
        write_all(self.settings.connection, topic, entries, self.patience, is_idempotent)
