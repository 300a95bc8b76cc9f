"""A short-lived connection to a deployment, for commands that look at it from outside."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager

from confluent_kafka import KafkaException, Message

from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import error_of, new_admin
from chasm_stream.kafka.log_reader import LogReader
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.kafka.topics import Topics
from chasm_stream.kafka.waiting import GaveUp, Patience, refusal
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.health import Health


class Inspection:
    def __init__(self, settings: Settings, patience: Patience, names: Names | None = None) -> None:
        self.settings, self.names, self.patience = settings, names or Names.of(settings), patience
        self.admin = new_admin(settings.connection, patience.on_client_error)
        self.topics = Topics(self.admin, self.names, settings.worker)

    def partition_count(self, topic: str) -> int:
        return self.patience.insist("describe a topic", lambda: self.topics.partition_count(topic))

    def input_id(self) -> str:
        """Empty if the topic that workers consume is gone, or has no id."""
        topic = self.names.consumed
        if self.settings.worker.topic_setup == "skip" or not self.partition_count(topic):
            return ""
        return self.patience.insist("describe a topic", lambda: self.topics.topic_id(topic))

    def bounds(self, topic: str) -> dict[int, range]:
        if not (count := self.partition_count(topic)):
            raise ChasmError(f"The topic {topic} does not exist. Are these the workers' settings?")
        return self.patience.insist("look up offsets", lambda: log_bounds(self.admin, topic, range(count)))

    def read(self, topic: str, bounds: dict[int, range]) -> Iterator[tuple[int, Message]]:
        with closing(LogReader(self.settings.connection, self.names.group, topic, self.patience)) as reader:
            yield from reader.read_all(bounds)


@contextmanager
def inspecting(settings: Settings, timeout: float) -> Iterator[Inspection]:
    logs.configure_logs(settings.telemetry.model_copy(update={"log_level": "error"}))
    patience = Patience(Health(math.inf), timeout)
    servers = settings.connection.bootstrap_servers
    try:
        yield Inspection(settings, patience)
    except GaveUp as doing:
        text = f"Kafka at {servers} did not {doing} within {timeout:g} s. {patience.last_problem}"
        raise ChasmError(text.strip()) from None
    except KafkaException as exception:
        error = error_of(exception)
        raise refusal(error) or ChasmError(f"Kafka at {servers}: {error.str()}") from None
