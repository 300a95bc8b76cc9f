"""Writing a few records to chosen partitions, outside any transaction."""

from collections.abc import Iterable

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from chasm_stream.kafka.clients import new_producer
from chasm_stream.kafka.waiting import CALL_TIMEOUT, Patience
from chasm_stream.settings.worker import ConnectionSettings

# Partition, key and value.
Entry = tuple[int, bytes | None, bytes | None]

_IN_FLIGHT_BYTES = 2 << 20
_DELIVERY_TIMEOUT = 30.0


def new_writer(
    connection: ConnectionSettings, topic: str, patience: Patience, timeout: float, is_idempotent: bool
) -> Producer:
    """Without idempotence, which not every broker has, a write that was sent twice can land again later."""
    rules = {
        "enable.idempotence": is_idempotent,
        "message.timeout.ms": int(timeout * 1000),
        "max.in.flight.requests.per.connection": 1,
        "linger.ms": 5,
        "error_cb": patience.on_client_error,
    }
    producer = new_producer(connection, {}, rules)
    producer.list_topics(topic, timeout=CALL_TIMEOUT * 5)
    return producer


def write_all(
    connection: ConnectionSettings,
    topic: str,
    entries: Iterable[Entry],
    patience: Patience,
    is_idempotent: bool = False,
) -> None:
    """Return once all are stored, in order. Raises KafkaException."""
    failures: list[KafkaError] = []
    producer = new_writer(connection, topic, patience, _DELIVERY_TIMEOUT, is_idempotent)

    def note(error: KafkaError | None, _: Message) -> None:
        if error is not None:
            failures.append(error)

    def flush() -> None:
        while producer.flush(CALL_TIMEOUT):
            patience.beat()
        if failures:
            raise KafkaException(failures[0])

    unflushed = 0
    for partition, key, value in entries:
        producer.produce(topic, value, key, partition, on_delivery=note)
        unflushed += 100 + len(value or b"")
        if unflushed > _IN_FLIGHT_BYTES:
            flush()
            unflushed = 0
    flush()
