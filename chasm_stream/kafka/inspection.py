"""A short-lived connection to a deployment, for commands that look at it from outside."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import KafkaException

from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import error_of
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.waiting import GaveUp, Patience, refusal
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.health import Health


class Inspection(Connection):
    """It adds look-ups that wait until Kafka answers."""

    def partition_count(self, topic: str) -> int:
        return self.patience.insist("describe a topic", lambda: self.topics.partition_count(topic))

    def input_id(self) -> str:
        """Return the id of the topic that workers consume. It is empty if that is gone or has no id."""
        if not self.partition_count(topic := self.names.consumed):
            return ""
        return self.patience.insist("describe a topic", lambda: self.topics.topic_id(topic))

    def bounds(self, topic: str) -> dict[int, range]:
        if not (bounds := self.patience.insist("look up offsets", lambda: self.log_bounds(topic))):
            raise ChasmError(f"The topic {topic} does not exist. Are these the workers' settings?")
        return bounds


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
